// One trend: the lines of some signals that share a unit, against time.

import { button, html, setText, svg } from "./dom.js";
import { firstFrom, pathThrough, timeTicks, valueAxis } from "./scales.js";
import { AlarmTag, marked } from "./values.js";
import { clock, eventWords, HOUR, isKnown, MINUTE, valueText } from "./words.js";

const MARGIN = { top: 7, right: 10, bottom: 17, left: 8 };
const DIGIT_WIDTH = 6.2; // px
const NUMBER_ROOM = 11; // px that the number at the end of a line needs
const LIMIT_ROOM = 44; // px for the label of a limit
const TICK_ROOM = { time: 60, value: 34 }; // px
const NARROWEST = 0.1; // of the signal's working range, so that noise does not fill the chart
const LIMIT_REACH = 0.5; // of the values' range: a limit as near as this is brought into view
const STEPPED = ["setpoint", "command", "proposal"];
const MARKED_KINDS = ["upset", "by hand", "given back"];
const MARKED_CATEGORIES = ["disturbance", "fault"];
const SHADES = 3;
const MOST_MARKS = 20; // of one sort; more would hide the lines
const LEGEND_ORDER = ["reading", "command", "estimate", "setpoint", "proposal", "truth"];
const LEGEND_WORDS = { setpoint: "SP", proposal: "shadow", kpi: "total" };

export class Chart {
  isPinned = false; // by the operator, so that it is shown even while it is empty
  #hovered = null; // the time under the pointer

