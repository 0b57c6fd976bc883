// One day of an inverter: its power against the power expected. A gap stays a gap.

import { byId, el, show, svg } from "./dom.js";
import { causeName, clock, energy, number, percent } from "./format.js";

const DAY_S = 86_400;
const GAP_STEPS = 1.5;
const PER_KW = { W: 1000, kW: 1, MW: 0.001 };
const MARGIN = { left: 48, right: 14, top: 22, bottom: 22 };

/** A day of the archive as `{time, actual, expected}` points, in the stream's own unit. */
export function curveOfDay(day, power) {
  const scale = day.power_unit === "kW" && Object.hasOwn(PER_KW, power?.unit) ? PER_KW[power.unit] : null;
  const scaled = (value) => (value == null ? null : value * (scale ?? 1));
  const step = DAY_S / day.power.length;
  const points = day.power.map((value, index) => ({ time: day.began + (index + 0.5) * step, actual: scaled(value), expected: scaled(day.expected_power[index]) }));
  return { points, unit: scale ? power.unit : day.power_unit };
}

/** The same from the scores, for the day that is still going on. */
export function curveOfScores({ time, variables: [actual, expected] }, power) {
  const steps = time.slice(1).map((each, index) => each - time[index]).sort((a, b) => a - b);
  const longest = Math.max(GAP_STEPS * steps[steps.length >> 1], 120);
  const points = time.flatMap((each, index) => {
    const point = { time: each, actual: actual.values[index], expected: expected.values[index] };
    return each - time[index - 1] > longest ? [{ time: (each + time[index - 1]) / 2, actual: null, expected: null }, point] : [point];
  });
  return { points, unit: power.unit };
}

export function dayFigures(day) {
  const { unit, expected_energy: expected } = day;
  return [
    el("span", {}, el("b", {}, energy(day.energy, unit)), expected > 0 ? ` of ${energy(expected, unit)} expected` : " produced"),
    Object.entries(day.lost).filter(([, lost]) => lost > 0).map(([cause, lost]) => el("span", { "data-cause": cause }, `${causeName(cause)} `, el("b", {}, energy(lost, unit)))),
    day.missing >= 0.005 && el("span", {}, `No data for ${percent(day.missing)} of the day`),
  ];
}

export function powerChart({ points, unit }, began, alarms, width) {
  const height = width < 500 ? 230 : 300;
  const [start, end] = daylight(points, began);
  const shown = points.filter(({ time }) => time >= start && time <= end);
  const values = shown.flatMap(({ actual, expected }) => [actual ?? 0, expected ?? 0]);
  const tick = roundStep((Math.max(0, ...values) || 1) / 4);
  const [bottom, top] = [Math.min(0, ...values), Math.ceil((Math.max(0, ...values) || 1) / tick) * tick];
  const x = (time) => MARGIN.left + ((time - start) / (end - start)) * (width - MARGIN.left - MARGIN.right);
  const y = (value) => MARGIN.top + ((top - value) / (top - bottom)) * (height - MARGIN.top - MARGIN.bottom);
  const path = (run, value) => run.map((each) => `${x(each.time).toFixed(1)},${y(value(each)).toFixed(1)}`).join("L");
  // A lone reading is a stroke of no length, which its round cap shows as a dot.
  const line = (name) => runs(shown, (each) => each[name] != null).map((run) => `M${path(run, (each) => each[name])}h0`).join("");
  const band = (has, upper, lower) => runs(shown, has).map((run) => `M${path(run, upper)}L${path([...run].reverse(), lower)}Z`).join("");

  const levels = Array.from({ length: Math.round(top / tick) + 1 }, (_, index) => index * tick);
  const every = [1, 2, 3, 4, 6, 12].find((hours) => x(start + hours * 3600) - x(start) >= 52) ?? 12;
  const quarters = Array.from({ length: (end - start) / 900 + 1 }, (_, index) => Math.ceil(start / 900 + index) * 900);
  const hours = quarters.filter((time) => time <= end && clock(time).endsWith(":00") && parseInt(clock(time)) % every === 0);
  const marks = alarms.filter((each) => each.began < end && (each.cleared ?? Infinity) > start).map((each) => {
    const [from, to] = [Math.max(each.began, start), Math.min(each.cleared ?? end, end)].map(x);
    return svg("rect", { class: "mark", "data-cause": each.cause || "change", x: from, width: Math.max(to - from, 3), y: 12, height: 5, rx: 2 }, svg("title", {}, each.summary));
  });
  const onpointermove = (event) => {
    const at = event.clientX - event.currentTarget.getBoundingClientRect().left;
    const near = shown.reduce((best, each) => (Math.abs(x(each.time) - at) < Math.abs(x(best.time) - at) ? each : best));
    const spell = (value) => (value == null ? "no data" : `${number(value)} ${unit}`.trim());
    show(byId("reading"), `${clock(near.time)}: ${spell(near.actual)}; expected ${spell(near.expected)}`);
  };
  return svg("svg", { width, height, role: "img", "aria-label": "Power against expected power", onpointermove, onpointerdown: onpointermove },
    svg("text", { x: MARGIN.left - 8, y: 10, "text-anchor": "end", class: "unit" }, unit),
    levels.map((level) => [
      svg("path", { class: "grid", d: `M${x(start)},${y(level)}H${x(end)}` }),
      svg("text", { x: MARGIN.left - 8, y: y(level) + 4, "text-anchor": "end", class: "level" }, level >= 1e5 ? level.toLocaleString("en", { notation: "compact" }) : number(level)),
    ]),
    hours.map((time) => svg("text", { x: x(time), y: height - 4, "text-anchor": "middle", class: "hour" }, clock(time))),
    marks,
    svg("path", { class: "produced", d: band((each) => each.actual != null, (each) => each.actual, () => 0) }),
    svg("path", { class: "shortfall", d: band((each) => each.actual != null && each.expected != null, (each) => Math.max(each.actual, each.expected), (each) => each.actual) }),
    svg("path", { class: "expected", d: line("expected") }),
    svg("path", { class: "actual", d: line("actual") }));
}

/** The hours with power and one on either side, or the whole day if there are none. */
function daylight(points, began) {
  const lit = points.filter(({ actual, expected }) => actual > 0 || expected > 0);
  if (!lit.length) return [began, began + DAY_S];
  const start = Math.max(began, lit[0].time - 3600);
  return [start, Math.min(began + DAY_S, Math.max(lit.at(-1).time + 3600, start + 8 * 3600))];
}

/** The stretches of consecutive points that pass `test`. */
function runs(points, test) {
  const found = [[]];
  for (const each of points) {
    if (test(each)) found.at(-1).push(each);
    else found.push([]);
  }
  return found.filter((run) => run.length);
}

function roundStep(least) {
  const size = 10 ** Math.floor(Math.log10(least));
  return size * [1, 2, 2.5, 5, 10].find((each) => each * size >= least);
}
