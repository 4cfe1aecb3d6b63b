// A moving analogue indicator: a scale with its limits, a pointer for the value, and a mark for what is wanted.

import { html } from "./dom.js";
import { isKnown } from "./words.js";

export class Indicator {
  /** Without a `span` there is no scale to show. `limits` may be missing, and either of its ends null. */
  constructor(span, limits) {
    this.span = span ?? [0, 1];
    this.pointer = html("i", { class: "pointer" });
    this.mark = html("i", { class: "mark" });
    const [low, high] = limits ?? [];
    const normal = html("i", { class: "normal" });
    normal.style.left = `${isKnown(low) ? this.#percent(low) : 0}%`;
    normal.style.right = `${isKnown(high) ? 100 - this.#percent(high) : 0}%`;
    this.element = html("span", { class: "indicator", "aria-hidden": "true" }, normal, this.mark, this.pointer);
    if (!span) this.element.style.visibility = "hidden";
  }

  show(value, wanted = NaN) {
    this.#place(this.pointer, value);
    this.#place(this.mark, wanted);
  }

  #place(element, value) {
    element.hidden = !isKnown(value);
    if (isKnown(value)) element.style.left = `${this.#percent(value)}%`;
  }

  #percent(value) {
    const [low, high] = this.span;
    return 100 * Math.min(Math.max((value - low) / (high - low), 0), 1);
  }
}
