// What the page knows of the run: the server's board, kept in step by its updates.

import { isKnown } from "./words.js";

const TIME_BYTES = Float64Array.BYTES_PER_ELEMENT;
const VALUE_BYTES = Float32Array.BYTES_PER_ELEMENT;
const TRUE_CATEGORIES = ["disturbance", "fault"];

const keyOf = (source, name) => `${source} ${name}`;

export class Run {
  showsTruth = false;

  constructor(sheet) {
    this.sheet = sheet;
    this.origin = Date.parse(sheet.origin);
    this.signals = new Map(sheet.signals.map((signal) => [signal.name, signal]));
    this.tags = new Map(sheet.tags.map((tag, place) => [tag.name, { ...tag, place }]));
    this.columns = new Map(sheet.columns.map(([source, name], place) => [keyOf(source, name), place]));
    this.parameterUnits = new Map(sheet.offers?.parameters);
    this.forget();
  }

  /** Start again, since a new link brings the whole history. */
  forget() {
    this.times = [];
    this.rows = [];
    this.events = [];
    this.records = [];
  }

  /** Take an update. The server bounds its history, and `firstRow` says how much of ours still holds. */
  take(now, history) {
    this.now = now;
    this.estimates = new Map(now.estimates.map(([name, sigma, estimator]) => [name, { sigma, estimator }]));
    this.times.length = now.firstRow;
    this.rows.length = now.firstRow;
    if (history) this.#addRows(history);
    if (now.events.length) this.events = this.events.concat(now.events).slice(-this.sheet.mostEvents);
    if (now.records.length) this.records = this.records.concat(now.records).slice(-this.sheet.mostRecords);
  }

  #addRows(buffer) {
    const width = this.columns.size;
    const count = buffer.byteLength / (TIME_BYTES + width * VALUE_BYTES);
    const values = new Float32Array(buffer, count * TIME_BYTES);
    new Float64Array(buffer, 0, count).forEach((time, row) => {
      this.times.push(time);
      this.rows.push(values.subarray(row * width, (row + 1) * width));
    });
  }

  /** The place of a value in each row. It is undefined if the run has none, or if it is truth and that is hidden. */
  column(source, name) {
    if (source === "truth" && !this.showsTruth) return undefined;
    return this.columns.get(keyOf(source, name));
  }

  value(source, name) {
    return this.now.row[this.column(source, name)] ?? NaN;
  }

  /** A set-point or a command. One that was just written shows before the plant has taken it. */
  wanted(source, name) {
    const written = source === "setpoint" ? this.now.desk?.setpoints : this.now.desk?.commands;
    return new Map(written).get(name) ?? this.value(source, name);
  }

  reading(tag) {
    const [value, quality, age] = this.now.readings[this.tags.get(tag).place] ?? [null, "waiting", null];
    return { value: value ?? NaN, quality, age: age ?? NaN };
  }

  /** The best that an operator can see of a signal, and its source. The truth stands in only while it is shown. */
  best(signal) {
    const [tag] = signal.tags;
    const candidates = [
      ["reading", tag === undefined ? NaN : this.reading(tag).value],
      ["setpoint", this.value("setpoint", signal.name)],
      ["command", this.value("command", signal.name)],
      ["estimate", this.value("estimate", signal.name)],
      ["truth", this.value("truth", signal.name)],
    ];
    const [source, value] = candidates.find(([, candidate]) => isKnown(candidate)) ?? ["none", NaN];
    return { source, value };
  }

  /** The most urgent alarm on a signal or on one of these tags. */
  alarmOn(signal, tags = signal.tags) {
    const isOnSignal = (alarm) => ["high", "low"].includes(alarm.kind) && alarm.subject === signal.name;
    const isOnTag = (alarm) => alarm.tags.some((tag) => tags.includes(tag));
    return this.now.alarms.find(isOnSignal) ?? this.now.alarms.find(isOnTag);
  }

  /** The same for the value that `best` gives, which comes from the signal's first tag. */
  alarmOnBest(signal) {
    return this.alarmOn(signal, signal.tags.slice(0, 1));
  }

  visibleEvents() {
    return this.events.filter((event) => this.showsTruth || !TRUE_CATEGORIES.includes(event.category));
  }

  /** The unit of a tag, a signal or a parameter. */
  unitOf = (name) => {
    const signal = this.signals.get(this.tags.get(name)?.signal ?? name);
    return signal?.unit ?? this.parameterUnits.get(name) ?? "";
  };
}
