// The alarms that stand, and the log of events.

import { alarmSign, byId, html, setText } from "./dom.js";
import { clock, eventWords } from "./words.js";

const NO_ESTIMATOR = "No estimator is running, so a gauge that lies will not be named. Add one with --estimator.";

const timeOf = (run, seconds) => html("time", {}, clock(seconds, run.origin));

export class AlarmList {
  #drawn = null;

  constructor(run) {
    this.run = run;
  }

  draw() {
    const { alarms } = this.run.now;
    const contents = JSON.stringify(alarms);
    if (contents === this.#drawn) return;
    this.#drawn = contents;
    const items = alarms.toSorted(byUrgency).map((alarm) => this.#item(alarm));
    byId("alarms").replaceChildren(...items, ...this.#notes());
    setText(byId("alarm-count"), alarms.length ? `${alarms.length} standing` : "None");
  }

  #item(alarm) {
    const words = html("span", {}, html("b", {}, alarm.subject), ` ${alarm.words}`);
    const since = timeOf(this.run, alarm.since);
    return html("li", { class: `alarm ${alarm.priority}` }, alarmSign(alarm.priority), words, since);
  }

  /** What an empty list must not be taken to rule out. */
  #notes() {
    const { sheet, now } = this.run;
    const notes = sheet.warnings.map((warning) => `The plant's model was fitted with this warning: ${warning}`);
    if (!sheet.estimators.length && !now.alarms.length) {
      notes.push(NO_ESTIMATOR);
      const blind = sheet.signals.filter((signal) => signal.limits && !signal.tags.length);
      if (blind.length) notes.push(`No gauge watches the limits of ${blind.map((signal) => signal.name).join(", ")}.`);
    }
    return notes.map((note) => html("li", { class: "hint" }, note));
  }
}

function byUrgency(one, other) {
  if (one.priority !== other.priority) return one.priority === "high" ? -1 : 1;
  return other.since - one.since;
}

export class EventList {
  #items = new WeakMap(); // by event
  #drawn = {};

  constructor(run) {
    this.run = run;
  }

  draw() {
    const { events, showsTruth } = this.run;
    if (events === this.#drawn.events && showsTruth === this.#drawn.showsTruth) return;
    this.#drawn = { events, showsTruth };
    const newestFirst = this.run.visibleEvents().reverse();
    const items = newestFirst.map((event) => this.#item(event));
    byId("events").replaceChildren(...(items.length ? items : [html("li", { class: "hint" }, "Nothing yet.")]));
  }

  #item(event) {
    if (!this.#items.has(event)) {
      const words = html("span", {}, eventWords(event, this.run.unitOf));
      const toldAt = event.kind === "gap" ? event.end : event.time;
      this.#items.set(event, html("li", { "data-category": event.category }, timeOf(this.run, toldAt), words));
    }
    return this.#items.get(event);
  }
}
