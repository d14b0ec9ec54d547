// Saves a range as a file, and gives the curl line that does the same.

import { address, call } from "./api.js";
import { copyable, curlLine } from "./curl.js";
import { button, el, field, fill, reporting, select } from "./dom.js";
import { formatRange } from "./time.js";
import { currentToken } from "./token.js";

const REVOKE_MS = 60_000;
// What a saved file needs to be of use by itself.
const COMPLETING = { wav: { timestamp: true }, native: { navigation: true } };

export class Download {
  #range;
  #url;
  #controls;
  #command = el("div");
  #errors = el("div");
  #save = button("Download", () => this.#run(), { class: "primary" });

  constructor(stream) {
    const isAudio = stream.kind === "audio";
    this.parts = ["streams", stream.id, isAudio ? "audio" : "pings"];
    this.#controls = isAudio
      ? {
          format: select([["wav", "WAV"], ["flac", "FLAC"], ["npy", "NumPy"], ["x3a", "X3"]]),
          channels: el("input", { placeholder: "all, or 0,2-4", class: "short" }),
          rate: el("input", { type: "number", min: 1, placeholder: "as recorded", class: "short" }),
        }
      : { format: select([["native", "The instrument's own"], ["npz", "NumPy arrays"]]) };
    const labels = { format: "Format", channels: "Channels", rate: "Rate (Hz)" };
    const fields = Object.entries(this.#controls).map(([name, control]) => field(labels[name], control));
    this.element = el("div", { class: "stack" },
      el("div", { class: "row", oninput: () => this.show(this.#range) }, fields, this.#save),
      this.#errors,
      this.#command);
  }

  show(range) {
    const chosen = Object.entries(this.#controls).map(([name, control]) => [name, control.value]);
    const completing = COMPLETING[this.#controls.format.value];
    this.#range = range;
    this.#url = address(this.parts, { ...formatRange(range), ...Object.fromEntries(chosen), ...completing });
    fill(this.#command, copyable(curlLine(this.#url)));
    fill(this.#errors);
  }

  async #run() {
    if (this.#save.ariaBusy === "true") return;
    [this.#save.ariaBusy, this.#save.textContent] = ["true", "Downloading…"];
    await reporting(this.#errors, () => save(this.#url));
    [this.#save.ariaBusy, this.#save.textContent] = ["false", "Download"];
  }
}

async function save(url) {
  // Asking first lets a refusal be shown here. A link would only report a failed download.
  const response = await call(url);
  const [, name] = /filename="([^"]*)"/.exec(response.headers.get("Content-Disposition"));
  let href = url;
  if (currentToken()) {
    href = URL.createObjectURL(await response.blob());
    setTimeout(() => URL.revokeObjectURL(href), REVOKE_MS);
  } else {
    await response.body.cancel();
  }
  el("a", { href, download: name }).click();
}
