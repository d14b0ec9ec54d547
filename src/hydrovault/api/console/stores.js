// The stores, and how much each one's archives save.

import { address, json } from "./api.js";
import { knownCaller } from "./caller.js";
import { badge, card, el, facts } from "./dom.js";
import { bytes, counted, percent } from "./format.js";
import { linkTo } from "./view.js";

export async function storesView({ signal }) {
  const { items } = await json(address(["stores"]), { signal });
  const fullestFirst = items.toSorted((one, other) => other.totals.source_bytes - one.totals.source_bytes);
  return [el("h1", {}, "Stores"), el("div", { class: "cards" }, fullestFirst.map(storeCard))];
}

function storeCard({ name, read_only: isReadOnly, totals }) {
  const hasArchives = totals.archives > 0;
  const job = (operation, text) => el("a", { class: "button small", href: linkTo(["jobs"], { operation, store: name }) }, text);
  return card(
    el("h2", {}, name, " ", isReadOnly && badge("read only")),
    hasArchives ? savingOf(totals) : el("p", { class: "hint" }, "The catalog has no archive in this store."),
    totals.linked_files > 0 &&
      el("p", { class: "hint" },
        `It links to ${counted(totals.linked_files, "file")} of ${bytes(totals.linked_bytes)}, which saves nothing.`),
    knownCaller()?.may_write &&
      el("div", { class: "row" },
        hasArchives ? job("verify", "Verify") : job("compress", "Compress from here"),
        job("index", "Index")));
}

function savingOf({ files, source_bytes: before, archive_bytes: after, saving }) {
  const kept = el("div");
  kept.style.width = `${100 * Math.min(after / before, 1)}%`;
  return [
    el("p", {}, el("strong", { class: "big" }, saving > 0 ? percent(saving) : "Nothing"), " saved"),
    el("div", { class: "gauge", role: "img", "aria-label": `${bytes(after)} of ${bytes(before)}` }, kept),
    facts({ Files: files.toLocaleString("en"), Originals: bytes(before), Archives: bytes(after) }),
  ];
}
