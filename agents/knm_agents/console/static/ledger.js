// What the archive adds to the fleet page: where energy was lost, and a plant's whole ledger.

import { address } from "./api.js";
import { el, named } from "./dom.js";
import { amount, badge, causeName, count, counted, dayName, duration, energy, minute, money, onIt, percent, tag, withoutCost } from "./format.js";
import { heatMap } from "./heatmap.js";

export const DEFAULT_PERIOD = "30d";
const LAST = { "1d": "Last day", "7d": "Last 7 days", "30d": "Last 30 days", "365d": "Last 12 months", all: "All time" };
const INCIDENTS_SHOWN = 8;
const NAMES_SHOWN = 3;
const MOST_MONTHS = 240;

/** The choices of the period picker: the last days, and each year and month of the archive. */
export function periodOptions({ first, last }, chosen) {
  const months = [];
  const at = new Date(`${last.slice(0, 7)}-01`);
  for (; at >= new Date(`${first.slice(0, 7)}-01`) && months.length < MOST_MONTHS; at.setUTCMonth(at.getUTCMonth() - 1)) {
    months.push([at.toISOString().slice(0, 7), at.toLocaleDateString("en", { month: "long", year: "numeric", timeZone: "UTC" })]);
  }
  const years = [...new Set(months.map(([value]) => value.slice(0, 4)))].map((year) => [year, year]);
  const options = [...Object.entries(LAST), ...years, ...months];
  if (options.every(([value]) => value !== chosen)) options.unshift([chosen, chosen.replace("..", " to ")]);
  return options.map(([value, text]) => el("option", { value, "data-key": value }, text));
}

export const spanText = (span) => (span ? [...new Set([span.first, span.last])].map((each) => dayName(each)).join(" to ") : "No day lies in this period");

export function fleetLosses(found, period) {
  if (!found.plants.length) {
    const all = period !== "all" && el("a", { href: address("./", { period: "all" }) }, "See all time");
    return el("p.card.empty", {}, "No energy was lost in this period. ", all);
  }
  const ranking = (title, losers, href) => {
    const rows = losers.map((each) => loserRow(each, losers.find((other) => other.unit === each.unit).lost_energy, href(each)));
    return el("section.card", {}, el("h2", {}, title), rows);
  };
  const plantHref = ({ plant, run }) => address("./", { plant, run: run === "live" ? null : run, period: period === DEFAULT_PERIOD ? null : period });
  return el("div.pair", {},
    ranking(["Plants that lost most ", found.lost_kwh > 0 && el("span.quiet", {}, `${energy(found.lost_kwh, "kWh")} in all`)], found.plants, plantHref),
    ranking("Inverters that lost most", found.streams, ({ plant, stream, run }) => address("stream", { plant, stream, run })));
}

function loserRow(loser, most, href) {
  const causes = Object.entries(loser.lost).filter(([, lost]) => lost > 0);
  return el("a.row.loser", { "data-key": href, href },
    el("span", {},
      el("b", {}, named(loser.stream ?? loser.plant)), " ",
      loser.stream != null && el("span.quiet", {}, named(loser.plant)), " ",
      loser.alarm && [badge(loser.condition), " ", onIt(loser.alarm)]),
    el("b.cost", {}, energy(loser.lost_energy, loser.unit)),
    el("span.stack", { style: `width: ${percent(loser.lost_energy / most)}` },
      causes.map(([cause, lost]) => el("span", { "data-cause": cause, style: `flex: ${lost / loser.lost_energy}` }))),
    el("small", {}, causes.slice(0, 2).map(([cause]) => causeName(cause)).join(", ")),
    el("small.cost", {}, money(loser.lost_money, loser.currency)));
}

/** `showMore` asks for more inverters and incidents. */
export function plantLedger(found, showMore) {
  const { totals } = found;
  const priced = (lost) => (found.price == null || lost == null || totals.unit !== "kWh" ? "" : money(lost * found.price, found.currency));
  const more = (shown, all, noun) => all > shown && el("button.more", { "data-key": noun, onclick: showMore }, `Show more of the ${counted(all, noun)}`);
  if (!totals.days) return incidents(found, priced, more);
  return [
    figures(totals, priced),
    el("section.card", { "data-key": "map" },
      el("h2", {}, "Inverters by day ", el("span.quiet", {}, "the one that lost most first")),
      heatMap(found),
      more(found.streams.length, found.stream_count, "inverter")),
    el("div.pair.uneven", {}, causes(totals, priced), incidents(found, priced, more)),
  ];
}

