// The buttons that send commands. Each asks first, and then reports what the worker answered.

import { get, post, sleep } from "./api.js";
import { el, named } from "./dom.js";
import { ask, toast } from "./shell.js";

const OPERATOR = "knm-operator";
const PATIENCE_MS = 15_000;
const DURATIONS = { "1h": "1 hour", "4h": "4 hours", "12h": "12 hours", "1d": "1 day", "7d": "7 days", "30d": "30 days" };
const ACTIONS = {
  acknowledge: ["Acknowledge", "Records that someone is dealing with it. An alarm stands until its cause is gone."],
  mute: ["Mute", "Nobody is paged for this time. Alarms are still raised, and shown here."],
  unmute: ["Unmute", "Alarms page people again."],
  accept: ["Accept as normal", "The present behaviour becomes the reference, and its alarms clear. If it is a fault, it is not reported again."],
  relearn: ["Learn again", "The baseline is forgotten and its alarms clear. Changes go unnoticed until a new one is learned, so the device should be healthy now."],
};
let latestCommand;

/** `target` has `plant` and `run`, and may have `stream` and `alarm`. */
export function actionButton(action, target, { text = ACTIONS[action][0], enabled = true, primary = false } = {}) {
  const attributes = { "data-key": JSON.stringify([action, target]), disabled: !enabled && "", onclick: () => confirm(action, target) };
  return el(primary ? "button.primary" : "button", attributes, text);
}

function confirm(action, target) {
  const [verb, effect] = ACTIONS[action];
  const options = Object.entries(DURATIONS).map(([value, text]) => el("option", { value }, text));
  const duration = action === "mute" ? el("select", {}, options) : null;
  const by = el("input", { maxlength: 100, autocomplete: "name", value: localStorage.getItem(OPERATOR) });
  const whom = target.stream == null ? ["Every stream of ", named(target.plant)] : [named(target.plant), " / ", named(target.stream)];
  ask({
    title: verb,
    verb,
    body: [
      el("p", {}, el("b", {}, whom)),
      el("p.quiet", {}, effect),
      duration && el("label", {}, "For", duration),
      el("label", {}, "Your name, for the record", by),
    ],
    async submit() {
      localStorage.setItem(OPERATOR, by.value);
      report(await post("commands", { action, ...target, duration: duration?.value, by: by.value }));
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
  if (outcome.state === "done") toast(outcome.message, "monitoring");
  if (outcome.state === "refused") toast(`The worker refused: ${outcome.message}.`, "critical");
  if (outcome.state === "unknown") toast("The console has restarted. Kafka still holds the command.", "warning");
}
