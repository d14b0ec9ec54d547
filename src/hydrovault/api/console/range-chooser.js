// Chooses a range of a stream. The address has it as `start` and `end`, and the stretch that the
// timeline shows as `from` and `to`.

import { button, card, el, field, reporting } from "./dom.js";
import { duration } from "./format.js";
import { SECOND, formatRange, parseRange, partOf, seconds } from "./time.js";
import { Timeline } from "./timeline.js";

// A stream of a few short spans far apart opens on the first, since all of it would show nothing.
const [FEW_SPANS, SPARSE] = [20, 0.05];
const MOVES = {
  earlier: ["←", "Earlier", -0.5, 0.5],
  wider: ["−", "Zoom out", -0.5, 1.5],
  closer: ["+", "Zoom in", 0.25, 0.75],
  later: ["→", "Later", 0.5, 1.5],
};
const SHORTEST = SECOND / 1_000_000n;

export class RangeChooser {
  /** The range that is chosen. */
  range;
  #opening;
  #start = timeInput();
  #end = timeInput();
  #length = el("span", { class: "hint" });
  #errors = el("div");

  constructor(view, stream, onChoose) {
    Object.assign(this, { view, onChoose, whole: parseRange(stream) });
    this.timeline = new Timeline(stream.id, {
      signal: view.signal,
      onSelect: (range) => this.choose(range),
      onOpen: (period) => this.#open(period, period),
      onMove: (name, options) => this.#move(name, options),
    });
    const moves = Object.entries(MOVES).map(([name, [sign, title]]) =>
      button(sign, () => this.#move(name), { title, "aria-label": title }));
    const onsubmit = (event) => {
      event.preventDefault();
      reporting(this.#errors, () => this.choose(checked({ start: this.#start.value, end: this.#end.value })));
    };
    this.element = card(
      el("div", { class: "row spread" },
        el("h2", {}, "Availability", " ", this.timeline.summary),
        el("div", { class: "row" },
          button("Zoom to range", () => this.#open(this.range, partOf(this.range, -0.1, 1.1))),
          button("Whole stream", () => view.change({ ...formatRange(this.whole), from: null, to: null })))),
      this.timeline.element,
      el("form", { class: "row", onsubmit },
        field("Start (UTC)", this.#start, "time"),
        field("End (UTC)", this.#end, "time"),
        el("div", { class: "row centred" }, el("button", {}, "Show"), this.#length),
        el("div", { class: "joined" }, moves)),
      this.#errors);
  }

  /** Follows the address from now on. */
  async start() {
    const { whole, timeline, view } = this;
    await timeline.show(whole);
    const { spans } = timeline;
    const isSparse = spans.length < FEW_SPANS && spans.reduce((sum, span) => sum + seconds(span), 0) < SPARSE * seconds(whole);
    this.#opening = (isSparse && spans[0]) || whole;
    view.onChange(() => reporting(this.#errors, () => this.#follow()));
    await this.#follow();
  }

  choose(range, options) {
    this.view.change(formatRange(range), options);
  }

  #open(range, extent) {
    const { start: from, end: to } = formatRange(extent);
    this.view.change({ ...formatRange(range), from, to });
  }

  /** A move stops at the stream's ends, and a step into a gap goes on to the next data. */
  #move(name, options) {
    const { range, whole, timeline } = this;
    const length = range.end - range.start;
    let { start, end } = partOf(range, ...MOVES[name].slice(2));
    if (name === "wider") {
      if (start < whole.start) start = whole.start < range.start ? whole.start : range.start;
      if (end > whole.end) end = whole.end > range.end ? whole.end : range.end;
    } else if (name !== "closer" && !timeline.spanIn({ start, end })) {
      const { spans } = timeline;
      const next = name === "later" ? spans.find((span) => span.start >= end) : spans.findLast((span) => span.end <= start);
      if (next) [start, end] = name === "later" ? [next.start, next.start + length] : [next.end - length, next.end];
    }
    const isAstray = (name === "later" && start >= whole.end) || (name === "earlier" && end <= whole.start);
    if (end - start >= SHORTEST && !isAstray) this.choose({ start, end }, options);
  }

  async #follow() {
    const { start, end, from, to } = this.view.query;
    const range = (this.range = start && end ? checked({ start, end }) : this.#opening);
    const texts = formatRange(range);
    [this.#start.value, this.#end.value, this.#length.textContent] = [texts.start, texts.end, duration(seconds(range))];
    let extent = from && to ? checked({ start: from, end: to }) : this.whole;
    if (from && (range.start < extent.start || range.end > extent.end)) extent = partOf(range, -0.5, 1.5);
    this.timeline.select(range);
    await this.timeline.show(extent);
    if (range === this.range) this.onChoose(range);
  }
}

const timeInput = () => el("input", { spellcheck: "false", required: true });

function checked(texts) {
  const range = parseRange(texts);
  if (range.end <= range.start) throw new Error("The end must be after the start.");
  return range;
}
