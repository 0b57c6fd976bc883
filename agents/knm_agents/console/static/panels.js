// The parts of the stream page that are text.

import { actionButton } from "./actions.js";
import { address } from "./api.js";
import { el, named } from "./dom.js";
import { badge, causeName, count, counted, doing, duration, energy, isMuted, label, meter, minute, moment, number, onIt, percent, person, progress, range, since, tag, withoutCost } from "./format.js";

const SHARES_SHOWN = 5;
const UNITS_BY_KWH = { 0.001: "W", 1: "kW", 1000: "MW" };
const SMALLEST_SHARE_SHOWN = 0.01;

export const keyOf = ({ plant, stream, run }) => ({ plant, stream, run });

export function identity(stream, now) {
  return [
    el("nav", { "aria-label": "Path" },
      el("a", { href: "./" }, "Fleet"), " / ", el("a", { href: address("./", { plant: stream.plant }) }, named(stream.plant))),
    el("h1", {}, named(stream.stream), badge(stream.condition)),
    el("div.tags", {},
      ![stream.condition, "monitoring"].includes(stream.state) && tag(stream.state),
      stream.replayed && tag("replayed or simulated"),
      stream.run !== "live" && el("span.quiet", {}, "run ", named(stream.run)),
      isMuted(stream, now) && tag(`muted until ${moment(stream.muted_until)}`)),
  ];
}

export function actions(stream, alarms, now) {
  const target = keyOf(stream);
  const isSilent = alarms.some((each) => each.standing && each.summary.startsWith("No rows have come"));
  const isRunning = !["finished", "retired", "context"].includes(stream.state);
  return [
    actionButton(isMuted(stream, now) ? "unmute" : "mute", target, { enabled: stream.state !== "retired" }),
    actionButton("accept", target, { enabled: stream.state !== "retired" && stream.status.sigma_opt != null, isSilent }),
    actionButton("relearn", target, { enabled: isRunning, isSilent }),
  ];
}

const title = (alarm) => (alarm.cause && alarm.cause !== "change" ? causeName(alarm.cause) : label(alarm.kind));
const ending = (alarm) => (alarm.cleared == null ? (alarm.standing ? "still stands" : "never cleared") : `lasted ${duration(alarm.cleared - alarm.began)}`);

function cost({ details, standing, cleared }) {
  const lost = details.energy_lost_kwh ?? details.energy_lost;
  if (lost == null) return "";
  const asOf = cleared == null && details.energy_as_of ? ` as of ${minute(details.energy_as_of)}` : standing ? " so far" : "";
  return `${energy(lost, details.energy_lost_kwh == null ? "" : "kWh")} lost${asOf}`;
}

/** An alarm that stands, or the past one that the address names. */
export function alarmCard(alarm, stream, now, isChosen) {
  const target = { ...keyOf(stream), alarm: alarm.id };
  const entry = (verb, { at, by, text }) => el("p.log", {}, el("b", {}, verb), " ", el("span.quiet", {}, "by ", named(person(by)), at != null && `, ${moment(at)}`), text && `: ${text}`);
  return el("section.alarm", { "data-key": alarm.id, "data-tone": alarm.standing ? alarm.severity : "" },
    el("div", {},
      el("h2", {}, withoutCost(alarm.summary)),
      el("div.tags", {},
        el("b", {}, `${title(alarm)}, ${alarm.severity}`),
        el("span", { title: moment(alarm.began) }, `Began ${alarm.standing ? since(alarm.began, stream, now) : `at ${moment(alarm.began)}`}`),
        alarm.raised > alarm.began && el("span", {}, `Raised ${duration(alarm.raised - alarm.began)} later`),
        !alarm.standing && el("span", {}, alarm.cleared == null ? "Never cleared" : `Cleared after ${duration(alarm.cleared - alarm.began)}`),
        cost(alarm) && el("span", {}, cost(alarm)),
        isChosen && tag("the alarm in this address")),
      alarm.acknowledged && entry("Acknowledged", { at: alarm.acknowledged_at, by: alarm.acknowledged_by }),
      (alarm.notes ?? []).map((each) => entry("Note", each)),
      alarm.closed && entry("Closed", alarm.closed)),
    el("div.actions", {},
      alarm.standing && !alarm.acknowledged && actionButton("acknowledge", target, { primary: true }),
      actionButton("note", target),
      !alarm.closed && actionButton("close", target, { text: "Close with a finding" })));
}

