// The top of the page: what is running, its time and cost, and the pace.

import { byId, option, setText } from "./dom.js";
import { clock, figure, isKnown, lasting, withUnit } from "./words.js";

const SPEEDS = [1, 10, 30, 60, 120, 300, 600, 1800, 3600];
const FLAT_OUT = "inf";

export class Masthead {
  #speed = null; // that the list was last made for

  constructor(run, act, redraw) {
    this.run = run;
    const { sheet } = run;
    setText(byId("scenario"), sheet.scenario);
    setText(byId("facts"), facts(sheet));
    byId("scenario").title = sheet.description;
    setText(byId("clock-label"), clockLabel(run));

    byId("pause").addEventListener("click", () => act({ action: run.now.desk.paused ? "resume" : "pause" }));
    byId("speed").addEventListener("change", async ({ target }) => {
      const value = target.value === FLAT_OUT ? FLAT_OUT : Number(target.value);
      if (!(await act({ action: "speed", value }))) this.#speed = null;
    });

    byId("truth-box").hidden = !sheet.truth;
    byId("truth").checked = false; // a reload may have kept the tick
    byId("truth").addEventListener("change", ({ target }) => {
      run.showsTruth = target.checked;
      redraw();
    });
  }

  draw() {
    const { now, sheet, origin } = this.run;
    const cost = this.run.value("kpi", "cost");
    setText(byId("clock"), clock(now.time, origin));
    byId("cost-box").hidden = !isKnown(cost);
    setText(byId("cost"), withUnit(figure(cost), new Map(sheet.kpiUnits).get("cost")));
    setText(byId("state"), state(now));
    byId("state").classList.toggle("unusual", Boolean(now.desk?.paused) && !now.ended);
    if (now.desk) this.#drawPace(now.desk);
  }

  #drawPace(desk) {
    byId("pause").hidden = false;
    byId("speed-box").hidden = false;
    setText(byId("pause"), desk.paused ? "Resume" : "Pause");
    const speed = desk.speed ?? FLAT_OUT;
    if (speed === this.#speed) return;
    this.#speed = speed;
    const speeds = [...new Set([...SPEEDS, desk.speed ?? 1])].sort((one, other) => one - other);
    const options = speeds.map((each) => option(`${figure(each)}×`, each));
    byId("speed").replaceChildren(...options, option("flat out", FLAT_OUT));
    byId("speed").value = speed;
  }
}

function facts(sheet) {
  const named = [
    ["Plant", sheet.plant],
    ["Agent", sheet.oracle ? `${sheet.agent} (sees the truth)` : sheet.truth && sheet.agent],
    ["Shadow agent", sheet.shadow],
    ["Estimators", sheet.estimators.join(", ")],
    ["Seed", sheet.truth && String(sheet.seed)],
  ];
  const known = named.filter(([, value]) => value);
  return known.map((fact) => fact.join(" ")).join(" · ");
}

function clockLabel({ sheet, origin }) {
  if (isKnown(origin)) return "Time";
  return isKnown(sheet.duration) ? `Plant time, of ${lasting(sheet.duration)}` : "Plant time";
}

function state(now) {
  if (now.ended) return now.failure ? "Stopped" : "Ended";
  if (!now.row.length) return "Starting";
  if (!now.desk) return "Watching";
  if (now.desk.paused) return "Paused";
  return now.desk.state === "waiting" ? "Awaits a step" : "Running";
}
