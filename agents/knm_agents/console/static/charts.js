// Draws a stream's scores with plotly.js. It reads its labels as markup, so is given no names.

import { el, named, show } from "./dom.js";
import { isDate, offsetAt, range } from "./format.js";

const GAP_STEPS = 1.9; // a longer pause breaks the line, so a single missing reading does
const THINNED_GAP_STEPS = 8; // thinned points are spaced less evenly
const TICK_WIDTH = 130; // pixels, for the longest label of a date
const LOGARITHMIC_ABOVE = 20;
const MOST_MARKED = 40;
const CONFIG = { displayModeBar: false, doubleClick: false, showTips: false };
const canZoom = matchMedia("(pointer: fine)").matches; // a finger must be able to scroll the page

let library;
let isDragging = false;
addEventListener("pointerup", () => (isDragging = false), true);
addEventListener("pointercancel", () => (isDragging = false), true);

/** Fetched once the page's text stands: it is large, and the alarm matters more. */
function loadLibrary() {
  library ??= new Promise((resolve, reject) => {
    const onerror = () => {
      library = null;
      reject(new Error("the chart library did not load"));
    };
    document.head.append(el("script", { src: "static/plotly.min.js", onload: resolve, onerror }));
  });
  return library;
}

export class Charts {
  #plots = new Map();

  /** `onZoom` gets `{start, end}` on the data's clock. */
  constructor(statistics, variables, onZoom) {
    Object.assign(this, { statistics, variables, onZoom });
  }

  /** False if it held back, so as not to break off a drag. */
  async draw(scores, status, alarms) {
    await loadLibrary();
    if (isDragging) return false;
    const frame = new Frame(scores, alarms);
    const ranges = new Map(status.variables.map((each) => [each.name, each]));
    const statistics = [ratioChart(frame, scores), normChart(frame, scores)];
    const variables = scores.variables.map((each) => variableChart(frame, each, ranges.get(each.name)));
    const charts = [...statistics, ...variables];
    for (const [key, { figure, plot }] of this.#plots) {
      if (charts.some((each) => each.key === key)) continue;
      Plotly.purge(plot);
      figure.remove();
      this.#plots.delete(key);
    }
    this.#place(this.statistics, statistics);
    this.#place(this.variables, variables);
    for (const chart of charts) await this.#plot(chart, frame);
    return true;
  }

  #place(parent, charts) {
    charts.forEach(({ key, title, note }, index) => {
      if (!this.#plots.has(key)) {
        const [caption, plot] = [el("h3"), el("div.plot", { onpointerdown: () => (isDragging = true) })];
        this.#plots.set(key, { figure: el("figure", {}, caption, plot), caption, plot });
      }
      const { figure, caption } = this.#plots.get(key);
      show(caption, named(title), " ", el("span.quiet", {}, note));
      if (parent.children[index] !== figure) parent.insertBefore(figure, parent.children[index] ?? null);
    });
  }

  async #plot({ key, traces, shapes = [], yaxis = {} }, frame) {
    const entry = this.#plots.get(key);
    const { plot } = entry;
    entry.frame = frame;
    const isNew = !plot.data;
    const size = { width: plot.clientWidth, height: plot.clientHeight };
    await Plotly.react(plot, traces, { ...frame.layout(shapes, yaxis, size.width), ...size }, CONFIG);
    if (!isNew) return;
    plot.on("plotly_relayout", (change) => {
      const [start, end] = [0, 1].map((side) => change[`xaxis.range[${side}]`]);
      if (start != null && end != null) this.onZoom({ start: entry.frame.seconds(start), end: entry.frame.seconds(end) });
    });
  }
}

/** What the charts share: the time axis, its gaps, the alarms on it, and the page's colours. */
class Frame {
  constructor({ time, windows }, alarms) {
    const steps = time.slice(2).map((each, index) => (each - time[index]) / 2).sort((a, b) => a - b);
    const longest = (windows > time.length ? THINNED_GAP_STEPS : GAP_STEPS) * steps[steps.length >> 1];
    this.gapBefore = time.map((each, index) => each - time[index - 1] > longest);
    [this.first, this.last] = [time[0], time.at(-1)];
    this.isDated = isDate(this.first) && isDate(this.last);
    this.x = time.flatMap((each, index) => (this.gapBefore[index] ? [this.at(each), this.at(each)] : this.at(each)));
    this.alarms = alarms.filter((each) => each.began <= this.last && this.endOf(each) >= this.first).slice(0, MOST_MARKED);
    this.style = getComputedStyle(document.documentElement);
  }

  // As text: plotly.js would shift a number into the browser's time zone.
  at = (seconds) => (this.isDated ? new Date((seconds + offsetAt(seconds)) * 1000).toISOString().slice(0, -1) : seconds);
  seconds = (x) => {
    if (!this.isDated) return x;
    const local = Date.parse(`${x.length > 10 ? x.replace(" ", "T") : `${x}T00:00`}Z`) / 1000;
    return local - offsetAt(local - offsetAt(local));
  };
  colour = (name) => this.style.getPropertyValue(`--${name}`).trim();
  endOf = (alarm) => alarm.cleared ?? (alarm.standing ? this.last : alarm.raised ?? alarm.began);

