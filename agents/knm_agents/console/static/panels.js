// The parts of the stream page that are text.

import { actionButton } from "./actions.js";
import { address } from "./api.js";
import { el, named } from "./dom.js";
import { badge, count, counted, duration, isMuted, label, meter, moment, number, percent, progress, range, since, tag } from "./format.js";

const SHARES_SHOWN = 5;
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

export function actions(stream, now) {
  const target = keyOf(stream);
  const isRunning = !["finished", "retired", "context"].includes(stream.state);
  return [
    actionButton(isMuted(stream, now) ? "unmute" : "mute", target, { enabled: stream.state !== "retired" }),
    actionButton("accept", target, { enabled: stream.state !== "retired" && stream.status.sigma_opt != null }),
    actionButton("relearn", target, { enabled: isRunning }),
  ];
}

export function standingAlarm(alarm, stream, now) {
  return el("section.alarm", { "data-key": alarm.id, "data-tone": alarm.severity },
    el("div", {},
      el("h2", {}, alarm.summary),
      el("div.tags", {},
        el("b", {}, `${label(alarm.kind)}, ${alarm.severity}`),
        el("span", { title: moment(alarm.began) }, `Began ${since(alarm.began, stream, now)}`),
        alarm.raised > alarm.began && el("span", {}, `Raised ${duration(alarm.raised - alarm.began)} later`))),
    alarm.acknowledged
      ? el("div", {}, tag("acknowledged"))
      : actionButton("acknowledge", { ...keyOf(stream), alarm: alarm.id }, { primary: true }));
}

export function causes(alarm) {
  const bars = (shares) => shares.map((each) => shareBar(each, alarm.severity));
  const more = (key, title, shares) => shares.length > 0 && el("details", { "data-key": key }, el("summary", {}, title), bars(shares));
  const leading = alarm.variables.filter((each, index) => !index || each.share >= SMALLEST_SHARE_SHOWN).slice(0, SHARES_SHOWN);
  const others = alarm.variables.slice(leading.length);
  const hasFeatures = alarm.features.some((feature) => alarm.variables.every((each) => each.name !== feature.name));
  const details = Object.entries(alarm.details).map(([name, value]) => [label(name), number(value)]);
  return [
    el("h2", {}, "What changed", " ", !alarm.standing && el("span.quiet", {}, `at ${moment(alarm.began)}`)),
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

export function model(status) {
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
    el("p.note", { "data-tone": status.state === "failed" && "failed" }, `${moment(status.time)}: `, status.message),
  ];
}

export function pastAlarm(alarm, link, isChosen) {
  const ending = alarm.cleared == null ? (alarm.standing ? "still stands" : "never cleared") : `lasted ${duration(alarm.cleared - alarm.began)}`;
  return el("a.row.past", { "data-key": alarm.id, "aria-current": String(isChosen), ...link },
    el("span", {}, badge(alarm.severity, alarm.standing ? alarm.severity : "")),
    el("span", {}, alarm.summary, el("small", {}, label(alarm.kind), alarm.resolution && ` · ${alarm.resolution}`)),
    el("span.when", {}, moment(alarm.began), el("br"), ending));
}
