// Builds elements. Strings only ever become text nodes, so no name or error can become markup.

export function el(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value === true) element.setAttribute(name, "");
    else if (isShown(value)) element.setAttribute(name, value);
  }
  element.append(...children.flat(Infinity).filter(isShown));
  return element;
}

const isShown = (value) => value !== false && value !== null && value !== undefined;

/** Replaces the children. A link that had the focus keeps it, so polling loses nobody's place. */
export function fill(parent, ...children) {
  const href = parent.contains(document.activeElement) && document.activeElement.href;
  parent.replaceChildren(...children.flat(Infinity).filter(isShown));
  if (href) [...parent.querySelectorAll("a")].find((link) => link.href === href)?.focus();
}

export const button = (text, onclick, attributes = {}) =>
  el("button", { type: "button", onclick, ...attributes }, text);

export const field = (label, control) => el("label", { class: "field" }, label, control);

/** A choice is a value, or a value and its text. */
export function select(choices, chosen, onchange = null) {
  const options = choices.map((choice) => {
    const [value, text = value] = [choice].flat();
    return el("option", { value, selected: value === chosen }, text);
  });
  return el("select", { onchange }, options);
}

export const card = (...children) => el("section", { class: "card" }, children);

export const badge = (text, kind = text) => el("span", { class: `badge ${kind}` }, text);

export const lossyBadge = (lossy) => lossy && badge(`lossy: ${lossy}`, "lossy");

export const errorNote = (error) => el("p", { class: "error", role: "alert" }, error.message);

/** Runs some work, and shows in `place` why it failed. Abandoned work has not failed. */
export async function reporting(place, work) {
  try {
    await work();
    fill(place);
  } catch (error) {
    if (error.name !== "AbortError") fill(place, errorNote(error));
  }
}

/** On a narrow screen each row becomes a block, and its cells show their headings. */
export function table(headings, rows) {
  const line = (cells) =>
    el("tr", {}, cells.map((cell, at) => el("td", { "data-heading": headings[at] }, el("div", {}, cell))));
  const head = el("tr", {}, headings.map((text) => el("th", { scope: "col" }, text)));
  return el("table", {}, el("thead", {}, head), el("tbody", {}, rows.map(line)));
}

export function facts(pairs) {
  const known = Object.entries(pairs).filter(([, value]) => isShown(value));
  const entry = ([name, value]) => el("div", {}, el("dt", {}, name), el("dd", {}, value));
  return el("dl", { class: "facts" }, known.map(entry));
}
