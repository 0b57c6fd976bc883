// The stream page: one device's alarms, charts and baseline.

import { ApiError, address, get, repeat } from "./api.js";
import { Charts } from "./charts.js";
import { DayPanel } from "./day.js";
import { byId, el, named, say, show, within } from "./dom.js";
import { counted, moment, useZone } from "./format.js";
import * as panels from "./panels.js";
import { runPage } from "./shell.js";

const CHARTS_MS = 2000;
const DAY_MS = 4000;
const POINTS = 900;
const LEADING = 4;
const WINDOWS_BESIDE_ALARM = 50;
const MOST_CHARTED = 12;
const MOST_STANDING_SHOWN = 3;
const ALARMS_SHOWN = 10;

const query = () => new URLSearchParams(location.search);
const key = { plant: query().get("plant"), stream: query().get("stream"), run: query().get("run") ?? "live" };
const charts = new Charts(byId("statistics"), byId("variables"), (zoom) => changeView({ zoom, isFocused: true }));
const dayPanel = new DayPanel(key, pickDay);

let stream = null;
let past = null;
let view = { zoom: null, picked: null, isFocused: false };
let lastDrawn = "";

/** The alarm that the address names, if it is known. Without one, the charts follow the stream. */
const chosenAlarm = () => past?.alarms.find((each) => each.id === query().get("alarm"));
const explainedAlarm = () => chosenAlarm() ?? past?.alarms.find((each) => each.standing && each.variables.length);

function changeView(changes) {
  view = { ...view, ...changes };
  hurryCharts();
}

function choose(alarmId) {
  history.pushState(null, "", address("stream", { ...key, alarm: alarmId }));
  scrollTo(0, 0);
  followAddress();
}

function pickDay(date) {
  history.pushState(null, "", address("stream", { ...key, alarm: query().get("alarm"), date }));
  hurryDay();
}

async function refreshDay() {
  if (!stream || !past || document.hidden) return;
  const [asked, alarm] = [location.search, chosenAlarm()];
  const wanted = { date: query().get("date"), at: alarm && (alarm.raised ?? alarm.began) };
  await dayPanel.refresh(stream, past.alarms, wanted, () => asked === location.search).catch((error) => {
    if (!(error instanceof ApiError)) throw error;
    say(byId("no-day"), `This day is out of date: ${error.message}.`);
  });
}

function followAddress() {
  changeView({ zoom: null, picked: null, isFocused: false });
  hurryPage();
  hurryDay();
}

async function refreshPage(health) {
  if (!health.loaded) return;
  try {
    stream = await get("stream", key);
  } catch (error) {
    if (error.status !== 404 && error.status !== 400) throw error;
    stream = null;
  }
  byId("page").hidden = !stream;
  say(byId("missing"), !stream && ["There is no such stream. It may be retired, or its replay may have expired. ", el("a", { href: "./" }, "Back to the fleet")]);
  if (!stream) return;

  useZone(stream.timezone);
  document.title = `${stream.stream} · ${stream.plant} · knm`;
  show(byId("identity"), panels.identity(stream, health.now));
  show(byId("actions"), panels.actions(stream, knownAlarms(), health.now));
  show(byId("model"), panels.model(stream.status, stream.condition));
  showStanding(health.now);
  if (health.problem) return;
  document.querySelector("main").hidden = false; // the history may take a moment longer
  const isFirst = !past;
  const asked = query().get("alarm");
  past = { ...(await get("stream/alarms", { ...key, alarm: asked })), asked };
  showStanding(health.now);
  showPast();
  if (!isFirst) return;
  hurryCharts();
  hurryDay();
}

const knownAlarms = () => past?.alarms ?? (stream.alarm ? [{ ...stream.alarm, standing: true }] : []);

function showStanding(now) {
  const [chosen, wanted] = [chosenAlarm(), query().get("alarm")];
  const others = knownAlarms().filter((each) => each.standing && each.id !== wanted).sort((a, b) => a.acknowledged - b.acknowledged);
  const shown = others.filter((each, index) => index < MOST_STANDING_SHOWN || !each.acknowledged);
  const isUnknown = wanted && !chosen && past?.complete && past.asked === wanted;
  show(byId("chosen-alarm"),
    chosen && panels.alarmCard(chosen, stream, now, true),
    isUnknown && el("p.notice", { role: "status" }, "This address names the alarm ", named(wanted), ", which is unknown on this stream, or older than its history. The page shows the latest data instead."));
  show(byId("standing"), shown.map((each) => panels.alarmCard(each, stream, now, false)));
}

