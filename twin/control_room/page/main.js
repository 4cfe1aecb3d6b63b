// Puts the page together, and draws it at each update.

import { AlarmList, EventList } from "./lists.js";
import { byId, setText } from "./dom.js";
import { Faceplates } from "./faceplates.js";
import { Link } from "./link.js";
import { Masthead } from "./masthead.js";
import { Overview } from "./overview.js";
import { Run } from "./run.js";
import { Trends } from "./trends.js";
import { setUpUpsets } from "./upsets.js";
import { clock, sentence } from "./words.js";

const TOAST_MS = 6000;

let run = null;
let parts = [];
let barred = null; // why this page may not act: "" if it may, and null until the server has said
let loss = null; // why the link is down, while it is
let toastTimer = null;

const link = new Link({
  sheet(sheet) {
    if (run === null) run = new Run(sheet);
    else if (sheet.run === run.sheet.run) run.forget();
    else location.reload(); // another run has the port now
  },
  rights(reason) {
    barred = reason;
    drawStatus();
  },
  update(now, history) {
    loss = null;
    run.take(now, history);
    if (!parts.length) build();
    draw();
  },
  lost(reason) {
    loss = reason;
    drawStatus();
  },
});

function build() {
  byId("room").hidden = false;
  const trends = new Trends(run);
  const addTrend = (name) => trends.pin(name);
  parts = [
    new Masthead(run, act, draw),
    new Overview(run, addTrend),
    trends,
    new AlarmList(run),
    new Faceplates(run, act),
    new EventList(run),
  ];
  if (run.sheet.offers) setUpUpsets(run.sheet.offers, (action) => link.act(action), toast);
  new ResizeObserver(draw).observe(byId("room"));
  document.addEventListener("visibilitychange", draw);
}

function draw() {
  if (!document.hidden) parts.forEach((part) => part.draw());
  drawStatus();
  const alarms = run.now.alarms.length;
  document.title = `${alarms ? `(${alarms}) ` : ""}${run.sheet.scenario} · Plant Twin`;
}

function drawStatus() {
  const hasEnded = Boolean(run?.now?.ended);
  const mayAct = barred === "" && loss === null && !hasEnded;
  for (const control of document.querySelectorAll(".action")) control.disabled = !mayAct;
  if (!mayAct) byId("upsets").close();
  document.body.classList.toggle("lost", loss !== null);
  if (loss !== null) setText(byId("state"), "No link");

  const [tone, words] = banner();
  byId("banner").hidden = !words;
  byId("banner").className = `banner ${tone}`;
  setText(byId("banner"), words);
}

function banner() {
  const now = run?.now;
  const time = now && clock(now.time, run.origin);
  if (loss !== null) {
    const frozen = now ? `The values are those of ${time}. ` : "";
    return ["urgent", `No link to the server. ${loss} ${frozen}Trying again…`];
  }
  if (now?.failure) return ["urgent", `The run stopped at ${time}: ${sentence(now.failure)}`];
  if (now?.ended) return ["", `The run ended at ${time}. This page keeps its history until you close or reload it.`];
  if (barred) return ["", `View only: ${barred}.`];
  return ["", ""];
}

/** Ask for an action, and say why if it is refused. Resolves to whether it was taken. */
async function act(action) {
  const refusal = await link.act(action);
  if (refusal) toast(`Refused: ${sentence(refusal)}`, "refusal");
  return !refusal;
}

function toast(words, tone = "") {
  byId("toast").className = tone;
  setText(byId("toast"), words);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => setText(byId("toast"), ""), TOAST_MS);
}
