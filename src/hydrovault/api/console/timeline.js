// Where a stream has data, and the range that is chosen from it.

import { address, json } from "./api.js";
import { el, fill } from "./dom.js";
import { placeAcross, watchDrags } from "./drag.js";
import { counted, duration } from "./format.js";
import { formatRange, formatTime, parseRange, partOf, seconds, shareOf } from "./time.js";

const MOST_SPANS = 5000;
const KEYS = {
  ArrowLeft: [-0.5, 0.5],
  ArrowRight: [0.5, 1.5],
  ArrowUp: [0.25, 0.75],
  ArrowDown: [-0.5, 1.5],
};

export class Timeline {
  #view;
  #range;
  #spans = [];
  #bars = el("div");
  #selection = el("div", { class: "selection" });
  #labels = el("div", { class: "row spread hint" });
  #track = el("div", { class: "timeline", tabindex: 0, role: "application" }, this.#bars, this.#selection);
  element = el("div", {}, this.#track, this.#labels);

  constructor(streamId, { signal, onSelect }) {
    Object.assign(this, { streamId, signal });
    this.#track.ariaLabel = this.#track.title =
      "Timeline. Drag out a range, or click a span. Left and right keys move it; up and down zoom.";
    watchDrags(this.#track, {
      onDrag: (first, last) => onSelect(partOf(this.#view, first, last)),
      onClick: (share) => {
        const span = this.spanIn(partOf(this.#view, share - 0.003, share + 0.003));
        if (span) onSelect(span);
      },
    });
    this.#track.addEventListener("keydown", (event) => {
      if (!(event.key in KEYS) || event.altKey) return;
      event.preventDefault();
      onSelect(partOf(this.#range, ...KEYS[event.key]));
    });
  }

  async show(view) {
    const spans = [];
    let cursor = null;
    do {
      const query = { ...formatRange(view), cursor, limit: 1000 };
      const page = await json(address(["streams", this.streamId, "availability"], query), { signal: this.signal });
      spans.push(...page.items.map((span) => ({ ...span, ...parseRange(span) })));
      cursor = page.next;
    } while (cursor && spans.length < MOST_SPANS);
    [this.#view, this.#spans] = [view, spans];

    const unknown = cursor && this.#bar("unknown", { start: spans.at(-1).end, end: view.end });
    fill(this.#bars, spans.map((span) => this.#bar(span.lossy ? "span lossy" : "span", span)), unknown);
    const held = spans.length ? duration(spans.reduce((sum, span) => sum + seconds(span), 0)) : "0 s";
    const summary = cursor
      ? `Only the first ${counted(spans.length, "span")} are shown. Zoom in for the rest.`
      : `${held} of data in ${counted(spans.length, "span")}${spans.some((span) => span.lossy) ? "; amber is lossy" : ""}`;
    const label = (time) => el("span", {}, formatTime(time).slice(0, 23).replace("T", " ").replace("Z", ""));
    fill(this.#labels, label(view.start), el("span", { class: "middle" }, summary), label(view.end));
    if (this.#range) this.select(this.#range);
  }

  select(range) {
    this.#range = range;
    this.#place(this.#selection, range);
  }

  /** The first of the spans in view that reaches into a range. */
  spanIn({ start, end }) {
    return this.#spans.find((span) => span.start < end && span.end > start);
  }

  #bar(kind, range) {
    return this.#place(el("div", { class: kind }), range);
  }

  #place(element, { start, end }) {
    placeAcross(element, shareOf(this.#view, start), shareOf(this.#view, end));
    return element;
  }
}