  line(values, colour, extra = {}) {
    const y = values.flatMap((each, index) => (this.gapBefore[index] ? [null, each] : [each]));
    return {
      x: this.x, y, mode: values.length < 30 ? "lines+markers" : "lines", marker: { size: 4 },
      line: { color: this.colour(colour), width: 1.4 }, hovertemplate: "%{y:.6~g} at %{x}<extra></extra>", ...extra,
    };
  }

  limit(values, colour, dash = "dash") {
    return this.line(values, colour, {
      mode: "lines", connectgaps: true, hovertemplate: null, hoverinfo: "skip",
      line: { color: this.colour(colour), width: 1, dash, shape: "hv" },
    });
  }

  /** With `asStrip`, an alarm is a strip above the chart, which leaves the baseline's band clear. */
  marks(asStrip) {
    return this.alarms.flatMap((alarm) => {
      const colour = this.colour(alarm.severity);
      const tall = { xref: "x", yref: "paper", y0: 0, y1: 1, layer: "below" };
      const [x0, x1] = [Math.max(alarm.began, this.first), Math.min(this.endOf(alarm), this.last)].map(this.at);
      const extent = asStrip ? { y0: 1.01, y1: 1.04, opacity: 0.6 } : { opacity: 0.09 };
      const span = { ...tall, ...extent, type: "rect", x0, x1, fillcolor: colour, line: { width: 0 } };
      if (alarm.raised == null || alarm.raised < this.first || alarm.raised > this.last) return [span];
      const raised = this.at(alarm.raised);
      return [span, { ...tall, type: "line", x0: raised, x1: raised, line: { color: colour, width: 1.2 } }];
    });
  }

  layout(shapes, yaxis, width) {
    const axis = { gridcolor: this.colour("line"), zeroline: false };
    return {
      margin: { l: 54, r: 10, t: 8, b: this.isDated ? 34 : 22 },
      paper_bgcolor: "transparent", plot_bgcolor: "transparent", showlegend: false,
      font: { family: this.style.fontFamily, size: 11, color: this.colour("quiet") },
      hovermode: "closest", hoverdistance: -1, dragmode: canZoom && "zoom",
      hoverlabel: { bgcolor: this.colour("ink"), bordercolor: this.colour("ink"), font: { color: this.colour("card") } },
      shapes: [...this.marks(shapes.length > 0), ...shapes],
      xaxis: {
        ...axis, showgrid: false, showline: true, linecolor: axis.gridcolor, fixedrange: !canZoom, tickangle: 0,
        ...(this.isDated ? { type: "date", nticks: Math.max(2, Math.floor(width / TICK_WIDTH)) } : { type: "linear", ticksuffix: " s" }),
        ...(this.last > this.first && { range: [this.at(this.first), this.at(this.last)] }),
      },
      yaxis: { ...axis, fixedrange: true, automargin: true, nticks: 5, ticklabelstandoff: 5, ...yaxis },
    };
  }
}

function ratioChart(frame, { ratio }) {
  const highest = Math.max(...ratio);
  const isWide = highest > LOGARITHMIC_ABOVE;
  const lowest = Math.min(0.1, ...ratio.filter((each) => each != null));
  const [bottom, top] = [Math.max(lowest, 0.01), highest].map(Math.log10);
  const drawn = isWide ? ratio.map((each) => (each == null ? null : Math.max(each, 0.01))) : ratio;
  return {
    key: "ratio",
    title: "Alarm statistic",
    note: `as a multiple of its limit (dashed)${isWide ? ", log scale" : ""}`,
    traces: [frame.limit(ratio.map(() => 1), "critical"), frame.line(drawn, "accent")],
    yaxis: isWide
      ? { type: "log", dtick: Math.ceil(top / 4), range: [bottom - 0.1, top + 0.3], tickformat: "~g", ticksuffix: "×" }
      : { type: "linear", range: [0, 1.1 * Math.max(highest, 1.1)], ticksuffix: "×" },
  };
}

function normChart(frame, { norm, lower, upper }) {
  const band = { fill: "tonexty", fillcolor: `${frame.colour("monitoring")}22` };
  return {
    key: "norm",
    title: "Kernel norm",
    note: "with its limits (green)",
    traces: [frame.limit(lower, "monitoring"), { ...frame.limit(upper, "monitoring"), ...band }, frame.line(norm, "accent")],
  };
}

function variableChart(frame, { name, values }, usual) {
  const isKnown = usual?.low != null && usual?.high != null;
  const band = isKnown && {
    type: "rect", xref: "paper", x0: 0, x1: 1, y0: usual.low, y1: usual.high, layer: "below",
    fillcolor: frame.colour("monitoring"), opacity: 0.16, line: { color: frame.colour("monitoring"), width: 1 },
  };
  return {
    key: `variable ${name}`,
    title: usual?.unit ? `${name}, ${usual.unit}` : name,
    note: isKnown ? `baseline ${range(usual.low, usual.high)} (green)` : "",
    traces: [frame.line(values, "accent")],
    shapes: band ? [band] : [],
  };
}
