// The percentile plot of a range's one-minute levels, which stands beside its spectrogram.

import { button, el } from "./dom.js";
import { Figure } from "./figure.js";
import { formatRange, seconds } from "./time.js";

const DAY_SECONDS = 86_400;
// It needs several minutes to compare. It reads every one, so a long range waits to be asked for.
const [LEAST_SECONDS, UNASKED_SECONDS, MOST_SECONDS] = [120, 32 * DAY_SECONDS, 366 * DAY_SECONDS];

export class Percentiles {
  #figure;

  constructor(view, stream) {
    Object.assign(this, { view, stream });
    const explain = (error) => hint(error.status === 404 ? "No levels in this range." : error.message);
    this.#figure = new Figure("percentiles", view.signal, { explain });
    this.element = this.#figure.element;
  }

  show(range, { channel, unit, min_hz, max_hz }) {
    const length = seconds(range);
    this.element.hidden = length < LEAST_SECONDS || length > MOST_SECONDS;
    if (this.element.hidden) return this.#figure.say();
    if (length > UNASKED_SECONDS && !this.view.query.percentiles) {
      const ask = button("Draw percentiles", () => this.view.change({ percentiles: "always" }));
      return this.#figure.say(hint("Percentiles read every minute of the range, which takes a while."), ask);
    }
    const query = { ...formatRange(range), channel, unit, min_hz: Number(min_hz) || null, max_hz };
    const alt = `Percentiles of the sound levels from ${query.start} to ${query.end}`;
    return this.#figure.show({ parts: ["streams", this.stream.id, "percentiles.png"], query, alt });
  }
}

const hint = (text) => el("p", { class: "hint" }, text);
