// Making elements. Text only ever goes in as text nodes, so a name from a user's file cannot become markup.

const SVG_NAMESPACE = "http://www.w3.org/2000/svg";

export const byId = (id) => document.getElementById(id);

export function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS(SVG_NAMESPACE, tag), attributes, children);
}

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    element.setAttribute(name, value);
  }
  element.append(...children);
  return element;
}

/** Text that has not changed is left alone, so that a selection in it survives. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function button(label, onClick, attributes = {}) {
  const element = html("button", { type: "button", ...attributes }, label);
  element.addEventListener("click", onClick);
  return element;
}

export function option(label, value) {
  return html("option", { value }, label);
}

/** An alarm's sign. Its shape and number give the priority, so that colour is never alone. */
export function alarmSign(priority) {
  const attributes = { class: `sign ${priority}`, role: "img", "aria-label": `${priority} priority` };
  return html("span", attributes, priority === "high" ? "1" : "2");
}
