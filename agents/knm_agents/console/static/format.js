// Numbers, times and the small pieces that both pages show.

import { el, named } from "./dom.js";

const FIRST_DATE_S = 1e8; // 1973: a smaller time counts from the start of its recording
const LAST_DATE_S = 2.5e11;
const UNITS = [["d", 86400], ["h", 3600], ["min", 60], ["s", 1]];
const CAUSES = { loss: "Unexplained loss", string: "String fault", low: "Low, with no alarm", "no-data": "No data", sensor: "Sensor fault" };
const LABELS = { context: "Weather", "no-data": "No data" };

export const isDate = (seconds) => seconds >= FIRST_DATE_S && seconds < LAST_DATE_S;
export const count = (value) => value.toLocaleString("en");
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
export const percent = (share, digits = 0) => `${(100 * share).toFixed(digits)}%`;
export const causeName = (cause) => (Object.hasOwn(CAUSES, cause) ? CAUSES[cause] : label(cause.replaceAll("-", " ")));

const fixed = (value, digits) => value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
export const amount = (value) => fixed(value, Math.abs(value) >= 99.95 || !value ? 0 : Math.abs(value) >= 0.995 ? 1 : 2);
export const energy = (value, unit) => `${amount(value)} ${unit}`.trim();
export const money = (value, currency) => (value == null ? "" : `${fixed(value, 2)} ${currency}`.trim());

/** An alarm's summary gives its cost at that time. The pages show the newest cost beside it. */
export const withoutCost = (summary) => summary.replace(/ Energy lost\b.*?\.(?= |$)/, "");

export const addDays = (date, days) => new Date(Date.parse(date) + days * 86_400_000).toISOString().slice(0, 10);
export const dayName = (date, withYear = true) =>
  new Date(date).toLocaleDateString("en-GB", { day: "numeric", month: "short", year: withYear ? "numeric" : undefined, timeZone: "UTC" });

let zone = null;

/** From now on, times are told in this zone, or in UTC if the browser does not know it. */
export function useZone(name) {
  if (name === zone?.name) return;
  const style = { dateStyle: "short", timeStyle: "medium" };
  try {
    zone = { name, format: new Intl.DateTimeFormat("sv-SE", { ...style, timeZone: name }) }; // Swedish dates are ISO's
  } catch {
    useZone("UTC");
  }
}
useZone("UTC");

const local = (seconds) => zone.format.format(seconds * 1000);
export const clock = (seconds) => local(seconds).slice(11, 16);
export const offsetAt = (seconds) => Date.parse(`${local(seconds).replace(" ", "T")}Z`) / 1000 - Math.floor(seconds);
export const minute = (seconds) => (isDate(seconds) ? local(seconds).slice(0, 16) : moment(seconds));
export const zoneName = () => zone.name.split("/").at(-1).replaceAll("_", " ") + (zone.name.includes("/") ? " time" : "");

export function label(word) {
  const known = Object.hasOwn(LABELS, word);
  return known ? LABELS[word] : word.charAt(0).toUpperCase() + word.slice(1).replaceAll("_", " ");
}

export function number(value, digits = 4) {
  if (value == null) return "–";
  const size = Math.abs(value);
  if (size && (size < 1e-4 || size >= 1e9)) return value.toExponential(2);
  const precision = size >= 10 ** digits ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
  return value.toLocaleString("en", precision);
}

/** Both ends, with as many digits as it takes to tell them apart. */
export function range(low, high) {
  const apart = Math.log10(Math.abs(high / (high - low)));
  const digits = Number.isFinite(apart) ? Math.min(9, Math.max(3, Math.ceil(apart) + 2)) : 4;
  return `${number(low, digits)} to ${number(high, digits)}`;
}

export function moment(seconds) {
  if (!isDate(seconds)) return `${seconds?.toFixed(2) ?? "–"} s`;
  return `${local(seconds)} ${zoneName()}`;
}

export function duration(seconds) {
  const index = UNITS.findIndex(([, size]) => seconds >= size);
  if (index < 0 || index === UNITS.length - 1) return `${number(Math.max(seconds, 0), 2)} s`;
  const [[unit, size], [smaller, smallerSize]] = UNITS.slice(index);
  const rest = Math.floor((seconds % size) / smallerSize);
  return `${Math.floor(seconds / size)} ${unit}${rest && unit !== "min" && seconds < 10 * size ? ` ${rest} ${smaller}` : ""}`;
}

/** A live stream's clock is the wall clock, so its times can be given as an age. */
export function since(seconds, stream, now, isBrief = false) {
  if (stream.replayed || !isDate(seconds) || seconds > now) return `at ${isBrief ? minute(seconds) : moment(seconds)}`;
  return now - seconds < 60 ? "just now" : `${duration(now - seconds)} ago`;
}

export const badge = (condition, tone = condition) => el("span.badge", { "data-tone": tone }, label(condition));
export const tag = (text) => el("span.tag", {}, text);
export const onIt = (alarm) => alarm.acknowledged && el("span.tag.person", {}, "acknowledged", alarm.acknowledged_by && [" by ", named(person(alarm.acknowledged_by))]);
export const person = (name) => name.replace(/ at the console$/, "") || "an operator";
export const isMuted = (stream, now) => stream.muted_until > now;

/** What a stream is doing. The answer to a command is news for a moment only, so it is left out. */
export function doing({ reason, message, state }) {
  return ["command", "alarms"].includes(reason) ? `${label(state)}.` : message;
}

export function meter(share, tone) {
  return el("span.meter", {}, el("span", { "data-tone": tone, style: `width: ${percent(share)}` }));
}

export function progress(share) {
  const role = { role: "progressbar", "aria-label": "Learning", "aria-valuenow": Math.round(100 * share) };
  return el("div.progress", role, meter(share, "learning"), el("span.quiet", {}, `${percent(share)} learned`));
}
