// The upper part of the page: the flowsheet or the plain panel, and the tables behind their tabs.

import { button, byId, html, setText } from "./dom.js";
import { Flowsheet } from "./flowsheet.js";
import { Panel } from "./panel.js";
import { Results, SignalTable } from "./tables.js";

const ARROW_STEPS = new Map([["ArrowLeft", -1], ["ArrowRight", 1]]);

export class Overview {
  #chosen = 0;

  constructor(run, addTrend) {
    this.run = run;
    const { drawing, truth } = run.sheet;
    const views = [
      drawing ? ["Flowsheet", new Flowsheet(run, addTrend)] : ["Panel", new Panel(run, addTrend)],
      ["All values", new SignalTable(run, addTrend)],
    ];
    if (truth) views.push(["Results", new Results(run)]);
    this.tabs = views.map(([title, view], place) => this.#tab(title, view, place));
    byId("process").dataset.overview = views[0][1].shape;
    byId("tabs").addEventListener("keydown", ({ key }) => this.#step(ARROW_STEPS.get(key)));
    this.#choose(0);
  }

  draw() {
    const { sheet, showsTruth } = this.run;
    const key = ["– not known", "click a value to trend it"];
    if (showsTruth) key.unshift("[ ] truth");
    if (sheet.estimators.length) key.unshift("≈ estimate");
    setText(byId("key"), key.join("  ·  "));
    this.tabs[this.#chosen].view.draw();
  }

  #tab(title, view, place) {
    const id = `tab-${place}`;
    const tab = button(title, () => this.#choose(place), { id, role: "tab" });
    const panel = html("div", { role: "tabpanel", "aria-labelledby": id, tabindex: 0 }, view.element);
    byId("tabs").append(tab);
    byId("views").append(panel);
    return { tab, panel, view };
  }

  #step(step) {
    if (!step) return;
    this.#choose((this.#chosen + step + this.tabs.length) % this.tabs.length);
    this.tabs[this.#chosen].tab.focus();
  }

  #choose(chosen) {
    this.#chosen = chosen;
    this.tabs.forEach(({ tab, panel }, place) => {
      tab.setAttribute("aria-selected", place === chosen);
      tab.tabIndex = place === chosen ? 0 : -1;
      panel.hidden = place !== chosen;
    });
    this.draw();
  }
}