/** The figures of one event. Power is in the stream's own unit, which its energy in kWh gives too. */
function figuresOf({ energy_lost: lost, energy_lost_kwh: kwh, energy_as_of: _, ...rest }, latest, power) {
  const unit = power?.unit || UNITS_BY_KWH[Number((latest.energy_lost_kwh / latest.energy_lost).toPrecision(1))] || (power ? `(${power.name})` : "");
  return [
    ...Object.entries(rest).map(([name, value]) => [label(name), `${number(value)} ${name.endsWith("_power") ? unit : ""}`.trim()]),
    (kwh ?? lost) != null && ["Lost until then", kwh == null ? energy(lost, power ? `${power.unit || power.name}·h` : "") : energy(kwh, "kWh")],
  ].filter(Boolean);
}

/** A standing alarm as it is now, and a past one as it was when it was raised. */
export function causes(latest, power) {
  const alarm = latest.standing ? { ...latest, time: latest.updated } : { ...latest, ...latest.first };
  const bars = (shares) => shares.map((each) => shareBar(each, alarm.severity));
  const more = (key, title, shares) => shares.length > 0 && el("details", { "data-key": key }, el("summary", {}, title), bars(shares));
  const leading = alarm.variables.filter((each, index) => !index || each.share >= SMALLEST_SHARE_SHOWN).slice(0, SHARES_SHOWN);
  const others = alarm.variables.slice(leading.length);
  const hasFeatures = alarm.features.some((feature) => alarm.variables.every((each) => each.name !== feature.name));
  const details = figuresOf(alarm.details, latest.details, power);
  return [
    el("h2", {}, "What changed", " ", el("span.quiet", {}, `at ${moment((alarm.standing && alarm.details.energy_as_of) || (alarm.time ?? alarm.began))}`)),
    bars(leading),
    more("others", counted(others.length, "other variable"), others),
    hasFeatures && more("features", "By feature", alarm.features),
    details.length > 0 && facts(details),
  ];
}

function shareBar({ name, share, change }, tone) {
  return el("div.share", {}, el("b", {}, named(name)), el("span", {}, percent(share)), meter(share, tone), change && el("small", {}, change));
}

function facts(pairs) {
  return el("dl.facts", {}, pairs.filter(Boolean).map(([name, value]) => [el("dt", {}, name), el("dd", {}, value)]));
}

export function model(status, condition) {
  const isLearned = status.sigma_opt != null;
  const figure = (symbol, meaning, value) => el("div", { title: meaning }, el("dt", {}, symbol), el("dd", {}, number(value, 3)));
  const perDay = status.false_alarms_per_day;
  const setAside = Object.entries(status.counts).filter(([name]) => name !== "rows");
  return [
    el("h2", {}, "Baseline"),
    status.state === "learning" && progress(status.progress),
    isLearned && el("dl.figures", {},
      figure(["σ", el("sub", {}, "opt")], "The kernel's width", status.sigma_opt),
      figure("μ", "The kernel norm's mean in the baseline", status.mu),
      figure("σ̂", "The kernel norm's standard deviation in the baseline", status.sigma_hat)),
    facts([
      ["Method", status.method],
      isLearned && ["Norm's limits", range(status.lower, status.upper)],
      perDay > 0 && ["False-alarm budget", `1 in ${duration(Math.round(86400 / perDay))}`],
      ...setAside.map(([name, total]) => [label(name), count(total)]),
    ]),
    status.caveat && el("p.note", { "data-tone": "warning" }, status.caveat),
    el("p.note", { "data-tone": condition === "failed" && "failed" }, `${moment(status.time)}: `, doing(status)),
  ];
}

export function pastAlarm(alarm, link, isChosen) {
  return el("a.row.past", { "data-key": alarm.id, "aria-current": String(isChosen), ...link },
    el("span", {}, badge(alarm.severity, alarm.standing ? alarm.severity : "")),
    el("span", {}, withoutCost(alarm.summary), el("small", {}, title(alarm), ...[cost(alarm), alarm.closed ? `Found: ${alarm.closed.text}` : withoutCost(alarm.resolution ?? "")].filter(Boolean).map((each) => ` · ${each}`), " ", onIt(alarm))),
    el("span.when", {}, moment(alarm.began), el("br"), ending(alarm)));
}
