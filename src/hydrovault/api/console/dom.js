// Builds elements. Strings only ever become text nodes, so no name or error can become markup.

export const el = (tag, ...content) => furnished(document.createElement(tag), ...content);

export const svg = (tag, ...content) => furnished(document.createElementNS("http://www.w3.org/2000/svg", tag), ...content);

function furnished(element, attributes = {}, ...children) {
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

export const field = (label, control, kind = "") => el("label", { class: `field ${kind}` }, label, control);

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

export const notes = (texts, kind) => texts.filter(Boolean).map((text) => el("p", { class: `note ${kind}` }, text));

export const empty = (text, ...more) => el("div", { class: "empty" }, el("p", {}, text), more);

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

/**
 * A heading is its text or, if it sorts, has `text`, `href` and the direction in force as `sort`.
 * On a narrow screen each row becomes a block, and its cells show their headings.
 */
export function table(headings, rows) {
  const cell = (content, at) => el("td", { "data-heading": headings[at].text ?? headings[at] }, el("div", {}, content));
  const heading = (each) =>
    el("th", { scope: "col", "aria-sort": each.sort }, each.href ? el("a", { href: each.href }, each.text) : each);
  return el("table", {},
    el("thead", {}, el("tr", {}, headings.map(heading))),
    el("tbody", {}, rows.map((cells) => el("tr", {}, cells.map(cell)))));
}

/** Names and their values, as an object or as pairs. */
export function facts(pairs) {
  const known = (Array.isArray(pairs) ? pairs : Object.entries(pairs)).filter(([, value]) => isShown(value));
  const entry = ([name, value]) => el("div", {}, el("dt", {}, name), el("dd", {}, value));
  return el("dl", { class: "facts" }, known.map(entry));
}