function showPast() {
  const [explained, chosen] = [explainedAlarm(), chosenAlarm()];
  say(byId("causes"), explained && (explained.variables.length > 0 || Object.keys(explained.details).length > 0) && panels.causes(explained, stream.power));
  const rows = past.alarms.map((alarm) => {
    const link = { href: address("stream", { ...key, alarm: alarm.id }), onclick: within(() => choose(alarm.id)) };
    return panels.pastAlarm(alarm, link, alarm === chosen);
  });
  const rest = rows.slice(ALARMS_SHOWN);
  show(byId("past"), rows.slice(0, ALARMS_SHOWN), rest.length > 0 && el("details", { "data-key": "rest" }, el("summary.foot", {}, `${rest.length} more`), rest));
  say(byId("no-alarms"), !past.alarms.length && (past.complete ? "No alarms." : "Looking for alarms…"));
}

function chartedNames() {
  const all = stream.status.variables.map((each) => each.name);
  const leading = (explainedAlarm()?.variables ?? []).map((each) => each.name).filter((name) => all.includes(name));
  return view.picked ?? [...new Set([...leading, ...all])].slice(0, LEADING);
}

function toggle(name) {
  const names = chartedNames();
  const picked = names.includes(name) ? names.filter((each) => each !== name) : [...names, name];
  if (picked.length) changeView({ picked: picked.slice(-MOST_CHARTED) });
}

async function refreshCharts() {
  if (!stream || !past || document.hidden) return;
  const [asked, alarm, names] = [view, chosenAlarm(), chartedNames()];
  let scores;
  try {
    scores = await get("stream/scores", { ...key, ...view.zoom, alarm: alarm?.id, variable: names, points: POINTS });
  } catch (error) {
    if (alarm && error.status === 404) return showOutOfRange();
    return show(byId("span"), `The charts are out of date: ${error.message}.`);
  }
  if (asked !== view) return;
  if (!scores.complete) hurryCharts();
  else if (alarm && !view.isFocused) return changeView({ zoom: spanAround(alarm, scores), isFocused: true });
  if (alarm && scores.complete && !view.zoom && !covers(scores, alarm)) return showOutOfRange();

  byId("latest").hidden = !alarm && !view.zoom;
  show(byId("latest"), view.zoom ? "Zoom out" : "Show latest");
  byId("charts").hidden = !scores.windows;
  say(byId("no-scores"), !scores.windows && whyNoScores(scores, alarm));
  const span = `${counted(scores.windows, "window")} from ${moment(scores.time[0])} to ${moment(scores.time.at(-1))}`;
  show(byId("span"), scores.windows > 0 && `${span}. Alarms are marked.`);
  show(byId("picker"), stream.status.variables.map(({ name }) =>
    el("button", { "data-key": name, "aria-pressed": String(names.includes(name)), onclick: () => toggle(name) }, named(name))));

  const picture = JSON.stringify([scores, past.alarms, stream.status.variables, innerWidth, isDark.matches, view.zoom]);
  if (scores.windows && picture !== lastDrawn && (await charts.draw(scores, stream.status, past.alarms))) lastDrawn = picture;
}

const covers = ({ time }, { began, cleared, standing }) => time.length > 0 && (standing || (cleared ?? began) >= time[0]) && (began <= time.at(-1) || standing);

function showOutOfRange() {
  byId("charts").hidden = true;
  byId("latest").hidden = false;
  show(byId("latest"), "Show latest");
  show(byId("span"));
  say(byId("no-scores"), "This alarm is out of the charts' range: Kafka holds no scores from its time.");
}

/** Null if the alarm is plain to see among all the scores, or lies outside them. */
function spanAround({ began, cleared }, { time, windows }) {
  const [first, last] = [time[0], time.at(-1)];
  const end = cleared ?? last;
  const margin = Math.max(end - began, (WINDOWS_BESIDE_ALARM * (last - first)) / windows);
  const isSliver = began <= last && end >= first && end - began + 2 * margin < (last - first) / 2;
  return isSliver ? { start: began - margin, end: cleared == null ? null : cleared + margin } : null;
}

function whyNoScores(scores, alarm) {
  if (view.zoom) return "There are no scores in this span.";
  if (stream.state === "learning" && !alarm) return "The charts begin once the baseline is learned.";
  if (stream.state === "context") return "This is the plant's weather. The other streams are judged against it; it has no scores itself.";
  return scores.complete ? "Kafka holds no scores of this stream for this time." : "Looking for scores…";
}

const isDark = matchMedia("(prefers-color-scheme: dark)");
const hurryPage = runPage(refreshPage);
const hurryCharts = repeat(refreshCharts, CHARTS_MS);
const hurryDay = repeat(refreshDay, DAY_MS);
byId("latest").onclick = () => (view.zoom ? changeView({ zoom: null }) : choose(null));
addEventListener("popstate", followAddress);
addEventListener("resize", hurryCharts);
addEventListener("resize", hurryDay);
