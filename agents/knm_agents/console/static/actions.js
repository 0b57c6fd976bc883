// The buttons that send commands. Each asks first, and then reports what the worker answered.

import { get, post, sleep } from "./api.js";
import { el, named } from "./dom.js";
import { count, counted } from "./format.js";
import { ask, toast } from "./shell.js";

const OPERATOR = "knm-operator";
const PATIENCE_MS = 15_000;
const DURATIONS = { "1h": "1 hour", "4h": "4 hours", "12h": "12 hours", "1d": "1 day", "7d": "7 days", "30d": "30 days" };
const ACTIONS = {
  acknowledge: ["Acknowledge", "Records that someone is dealing with it. An alarm stands until its cause is gone."],
  mute: ["Mute", "Nobody is paged for this time. Alarms are still raised, and shown here."],
  unmute: ["Unmute", "Alarms page people again."],
  accept: ["Accept as normal", "The present behaviour becomes the reference, and the alarms that compare with it clear. If it is a fault, it is not reported again."],
  relearn: ["Learn again", "The baseline is forgotten, and the alarms that compare with it clear. Changes go unnoticed until a new one is learned, so the device should be healthy now."],
  note: ["Add a note", "It is kept with the alarm, under your name."],
  close: ["Close", "Records what was found. If the alarm still stands it is acknowledged, and clears once the data shows that the fault is gone."],
};
const TEXTS = { note: "Note", close: "What was found" };
const SILENCE = "The No data alarm will stay until rows come again. If the device is gone for good, use “knm control retire”.";
let latestCommand;

/**
 * `target` has `plant` and `run`, and may have `stream` and `alarm`. For a plant's alarms, `waiting`
 * is `{filter, matching, all}`: the page's filter, and how many are unacknowledged with and without it.
 */
export function actionButton(action, target, { text = ACTIONS[action][0], enabled = true, primary = false, ...more } = {}) {
  const attributes = { "data-key": JSON.stringify([action, target, more]), disabled: !enabled && "", onclick: () => confirm(action, target, more) };
  return el(primary ? "button.primary" : "button", attributes, text);
}

function confirm(action, target, { waiting, isSilent }) {
  const [verb, effect] = ACTIONS[action];
  const text = TEXTS[action] ? el("textarea", { required: "", maxlength: 2000, rows: 3 }) : null;
  const hidden = waiting ? waiting.all - waiting.matching : 0;
  const include = hidden ? el("input", { type: "checkbox", required: !waiting.matching && "" }) : null;
  const options = Object.entries(DURATIONS).map(([value, text]) => el("option", { value }, text));
  const duration = action === "mute" ? el("select", {}, options) : null;
  const by = el("input", { maxlength: 100, autocomplete: "name", value: localStorage.getItem(OPERATOR) });
  const whom = target.stream == null ? ["Every live stream of ", named(target.plant), action === "mute" && ", and any that joins it"] : [named(target.plant), " / ", named(target.stream)];
  ask({
    title: verb,
    verb,
    body: [
      el("p", {}, el("b", {}, whom)),
      el("p.quiet", {}, effect),
      isSilent && el("p.notice", {}, SILENCE),
      waiting && el("p", {}, `${counted(waiting.matching, "unacknowledged alarm")}${hidden ? " under this filter" : ""}.`),
      include && el("label.choice", {}, include, `Include the ${count(hidden)} that the filter hides`),
      text && el("label", {}, TEXTS[action], text),
      duration && el("label", {}, "For", duration),
      el("label", {}, "Your name, for the record", by),
    ],
    async submit() {
      localStorage.setItem(OPERATOR, by.value);
      const matching = waiting && (include?.checked ? {} : waiting.filter);
      report(await post("commands", { action, ...target, matching, text: text?.value, duration: duration?.value, by: by.value }));
    },
  });
}

async function report(outcome) {
  const { id } = outcome;
  const sentAt = Date.now();
  latestCommand = id;
  toast("Sent. Waiting for a worker…", "learning");
  while (outcome.state === "queued" && latestCommand === id) {
    const isLate = Date.now() - sentAt > PATIENCE_MS;
    if (isLate) toast(`No worker has answered yet. ${outcome.message}`, "warning");
    await sleep(isLate ? 5000 : 300);
    outcome = await get(`commands/${id}`).catch((error) => (error.status === 404 ? { state: "unknown" } : outcome));
  }
  if (outcome.state === "done") toast(outcome.message.replace(/ \(command \w+\)/, ""), "monitoring");
  if (outcome.state === "refused") toast(`The worker refused: ${outcome.message}.`, "critical");
  if (outcome.state === "unknown") toast("The console has restarted. Kafka still holds the command.", "warning");
}
