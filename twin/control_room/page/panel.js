// The plain panel of a plant that has no flowsheet: a tile for each signal that matters.

import { button, html, setText } from "./dom.js";
import { Indicator } from "./indicator.js";
import { AlarmTag, details, marked } from "./values.js";
import { figure, isKnown, UNKNOWN, valueText } from "./words.js";

const FEW_TILES = 12;

export class Panel {
  constructor(run, addTrend) {
    const { signals, trends, controls } = run.sheet;
    const setpoints = new Set(signals.map((signal) => signal.setpoint));
    const asked = new Set([...trends.flatMap((trend) => trend.signals), ...controls.map((control) => control.name)]);
    const matters = (signal) => signal.tags.length || signal.setpoint || signal.limits || asked.has(signal.name);
    const shown = signals.filter((signal) => matters(signal) && !setpoints.has(signal.name));
    this.tiles = shown.map((signal) => new Tile(run, signal, addTrend));
    this.element = html("div", { class: "tiles" }, ...this.tiles.map((tile) => tile.element));
    this.shape = shown.length <= FEW_TILES ? "small" : "wide";
  }

  draw() {
    this.tiles.forEach((tile) => tile.draw());
  }
}

class Tile {
  constructor(run, signal, addTrend) {
    this.run = run;
    this.signal = signal;
    this.value = html("b");
    this.note = html("span", { class: "note" });
    this.alarm = new AlarmTag();
    this.indicator = new Indicator(signal.span, signal.limits);
    const [low, high] = [0, 1].map((end) => html("span", {}, signal.span ? figure(signal.span[end]) : ""));
    this.element = button("", () => addTrend(signal.name), { class: "tile" });
    this.element.append(
      html("span", { class: "name" }, signal.name),
      html("span", { class: "value" }, this.value, html("span", { class: "unit" }, signal.unit), this.alarm.element),
      this.indicator.element,
      html("span", { class: "scale" }, low, this.note, high),
    );
    this.element.addEventListener("pointerenter", () => (this.element.title = details(run, signal)));
  }

  draw() {
    const { run, signal } = this;
    const { source, value } = run.best(signal);
    const wanted = run.wanted("setpoint", signal.setpoint);
    const alarm = run.alarmOnBest(signal);
    setText(this.value, isKnown(value) ? marked(valueText(signal, value), source) : UNKNOWN);
    setText(this.note, this.#noteFor(source, wanted));
    this.alarm.show(alarm);
    this.element.className = `tile ${alarm?.priority ?? ""}`;
    this.indicator.show(value, wanted);
  }

  #noteFor(source, wanted) {
    if (isKnown(wanted)) return `SP ${figure(wanted)}`;
    if (source === "none") return this.signal.tags.length ? "not read yet" : "not measured";
    return source === "reading" ? "" : source;
  }
}
