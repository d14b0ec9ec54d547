// Where a stream has data, and the range that is chosen from it. Each tick opens its period.

import { address, json } from "./api.js";
import { button, el, fill } from "./dom.js";
import { placeAcross, watchDrags } from "./drag.js";
import { counted, duration } from "./format.js";
import { periodsOf } from "./periods.js";
import { formatRange, parseRange, partOf, seconds, shareOf } from "./time.js";

const MOST_SPANS = 1000;
// With more spans than that, gaps are shown only if they take this part of the width.
const FINEST_GAP = 1 / 400;
const CLICK_SLACK_PX = 6;
const LETTER_PX = 6.8;
const KEYS = { ArrowLeft: "earlier", ArrowRight: "later", ArrowUp: "closer", ArrowDown: "wider" };

export class Timeline {
  #extent;
  #range;
  #spans = [];
  #reading = {};
  #bars = el("div");
  #ticks = el("div");
  #selection = el("div", { class: "selection" });
  /** How much data the timeline shows, in words. */
  summary = el("span", { class: "hint" });
  #track = el("div", { class: "timeline", tabindex: 0, role: "application" }, this.#bars, this.#selection);
  element = el("div", {}, this.#track, this.#ticks);

  constructor(streamId, { signal, onSelect, onOpen, onMove }) {
    Object.assign(this, { streamId, signal, onOpen });
    this.#track.ariaLabel = this.#track.title =
      "Timeline. Drag out a range, or click a span. Left and right keys move it; up and down zoom.";
    watchDrags(this.#track, {
      onDrag: (first, last) => onSelect(partOf(this.#extent, first, last)),
      onClick: (share) => {
        const within = (slack) => this.spanIn(partOf(this.#extent, share - slack, share + slack));
        const span = within(0) ?? within(CLICK_SLACK_PX / this.#track.clientWidth);
        if (span) onSelect(span);
      },
    });
    this.#track.addEventListener("keydown", (event) => {
      if (!(event.key in KEYS) || event.altKey) return;
      event.preventDefault();
      onMove(KEYS[event.key], { replace: event.repeat });
    });
    const resizes = new ResizeObserver(() => this.#drawTicks());
    resizes.observe(this.#ticks);
    signal.addEventListener("abort", () => resizes.disconnect());
  }

  /** Shows a stretch of the stream, unless another is asked for before its spans have come. */
  async show(extent) {
    const key = JSON.stringify(formatRange(extent));
    if (key === this.#reading.key) return this.#reading.done;
    const reading = (this.#reading = { key });
    this.#track.ariaBusy = "true";
    reading.done = this.#read(extent).then(
      (found) => reading === this.#reading && this.#draw(extent, found),
      (error) => {
        reading.key = null;
        throw error;
      },
    );
    return reading.done;
  }

  select(range) {
    this.#range = range;
    if (this.#extent) this.#place(this.#selection, range);
  }

  /** Those in the stretch that is shown. */
  get spans() {
    return this.#spans;
  }

  spanIn({ start, end }) {
    return this.#spans.find((span) => span.start < end && span.end > start);
  }

  async #read(extent) {
    const ask = (more) => {
      const query = { ...formatRange(extent), limit: MOST_SPANS, ...more };
      return json(address(["streams", this.streamId, "availability"], query), { signal: this.signal });
    };
    const page = await ask();
    const gapSeconds = seconds(extent) * FINEST_GAP;
    return page.next ? { ...(await ask({ min_gap: gapSeconds.toFixed(6) })), gapSeconds } : page;
  }

  #draw(extent, { items, next, gapSeconds }) {
    const spans = items.map((span) => ({ ...span, ...parseRange(span) }));
    [this.#extent, this.#spans, this.#track.ariaBusy] = [extent, spans, "false"];
    const bar = (kind, range) => this.#place(el("div", { class: kind }), range);
    const unknown = next && bar("unknown", { start: spans.at(-1).end, end: extent.end });
    fill(this.#bars, spans.map((span) => bar(span.lossy ? "span lossy" : "span", span)), unknown);

    const held = duration(spans.reduce((sum, span) => sum + seconds(span), 0));
    let summary = spans.length ? `${held} of data in ${counted(spans.length, "span")}` : "No data in this time";
    if (gapSeconds) summary = `Gaps under ${duration(gapSeconds)} show when you zoom in`;
    if (next) summary = `Only the first ${counted(spans.length, "span")} are shown. Zoom in for the rest`;
    if (spans.some((span) => span.lossy)) summary += "; amber is lossy";
    this.summary.textContent = summary;
    this.#drawTicks();
    if (this.#range) this.select(this.#range);
  }

  #drawTicks() {
    const [extent, widthPx] = [this.#extent, this.#ticks.clientWidth];
    if (!extent || !widthPx) return;
    const tick = (period, texts) => {
      const [first, last] = [Math.max(shareOf(extent, period.start), 0), Math.min(shareOf(extent, period.end), 1)];
      const text = texts.find((each) => (last - first) * widthPx >= LETTER_PX * each.length + 3) ?? "";
      const name = `Show ${period.name}`;
      const kind = [period.start < extent.start && "cut", !this.spanIn(period) && "bare"].filter(Boolean).join(" ");
      return this.#place(button(text, () => this.onOpen(period), { title: name, "aria-label": name, class: kind }), period);
    };
    const { parts, wholes } = periodsOf(extent, widthPx);
    fill(this.#ticks,
      el("div", { class: "ticks" }, parts.map((period) => tick(period, [period.label]))),
      wholes.length > 0 &&
        el("div", { class: "ticks wholes" }, wholes.map((period) => tick(period, [period.name, period.label]))));
  }

  #place(element, { start, end }) {
    placeAcross(element, shareOf(this.#extent, start), shareOf(this.#extent, end));
    return element;
  }
}
