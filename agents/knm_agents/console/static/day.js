// The stream page's first panel for an inverter. The chosen day lives in the address.

import { get } from "./api.js";
import { byId, say, show } from "./dom.js";
import { addDays, dayName } from "./format.js";
import { curveOfDay, curveOfScores, dayFigures, powerChart } from "./power.js";

const DAY_S = 86_400;
const POINTS = 3000;

export class DayPanel {
  #date = null;
  #drawn = "";

  /** `onPick` gets a date such as 2022-07-01. */
  constructor(key, onPick) {
    this.key = key;
    byId("date").onchange = ({ target }) => target.value && target.validity.valid && onPick(target.value);
    byId("earlier").onclick = () => onPick((this.#date = addDays(this.#date, -1)));
    byId("later").onclick = () => onPick((this.#date = addDays(this.#date, 1)));
  }

  /** Shows `date`, or the day that holds the time `at`, or the newest. */
  async refresh(stream, alarms, { date, at }, isCurrent) {
    const isValid = /^[1-9]\d{3}-\d\d-\d\d$/.test(date) && new Date(date).toJSON()?.startsWith(date);
    let found = await get("stream/day", { ...this.key, ...(isValid ? { date } : { at }) });
    const { archived } = found;
    if (!archived) return;
    const isRunning = !["finished", "retired"].includes(stream.state) && stream.power != null;
    const last = addDays(archived.last, isRunning ? 1 : 0);
    let curve = found.day && curveOfDay(found.day, stream.power);
    const followsData = !isValid && at == null && isRunning;
    if (followsData || (!found.day && stream.power)) {
      const began = found.began + (followsData ? DAY_S : 0);
      const variable = ["actual", "expected"].map((each) => `${stream.power.name} (${each})`);
      const scores = await get("stream/scores", { ...this.key, variable, start: began, end: began + DAY_S, points: POINTS });
      if (scores.variables[0].values.some((each) => each != null)) {
        curve = curveOfScores(scores, stream.power);
        found = { date: followsData ? last : found.date, began, day: null };
      }
    }
    if (!isCurrent()) return;

    byId("day-panel").hidden = false;
    const picker = Object.assign(byId("date"), { min: archived.first, max: last });
    if (this.#date !== found.date || document.activeElement !== picker) picker.value = found.date;
    this.#date = found.date;
    byId("earlier").disabled = found.date <= archived.first;
    byId("later").disabled = found.date >= last;
    show(byId("day-figures"), found.day ? dayFigures(found.day) : curve && "This day is not over yet.");
    const hasPower = curve?.points.some((each) => each.actual != null || each.expected != null);
    const range = `The archive runs from ${dayName(archived.first)} to ${dayName(archived.last)}.`;
    say(byId("no-day"), date && !isValid ? `The address has no valid date, so this is ${dayName(found.date)}.` : !hasPower && `There is no data for ${dayName(found.date)}. ${range}`);
    byId("power").hidden = byId("power-legend").hidden = !hasPower;
    const picture = [curve, found.began, alarms, byId("power").clientWidth];
    if (JSON.stringify(picture) !== this.#drawn) {
      this.#drawn = JSON.stringify(picture);
      byId("power").replaceChildren(hasPower ? powerChart(...picture) : "");
      show(byId("reading"));
    }
  }
}
