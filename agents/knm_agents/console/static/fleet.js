// The fleet page. Its filters live in the address, so a view can be bookmarked or sent on.

import { actionButton } from "./actions.js";
import { address, get, request } from "./api.js";
import { byId, el, named, say, show, within } from "./dom.js";
import { badge, count, counted, isMuted, label, moment, progress, since, tag } from "./format.js";
import { runPage, toast } from "./shell.js";

const PAGE = 50;
const PLANTS = 40;
const ALWAYS_SHOWN = ["critical", "warning", "learning", "monitoring"];
const TROUBLES = ["critical", "warning", "failed", "info"];

function currentView() {
  const query = new URLSearchParams(location.search);
  const filter = Object.fromEntries(["q", "plant", "condition", "replayed"].map((name) => [name, query.get(name)]));
  return { filter, offset: Math.max(0, parseInt(query.get("offset")) || 0) };
}

const addressWith = (changes) => address("./", { ...currentView().filter, ...changes });

function go(changes, how = "pushState") {
  history[how](null, "", addressWith(changes));
  hurry();
}

async function refresh(health) {
  const asked = location.search;
  const { filter, offset } = currentView();
  const [found, plants] = await Promise.all([
    get("streams", { ...filter, offset, limit: PAGE }),
    get("plants", { ...filter, plant: null, limit: PLANTS }),
  ]);
  if (asked !== location.search) return;
  if (offset && offset >= found.total) return go({}, "replaceState");

  showHeading(filter, found, plants, health);
  show(byId("tiles"), Object.entries(found.conditions).map(([condition, total]) => tile(condition, total, filter)));
  show(byId("plants"), plants.plants.map((each) => plantRow(each, filter)));
  const unshown = plants.total - plants.plants.length;
  say(byId("more-plants"), unshown ? `${count(unshown)} more: search to find one.` : "");
  show(byId("streams"), found.streams.map((each) => streamRow(each, health.now)));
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
  const streams = found.total < health.streams ? `${count(found.total)} of ${counted(health.streams, "stream")}` : counted(found.total, "stream");
  show(byId("size"), plant ? streams : `${streams} in ${counted(plants.total, "plant")}`);
  const hasLive = plant && found.streams.some((each) => each.run === "live");
  const target = { plant, run: "live" };
  show(byId("actions"), hasLive && [
    actionButton("acknowledge", target, { text: "Acknowledge all", enabled: troubled > 0 }),
    actionButton("mute", target, { text: "Mute plant" }),
    found.streams.some((each) => isMuted(each, health.now)) && actionButton("unmute", target, { text: "Unmute plant" }),
  ]);
}

function tile(condition, total, filter) {
  const isChosen = filter.condition === condition;
  if (!total && !isChosen && !ALWAYS_SHOWN.includes(condition)) return null;
  const toggle = () => go({ condition: currentView().filter.condition === condition ? null : condition });
  return el("button.tile",
    { "data-key": condition, "data-tone": condition, "data-count": total, "aria-pressed": String(isChosen), onclick: toggle },
    el("b", {}, count(total)), label(condition));
}

function plantRow({ plant, conditions }, filter) {
  const parts = Object.entries(conditions);
  const total = parts.reduce((sum, [, each]) => sum + each, 0);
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
      parts.map(([condition, each]) => el("span", { "data-tone": condition, style: `flex: ${each}` }))));
}

function streamRow(stream, now) {
  const { plant, run, alarm } = stream;
  const href = address("stream", { plant, stream: stream.stream, run });
  const tags = [
    stream.standing_alarms > 1 && tag(`+${counted(stream.standing_alarms - 1, "alarm")}`),
    alarm?.acknowledged && tag("acknowledged"),
    isMuted(stream, now) && tag("muted"),
    stream.replayed && tag(stream.state === "finished" && alarm ? "replay, finished" : "replay"),
  ].filter(Boolean);
  const isLearning = !alarm && stream.state === "learning";
  const text = alarm ? el("span.text", {}, alarm.summary) : el("span.text.quiet", {}, stream.message);
  return el("a.row.stream", { "data-key": href, href },
    el("span", {}, badge(stream.condition)),
    el("span", { title: `${plant} / ${stream.stream} / ${run}` },
      el("span.name", {}, named(stream.stream)),
      el("small.name", {}, named(plant), run !== "live" && [" · ", named(run)])),
    el("div", {}, isLearning ? progress(stream.progress) : text),
    el("div.when", {},
      alarm && el("div", { title: moment(alarm.began) }, `began ${since(alarm.began, stream, now)}`),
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
  scrollTo(0, 0);
}

function fillControls() {
  const { filter } = currentView();
  byId("search").value = filter.q ?? "";
  byId("source").value = filter.replayed ?? "";
}

const hurry = runPage(refresh);
fillControls();
byId("search").oninput = (event) => go({ q: event.target.value }, "replaceState");
byId("source").onchange = (event) => go({ replayed: event.target.value });
byId("export").onclick = exportCsv;
byId("previous").onclick = () => turn(-1);
byId("next").onclick = () => turn(1);
addEventListener("popstate", () => {
  fillControls();
  hurry();
});
