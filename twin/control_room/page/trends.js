// Which trends there are, and over what time.

import { Chart } from "./chart.js";
import { button, byId, html, option, svg } from "./dom.js";
import { DAY, HOUR, isKnown, lasting, MINUTE } from "./words.js";

const WINDOWS = [
  ...[1, 2, 5, 15, 30].map((minutes) => minutes * MINUTE),
  ...[1, 2, 4, 8].map((hours) => hours * HOUR),
  ...[1, 7].map((days) => days * DAY),
];
const USUAL_PERIODS = { continuous: 200, batch: 4 }; // control periods in the window that nobody has chosen
const WHOLE_RUN = "whole";
const MOST_PINNED = 12;
const PEN_NAMES = {
  reading: "reading",
  estimate: "estimate",
  setpoint: "set-point",
  command: "command",
  proposal: "shadow",
  truth: "truth",
};

export class Trends {
  #pinned = new Map(); // by signal
  #penKey = "";
  #isWindowChosen = false;

  constructor(run) {
    this.run = run;
    this.charts = this.#plantCharts();
    const valvesPlace = run.sheet.shadow ? 1 : this.charts.length; // a shadow's moves are what one has come to see
    this.charts.splice(valvesPlace, 0, ...this.#valveCharts());
    this.charts.push(...this.#costCharts());
    byId("charts").append(...this.charts.map((chart) => chart.element));
    byId("charts").addEventListener("scroll", () => this.draw());
    byId("charts").addEventListener("resized", () => this.draw());
    this.#listWindows();
  }

  /** Put a trend of one signal first. */
  pin(name) {
    this.#unpin(name);
    if (this.#pinned.size === MOST_PINNED) this.#unpin(this.#pinned.keys().next().value);
    const remove = () => {
      this.#unpin(name);
      byId("charts").focus();
      this.draw();
    };
    const close = button("×", remove, { class: "plain close", "aria-label": `Remove the trend of ${name}` });
    const chart = this.#chart(name, [this.run.signals.get(name)], [close]);
    chart.isPinned = true;
    this.#pinned.set(name, chart);
    byId("charts").prepend(chart.element);
    byId("charts").scrollTop = 0;
    this.draw();
  }

  draw() {
    const { time } = this.run.now;
    if (!this.#isWindowChosen) byId("window").value = this.#usualWindow();
    const chosen = byId("window").value;
    const longest = this.run.sheet.duration ?? Infinity;
    const width = chosen === WHOLE_RUN ? Math.max(time, 1) : Math.min(Number(chosen), longest);
    const from = Math.max(time - width, 0);
    const charts = [...this.#pinned.values(), ...this.charts];
    charts.forEach((chart) => chart.gather(from, from + width));
    byId("charts").dataset.count = charts.filter((chart) => !chart.element.hidden).length;
    byId("trends").classList.toggle("with-truth", this.run.showsTruth);
    this.#drawPenKey(charts);
    const view = byId("charts").getBoundingClientRect();
    const isInView = ({ element }) => {
      const { top, bottom } = element.getBoundingClientRect();
      return bottom > view.top && top < view.bottom;
    };
    charts.filter(isInView).forEach((chart) => chart.draw());
  }

  #unpin(name) {
    this.#pinned.get(name)?.element.remove();
    this.#pinned.delete(name);
  }

  #listWindows() {
    const select = byId("window");
    select.append(...WINDOWS.map((width) => option(lasting(width), width)), option("whole run", WHOLE_RUN));
    select.addEventListener("change", () => {
      this.#isWindowChosen = true;
      this.draw();
    });
  }

  /** It grows with a young run, which at real time would otherwise be a sliver for an hour. */
  #usualWindow() {
    const { period, batch } = this.run.sheet;
    const usual = period * USUAL_PERIODS[batch ? "batch" : "continuous"];
    const wanted = Math.min(usual, this.run.now.time);
    return WINDOWS.find((width) => width >= wanted) ?? WHOLE_RUN;
  }

  /** A trend of the plant's whose signals have several units becomes a chart for each. */
  #plantCharts() {
    return this.run.sheet.trends.flatMap(({ title, signals: names }) => {
      const signals = names.map((name) => this.run.signals.get(name));
      const units = new Set(signals.map((signal) => signal.unit));
      return [...units].map((unit) => {
        const ofUnit = signals.filter((signal) => signal.unit === unit);
        return this.#chart(units.size > 1 && ofUnit.length === 1 ? ofUnit[0].name : title, ofUnit);
      });
    });
  }

  #valveCharts() {
    const { controls, trends } = this.run.sheet;
    const drawn = new Set(trends.flatMap((trend) => trend.signals));
    const others = controls.filter(({ name }) => !drawn.has(name));
    return others.map(({ name }) => this.#chart(name, [this.run.signals.get(name)]));
  }

  #costCharts() {
    const { kpiUnits, truth } = this.run.sheet;
    const cost = { name: "cost", unit: new Map(kpiUnits).get("cost") ?? "" };
    return truth ? [new Chart(this.run, "Cost so far", [cost], [[{ source: "kpi", name: "cost" }]])] : [];
  }

  #chart(title, signals, tools) {
    return new Chart(this.run, title, signals, signals.map(pensOf), tools);
  }

  #drawPenKey(charts) {
    const inUse = new Set(charts.flatMap((chart) => chart.lines.map((line) => line.source)));
    const sources = Object.keys(PEN_NAMES).filter((source) => inUse.has(source));
    if (sources.join() === this.#penKey) return;
    this.#penKey = sources.join();
    byId("pens").replaceChildren(...sources.map((source) => html("span", {}, penSample(source), PEN_NAMES[source])));
  }
}

function penSample(source) {
  const line = svg("path", { class: `pen ${source} shade-0`, d: "M0 4H22" });
  return svg("svg", { width: 22, height: 8 }, line);
}

/** Every line that a signal may have, from the back to the front. */
function pensOf({ name, tags, setpoint }) {
  const [mainTag, ...otherTags] = tags;
  return [
    { source: "proposal", name },
    { source: "command", name },
    { source: "setpoint", name: setpoint ?? name },
    ...otherTags.map((tag) => ({ source: "reading", name: tag, isSecond: true })),
    { source: "estimate", name },
    { source: "reading", name: mainTag },
    { source: "truth", name },
  ].filter((pen) => pen.name !== undefined);
}
