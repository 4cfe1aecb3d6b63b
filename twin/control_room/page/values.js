// How one live value is shown wherever it stands: with its source, and with its alarm.

import { alarmSign, html } from "./dom.js";
import { isKnown, lasting, quantity } from "./words.js";

/** A value's text, marked if it is no reading: ≈ for an estimate, and brackets for the truth. */
export function marked(text, source) {
  if (source === "estimate") return `≈${text}`;
  return source === "truth" ? `[${text}]` : text;
}

/** All that is known of a signal, a line for each source. */
export function details(run, signal) {
  const lines = [signal.about ? `${signal.name}: ${signal.about}` : signal.name];
  for (const tag of signal.tags) {
    const { value, quality, age } = run.reading(tag);
    const state = isKnown(age) ? `${quality}, ${lasting(age)} old` : quality;
    lines.push(`${tag} reads ${quantity(signal, value)} (${state})`);
  }
  for (const source of ["estimate", "truth"]) {
    const value = run.value(source, signal.name);
    if (isKnown(value)) lines.push(`${source} ${quantity(signal, value)}`);
  }
  return lines.join("\n");
}

/** The sign and the word of an alarm, beside a value. It is empty while there is none. */
export class AlarmTag {
  element = html("span", { class: "alarm-tag" });
  #shown = "";

  show(alarm) {
    const shown = alarm ? `${alarm.priority} ${alarm.kind}` : "";
    if (shown === this.#shown) return;
    this.#shown = shown;
    this.element.replaceChildren(...(alarm ? [alarmSign(alarm.priority), alarm.kind] : []));
  }
}