function figures(totals, priced) {
  const figure = (name, value, note) => el("div.card", {}, el("dt", {}, name), el("dd", {}, el("b", {}, value), note));
  const { unit, expected_energy: expected } = totals;
  return el("dl.totals", {},
    figure("Energy", energy(totals.energy, unit), expected ? `${percent(totals.energy / expected, 1)} of ${amount(expected)} expected` : "nothing is expected yet"),
    figure("Lost", energy(totals.lost_energy, unit), priced(totals.lost_energy) || (expected > 0 && `${percent(totals.lost_energy / expected, 1)} of expected`)),
    totals.availability != null && figure("Availability", percent(totals.availability, 2), "by energy"),
    totals.performance_ratio != null && figure("Performance ratio", percent(totals.performance_ratio, 1), "of rated inverters"),
    figure("No data", percent(totals.missing, 1), "left out of these figures"));
}

function causes(totals, priced) {
  const losses = Object.entries(totals.lost);
  return el("section.card", { id: "losses" },
    el("h2", {}, "Losses by cause"),
    losses.map(([cause, lost]) => el("div.row.loser", {},
      el("b", {}, causeName(cause)),
      el("span.cost", {}, el("span.quiet.price", {}, priced(lost)), " ", el("b", {}, energy(lost, totals.unit))),
      el("span.stack", { style: `width: ${percent(Math.max(lost, 0) / losses[0][1])}` }, el("span", { "data-cause": cause })))),
    el("p.foot", {},
      !losses.length && "No loss was found. ",
      totals.remainder != null && `Expected less actual leaves a remainder of ${energy(totals.remainder, totals.unit)}, which no alarm explains.`));
}

function incidents(found, priced, more) {
  const rows = found.incidents.map((each) => incident(each, found, priced));
  const rest = rows.slice(INCIDENTS_SHOWN);
  return el("section.card", { id: "incidents" },
    el("h2", {}, "Incidents ", el("span.quiet", {}, "costliest first, each with its whole cost")),
    rows.slice(0, INCIDENTS_SHOWN),
    rest.length > 0 && el("details", { "data-key": "rest" },
      el("summary.foot", {}, `${count(found.incident_count - INCIDENTS_SHOWN)} more`), rest, more(rows.length, found.incident_count, "incident")),
    !rows.length && el("p.foot", {}, "There were none."));
}

function incident({ kind, cause, severity, began, ended, energy_lost: lost, streams, alarms }, found, priced) {
  const { plant, run, totals } = found;
  const href = (alarm) => address("stream", { plant, stream: alarm.stream, run, alarm: alarm.id });
  const where = streams.length > NAMES_SHOWN ? counted(streams.length, kind === "fault" ? "inverter" : "stream") : named(streams.join(", "));
  const cost = (value) => el("span.cost", {}, value != null && [el("b", {}, energy(value, totals.unit)), el("small", {}, priced(value))]);
  const when = (from, to) => `${minute(from)}, ${to == null ? "still open" : `for ${duration(to - from)}`}`;
  const text = el("span", {},
    el("b", {}, causeName(cause || kind)), " on ", where, " ",
    ended == null && [badge(severity), " "],
    alarms.length === 1 ? handling(alarms[0]) : tag(`${counted(alarms.length, "alarm")} ▾`),
    el("small", {}, when(began, ended)),
    alarms.length === 1 && el("small", {}, alarms[0].closed ? `Found: ${alarms[0].closed.text}` : withoutCost(alarms[0].summary)));
  const attributes = { "data-key": alarms[0].id, "data-cause": cause };
  if (alarms.length === 1) return el("a.row.incident", { ...attributes, href: href(alarms[0]) }, text, cost(lost));
  return el("details", attributes,
    el("summary.row.incident", {}, text, cost(lost)),
    alarms.map((each) => el("a.row.incident.part", { "data-key": each.id, href: href(each) },
      el("span", {}, named(each.stream), " ", handling(each), el("small", {}, when(each.began, each.cleared))),
      cost(totals.unit === "kWh" ? each.energy_lost_kwh : each.energy_lost))));
}

function handling({ closed, acknowledged_at: at, acknowledged_by }) {
  return closed ? tag("closed") : onIt({ acknowledged: at != null, acknowledged_by });
}
