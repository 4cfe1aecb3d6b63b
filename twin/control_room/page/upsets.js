// The dialog that starts a disturbance or a fault: ready ones, and a form for any other.

import { button, byId, html, option, setText } from "./dom.js";
import { clearComplaint, typedNumber } from "./typing.js";
import { lasting, sentence, upsetWords } from "./words.js";

const SIZELESS = ["stuck", "dropout", "outage"];
const FACTOR = "step by a factor";
const CHANGES = ["step", FACTOR, "ramp"];

/** `act` resolves to the reason for a refusal, or to "". `tell` shows a sentence for a while. */
export function setUpUpsets(offers, act, tell) {
  const dialog = byId("upsets");
  const refusalLine = byId("upset-refusal");

  async function start(section, table, words) {
    const refusal = await act({ action: "upset", section, table });
    refusalLine.hidden = !refusal;
    setText(refusalLine, refusal && `Refused: ${sentence(refusal)}`);
    if (refusal) return;
    dialog.close();
    tell(`Started: ${words}.`);
  }

  byId("open-upsets").hidden = false;
  byId("open-upsets").addEventListener("click", () => {
    refusalLine.hidden = true;
    dialog.showModal();
  });
  byId("close-upsets").addEventListener("click", () => dialog.close());
  listReady(offers.ready, start);
  setUpForm(offers, start);
}

function listReady(ready, start) {
  for (const group of new Set(ready.map((offer) => offer.group))) {
    const ofGroup = ready.filter((offer) => offer.group === group);
    const buttons = ofGroup.map(({ section, table, effect }) => {
      const words = upsetWords(effect, effect.unit);
      const choice = button("", () => start(section, table, words), { class: "action" });
      choice.append(html("b", {}, table.name), html("span", {}, words));
      return choice;
    });
    byId("ready").append(html("h3", {}, group), html("div", { class: "choices" }, ...buttons));
  }
}

function sortsOf(offers) {
  const sorts = [
    { title: "Disturbance", section: "disturbances", key: "signal", targets: offers.disturbances, kinds: CHANGES },
    { title: "Parameter change", section: "disturbances", key: "signal", targets: offers.parameters, kinds: CHANGES },
    { title: "Sensor fault", section: "faults", key: "tag", targets: offers.tags, kinds: offers.sensorKinds },
    { title: "Valve fault", section: "faults", key: "input", targets: offers.inputs, kinds: offers.valveKinds },
    { title: "Bus outage", section: "faults", key: "group", targets: offers.groups, kinds: ["outage"] },
  ];
  return sorts.filter((sort) => sort.targets.length);
}

function setUpForm(offers, start) {
  const form = byId("upset-form");
  const { sort, target, kind, size, duration } = form.elements;
  const sorts = sortsOf(offers);
  const chosenSort = () => sorts[sort.selectedIndex];
  const chosenTarget = () => chosenSort().targets[target.selectedIndex];

  function listChoices() {
    target.replaceChildren(...chosenSort().targets.map(([name]) => option(name, name)));
    kind.replaceChildren(...chosenSort().kinds.map((name) => option(name, name)));
  }

  function labelSize() {
    const [, unit] = chosenTarget();
    const isFactor = [FACTOR, "gain"].includes(kind.value);
    size.disabled = SIZELESS.includes(kind.value);
    setText(byId("size-label"), isFactor ? "Factor" : ["Size", unit].filter(Boolean).join(", "));
  }

  function submit(event) {
    event.preventDefault();
    const { section, key } = chosenSort();
    const [name, unit] = chosenTarget();
    const isFactor = kind.value === FACTOR;
    const table = { kind: isFactor ? "step" : kind.value, [key]: name };
    if (!size.disabled) {
      const amount = typedNumber(size);
      if (amount === null) return;
      table[isFactor ? "factor" : "size"] = amount;
    }
    if (duration.value.trim()) table.duration = duration.value.trim();
    start(section, table, upsetWords(table, unit));
  }

  sort.append(...sorts.map(({ title }) => option(title, title)));
  duration.value = lasting(offers.duration).replaceAll(" ", "");
  sort.addEventListener("change", listChoices);
  size.addEventListener("input", () => clearComplaint(size));
  form.addEventListener("change", labelSize);
  form.addEventListener("submit", submit);
  listChoices();
  labelSize();
}
