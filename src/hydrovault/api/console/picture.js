// The spectrogram or echogram of a range. Dragging across it chooses a part; a click seeks.

import { address, call } from "./api.js";
import { el, errorNote, field, fill, select } from "./dom.js";
import { watchDrags } from "./drag.js";
import { formatRange, partOf } from "./time.js";

// Long enough for a held key or a resized window to come to rest.
const SETTLE_MS = 120;
const MOST_ECHO_CHANNELS = 32;
const PNG_TEXT_BYTES = 2048;
const NOT_FOR_A_FAN = ["angle", "channel"];
const NOT_FOR_SOUNDINGS = ["view", "angle", "channel", "min_db", "max_db"];

export class Picture {
  #range;
  #shownRange;
  #timer;
  #width;
  #controls;
  #drawing = new AbortController();
  #image = el("img", { draggable: "false", hidden: true });
  #playhead = el("div", { class: "playhead", hidden: true });
  #plot = el("div", { class: "plot", hidden: true }, this.#playhead);
  #errors = el("div");
  #frame = el("div", { class: "picture" }, this.#image, this.#plot, this.#errors);

  constructor(stream, { signal, onSelect, onSeek, onChannel }) {
    this.stream = stream;
    this.kind = stream.kind === "audio" ? "spectrogram" : "echogram";
    this.#controls = controlsFor(stream);
    this.#controls.channel?.control.addEventListener("change", onChannel);
    const fields = Object.values(this.#controls).map((each) => (each.field = field(each.label, each.control)));
    this.element = el("div", { class: "stack" },
      el("div", { class: "row spread" },
        el("h2", {}, stream.kind === "audio" ? "Spectrogram" : "Echogram"),
        el("div", { class: "row", onchange: () => this.show(this.#range) }, fields)),
      this.#frame);

    watchDrags(this.#plot, {
      onDrag: (first, last) => onSelect(partOf(this.#shownRange, first, last)),
      onClick: onSeek,
    });
    const resizes = new ResizeObserver(() => {
      if (this.#range && this.#frame.clientWidth !== this.#width) this.show(this.#range);
    });
    resizes.observe(this.#frame);
    signal.addEventListener("abort", () => {
      resizes.disconnect();
      this.#abandon();
      URL.revokeObjectURL(this.#image.src);
    });
  }

  get channel() {
    return this.#controls.channel?.control.value ?? 0;
  }

  show(range) {
    [this.#range, this.#width] = [range, this.#frame.clientWidth];
    this.#abandon();
    this.#frame.ariaBusy = "true";
    this.#timer = setTimeout(() => this.#draw(range), SETTLE_MS);
  }

  /** Puts the playhead at a share of the range, or hides it. */
  mark(share) {
    this.#playhead.hidden = !share;
    this.#playhead.style.left = `${100 * share}%`;
  }

  #abandon() {
    clearTimeout(this.#timer);
    this.#drawing.abort();
  }

  async #draw(range) {
    const { signal } = (this.#drawing = new AbortController());
    const isFan = this.#controls.view?.control.value === "fan";
    const chosen = Object.entries(this.#controls)
      .filter(([name]) => !(isFan && NOT_FOR_A_FAN.includes(name)))
      .map(([name, { control }]) => [name, control.value]);
    const width = Math.min(Math.max(this.#width, 320), 2560);
    const query = { ...formatRange(range), ...Object.fromEntries(chosen), width, height: width < 600 ? 320 : 400 };
    try {
      const response = await call(address(["streams", this.stream.id, `${this.kind}.png`], query), { signal });
      const png = await response.blob();
      // Only the pings tell whether a line has water column. The picture's description has it.
      const isSoundings = (await png.slice(0, PNG_TEXT_BYTES).text()).includes("Valid soundings");
      this.#hideControls(isSoundings ? NOT_FOR_SOUNDINGS : isFan ? NOT_FOR_A_FAN : []);
      URL.revokeObjectURL(this.#image.src);
      this.#image.src = URL.createObjectURL(png);
      this.#image.alt = `The ${this.kind} from ${query.start} to ${query.end}`;
      this.#shownRange = range;
      this.#placePlot(response.headers.get("Hydrovault-Plot-Area"), query);
      [this.#image.hidden, this.#plot.hidden] = [false, isFan];
      fill(this.#errors);
    } catch (error) {
      if (signal.aborted) return;
      this.#image.hidden = this.#plot.hidden = true;
      fill(this.#errors, errorNote(error));
    }
    this.#frame.ariaBusy = "false";
  }

  #hideControls(names) {
    for (const [name, each] of Object.entries(this.#controls)) each.field.hidden = names.includes(name);
  }

  #placePlot(header, size) {
    const [left, top, width, height] = header.split(",").map(Number);
    const [across, down] = [size.width, size.height].map((whole) => (px) => `${(100 * px) / whole}%`);
    Object.assign(this.#plot.style, { left: across(left), top: down(top), width: across(width), height: down(height) });
  }
}

/** Each is named by its query parameter. */
function controlsFor({ id, kind, channels, channel_tags: tags }) {
  const choice = (label, choices) => ({ label, control: select(choices) });
  const number = (label, attributes) => ({ label, control: el("input", { type: "number", ...attributes }) });
  const levels = {
    min_db: number("Min dB", { placeholder: "auto" }),
    max_db: number("Max dB", { placeholder: "auto" }),
  };
  if (kind === "audio") {
    const numbers = Array.from({ length: channels }, (_, n) => [n, tags[n] ? `${n} (tag ${tags[n]})` : n]);
    return {
      ...(channels > 1 && { channel: choice("Channel", numbers) }),
      scale: choice("Frequency", [["linear", "Linear"], ["log", "Log"]]),
      max_hz: number("Up to Hz", { min: 1, placeholder: "all" }),
      ...levels,
    };
  }
  // A stream's id ends as its files do, unless a user chose it. Then any control may apply.
  const [isMultibeam, isEchosounder] = [/\.(kmall|kmwcd|all|wcd|gsf|s7k)$/, /\.(raw|hac)$/].map((end) => end.test(id));
  return {
    ...(!isEchosounder && {
      view: choice("View", [["time", "Against time"], ["fan", "Fan of the first ping"]]),
      angle: number("Beam (° to port)", { min: -90, max: 90, value: 0 }),
    }),
    ...(!isMultibeam && { channel: number("Channel", { min: 0, max: MOST_ECHO_CHANNELS, value: 0 }) }),
    ...levels,
  };
}
