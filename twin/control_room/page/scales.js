// The axes of a chart, and the paths of its lines.

import { DAY, fixed, HOUR, isKnown, MINUTE } from "./words.js";

const TIME_STEPS = [
  ...[1, 2, 5, 10, 15, 30],
  ...[1, 2, 5, 10, 15, 30].map((minutes) => minutes * MINUTE),
  ...[1, 2, 3, 6, 12].map((hours) => hours * HOUR),
];
const MOST_DECIMALS = 6;

const magnitude = (value) => Math.floor(Math.log10(value) + 1e-9);

/** The smallest of 1, 2 or 5 times a power of ten that is at least `least`. */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least * (1 - 1e-9));
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: count }, (_, place) => (first + place) * step);
}

/** A range with round ends that covers some values, with about `count` labelled ticks. */
export function valueAxis([least, most], narrowest, ceiling, count) {
  const middle = (least + most) / 2;
  const width = Math.max(most - least, narrowest, Math.abs(middle) * 1e-6) || 1;
  let bottom = middle - width / 2;
  if (most <= ceiling) bottom = Math.min(bottom, ceiling - width);
  if (least >= 0) bottom = Math.max(bottom, 0);
  const step = roundStep(width / count);
  const low = step * Math.floor(bottom / step);
  const high = step * Math.ceil((bottom + width) / step - 1e-9);
  const decimals = Math.max(-magnitude(step), 0);
  const largest = Math.max(Math.abs(low), Math.abs(high));
  const isLong = decimals > MOST_DECIMALS || largest >= 1e7;
  const digits = Math.max(magnitude(largest) - magnitude(step), 0);
  const label = (value) => (isLong ? value.toExponential(digits) : fixed(value, decimals));
  return { low, high, ticks: multiples(step, low, high).map((value) => [value, label(value)]) };
}

/** At most `count` round times. `shift` is the seconds from the midnight before the start to the start. */
export function timeTicks(from, to, count, shift) {
  const least = (to - from) / count;
  const step = TIME_STEPS.find((each) => each >= least) ?? DAY * roundStep(Math.max(least / DAY, 1));
  return { step, times: multiples(step, from + shift, to + shift).map((time) => time - shift) };
}

/** The place of the first of some rising times that is not before `time`. */
export function firstFrom(times, time) {
  let low = 0;
  let high = times.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (times[middle] < time) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** A line through some points, broken where a value is not known. Each pixel keeps its lowest and highest point. */
export function pathThrough(xs, ys, isStepped) {
  const commands = [];
  let start = 0;
  while (start < xs.length) {
    if (!isKnown(ys[start])) {
      start += 1;
      continue;
    }
    let end = start + 1;
    while (end < xs.length && isKnown(ys[end]) && xs[end] - xs[start] < 1) end += 1;
    const x = xs[start].toFixed(1);
    const inPixel = ys.slice(start, end);
    const first = inPixel[0].toFixed(1);
    if (!isKnown(ys[start - 1])) commands.push(`M${x} ${first}h0.1`);
    else commands.push(isStepped ? `H${x}V${first}` : `L${x} ${first}`);
    if (inPixel.length > 1) {
      const visited = [Math.min(...inPixel), Math.max(...inPixel), inPixel.at(-1)];
      commands.push(...visited.map((y) => `V${y.toFixed(1)}`));
    }
    start = end;
  }
  return commands.join("");
}
