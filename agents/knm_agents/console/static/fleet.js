// The fleet page, which is a plant's page once one is chosen.
// Its filters live in the address, so a view can be bookmarked or sent on.

import { actionButton } from "./actions.js";
import { address, get, repeat, request } from "./api.js";
import { byId, el, named, say, show, within } from "./dom.js";
import { badge, count, causeName, counted, doing, energy, isMuted, label, minute, moment, onIt, progress, since, tag, useZone, withoutCost, zoneName } from "./format.js";
import { DEFAULT_PERIOD, fleetLosses, periodOptions, plantLedger, spanText } from "./ledger.js";
import { runPage, toast } from "./shell.js";

const PAGE = 50;
const PLANTS = 40;
const ALWAYS_SHOWN = ["critical", "warning", "learning", "monitoring"];
const TROUBLES = ["critical", "warning", "failed", "info"];
const CONDITIONS = [...TROUBLES, "learning", "monitoring", "paused", "context", "finished", "retired"];
const LEDGER_MS = 5000;
const LOSERS = 5;
const FIRST_LEDGER_ROWS = 40;
const MOST_LEDGER_ROWS = 1000;
const VALID = {
  q: (value) => value.length <= 500,
  plant: () => true,
  condition: (value) => CONDITIONS.includes(value),
  replayed: (value) => ["true", "false"].includes(value),
};
let ledgerRows = FIRST_LEDGER_ROWS;
let lastLedger = "";
let isReady = false; // signed in, and the time zone is known

/** A filter that is mistyped is left out, and named in `misspelt`. */
function currentView() {
  const query = new URLSearchParams(location.search);
  const given = Object.keys(VALID).filter((name) => query.get(name));
  const misspelt = given.filter((name) => !VALID[name](query.get(name)));
  return {
    filter: Object.fromEntries(given.filter((name) => !misspelt.includes(name)).map((name) => [name, query.get(name)])),
    misspelt: misspelt.map((name) => `${name}=${query.get(name).slice(0, 40)}`),
    period: query.get("period") || null,
    run: query.get("run") || null,
    offset: Math.min(Math.max(0, parseInt(query.get("offset")) || 0), 1e9),
  };
}

function addressWith(changes) {
  const { filter, period, run } = currentView();
  return address("./", { ...filter, period, run: "plant" in changes ? null : run, ...changes });
}

function go(changes, how = "pushState") {
  history[how](null, "", addressWith(changes));
  if ("plant" in changes) scrollTo(0, 0);
  hurry();
  hurryLedger();
}

async function refreshLedger() {
  if (!isReady || document.hidden) return;
  const [asked, { filter, period: given, run }] = [location.search, currentView()];
  const { plant } = filter;
  const columns = Math.min(400, Math.floor(innerWidth / 3));
  const read = (period) => (plant ? get("plant", { plant, run, period, columns, limit: ledgerRows }) : get("losses", { period, replayed: filter.replayed, limit: LOSERS }));
  let [period, problem, found] = [given ?? DEFAULT_PERIOD, "", null];
  try {
    found = await read(period).catch((error) => {
      if (error.status !== 400) throw error;
      [period, problem] = [DEFAULT_PERIOD, `The address has no valid period (${error.message}), so these are the last 30 days.`];
      return read(period);
    });
    if (found.problem) problem = `These figures are out of date: ${found.problem}.`;
  } catch (error) {
    if (error.status === 401 || error.status === 0) return; // the banner tells of these
    if (error.status !== 404) problem = `The energy figures cannot be shown: ${error.message}.`;
  }
  if (asked !== location.search) return;
  if (found && !found.complete) setTimeout(hurryLedger, 1000);
  const picture = JSON.stringify([found, problem, period, zoneName()]);
  if (picture === lastLedger) return;
  lastLedger = picture;
  const hasDays = Boolean(found?.archived);
  byId("ledger").hidden = byId("now").hidden = !hasDays && !problem;
  byId("period").parentElement.hidden = !hasDays;
  say(byId("ledger-problem"), problem);
  show(byId("ledger-body"), hasDays && (plant ? plantLedger(found, showMore) : fleetLosses(found, period)));
  if (!hasDays) return;
  show(byId("period"), periodOptions(found.archived, period));
  byId("period").value = period;
  const notes = [plant && zoneName(), plant && found.run !== "live" && "replayed or simulated", !found.loaded && "still loading"];
  show(byId("days"), [spanText(found.span), ...notes].filter(Boolean).join(" · "));
}