  /** `penLists` has a list of pens for each signal. A pen is a `source` and the `name` of its tag or signal. */
  constructor(run, title, signals, penLists, tools = []) {
    this.run = run;
    this.signals = signals;
    this.pens = penLists.flatMap((pens, place) => pens.map((pen) => ({ ...pen, place, path: pathFor(pen, place) })));
    this.alarm = new AlarmTag();
    this.moment = html("span", { class: "unit" });
    this.legend = html("p", { class: "legend" });
    this.plot = svg("svg", { role: "img", "aria-label": `Trend of ${title}` });
    const unit = html("span", { class: "unit" }, signals[0].unit);
    const toggle = { class: "plain name", title: "Enlarge or shrink", "aria-pressed": false };
    const name = button(title, () => this.#toggleSize(name), toggle);
    const caption = html("figcaption", {}, name, unit, this.alarm.element, this.moment, ...tools);
    this.element = html("figure", { class: "chart" }, caption, this.legend, html("div", { class: "plot" }, this.plot));
    this.plot.addEventListener("pointermove", (event) => this.#hover(event.clientX));
    this.plot.addEventListener("pointerleave", () => this.#hover(null));
  }

  /** Find the values from `from` to `to`, and hide the chart if there are none. */
  gather(from, to) {
    const { run } = this;
    const first = Math.max(firstFrom(run.times, from) - 1, 0);
    const rows = [...run.rows.slice(first), run.now.row];
    this.range = { from, to };
    this.times = [...run.times.slice(first), run.now.time];
    this.times[0] = Math.max(this.times[0], from); // the row before the window holds at its edge
    this.lines = [];
    for (const pen of this.pens) {
      const column = run.column(pen.source, pen.name);
      if (column === undefined) continue;
      const values = rows.map((row) => row[column] ?? NaN);
      if (pen.source === "reading" || values.some(isKnown)) this.lines.push({ ...pen, values });
    }
    this.element.hidden = !this.lines.length && !this.isPinned;
    if (this.element.hidden) this.plot.replaceChildren();
  }

  draw() {
    const alarms = this.signals.map((signal) => (signal.tags ? this.run.alarmOn(signal) : undefined));
    this.alarm.show(alarms.find((alarm) => alarm?.priority === "high") ?? alarms.find(Boolean));
    this.#drawLegend();
    const { width, height } = this.plot.getBoundingClientRect();
    if (!width || !height) return;
    const axis = this.#axis(height);
    const labelWidth = DIGIT_WIDTH * Math.max(...axis.ticks.map(([, label]) => label.length), 4);
    const right = width - MARGIN.right - (this.signals.length > 1 ? NUMBER_ROOM / 2 : 0);
    const box = { left: MARGIN.left + labelWidth, right, top: MARGIN.top, bottom: height - MARGIN.bottom };
    const { from, to } = this.range;
    const x = (time) => box.left + ((time - from) / (to - from)) * (box.right - box.left);
    const y = (value) => box.bottom - ((value - axis.low) / (axis.high - axis.low)) * (box.bottom - box.top);
    this.box = box;
    this.plot.replaceChildren(
      ...valueGrid(axis, box, y),
      ...this.#timeGrid(box, x),
      ...this.#limitLines(axis, box, y),
      ...this.#marks(box, x),
      ...this.#paths(x, y),
      ...this.#numbers(box, x, y),
    );
  }

  #toggleSize(toggle) {
    toggle.setAttribute("aria-pressed", this.element.classList.toggle("large"));
    this.element.scrollIntoView({ block: "nearest" });
    this.element.dispatchEvent(new Event("resized", { bubbles: true }));
  }

  #axis(height) {
    let least = Infinity;
    let most = -Infinity;
    for (const { values } of this.lines) {
      const known = values.filter(isKnown);
      least = Math.min(least, ...known);
      most = Math.max(most, ...known);
    }
    const hasOnlyLevels = this.signals.length === 1 && this.signals[0].hasLevels;
    if (least > most || hasOnlyLevels) [least, most] = this.signals[0].span ?? [0, 1];
    const reach = LIMIT_REACH * (most - least);
    const limits = this.signals.length === 1 ? (this.signals[0].limits ?? []) : [];
    const near = limits.filter((limit) => isKnown(limit) && limit > least - reach && limit < most + reach);
    const narrowest = NARROWEST * Math.min(...this.signals.map(workingWidth));
    const ceiling = Math.max(...this.signals.map(({ bounds }) => bounds?.[1] ?? Infinity));
    const count = Math.max((height - MARGIN.top - MARGIN.bottom) / TICK_ROOM.value, 3);
    return valueAxis([Math.min(least, ...near), Math.max(most, ...near)], narrowest, ceiling, count);
  }

  #timeGrid(box, x) {
    const { origin } = this.run;
    const start = new Date(origin);
    const shift = isKnown(origin) ? start.getHours() * HOUR + start.getMinutes() * MINUTE + start.getSeconds() : 0;
    const { step, times } = timeTicks(this.range.from, this.range.to, (box.right - box.left) / TICK_ROOM.time, shift);
    return times.flatMap((time) => {
      const at = x(time);
      const anchor = at > box.right - TICK_ROOM.time / 4 ? "end" : "middle";
      const words = clock(time, origin, step < MINUTE);
      const label = svg("text", { x: at, y: box.bottom + 13, "text-anchor": anchor }, words);
      return [upright("grid", at, box), label];
    });
  }

