// The list of streams, with a map. The service filters them. All that pass are read and sorted here.

import { address, everyItem, json } from "./api.js";
import { knownCaller } from "./caller.js";
import { badge, button, card, el, empty, field, fill, lossyBadge, reporting, select, table } from "./dom.js";
import { counted, duration, minute, signal as signalText } from "./format.js";
import { PositionMap } from "./map.js";
import { parseTime } from "./time.js";
import { linkTo } from "./view.js";

const PAGE_ROWS = 20;
const FILTERS = ["q", "kind", "start", "end", "bbox"];
const names = new Intl.Collator("en", { numeric: true });
// Each has its column's heading, the words for its two directions, and what it compares.
const ORDERS = {
  id: ["Stream", "Name, A to Z", "Name, Z to A", (stream) => stream.id],
  rate: ["Holds", "Lowest rate", "Highest rate", (stream) => stream.rate_hz ?? 0],
  start: ["From (UTC)", "Earliest start", "Latest start", (stream) => parseTime(stream.start)],
  end: ["To (UTC)", "Earliest end", "Latest end", (stream) => parseTime(stream.end)],
  data: ["Data", "Least data", "Most data", (stream) => stream.data_seconds],
};
// An id ends so if its files' names had to be spelled in other letters.
const RESPELLED = /(^|[.-])[0-9a-f]{6}($|\.)/;

export async function streamsView(view) {
  const bind = (name, control) => view.bind(name, control, { page: null });
  const day = () => el("input", { class: "short", placeholder: "yyyy-mm-dd", spellcheck: "false" });
  const orders = Object.entries(ORDERS).flatMap(([name, [, up, down]]) => [[name, up], [`-${name}`, down]]);
  const controls = el("div", { class: "row filters" },
    field("Search", bind("q", el("input", { type: "search", placeholder: "Name, site or recorder" })), "wide"),
    field("Kind", bind("kind", select([["", "Any"], ["audio", "Sound"], ["sonar", "Sonar"]]))),
    field("Sort by", bind("sort", select(orders))),
    field("With data from", bind("start", day())),
    field("And before", bind("end", day())));
  const [total, errors, list] = [el("span", { class: "hint", role: "status" }), el("div"), el("div", { class: "stack" })];
  const map = new PositionMap(view);
  let found = { url: null };

  async function show() {
    const url = address(["streams"], view.pick(FILTERS));
    if (found.url !== url) found = { url, streams: everyItem(["streams"], view.pick(FILTERS), view.signal) };
    const own = found;
    const streams = await own.streams.catch((error) => {
      own.url = null;
      fill(list);
      fill(total);
      throw error;
    });
    if (own !== found) return;
    const seconds = streams.reduce((sum, stream) => sum + stream.data_seconds, 0);
    fill(total, streams.length > 0 && `${counted(streams.length, "stream")} with ${duration(seconds)} of data`);
    fill(list, streams.length ? onePage(view, sorted(streams, view.query.sort)) : nothing(view));
    map.show(streams);
  }

  view.onChange(() => reporting(errors, show));
  await reporting(errors, show);
  return [
    el("h1", {}, "Streams", " ", total),
    el("div", { class: "beside" }, card(controls, errors, list), map.element),
  ];
}

function sorted(streams, order = "id") {
  const [, , , keyOf] = ORDERS[order.replace("-", "")] ?? ORDERS.id;
  const compare = ([one], [other]) => (typeof one === "string" ? names.compare(one, other) : Number(one - other));
  const ranked = streams.map((stream) => [keyOf(stream), stream]).sort(compare).map(([, stream]) => stream);
  return order.startsWith("-") ? ranked.reverse() : ranked;
}

function onePage(view, streams) {
  const pages = Math.ceil(streams.length / PAGE_ROWS);
  const page = Math.min(Math.max(parseInt(view.query.page) || 1, 1), pages);
  const order = view.query.sort ?? "id";
  const headings = Object.entries(ORDERS).map(([name, [text]]) => ({
    text,
    sort: { [name]: "ascending", [`-${name}`]: "descending" }[order],
    href: linkTo(["streams"], { ...view.query, page: null, sort: order === name ? `-${name}` : name }),
  }));
  const turn = (text, to) =>
    button(text, () => {
      view.change({ page: to });
      scrollTo(0, 0);
    }, { disabled: to < 1 || to > pages });
  return [
    table(headings, streams.slice((page - 1) * PAGE_ROWS, page * PAGE_ROWS).map((stream) => row(stream, view.signal))),
    pages > 1 && el("div", { class: "row centred" },
      turn("Previous", page - 1), turn("Next", page + 1), el("span", { class: "hint" }, `Page ${page} of ${pages}`)),
  ];
}

function row(stream, signal) {
  const { site } = stream.metadata;
  const note = el("div", { class: "hint name" }, typeof site === "string" && site);
  if (!note.textContent && RESPELLED.test(stream.id)) nameFirstFile(stream, note, signal);
  return [
    [el("a", { href: linkTo(["streams", stream.id]) }, stream.id), " ", streamBadges(stream), note],
    signalText(stream),
    minute(stream.start),
    minute(stream.end),
    duration(stream.data_seconds),
  ];
}

/** A file's own name tells what an id cannot. The list is whole without it. */
async function nameFirstFile(stream, note, signal) {
  const page = await json(address(["files"], { stream: stream.id, limit: 1 }), { signal }).catch(() => null);
  const key = page?.items[0]?.archive.key ?? "";
  if (/[^ -~]/.test(key)) fill(note, el("bdi", {}, key.replace(/\.hva$/, "")));
}

export const streamBadges = (stream) => [
  lossyBadge(stream.lossy),
  stream.private && badge("private"),
  stream.embargo_days > 0 && badge(`embargo of ${counted(stream.embargo_days, "day")}`, "private"),
];

function nothing(view) {
  const link = (text, href) => el("a", { class: "button", href }, text);
  if (Object.keys(view.pick(FILTERS)).length) {
    const { q } = view.query;
    return empty("No stream matches.",
      el("div", { class: "row" }, link("Show all", "#/streams"), q && link("Search the files", linkTo(["files"], { q }))));
  }
  if (!knownCaller()?.may_write) return empty("There are no streams that you may see. A token may give you more.");
  return empty("There are no streams yet. Compress some recordings, or index archives that you have.",
    el("a", { class: "button primary", href: "#/jobs" }, "Start a job"));
}