function showMore() {
  ledgerRows = Math.min(MOST_LEDGER_ROWS, 4 * ledgerRows);
  hurryLedger();
}

async function refresh(health) {
  const asked = location.search;
  const { filter, offset, misspelt } = currentView();
  const [found, plants] = await Promise.all([
    get("streams", { ...filter, offset, limit: PAGE }),
    get("plants", { ...filter, plant: null, limit: PLANTS }),
  ]);
  if (asked !== location.search) return;
  if (offset && offset >= found.total) return go({}, "replaceState");

  useZone(found.timezone);
  if (!isReady) hurryLedger();
  isReady = true;
  say(byId("misspelt"), misspelt.length > 0 && `The address has a filter that is not known, so it is left out: ${misspelt.join(", ")}.`);
  showHeading(filter, found, plants, health);
  show(byId("tiles"), Object.entries(found.conditions).map(([condition, total]) => tile(condition, total, filter)));
  show(byId("plants"), plants.plants.map((each) => plantRow(each, filter)));
  const unshown = plants.total - plants.plants.length;
  say(byId("more-plants"), unshown ? `${count(unshown)} more: search to find one.` : "");
  const runsOf = (plant) => new Set(found.streams.filter((each) => each.plant === plant).map((each) => each.run));
  show(byId("streams"), found.streams.map((each) => streamRow(each, health.now, runsOf(each.plant).size > 1)));
  say(byId("nothing"), found.total ? "" : whyNothing(health));

  byId("pager").hidden = found.total <= PAGE;
  show(byId("range"), `${count(offset + 1)}–${count(offset + found.streams.length)} of ${count(found.total)}`);
  byId("previous").disabled = !offset;
  byId("next").disabled = offset + PAGE >= found.total;
}

function showHeading(filter, found, plants, health) {
  const { plant } = filter;
  const troubled = TROUBLES.reduce((sum, each) => sum + found.conditions[each], 0);
  document.title = `${troubled ? `(${count(troubled)}) ` : ""}${plant || "Fleet"} · knm`;
  show(byId("title"), plant ? [el("a", { href: "./", onclick: within(() => go({ plant: null })) }, "Fleet"), " / ", named(plant)] : "Fleet");
  const all = found.plant?.streams ?? health.streams;
  const streams = found.total < all ? `${count(found.total)} of ${counted(all, "stream")}` : counted(found.total, "stream");
  const standing = TROUBLES.filter((each) => found.conditions[each]).map((each) => [" ", el("a", { href: "#tiles" }, el("span.badge", { "data-tone": each }, `${count(found.conditions[each])} ${each}`))]);
  show(byId("zone"), `worst first · ${zoneName()}`);
  show(byId("size"), plant ? streams : `${streams} in ${counted(plants.total, "plant")}`);
  show(byId("standing"), !byId("ledger").hidden && standing);
  show(byId("actions"), found.plant?.live > 0 && plantActions(filter, found.plant));
}

function plantActions({ plant, q, condition }, { unacknowledged: all, unacknowledged_matching: matching, muted, muted_until: until, live }) {
  const target = { plant, run: "live" };
  const waiting = { all, matching, filter: { q, condition: condition && [condition] } };
  return [
    muted > 0 && el("span.mute", {}, tag(`${muted < live ? `${count(muted)} ` : ""}muted until ${minute(until)}`)),
    actionButton("acknowledge", target, { text: "Acknowledge all", enabled: all > 0, waiting }),
    actionButton("mute", target, { text: "Mute plant" }),
    muted > 0 && actionButton("unmute", target, { text: "Unmute plant" }),
  ];
}

function tile(condition, total, filter) {
  const isChosen = filter.condition === condition;
  if (!total && !isChosen && !ALWAYS_SHOWN.includes(condition)) return null;
  const toggle = () => go({ condition: currentView().filter.condition === condition ? null : condition });
  return el("button.tile",
    { "data-key": condition, "data-tone": condition, "data-count": total, "aria-pressed": String(isChosen), onclick: toggle },
    el("b", {}, count(total)), label(condition));
}

