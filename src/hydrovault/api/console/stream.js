// One stream: choose a range, then see it, hear it and take it away.

import { address, json } from "./api.js";
import { button, card, el, facts, field, lossyBadge, reporting } from "./dom.js";
import { Download } from "./download.js";
import { duration, signal as signalText } from "./format.js";
import { Picture } from "./picture.js";
import { Player } from "./player.js";
import { SECOND, formatRange, parseRange, partOf, seconds } from "./time.js";
import { Timeline } from "./timeline.js";

// A longer stream opens on its first data, which is quick to draw and to play.
const OPENING = 600n * SECOND;

export async function streamView({ id, query, signal }) {
  const stream = await json(address(["streams", id]), { signal });
  const whole = parseRange(stream);
  const [start, end] = [0, 1].map(() => el("input", { class: "time", spellcheck: "false", required: true }));
  const [length, errors] = [el("span", { class: "hint" }), el("div")];
  let range;

  const timeline = new Timeline(id, { signal, onSelect: choose });
  const picture = new Picture(stream, { signal, onSelect: choose, onChannel: listen, onSeek });
  const player = stream.kind === "audio" && new Player(id, { signal, onMove: (at) => picture.mark(at) });
  const download = new Download(stream);

  function choose(chosen) {
    if (chosen.end <= chosen.start) throw new Error("The end must be after the start.");
    range = chosen;
    const texts = formatRange(range);
    [start.value, end.value, length.textContent] = [texts.start, texts.end, duration(seconds(range))];
    errors.replaceChildren();
    history.replaceState(null, "", `#/streams/${encodeURIComponent(id)}?start=${texts.start}&end=${texts.end}`);
    timeline.select(range);
    picture.show(range);
    download.show(range);
    listen();
  }

  function listen() {
    if (player) player.load(range, picture.channel, (timeline.spanIn(range) ?? stream).rate_hz);
  }

  function onSeek(share) {
    if (player) player.seek(share);
  }

  function onsubmit(event) {
    event.preventDefault();
    reporting(errors, () => choose(parseRange({ start: start.value, end: end.value })));
  }

  await timeline.show(whole);
  if (query.has("start") && query.has("end")) choose(parseRange(Object.fromEntries(query)));
  else choose(whole.end - whole.start > OPENING ? opening(timeline.spanIn(whole)) : whole);

  const metadata = Object.entries(stream.metadata).map(([key, value]) => [key, plain(value)]);
  return [
    el("h1", {}, id, " ", el("span", { class: "hint" }, signalText(stream)), " ", lossyBadge(stream.lossy)),
    metadata.length > 0 && facts(Object.fromEntries(metadata)),
    card(
      el("div", { class: "row spread" },
        el("h2", {}, "Availability"),
        el("div", { class: "row" },
          button("Zoom to range", () => reporting(errors, () => timeline.show(partOf(range, -0.1, 1.1)))),
          button("Whole stream", () => reporting(errors, () => (choose(whole), timeline.show(whole)))))),
      timeline.element,
      el("form", { class: "row", onsubmit },
        field("Start (UTC)", start),
        field("End (UTC)", end),
        el("div", { class: "row centred" }, el("button", {}, "Show"), length)),
      errors),
    card(picture.element, player?.element),
    card(el("h2", {}, "Download"), download.element),
  ];
}

const opening = ({ start, end }) => ({ start, end: end < start + OPENING ? end : start + OPENING });

const plain = (value) => (typeof value === "string" ? value : JSON.stringify(value));
