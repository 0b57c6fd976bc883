// What surrounds both pages: the top bar, the warning banner, dialogs and signing in.

import { ApiError, get, repeat, token } from "./api.js";
import { byId, el, say, show } from "./dom.js";
import { counted, moment } from "./format.js";

const REFRESH_MS = 1500;
const TOAST_MS = 7000;
let toastTimer;

/** Calls `refresh(health)` for as long as the page is open. Returns a function that hurries it. */
export function runPage(refresh) {
  const signOut = () => {
    token.forget();
    location.reload();
  };
  document.body.prepend(
    el("header", { id: "bar" },
      el("a", { href: "./" }, el("img", { src: "static/icon.svg", alt: "", width: 24 }), el("b", {}, "knm"), "console"),
      el("span", { id: "link" }),
      el("button", { id: "sign-out", hidden: "", onclick: signOut }, "Sign out")),
    el("p", { id: "banner", role: "alert", hidden: "" }),
    el("p", { id: "toast", role: "status", hidden: "" }),
  );
  let freshAt = null;
  const hurry = repeat(async () => {
    try {
      const health = await get("health");
      await refresh(health);
      document.querySelector("main").hidden = false;
      byId("sign-out").hidden = !token.get();
      if (!health.problem) freshAt = health.now;
      showLink(...describe(health, freshAt));
    } catch (error) {
      if (error.status === 401) {
        await signIn();
        return hurry();
      }
      showLink(...outOfDate(error.message, freshAt));
      if (!(error instanceof ApiError)) throw error;
    }
  }, REFRESH_MS);
  return hurry;
}

function describe(health, freshAt) {
  if (health.problem) return outOfDate(health.problem, freshAt);
  if (!health.loaded) return ["Loading", "warning", "Reading the topics: this page is not whole yet."];
  if (health.workers === 0) return ["No workers", "warning", "No worker is running, so nothing is being monitored."];
  if (health.overflowed) return ["Incomplete", "warning", "Some streams are missing: raise max_streams under [console]."];
  return [health.workers ? `Live · ${counted(health.workers, "worker")}` : "Live", "monitoring", ""];
}

function outOfDate(cause, freshAt) {
  const since = freshAt ? ` since ${moment(freshAt)}` : "";
  return ["Out of date", "critical", `Out of date${since}: ${cause}. Trying again.`];
}

function showLink(word, tone, warning) {
  show(byId("link"), word);
  say(byId("banner"), warning);
  byId("link").dataset.tone = byId("banner").dataset.tone = tone;
  document.body.classList.toggle("stale", tone === "critical");
  if (tone === "critical") document.title = "Out of date · knm";
}

function signIn() {
  document.querySelector("main").hidden = true;
  const field = el("input", { type: "password", required: "", pattern: " *[!-~]+ *", autocomplete: "current-password" });
  return ask({
    title: "Sign in",
    body: [el("label", {}, "The console's token", field)],
    verb: "Sign in",
    canCancel: false,
    async submit() {
      token.set(field.value.trim());
      await get("health").catch((error) => {
        token.forget();
        throw error.status === 401 ? new Error("that is not the token") : error;
      });
    },
  });
}

/** A dialog that stays open, with the reason, if `submit` fails. Resolves once it has closed. */
export function ask({ title, body, verb, submit, canCancel = true }) {
  const failure = el("p.error", { role: "alert", hidden: "" });
  const confirm = el("button.primary", {}, verb);
  const cancel = canCancel && el("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  async function onsubmit(event) {
    event.preventDefault();
    confirm.disabled = true;
    try {
      await submit();
      dialog.close();
    } catch (error) {
      say(failure, `That failed: ${error.message}.`);
    }
    confirm.disabled = false;
  }
  const form = el("form", { onsubmit }, el("h2", {}, title), body, failure, el("div.actions", {}, cancel, confirm));
  const dialog = el("dialog", { "aria-label": title }, form);
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => resolve(dialog.remove())));
}

/** A message that fades, unless it tells of something still to come or gone wrong. */
export function toast(text, tone) {
  const element = byId("toast");
  clearTimeout(toastTimer);
  say(element, text);
  element.dataset.tone = tone;
  element.onclick = () => say(element, "");
  if (tone === "monitoring") toastTimer = setTimeout(element.onclick, TOAST_MS);
}
