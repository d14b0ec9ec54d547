// A picture that the service draws to fit: at the screen's own sharpness, and in the page's theme.

import { address, call } from "./api.js";
import { el, errorNote, fill } from "./dom.js";
import { theme } from "./theme.js";

// Long enough for a held key or a resized window to come to rest.
const SETTLE_MS = 120;
const [LEAST_WIDTH, MOST_WIDTH, MOST_RATIO] = [320, 2560, 3];

export class Figure {
  #wanted;
  #url;
  #timer;
  #drawing = new AbortController();
  #image = el("img", { draggable: "false", hidden: true });
  #note = el("div", { class: "refusal" });

  /** `onDrawn` gets what was asked, with the size and the response, or null if nothing is shown. */
  constructor(kind, signal, { onDrawn = () => {}, explain = errorNote } = {}) {
    Object.assign(this, { onDrawn, explain });
    this.element = el("div", { class: `figure ${kind}` }, this.#image, this.#note);
    const resizes = new ResizeObserver(() => this.#refresh());
    resizes.observe(this.element);
    addEventListener("themechange", () => this.#refresh(), { signal });
    signal.addEventListener("abort", () => {
      resizes.disconnect();
      this.#abandon();
      URL.revokeObjectURL(this.#image.src);
    });
  }

  /** `wanted` has the route's `parts`, its `query`, and the picture in words as `alt`. */
  show(wanted) {
    this.#wanted = wanted;
    if (!this.#url) this.element.ariaBusy = "true";
    this.#refresh();
  }

  /** Shows something else in the picture's place. */
  say(...content) {
    this.#abandon();
    this.#wanted = this.#url = null;
    this.#replace(content);
  }

  #refresh() {
    const [wanted, cssWidth] = [this.#wanted, this.element.clientWidth];
    if (!wanted || !cssWidth) return;
    const width = Math.min(Math.max(cssWidth, LEAST_WIDTH), MOST_WIDTH);
    const ratio = Math.floor(100 * Math.max(Math.min(devicePixelRatio, MOST_RATIO, MOST_WIDTH / width), 1)) / 100;
    const height = parseFloat(getComputedStyle(this.element).getPropertyValue("--height"));
    const size = { width: Math.round(width * ratio), height: Math.round(height * ratio) };
    const url = address(wanted.parts, { ...wanted.query, ...size, pixel_ratio: ratio, theme: theme() });
    if (url === this.#url) return;
    this.#abandon();
    [this.#url, this.element.ariaBusy] = [url, "true"];
    this.#timer = setTimeout(() => this.#draw(url, { ...wanted, size }), SETTLE_MS);
  }

  #abandon() {
    clearTimeout(this.#timer);
    this.#drawing.abort();
  }

  async #draw(url, asked) {
    const { signal } = (this.#drawing = new AbortController());
    try {
      const response = await call(url, { signal });
      const png = await response.blob();
      URL.revokeObjectURL(this.#image.src);
      Object.assign(this.#image, { src: URL.createObjectURL(png), alt: asked.alt, hidden: false }, asked.size);
      fill(this.#note);
      await this.onDrawn({ ...asked, response, png });
      if (!signal.aborted) this.element.ariaBusy = "false";
    } catch (error) {
      if (!signal.aborted) this.#replace(this.explain(error));
    }
  }

  #replace(content) {
    [this.#image.hidden, this.element.ariaBusy] = [true, "false"];
    fill(this.#note, content);
    this.onDrawn(null);
  }
}
