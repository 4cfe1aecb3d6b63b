// The plant's own drawing, in greys, with live values. Alarms are drawn over it, in colour.
//
// The server has reduced the drawing to plain shapes. A shadow root keeps its styles and ids from the rest of the page.

import { alarmSign, html, setText, svg } from "./dom.js";
import { details, marked } from "./values.js";
import { formatted, isKnown, UNKNOWN, valueText } from "./words.js";

const WIDE = 1.5; // width over height, from which a drawing goes above the trends and not beside them
const MARGIN = 0.05; // of its size, around a drawing that states none
const OWN_STYLE = `
  :host > svg { display: block; width: 100% !important; height: 100% !important; }
  [data-source] { cursor: pointer; }
  [data-source="reading"], [data-source="command"], [data-source="setpoint"] { font-weight: 700; }
  [data-source="estimate"], [data-source="truth"] { font-weight: 400; }
  .unknown { opacity: 0.45; }`;

export class Flowsheet {
  #values = [];
  #attributes = []; // those that have a placeholder

  constructor(run, addTrend) {
    this.run = run;
    this.addTrend = addTrend;
    const { root, css } = run.sheet.drawing;
    const picture = this.#build(root);
    const host = html("div");
    const shadow = host.attachShadow({ mode: "open" });
    shadow.adoptedStyleSheets = [styleSheet(css), styleSheet(OWN_STYLE)];
    shadow.append(picture);
    this.picture = picture;
    this.overlay = html("div", { class: "overlay" });
    this.element = html("div", { class: "flowsheet" }, html("div", { class: "picture" }, host), this.overlay);
    if (!picture.hasAttribute("viewBox")) this.#fitStatedSize();
    const box = picture.viewBox.baseVal;
    this.shape = box?.width / box?.height < WIDE ? "tall" : "wide";
  }

  draw() {
    if (!this.picture.hasAttribute("viewBox")) this.#fitContents();
    for (const { element, name, pieces } of this.#attributes) this.#fillAttribute(element, name, pieces);
    const isLineKnown = new Map();
    for (const value of this.#values) {
      const line = value.element.parentNode;
      isLineKnown.set(line, this.#fillValue(value) || isLineKnown.get(line));
    }
    isLineKnown.forEach((isKnownHere, line) => line.classList.toggle("unknown", !isKnownHere));
    this.overlay.replaceChildren(...this.#values.flatMap((value) => this.#frames(value)));
  }

  #fitStatedSize() {
    const sizes = ["width", "height"].map((name) => this.picture.getAttribute(name) ?? "%");
    if (sizes.some((size) => size.includes("%"))) return;
    const { width, height } = this.picture;
    this.picture.setAttribute("viewBox", `0 0 ${width.baseVal.value} ${height.baseVal.value}`);
  }

  #fitContents() {
    this.#values.forEach((value) => this.#fillValue(value));
    const { x, y, width, height } = this.picture.getBBox();
    const margin = MARGIN * Math.max(width, height);
    const box = [x - margin, y - margin, width + 2 * margin, height + 2 * margin];
    if (margin) this.picture.setAttribute("viewBox", box.join(" "));
  }

  #build(piece) {
    if (typeof piece === "string") return piece;
    if (piece.signal !== undefined) return this.#buildValue(piece);
    const element = svg(piece.tag, {}, ...piece.children.map((child) => this.#build(child)));
    for (const [name, pieces] of piece.attributes) {
      if (pieces.every((each) => typeof each === "string")) setAttribute(element, name, pieces.join(""));
      else this.#attributes.push({ element, name, pieces });
    }
    return element;
  }

  #buildValue({ signal: name, format }) {
    const signal = this.run.signals.get(name);
    if (!signal) return UNKNOWN;
    const text = document.createTextNode("");
    const title = svg("title");
    const element = svg("tspan", { "data-signal": name }, title, text);
    element.addEventListener("click", () => this.addTrend(name));
    element.addEventListener("pointerenter", () => setText(title, details(this.run, signal)));
    this.#values.push({ signal, format, element, text });
    return element;
  }

  /** Returns whether the value is known. */
  #fillValue({ signal, format, element, text }) {
    const { source, value } = this.run.best(signal);
    element.dataset.source = source;
    const digits = format && isKnown(value) ? formatted(value, format) : valueText(signal, value);
    setText(text, marked(digits, source));
    return isKnown(value);
  }

  /** An attribute may follow a signal, as the height of a level does. It is left out while that is not known. */
  #fillAttribute(element, name, pieces) {
    const texts = pieces.map((piece) => (typeof piece === "string" ? piece : this.#numberFor(piece)));
    if (texts.includes(null)) element.removeAttribute(name);
    else setAttribute(element, name, texts.join(""));
  }

  #numberFor({ signal: name, format }) {
    const signal = this.run.signals.get(name);
    const value = signal ? this.run.best(signal).value : NaN;
    if (!isKnown(value)) return null;
    return format ? formatted(value, format) : String(value);
  }

  /** A frame around a value, if it is in alarm. */
  #frames(value) {
    const alarm = this.run.alarmOnBest(value.signal);
    if (!alarm) return [];
    const line = value.element.parentNode;
    const isAlone = line.querySelectorAll("[data-signal]").length === 1;
    const place = (isAlone ? line : value.element).getBoundingClientRect();
    const origin = this.overlay.getBoundingClientRect();
    const isOneOfMany = alarm.tags.length > 1; // whose signs would hide the drawing
    const box = html("div", { class: `frame ${alarm.priority}` }, isOneOfMany ? "" : alarmSign(alarm.priority));
    box.classList.toggle("dashed", isOneOfMany);
    box.style.left = `${place.left - origin.left}px`;
    box.style.top = `${place.top - origin.top}px`;
    box.style.width = `${place.width}px`;
    box.style.height = `${place.height}px`;
    return [box];
  }
}

function styleSheet(css) {
  const sheet = new CSSStyleSheet();
  sheet.replaceSync(css);
  return sheet;
}

/** The page's policy forbids the attribute `style`, but not the same declarations given as an object. */
function setAttribute(element, name, value) {
  if (name === "style") element.style.cssText = value;
  else element.setAttribute(name, value);
}
