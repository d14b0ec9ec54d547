// The list of streams.

import { card, el, lossyBadge, table } from "./dom.js";
import { duration, moment, signal as signalText } from "./format.js";
import { PagedList } from "./paged.js";
import { parseRange, seconds } from "./time.js";

export async function streamsView({ signal }) {
  const list = new PagedList(["streams"], { limit: 100, signal, render });
  await list.refresh();
  return [el("h1", {}, "Streams"), card(list.element)];
}

function render(streams) {
  if (!streams.length) {
    return el("div", { class: "empty" },
      el("p", {}, "There are no streams yet. Compress some recordings, or index archives that you have."),
      el("a", { class: "button primary", href: "#/jobs" }, "Start a job"));
  }
  const row = (stream) => [
    el("a", { href: `#/streams/${encodeURIComponent(stream.id)}` }, stream.id),
    [signalText(stream), " ", lossyBadge(stream.lossy)],
    moment(stream.start),
    moment(stream.end),
    duration(seconds(parseRange(stream))),
  ];
  return table(["Stream", "Holds", "From (UTC)", "To (UTC)", "Length"], streams.map(row));
}
