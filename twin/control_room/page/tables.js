// The table of every value, and the run's results.

import { button, html, setText } from "./dom.js";
import { AlarmTag } from "./values.js";
import { figure, isKnown, lasting, valueText, withUnit } from "./words.js";

function headings(titles) {
  const cells = titles.map((title) => html("th", { scope: "col" }, title));
  return html("thead", {}, html("tr", {}, ...cells));
}

function rowOfFigures({ cells }) {
  return html("tr", {}, ...cells.map(([, value]) => html("td", {}, figure(value))));
}

function kpiTile(name, value, unit) {
  return html("div", {}, html("dt", {}, name), html("dd", {}, withUnit(figure(value), unit)));
}

function hiddenTable(name) {
  return html("p", { class: "hint" }, `The table of ${name} holds true values. Show the truth to see it.`);
}

export class SignalTable {
  constructor(run, addTrend) {
    this.run = run;
    this.rows = [];
    for (const signal of run.sheet.signals) {
      const tags = signal.tags.length ? signal.tags : [null];
      this.rows.push(...tags.map((tag) => new SignalRow(run, signal, tag, addTrend)));
    }
    const titles = ["Tag or signal", "Unit", "Reading", "Quality", "Age", "Estimate", "± σ", "Limits", "Truth"];
    const body = html("tbody", {}, ...this.rows.map((row) => row.element));
    this.element = html("table", { class: "signals" }, headings(titles), body);
  }

  draw() {
    this.element.classList.toggle("with-truth", this.run.showsTruth);
    this.rows.forEach((row) => row.draw());
  }
}

class SignalRow {
  constructor(run, signal, tag, addTrend) {
    this.run = run;
    this.signal = signal;
    this.tag = tag;
    this.alarm = new AlarmTag();
    this.cells = {};
    for (const key of ["reading", "quality", "age", "estimate", "sigma", "truth"]) this.cells[key] = html("td");
    const { reading, quality, age, estimate, sigma, truth } = this.cells;
    const name = button(tag ?? signal.name, () => addTrend(signal.name), { class: "plain", title: signal.about });
    const heading = html("th", { scope: "row" }, name, this.alarm.element);
    const limits = html("td", {}, limitWords(signal.limits));
    const unit = html("td", {}, signal.unit);
    this.element = html("tr", {}, heading, unit, reading, quality, age, estimate, sigma, limits, truth);
  }

  draw() {
    const { run, signal, tag, cells } = this;
    const text = (value) => (isKnown(value) ? valueText(signal, value) : "");
    if (tag !== null) {
      const reading = run.reading(tag);
      setText(cells.reading, text(reading.value));
      setText(cells.quality, reading.quality);
      setText(cells.age, lasting(reading.age));
    } else {
      const { source, value } = run.best(signal);
      const isChosen = ["setpoint", "command"].includes(source);
      setText(cells.reading, isChosen ? text(value) : "");
      setText(cells.quality, isChosen ? source : "no gauge");
    }
    const estimate = run.estimates.get(signal.name);
    setText(cells.estimate, text(run.value("estimate", signal.name)));
    cells.estimate.title = estimate?.estimator ?? "";
    setText(cells.sigma, estimate?.sigma ? figure(Number(estimate.sigma.toPrecision(2))) : "");
    setText(cells.truth, text(run.value("truth", signal.name)));
    this.alarm.show(run.alarmOn(signal, [tag]));
  }
}

function limitWords(limits) {
  const [low, high] = limits ?? [];
  if (isKnown(low) && isKnown(high)) return `${figure(low)} to ${figure(high)}`;
  if (isKnown(low)) return `from ${figure(low)}`;
  return isKnown(high) ? `up to ${figure(high)}` : "";
}

/** The KPIs so far, and the newest rows of the plant's own tables, such as its heats. */
export class Results {
  #kpis = html("dl", { class: "kpis" });
  #tables = html("div");
  #drawn = {};

  constructor(run) {
    this.run = run;
    this.element = html("div", { class: "results" }, this.#kpis, this.#tables);
  }

  draw() {
    const { now, sheet, records, showsTruth } = this.run;
    const units = new Map(sheet.kpiUnits);
    this.#kpis.replaceChildren(...now.kpis.map(([name, value]) => kpiTile(name, value, units.get(name))));

    if (records === this.#drawn.records && showsTruth === this.#drawn.showsTruth) return;
    this.#drawn = { records, showsTruth };
    const names = [...new Set(records.map((record) => record.table))];
    this.#tables.replaceChildren(...names.map((name) => (showsTruth ? this.#table(name) : hiddenTable(name))));
  }

  #table(name) {
    const newestFirst = this.run.records.filter((record) => record.table === name).reverse();
    const titles = newestFirst[0].cells.map(([column]) => {
      const unit = this.run.unitOf(column);
      return unit ? `${column}, ${unit}` : column;
    });
    const rows = newestFirst.map(rowOfFigures);
    return html("table", {}, html("caption", {}, `The latest ${name}`), headings(titles), html("tbody", {}, ...rows));
  }
}
