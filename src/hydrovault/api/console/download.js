// Saves a range as a file, and gives the curl line that does the same.

import { address } from "./api.js";
import { copyable, curlLine } from "./curl.js";
import { el, field, fill, select } from "./dom.js";
import { saveButton } from "./save.js";
import { formatRange } from "./time.js";

// Each choice has its words, its route, and what a saved file needs to be of use by itself.
const OF_SOUND = {
  wav: ["WAV", "audio", { timestamp: true }],
  flac: ["FLAC", "audio"],
  npy: ["NumPy", "audio"],
  x3a: ["X3", "audio"],
  nc: ["Sound levels, netCDF", "levels"],
  csv: ["Sound levels, CSV", "levels"],
  npz: ["Sound levels, NumPy", "levels"],
};
const OF_SONAR = {
  native: ["The instrument's own", "pings", { navigation: true }],
  npz: ["NumPy arrays", "pings"],
};
const BANDS = [["millidecade", "Millidecades"], ["decidecade", "Decidecades"], ["broadband", "Broadband"]];

export class Download {
  #url;
  #formats;
  #format;
  #options;
  #command = el("div");
  #errors = el("div");

  constructor(view, stream) {
    this.streamId = stream.id;
    this.#formats = stream.kind === "audio" ? OF_SOUND : OF_SONAR;
    this.#format = view.bind("format", select(Object.entries(this.#formats).map(([name, [text]]) => [name, text])));
    const option = (route, name, label, control) => ({ route, name, control, field: field(label, view.bind(name, control)) });
    this.#options = stream.kind !== "audio" ? [] : [
      option("audio", "channels", "Channels", el("input", { placeholder: "all, or 0,2-4", class: "short" })),
      option("audio", "rate", "Rate (Hz)", el("input", { type: "number", min: 1, placeholder: "as recorded", class: "short" })),
      option("levels", "bands", "Bands", select(BANDS)),
    ];
    this.element = el("div", { class: "stack" },
      el("div", { class: "row" },
        field("Format", this.#format),
        this.#options.map((each) => each.field),
        saveButton("Download", () => this.#url, this.#errors)),
      this.#errors,
      this.#command);
  }

  /** Levels are those of the picture's channel, in its unit. */
  show(range, { channel, unit }) {
    const format = this.#format.value || Object.keys(this.#formats)[0];
    const [, route, completing] = this.#formats[format];
    const query = { ...formatRange(range), format, ...completing, ...(route === "levels" && { channel, unit }) };
    for (const option of this.#options) {
      option.field.hidden = option.route !== route;
      if (option.route === route) query[option.name] = option.control.value;
    }
    const url = address(["streams", this.streamId, route], query);
    if (url === this.#url) return;
    this.#url = url;
    fill(this.#command, copyable(curlLine(url)));
    fill(this.#errors);
  }
}