  #limitLines(axis, box, y) {
    const isInView = (limit) => isKnown(limit) && limit > axis.low && limit <= axis.high;
    return this.signals.flatMap((signal, place) => {
      const words = this.signals.length === 1 ? "limit" : `limit ${place + 1}`;
      const left = box.left + 3 + place * LIMIT_ROOM;
      const heights = (signal.limits ?? []).filter(isInView).map(y);
      const label = (at) => svg("text", { class: "label", x: left, y: at + 3.5 }, words);
      return heights.flatMap((at) => [level("limit", at, box), label(at)]);
    });
  }

  /** Upright lines: at what the operator did, at the true upsets while they are shown, and under the pointer. */
  #marks(box, x) {
    const { run } = this;
    const inView = run.visibleEvents().filter((event) => event.time >= this.range.from);
    const actions = inView.filter((event) => MARKED_KINDS.includes(event.kind));
    const upsets = inView.filter((event) => MARKED_CATEGORIES.includes(event.category));
    const legible = [actions, upsets].filter((events) => events.length <= MOST_MARKS);
    const marks = legible.flat().map((event) => {
      const at = x(event.time);
      const flag = svg("path", { d: `M${at - 4} ${box.top - 6}h8l-4 7z` });
      return svg("g", { class: "event" }, svg("title", {}, eventWords(event, run.unitOf)), upright("", at, box), flag);
    });
    return this.#hovered === null ? marks : [...marks, upright("cursor", x(this.#hovered), box)];
  }

  #paths(x, y) {
    const xs = this.times.map(x);
    return this.lines.map(({ path, source, values, isSecond }) => {
      path.setAttribute("d", pathThrough(xs, values.map(y), isSecond || STEPPED.includes(source)));
      return path;
    });
  }

  /** The main line of each signal that has any. */
  #leads() {
    const lines = this.lines.filter((line) => line.source !== "setpoint").sort(inLegendOrder);
    return this.signals.map((_, place) => lines.find((line) => line.place === place)).filter(Boolean);
  }

  /** Greys alone cannot tell several signals apart, so each line ends in its number. */
  #numbers(box, x, y) {
    if (this.signals.length === 1) return [];
    const ends = this.#leads().map((line) => ({ place: line.place, at: y(line.values.findLast(isKnown)) }));
    const downwards = ends.filter((end) => isKnown(end.at)).sort((one, other) => one.at - other.at);
    let above = -Infinity;
    return downwards.map(({ place, at }, rank) => {
      const lowest = box.bottom - NUMBER_ROOM * (downwards.length - 1 - rank);
      above = Math.max(Math.min(at, lowest), above + NUMBER_ROOM);
      return svg("text", { class: "number", x: x(this.run.now.time) + 4, y: above + 4 }, String(place + 1));
    });
  }

  #drawLegend() {
    const last = this.times.length - 1;
    const row = this.#hovered === null ? last : Math.min(firstFrom(this.times, this.#hovered), last);
    const text = (line) => valueText(this.signals[line.place], line.values[row]);
    const entry = (label, value) => html("span", {}, ...label, " ", html("b", {}, value));
    setText(this.moment, this.#hovered === null ? "" : `at ${clock(this.times[row], this.run.origin)}`);
    if (!this.lines.length) {
      this.legend.replaceChildren("Neither measured nor estimated.");
    } else if (this.signals.length === 1) {
      const label = (line) => (line.isSecond ? line.name : (LEGEND_WORDS[line.source] ?? line.source));
      const lines = this.lines.toSorted(inLegendOrder);
      this.legend.replaceChildren(...lines.map((line) => entry([label(line)], text(line))));
    } else {
      const label = (line) => [html("i", {}, String(line.place + 1)), this.signals[line.place].name];
      this.legend.replaceChildren(...this.#leads().map((line) => entry(label(line), marked(text(line), line.source))));
    }
  }

  #hover(clientX) {
    if (!this.box) return;
    const { box, range } = this;
    const share = (clientX - this.plot.getBoundingClientRect().left - box.left) / (box.right - box.left);
    const isInside = clientX !== null && share >= 0 && share <= 1;
    this.#hovered = isInside ? range.from + share * (range.to - range.from) : null;
    this.draw();
  }
}

/** How far a signal may move in normal work: between its limits, or failing those over its span. */
function workingWidth({ span, limits }) {
  const ranges = [span, limits].filter((range) => range?.every(isKnown));
  return ranges.length ? Math.min(...ranges.map(([low, high]) => high - low)) : 0;
}

function pathFor({ source, name, isSecond }, place) {
  const shade = isSecond ? "second" : `shade-${place % SHADES}`;
  return svg("path", { class: `pen ${source} ${shade}`, "data-name": name });
}

const inLegendOrder = (one, other) => legendRank(one) - legendRank(other);

const legendRank = (line) => (line.isSecond ? LEGEND_ORDER.length : LEGEND_ORDER.indexOf(line.source));

const upright = (kind, x, box) => svg("line", { class: kind, x1: x, x2: x, y1: box.top, y2: box.bottom });

const level = (kind, y, box) => svg("line", { class: kind, x1: box.left, x2: box.right, y1: y, y2: y });

function valueGrid(axis, box, y) {
  return axis.ticks.flatMap(([value, label]) => [
    level("grid", y(value), box),
    svg("text", { x: box.left - 4, y: y(value) + 3.5, "text-anchor": "end" }, label),
  ]);
}
