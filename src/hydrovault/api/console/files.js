// The list of files: every archived source, whether or not it is in a stream.

import { address } from "./api.js";
import { knownCaller } from "./caller.js";
import { badge, card, el, empty, field, lossyBadge, notes, select, table } from "./dom.js";
import { bytes, moment } from "./format.js";
import { PagedList } from "./paged.js";
import { saveButton } from "./save.js";
import { linkTo } from "./view.js";

const FILTERS = ["q", "stream", "start", "end", "only"];

export async function filesView(view) {
  const errors = el("div");
  const render = (files) => (files.length ? fileTable(files, errors) : nothing(view));
  const list = new PagedList(view, ["files"], { limit: 25, filters: FILTERS, render });
  const text = (placeholder, kind) => el("input", { placeholder, class: kind, spellcheck: "false" });
  const kinds = [
    ["", "All files"],
    knownCaller()?.may_see_jobs && ["warned", "With warnings"],
    ["damaged", "Damaged"],
    ["unverified", "Never verified"],
    ["no_stream", "In no stream"],
  ];
  const controls = el("div", { class: "row filters" },
    field("Search", list.bind("q", el("input", { type: "search", placeholder: "Name or folder" })), "wide"),
    field("Show", list.bind("only", select(kinds.filter(Boolean)))),
    field("Stream", list.bind("stream", text("Any"))),
    field("With data from", list.bind("start", text("yyyy-mm-dd"))),
    field("And before", list.bind("end", text("yyyy-mm-dd"))));
  await list.show();
  return [el("h1", {}, "Files"), card(controls, errors, list.element)];
}

function fileTable(files, errors) {
  const row = (file) => [
    [
      el("a", { href: linkTo(["files", file.id]), class: "name" }, file.name), " ", fileBadges(file), " ",
      el("bdi", { class: "hint name" }, file.archive.key.replace(/[^/]*$/, "")),
      notes(file.warnings, "warning brief"),
    ],
    streamLinks(file),
    moment(file.start),
    bytes(file.size),
    [checkBadge(file.archive), file.copies.some((copy) => copy.damaged) && badge("a copy is damaged", "failed")],
    saveButton("Download", () => address(["files", file.id, "content"]), errors, { class: "small" }),
  ];
  return table(["File", "Stream", "Start (UTC)", "Size", "Check", ""], files.map(row));
}

export const fileBadges = (file) => [lossyBadge(file.lossy), file.linked && badge("link")];

export const streamLinks = ({ streams, start, end }) =>
  streams.map((id) => el("div", {}, el("a", { href: linkTo(["streams", id], { start, end }) }, id)));

export function checkBadge({ damaged, verified }) {
  if (damaged) return badge("damaged", "failed");
  if (verified) return badge(`verified ${verified.slice(0, 10)}`, "successful");
  return el("span", { class: "hint" }, "Not verified yet");
}

function nothing(view) {
  if (!Object.keys(view.pick(FILTERS)).length) return empty("There are no files that you may see.");
  return empty("No file matches.", el("a", { class: "button", href: "#/files" }, "Show all"));
}
