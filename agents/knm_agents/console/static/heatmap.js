// A plant's inverters by days. A cell's colour is the cause of its loss, and deepens with its share.

import { address } from "./api.js";
import { byId, el, named, show, svg } from "./dom.js";
import { addDays, amount, causeName, dayName, energy, label, percent } from "./format.js";

const UNEXPLAINED = 0.2; // a day this far below its expectation, with no alarm, is marked
const SLIGHT = 0.01; // a smaller share lost is not coloured
const FULL_AT = 0.6; // the share lost at which a colour is deepest
const SPACED_UP_TO = 100; // columns; narrower ones touch
const TAIL = 10; // the end of a name is never cut off, since that is where names differ
const HINT = "Choose a cell to see that day's power.";

export function heatMap(found) {
  const { plant, run, span, column_days: step, streams } = found;
  const columns = streams[0].cells.length;
  const dateOf = (column) => addDays(span.first, column * step);
  const seen = new Set(streams.flatMap(({ cells }) => cells.map((each) => look(each).cause)));
  const rows = streams.map(({ stream, totals, cells, alarm, condition }) => {
    const href = (date) => address("stream", { plant, stream, run, date });
    const pointed = (event) => {
      const box = event.currentTarget.getBoundingClientRect();
      return Math.min(Math.max(Math.floor(((event.clientX - box.left) / box.width) * columns), 0), columns - 1);
    };
    const strip = svg("svg", {
      viewBox: `0 0 ${columns} 1`, preserveAspectRatio: "none", role: "img", "aria-label": `Losses of ${stream} by day`,
      "data-key": JSON.stringify([span, step, cells]),
      onclick: (event) => location.assign(href(dateOf(pointed(event)))),
      onpointermove: (event) => show(byId("readout"), describe(stream, dateOf(pointed(event)), step, cells[pointed(event)], totals.unit)),
    }, cells.map((cell, column) => {
      const { cause, depth } = look(cell);
      return cause && svg("rect", { x: column, width: columns > SPACED_UP_TO ? 1 : 0.9, height: 1, "data-cause": cause, "fill-opacity": depth });
    }));
    return el("div.strip", { "data-key": href() },
      el("a", { href: href(), title: alarm ? `${stream}: ${label(condition)}` : stream, "data-tone": alarm && condition },
        el("span", {}, named([...stream].slice(0, -TAIL).join(""))), el("span", {}, named([...stream].slice(-TAIL).join("")))),
      strip,
      el(totals.lost_energy > 0 ? "b.cost" : "span.cost.quiet", {}, totals.unit === found.totals.unit ? amount(totals.lost_energy) : energy(totals.lost_energy, totals.unit)));
  });
  const longest = Math.max(...streams.map(({ stream }) => stream.length));
  return el("div", { id: "map", style: `--names: ${Math.min(0.72 * longest + 2, 16)}rem` },
    el("div.strip.scale", {},
      el("span"),
      el("div", {}, ticks(span.first, columns * step).map(([share, text]) => el("span", { style: `left: ${100 * share}%` }, text))),
      el("span.cost", {}, found.totals.unit === "kWh" ? "kWh lost" : "Lost")),
    rows,
    el("div.legend", {}, [...seen].sort().map((cause) => el("span", { "data-cause": cause }, cause ? causeName(cause) : "No data"))),
    el("p.quiet", { id: "readout" }, step > 1 ? `A column is ${step} days. ${HINT}` : HINT));
}

/** Round dates that leave room for their labels, each with its place as a share of the width. */
function ticks(first, days) {
  const most = innerWidth <= 760 ? 4 : innerWidth <= 1100 ? 6 : 12;
  const everyDays = [1, 2, 7, 14].find((each) => days / each <= most);
  const everyMonths = [1, 2, 3, 6, 12, 24, 60].find((each) => days / (30.5 * each) <= most) ?? 1200;
  const found = [];
  for (let day = 0; day < days * (1 - 0.6 / most); day += everyDays ?? 1) {
    const date = new Date(addDays(first, day));
    const [year, month] = [date.getUTCFullYear(), date.getUTCMonth()];
    if (everyDays) found.push([day / days, dayName(date, false)]);
    else if (date.getUTCDate() === 1 && (12 * year + month) % everyMonths === 0) {
      found.push([day / days, month ? date.toLocaleDateString("en", { month: "short", timeZone: "UTC" }) : String(year)]);
    }
  }
  return found;
}

function look(cell) {
  if (!cell) return { cause: "" };
  const [produced, expected, lost, cause] = cell;
  if (lost > 0 && lost >= SLIGHT * expected) return { cause, depth: (0.28 + 0.72 * Math.min(1, lost / (FULL_AT * expected || lost))).toFixed(2) };
  if (expected == null) return { cause: "learning" };
  return { cause: produced < (1 - UNEXPLAINED) * expected ? "low" : "as-expected" };
}

function describe(stream, date, step, cell, unit) {
  const where = [el("b", {}, named(stream)), `, ${step > 1 ? `${step} days from ` : ""}${dayName(date)}: `];
  if (!cell) return [...where, "no data"];
  const [produced, expected, lost, cause] = cell;
  return [...where, energy(produced, unit), expected > 0 && `, ${percent(produced / expected)} of expected`, lost > 0 && `. ${causeName(cause)}: ${energy(lost, unit)} lost`];
}