function plantRow({ plant, conditions, streams: total }, filter) {
  const parts = Object.entries(conditions);
  const unmatched = total - parts.reduce((sum, [, each]) => sum + each, 0);
  const [worst, worstCount] = parts[0];
  const changes = () => ({ plant: currentView().filter.plant === plant ? null : plant });
  const text = TROUBLES.includes(worst)
    ? el("span.count", { "data-tone": worst }, `${count(worstCount)} of ${count(total)} ${worst}`)
    : el("span.count", { "data-tone": "" }, counted(total, "stream"));
  return el("a.row.plant",
    { "data-key": plant, href: addressWith(changes()), "aria-current": String(filter.plant === plant), onclick: within(() => go(changes())) },
    el("span.name", { title: plant }, named(plant)),
    text,
    el("span.meter", { title: parts.map(([condition, each]) => `${each} ${label(condition).toLowerCase()}`).join(", ") },
      parts.map(([condition, each]) => el("span", { "data-tone": condition, style: `flex: ${each}` })),
      unmatched > 0 && el("span", { style: `flex: ${unmatched}; background: none` })));
}

function streamRow(stream, now, namesRun) {
  const { plant, run } = stream;
  const alarm = stream.unacknowledged ?? stream.alarm;
  const href = address("stream", { plant, stream: stream.stream, run });
  const tags = [
    stream.standing_alarms > 1 && tag(`+${counted(stream.standing_alarms - 1, "alarm")}`),
    alarm && onIt(alarm),
    isMuted(stream, now) && el("span.tag.person", { title: moment(stream.muted_until) }, `muted until ${minute(stream.muted_until)}`),
    stream.replayed && tag(stream.state === "finished" && alarm ? "replay, finished" : "replay"),
  ].filter(Boolean);
  const cause = alarm?.cause && alarm.cause !== "change" ? causeName(alarm.cause) : "";
  const lost = alarm?.details.energy_lost_kwh;
  const isLearning = !alarm && stream.state === "learning";
  const text = alarm ? el("span.text", {}, cause && el("b", {}, `${cause}. `), withoutCost(alarm.summary)) : el("span.text.quiet", {}, doing(stream));
  return el("a.row.stream", { "data-key": href, href },
    el("span", {}, badge(stream.condition)),
    el("span", { title: `${plant} / ${stream.stream} / ${run}` },
      el("span.name", {}, named(stream.stream)),
      el("small.name", {}, named(plant), namesRun && run !== "live" && [" · ", named(run)])),
    el("div", {}, isLearning ? progress(stream.progress) : text),
    el("div.when", {},
      lost > 0 && el("div", {}, el("b", {}, `${energy(lost, "kWh")} lost`)),
      alarm && el("div", { title: moment(alarm.began) }, `began ${since(alarm.began, stream, now, true)}`),
      tags.map((each) => [" ", each])));
}

function whyNothing(health) {
  if (health.streams) return "No stream matches.";
  return health.loaded ? "No streams yet. They appear as soon as a worker reads their first rows." : "Loading…";
}

async function exportCsv() {
  try {
    const file = await (await request("streams.csv", currentView().filter)).blob();
    const href = URL.createObjectURL(file);
    el("a", { href, download: "streams.csv" }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  } catch (error) {
    toast(`The export failed: ${error.message}.`, "critical");
  }
}

function turn(pages) {
  go({ offset: Math.max(0, currentView().offset + pages * PAGE) || null });
  byId("tiles").scrollIntoView();
}

function fillControls() {
  const { filter } = currentView();
  byId("search").value = filter.q ?? "";
  byId("source").value = filter.replayed ?? "";
}

const hurry = runPage(refresh);
const hurryLedger = repeat(refreshLedger, LEDGER_MS);
fillControls();
byId("period").onchange = (event) => go({ period: event.target.value });
byId("search").oninput = (event) => go({ q: event.target.value }, "replaceState");
byId("source").onchange = (event) => go({ replayed: event.target.value });
byId("export").onclick = exportCsv;
byId("previous").onclick = () => turn(-1);
byId("next").onclick = () => turn(1);
addEventListener("popstate", () => {
  fillControls();
  hurry();
  hurryLedger();
});
