// Building elements. Whatever is given as a child becomes text, never markup.

const SVG = "http://www.w3.org/2000/svg";

export const byId = (id) => document.getElementById(id);
export const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
export const svg = (tag, attributes, ...children) => filled(document.createElementNS(SVG, tag), attributes, children);

export const button = (text, onclick, attributes) => html("button", { type: "button", onclick, ...attributes }, text);
export const toggle = (text, isOn, onclick) => button(text, onclick, { "aria-pressed": String(isOn) });
export const heading = (text) => html("h2", {}, text);
export const section = (title, ...children) => html("div", {}, heading(title), children);
export const hint = (text) => html("p", { class: "hint" }, text);
export const row = (...children) => html("div", { class: "row" }, children);
export const field = (text, control) => html("label", {}, html("span", {}, text), named(control, text));

export function select(choices, chosen, onchange) {
  const options = choices.map(([value, text]) => html("option", { value, selected: value === chosen }, text));
  return html("select", { onchange: (event) => onchange(event.target.value) }, options);
}

export function checkbox(checked, onchange) {
  return html("input", { type: "checkbox", checked, onchange: (event) => onchange(event.target.checked) });
}

/** Replaces the children. The control of the same name keeps the focus. */
export function show(parent, ...children) {
  const controls = () => [...parent.querySelectorAll("button, input, select, textarea, [tabindex]")];
  const nameOf = (it) => it.getAttribute("aria-label") ?? it.textContent;
  const focused = controls().includes(document.activeElement) ? nameOf(document.activeElement) : null;
  parent.replaceChildren(...present(children));
  if (focused !== null) controls().find((it) => nameOf(it) === focused)?.focus({ preventScroll: true });
}

export function clock(seconds) {
  const whole = Math.max(Math.round(seconds), 0);
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
}

function named(control, text) {
  control.setAttribute("aria-label", text);
  return control;
}

function present(children) {
  return children.flat(Infinity).filter((it) => it !== false && it !== "" && it != null);
}

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...present(children));
  return element;
}

/** A tablet's number pad may have only a comma. */
export const decimal = (input) => input.value.replace(",", ".");
