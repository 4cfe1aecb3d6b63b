// Numbers, times, upsets and events as an operator reads them.

export const UNKNOWN = "–";
export const MINUTE = 60;
export const HOUR = 3600;
export const DAY = 86400;
const MOST_DECIMALS = 6;
const GENERAL_KINDS = ["step", "ramp"];

export const isKnown = Number.isFinite;

export function withUnit(text, unit) {
  if (!unit || text === UNKNOWN) return text;
  const isMultiple = /^10/.test(unit); // such as "100 K"
  return isMultiple ? `${text} × ${unit}` : `${text} ${unit}`;
}

export const sentence = (words) => words.replace(/\.?$/, ".");

/** A number on its own, to four digits. */
export function figure(value) {
  if (!isKnown(value)) return UNKNOWN;
  const size = Math.abs(value);
  if (size >= 1e9 || (size < 1e-4 && size > 0)) return value.toExponential(2);
  if (size >= 1000) return value.toFixed(0);
  return String(Number(value.toPrecision(4)));
}

export function fixed(value, decimals) {
  return value.toFixed(decimals).replace(/^-(?=[0.]*$)/, "");
}

/** A signal's value. Where its precision is known, its digits keep their places. */
export function valueText({ decimals }, value) {
  const hasFixedPlaces = isKnown(decimals) && decimals <= MOST_DECIMALS && Math.abs(value) < 1e9;
  return isKnown(value) && hasFixedPlaces ? fixed(value, decimals) : figure(value);
}

/** A value that someone chose, with all the digits that they are likely to have given. */
export const chosenText = (value) => (isKnown(value) ? String(Number(value.toPrecision(7))) : UNKNOWN);

export const quantity = (signal, value) => withUnit(valueText(signal, value), signal.unit);

/** A number in one of the formats that a flowsheet may ask for, such as "+,.1f". */
export function formatted(value, format) {
  if (format.startsWith("+")) return formatted(value, format.slice(1)).replace(/^(?!-)/, "+");
  const digits = Number(format.at(-2));
  switch (format.at(-1)) {
    case "e":
      return value.toExponential(digits);
    case "g":
      return String(Number(value.toPrecision(Math.max(digits, 1))));
    case "%":
      return `${fixed(100 * value, digits)}%`;
    default:
      if (!format.startsWith(",")) return fixed(value, digits);
      return value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
  }
}

/** A length of time, such as "1 h 30 min". */
export function lasting(seconds) {
  if (!isKnown(seconds)) return UNKNOWN;
  if (seconds < 10) return `${Number(seconds.toFixed(1))} s`;
  const whole = Math.round(seconds);
  const parts = [
    [Math.floor(whole / DAY), "d"],
    [Math.floor((whole % DAY) / HOUR), "h"],
    [Math.floor((whole % HOUR) / MINUTE), "min"],
    [whole % MINUTE, "s"],
  ];
  const first = parts.findIndex(([count]) => count > 0);
  const largest = parts.slice(first, first + 2).filter(([count]) => count > 0);
  return largest.map((part) => part.join(" ")).join(" ");
}

/** The seconds since the start as "2d 03:04:05". With the date of the start, it is this browser's time of day. */
export function clock(seconds, origin, withSeconds = true) {
  const hasOrigin = isKnown(origin);
  const moment = new Date((hasOrigin ? origin : 0) + seconds * 1000);
  const time = hasOrigin ? moment.toTimeString().slice(0, 8) : moment.toISOString().slice(11, 19);
  const days = hasOrigin ? 0 : Math.floor(seconds / DAY);
  return (days ? `${days}d ` : "") + (withSeconds ? time : time.slice(0, 5));
}

const spaced = (duration) => duration.replace(/(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d)/g, " ");

function signed(amount) {
  if (Array.isArray(amount)) return amount.map(signed).join(" to ");
  return amount > 0 ? `+${figure(amount)}` : figure(amount);
}

/** What an upset does, from its keys in a scenario. */
export function upsetWords(keys, unit = "") {
  const parts = [keys.signal ?? keys.tag ?? keys.input ?? keys.group];
  if (keys.kind !== "step") parts.push(keys.kind);
  if (keys.factor !== undefined) parts.push(`× ${figure(keys.factor)}`);
  if (keys.kind === "gain") parts.push(`× ${figure(keys.size)}`);
  else if (keys.size !== undefined) parts.push(withUnit(signed(keys.size), unit));
  if (keys.duration !== undefined) {
    const seconds = Number(keys.duration);
    const duration = isKnown(seconds) ? lasting(seconds) : spaced(keys.duration);
    parts.push(["ramp", "drift"].includes(keys.kind) ? "over" : "for", duration);
  }
  return parts.filter(Boolean).join(" ");
}

function startedWords(event, unitOf) {
  try {
    const keys = JSON.parse(event.note);
    return `Started ${upsetWords(keys, unitOf(keys.tag ?? keys.signal ?? keys.input))}`;
  } catch {
    return "Started an upset"; // whose keys were too long to keep
  }
}

function actionWords(event, unitOf) {
  const value = withUnit(chosenText(event.size), unitOf(event.target));
  switch (event.kind) {
    case "pause":
      return "Paused";
    case "resume":
      return "Resumed";
    case "speed":
      return isKnown(event.size) ? `Speed set to ${figure(event.size)}×` : "Speed set to flat out";
    case "set-point":
      return `${event.target} moved to ${value}`;
    case "by hand":
      return `${event.target} held by hand at ${value}`;
    case "given back":
      return `${event.target} given back`;
    case "hand-over":
      return `The ${event.target} is in control: ${event.note}`;
    case "upset":
      return startedWords(event, unitOf);
    default:
      return null;
  }
}

const isSentence = (words) => /^[A-Z].*\.$/.test(words);

function generalWords(event) {
  const isPlantsOwn = event.category === "disturbance" && !GENERAL_KINDS.includes(event.kind);
  const parts = [isPlantsOwn ? "" : event.target, event.kind];
  if (isKnown(event.size) && !isPlantsOwn) parts.push(`of ${figure(event.size)}`);
  if (event.end > event.time) parts.push(`for ${lasting(event.end - event.time)}`);
  if (event.note) parts.push(`(${event.note})`);
  return parts.filter(Boolean).join(" ");
}

/** One line of the log. `unitOf` gives the unit of a signal or tag. */
export function eventWords(event, unitOf) {
  switch (event.category) {
    case "alarm":
      return isSentence(event.note) ? event.note : `Alarm: ${event.target} ${event.note}`;
    case "cleared":
      return `Cleared: ${event.target} ${event.kind}`;
    case "failure":
      return `${event.target} failed: ${event.note}`;
    case "remark":
      return event.target ? `${event.target}: ${event.note}` : event.note;
    case "disturbance":
    case "fault":
      return `True ${event.category}: ${generalWords(event)}`;
    default:
      return actionWords(event, unitOf) ?? generalWords(event);
  }
}
