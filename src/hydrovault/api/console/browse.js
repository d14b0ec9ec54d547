// A dialog in which one walks through a store's folders, and chooses a folder or a file.

import { address, json } from "./api.js";
import { button, el, fill, reporting } from "./dom.js";
import { bytes } from "./format.js";

const PAGE_ENTRIES = 200;

/** Resolves to the chosen prefix, or to null. It starts in the folder of `prefix`. */
export async function browse(store, prefix) {
  const [trail, list, errors] = [el("div", { class: "trail" }), el("ul", { class: "entries" }), el("div")];
  let folder;
  let next;
  let chosen = null;
  const more = button("More", () => read(next));
  const dialog = el("dialog", { "aria-label": `Browse ${store}`, class: "browse" },
    el("div", { class: "stack" },
      trail, list, errors,
      el("div", { class: "row" },
        button("Choose this folder", () => choose(folder), { class: "primary" }),
        more,
        button("Cancel", () => dialog.close()))));

  function choose(key) {
    chosen = key;
    dialog.close();
  }

  function enter(key) {
    folder = key;
    const names = key.split("/").slice(0, -1);
    const step = (name, at) => [" / ", button(name, () => enter(`${names.slice(0, at + 1).join("/")}/`))];
    fill(trail, button(store, () => enter("")), names.map(step));
    fill(list);
    read(null);
  }

  function read(cursor) {
    const asked = folder;
    more.hidden = true;
    reporting(errors, async () => {
      const page = await json(address(["stores", store, "entries"], { prefix: asked, cursor, limit: PAGE_ENTRIES }));
      if (asked !== folder) return;
      fill(list, cursor && [...list.children], page.items.map(line));
      if (!list.children.length) fill(list, el("li", { class: "hint" }, "This folder is empty."));
      [next, more.hidden] = [page.next, !page.next];
    });
  }

  function line({ key, size, problem }) {
    const isFolder = key.endsWith("/");
    const [open, kind] = isFolder ? [enter, "name folder"] : [choose, "name"];
    return el("li", {},
      button(key.slice(folder.length), () => open(key), { class: kind }),
      el("span", { class: "hint", title: problem }, problem ? "unreadable" : !isFolder && bytes(size)));
  }

  document.body.append(dialog);
  dialog.showModal();
  enter(prefix.replace(/[^/]*$/, ""));
  await new Promise((resolve) => dialog.addEventListener("close", resolve));
  dialog.remove();
  return chosen;
}
