// The spectrogram or echogram of a range, with its controls. Dragging across it chooses a part.

import { el, errorNote, field, fill, notes, select } from "./dom.js";
import { watchDrags } from "./drag.js";
import { Figure } from "./figure.js";
import { hertz, signal } from "./format.js";
import { formatRange, parseRange, partOf } from "./time.js";

const MOST_ECHO_CHANNELS = 32;
const PNG_TEXT_BYTES = 2048;
const NOT_FOR_A_FAN = ["angle", "channel", "spreading"];
const NOT_FOR_SOUNDINGS = ["view", "angle", "channel", "spreading", "min_db", "max_db"];
const FFT_SIZES = Array.from({ length: 13 }, (_, power) => 64 << power);

export class Picture {
  /** What the service warns of in the picture that is shown. */
  warnings = el("div");
  #range;
  #shownRange;
  #figure;
  #fields = {};
  #controls = {};
  #playhead = el("div", { class: "playhead", hidden: true });
  #plot = el("div", { class: "plot", hidden: true }, this.#playhead);

  constructor(view, stream, { onSelect, onClick, onSampled }) {
    Object.assign(this, { stream, onSampled });
    this.kind = stream.kind === "audio" ? "spectrogram" : "echogram";
    for (const [name, [label, control]] of Object.entries(stream.kind === "audio" ? forSound(stream) : forSonar(stream))) {
      this.#fields[name] = field(label, (this.#controls[name] = view.bind(name, control)));
    }
    if (this.#fields.statistic) this.#fields.statistic.hidden = true;
    this.controls = el("div", { class: "row spread over-picture" },
      el("h2", {}, stream.kind === "audio" ? "Spectrogram" : "Echogram"),
      el("div", { class: "row settings" }, Object.values(this.#fields)));
    this.#figure = new Figure("picture", view.signal, {
      onDrawn: (drawn) => this.#fitTo(drawn),
      explain: (error) => this.#explain(error),
    });
    this.element = this.#figure.element;
    this.element.append(this.#plot);
    watchDrags(this.#plot, { onDrag: (first, last) => onSelect(partOf(this.#shownRange, first, last)), onClick });
  }

  /** The controls' values, by the names of their query parameters. */
  get choices() {
    const isFan = this.#controls.view?.value === "fan";
    const applying = Object.entries(this.#controls).filter(([name]) => !(isFan && NOT_FOR_A_FAN.includes(name)));
    return Object.fromEntries(applying.map(([name, control]) => [name, control.value]));
  }

  show(range) {
    this.#range = range;
    const query = { ...formatRange(range), ...this.choices };
    // A channel that is set up but does not ping has no number in the picture.
    const frequency = this.stream.channel_frequencies_hz[query.channel];
    if (frequency) query.frequency_hz = frequency;
    const alt = `The ${this.kind} from ${query.start} to ${query.end}`;
    this.#figure.show({ parts: ["streams", this.stream.id, `${this.kind}.png`], query, alt, range });
  }

  /** Puts the playhead at a share of the range, or hides it. */
  mark(share) {
    this.#playhead.hidden = !share;
    this.#playhead.style.left = `${100 * share}%`;
  }

  /** The service advises a longer range, but no range is longer than the whole stream. */
  #explain(error) {
    const whole = parseRange(this.stream);
    const isWhole = this.#range.start <= whole.start && this.#range.end >= whole.end;
    if (!(isWhole && this.kind === "echogram" && error.status === 404)) return errorNote(error);
    return el("p", { class: "hint" }, "This stream has no ping to draw with these settings. Its files may hold only navigation.");
  }

  async #fitTo(drawn) {
    const warnings = drawn?.response.headers.get("Hydrovault-Warnings")?.split(",") ?? [];
    fill(this.warnings, notes(warnings.map(decodeURIComponent), "warning"));
    const isFan = drawn?.query.view === "fan";
    this.#plot.hidden = !drawn || isFan;
    const drawnFrom = drawn?.response.headers.get("Hydrovault-Drawn-From") ?? "";
    this.onSampled(drawnFrom.includes("excerpts") && !drawn.query.fft);
    if (!drawn) return;
    this.#shownRange = drawn.range;
    const [left, top, width, height] = drawn.response.headers.get("Hydrovault-Plot-Area").split(",").map(Number);
    const [across, down] = [drawn.size.width, drawn.size.height].map((whole) => (px) => `${(100 * px) / whole}%`);
    Object.assign(this.#plot.style, { left: across(left), top: down(top), width: across(width), height: down(height) });
    // Only the pings tell whether a line has water column. The picture's description has it.
    const isSoundings = (await drawn.png.slice(0, PNG_TEXT_BYTES).text()).includes("Valid soundings");
    const unused = isSoundings ? NOT_FOR_SOUNDINGS : isFan ? NOT_FOR_A_FAN : [];
    const hidden = drawnFrom.includes("levels") ? unused : [...unused, "statistic"];
    for (const [name, each] of Object.entries(this.#fields)) each.hidden = hidden.includes(name);
  }
}

const number = (attributes) => el("input", { type: "number", step: "any", ...attributes });

const colourScale = () => ({
  min_db: ["Min dB", number({ placeholder: "auto" })],
  max_db: ["Max dB", number({ placeholder: "auto" })],
});

function forSound(stream) {
  const { channels, channel_tags: tags, metadata } = stream;
  const names = Array.isArray(metadata.channel_names) ? metadata.channel_names : tags.map((tag) => `tag ${tag}`);
  const numbers = Array.from({ length: channels }, (_, n) => [n, names[n] ? `${n} (${names[n]})` : n]);
  const isCalibrated = stream.calibrations.length || stream.recorder_full_scale_db;
  return {
    ...(channels > 1 && { channel: ["Channel", select(numbers)] }),
    ...(isCalibrated && { unit: ["Unit", select([["auto", "dB re 1 µPa"], ["dbfs", "dBFS"]])] }),
    statistic: ["Each column", select([["max", "Loudest minute"], ["mean", "Mean"]])],
    scale: ["Frequency", select([["linear", "Linear"], ["log", "Log"]])],
    min_hz: ["From Hz", number({ min: 0, placeholder: "all" })],
    max_hz: ["Up to Hz", number({ min: 1, placeholder: "all" })],
    fft: ["FFT size", select([["", "Auto"], ...FFT_SIZES])],
    ...colourScale(),
  };
}

function forSonar(stream) {
  // If a user chose the stream's id, any control may apply.
  const frequencies = stream.channel_frequencies_hz;
  const isMultibeam = signal(stream).startsWith("Multibeam");
  const isEchosounder = frequencies.length > 0 || signal(stream).startsWith("Echosounder");
  const channel = frequencies.length
    ? select(frequencies.map((hz, n) => [n, hz ? hertz(hz) : n]))
    : number({ min: 0, max: MOST_ECHO_CHANNELS, step: 1, value: 0 });
  const spreadings = [["20", "20 log R"], ["40", "40 log R"], ["0", "None"]];
  return {
    ...(!isEchosounder && {
      view: ["View", select([["time", "Against time"], ["fan", "Fan of the first ping"]])],
      angle: ["Beam (° to port)", number({ min: -90, max: 90, value: 0 })],
    }),
    ...(!isMultibeam && { channel: ["Channel", channel] }),
    // The levels in a HAC file are corrected already.
    ...(isEchosounder && !stream.id.endsWith(".hac") && { spreading: ["Spreading", select(spreadings)] }),
    ...colourScale(),
  };
}
