// A faceplate for each set-point and each valve: its value, who has it, and a field to move it.

import { button, byId, html, option, setText } from "./dom.js";
import { Indicator } from "./indicator.js";
import { clearComplaint, typedNumber } from "./typing.js";
import { AlarmTag, marked } from "./values.js";
import { chosenText, figure, isKnown, quantity, valueText, withUnit } from "./words.js";

export class Faceplates {
  constructor(run, act) {
    const controlled = run.sheet.signals.filter((signal) => signal.setpoint);
    const loops = controlled.map((signal) => new Loop(run, signal, act));
    const valves = run.sheet.controls.map((control) => new Valve(run, control, act));
    this.plates = [...loops, ...valves];
    byId("faceplates").append(...this.plates.map((plate) => plate.element));
  }

  draw() {
    this.plates.forEach((plate) => plate.draw());
  }
}

/** A field that follows the plant's value, until the operator types in it. */
class Entry {
  #isEdited = false;
  #plantsText = "";

  constructor(label, bounds, levels = []) {
    const attributes = { class: "action", "aria-label": label };
    this.bounds = bounds;
    if (levels.length) {
      this.element = html("select", attributes, ...levels.map((level) => option(figure(level), level)));
    } else {
      this.element = html("input", { ...attributes, class: "action number", autocomplete: "off" });
    }
    this.element.addEventListener("input", () => this.#setEdited(true));
    this.element.addEventListener("keydown", ({ key }) => key === "Escape" && this.#dropTyping());
  }

  get hasFocus() {
    return document.activeElement === this.element;
  }

  /** Show a value as `text`, unless that was rounded past a bound or off its level. `isHeld` puts that off. */
  follow(value, text, isHeld = false) {
    if (!isKnown(value)) return;
    const [low, high] = this.bounds;
    const isPastBound = Number(text) < (low ?? -Infinity) || Number(text) > (high ?? Infinity);
    const isList = this.element instanceof HTMLSelectElement;
    this.#plantsText = isPastBound || isList ? String(value) : text;
    if (!this.#isEdited && !isHeld) this.#showPlantsText();
  }

  /** Send the value when the form is submitted. `send` resolves to whether it was taken.
   *
   * What was refused, or left behind unsent, is dropped, so that it cannot pass for the value in force.
   */
  submitWith(form, send) {
    form.addEventListener("submit", async (event) => {
      event.preventDefault();
      const value = typedNumber(this.element);
      if (value === null) return;
      if (await send(value)) this.#setEdited(false);
      else this.#dropTyping();
    });
    form.addEventListener("focusout", ({ relatedTarget }) => {
      if (this.#isEdited && relatedTarget && !form.contains(relatedTarget)) this.#dropTyping();
    });
  }

  #dropTyping() {
    this.#setEdited(false);
    this.#showPlantsText();
  }

  #showPlantsText() {
    if (this.element.value === this.#plantsText) return;
    this.element.value = this.#plantsText;
    clearComplaint(this.element);
    if (this.hasFocus) this.element.select?.(); // so that typing replaces it
  }

  #setEdited(isEdited) {
    this.#isEdited = isEdited;
    this.element.classList.toggle("edited", isEdited);
    clearComplaint(this.element);
  }
}

function plate(name, heading, indicator, line) {
  const title = html("b", { class: "name", title: name }, name);
  const upper = html("div", { class: "heading" }, title, ...heading);
  const lower = html("div", { class: "entry" }, indicator.element, ...line);
  return html("form", { class: "faceplate", "aria-label": name }, upper, lower);
}

const unitLabel = (signal) => html("span", { class: "unit" }, signal.unit);

class Loop {
  constructor(run, signal, act) {
    this.run = run;
    this.signal = signal;
    this.target = run.signals.get(signal.setpoint);
    this.value = html("output", { "aria-live": "off" });
    this.wanted = html("span", { class: "unit" });
    this.alarm = new AlarmTag();
    this.indicator = new Indicator(signal.span, signal.limits);
    this.entry = new Entry(`Set-point of ${signal.name}`, this.target.bounds);
    const set = html("button", { class: "action", "aria-label": `Set the set-point of ${signal.name}` }, "Set");
    const fields = [html("span", { class: "unit" }, "SP"), this.entry.element, unitLabel(signal), set];
    const line = run.sheet.offers ? fields : [this.wanted];
    this.element = plate(signal.name, [this.alarm.element, this.value], this.indicator, line);
    this.entry.submitWith(this.element, (value) => act({ action: "setpoint", name: signal.setpoint, value }));
  }

  draw() {
    const { run, signal } = this;
    const { source, value } = run.best(signal);
    const wanted = run.wanted("setpoint", signal.setpoint);
    setText(this.value, isKnown(value) ? marked(quantity(signal, value), source) : "no reading");
    setText(this.wanted, `set-point ${withUnit(chosenText(wanted), signal.unit)}`);
    this.alarm.show(run.alarmOnBest(signal));
    this.indicator.show(value, wanted);
    this.entry.follow(wanted, chosenText(wanted));
  }
}

class Valve {
  constructor(run, control, act) {
    const { name } = control;
    this.run = run;
    this.signal = run.signals.get(name);
    this.value = html("output", { "aria-live": "off" });
    this.owner = html("span", { class: "owner" });
    this.other = html("span", { class: "unit" });
    this.indicator = new Indicator([control.low, control.high]);
    this.entry = new Entry(`Command to ${name}`, [control.low, control.high], control.levels);
    this.take = html("button", { class: "action" });
    const giveBack = async () => {
      if (await act({ action: "give back", name })) this.take.focus();
    };
    this.giveBack = button("Give back", giveBack, { class: "action", "aria-label": `Give back ${name}` });
    const line = run.sheet.offers ? [this.entry.element, unitLabel(this.signal), this.giveBack, this.take] : [];
    this.element = plate(name, [this.owner, this.other, this.value], this.indicator, line);
    this.entry.submitWith(this.element, (value) => act({ action: "take", name, value }));
  }

  draw() {
    const { run, signal } = this;
    const isByHand = Boolean(run.now.desk?.byHand.includes(signal.name));
    const command = run.wanted("command", signal.name);
    const proposal = run.value("proposal", signal.name);
    const position = signal.tags.length ? run.value("reading", signal.tags[0]) : NaN;
    setText(this.value, quantity(signal, command));
    setText(this.owner, isByHand ? "by hand" : this.#ownerName());
    this.owner.classList.toggle("unusual", isByHand);
    setText(this.other, this.#otherWords(position, proposal));
    this.indicator.show(isKnown(position) ? position : command, isKnown(proposal) ? proposal : command);
    const commandText = isByHand ? chosenText(command) : valueText(signal, command);
    const wouldMoveUnderCaret = this.entry.hasFocus && !isByHand;
    this.entry.follow(command, commandText, wouldMoveUnderCaret);
    setText(this.take, isByHand ? "Set" : "Take");
    this.take.setAttribute("aria-label", `${isByHand ? "Set" : "Take"} ${signal.name} by hand`);
    this.giveBack.hidden = !isByHand;
  }

  #ownerName() {
    const { now, sheet } = this.run;
    if (!sheet.truth) return "plant";
    return now.desk?.client ? "client" : sheet.agent;
  }

  #otherWords(position, proposal) {
    if (isKnown(proposal)) return `${this.run.sheet.shadow} would give ${quantity(this.signal, proposal)}`;
    return isKnown(position) ? `reads ${quantity(this.signal, position)}` : "";
  }
}
