// Plays one channel of a range. The browser seeks in it with Range requests.

import { address, call } from "./api.js";
import { el, errorNote, field, fill, select } from "./dom.js";
import { playableAddress } from "./playable.js";
import { formatRange, seconds } from "./time.js";

const [LOWEST_HZ, HIGHEST_HZ] = [8000, 48_000];
const MOST_HOURS = 3;
const SPEEDS = [0.25, 0.5, 1, 2, 4, 8, 16].map((speed) => [speed, `${speed}×`]);
const GAINS_DB = [0, 10, 20, 30, 40, 50, 60].map((gain) => [gain, `+${gain} dB`]);

export class Player {
  #url;
  #amplifier;
  #frame;
  #loading = new AbortController();
  #audio = el("audio", { controls: true, preload: "metadata", "aria-label": "The range's sound" });
  #speed = select(SPEEDS, 1);
  #gain = select(GAINS_DB, 0);
  #errors = el("div");
  #controls = el("div", { class: "row player" }, this.#audio, field("Speed", this.#speed), field("Gain", this.#gain));
  #tooLong = el("p", { class: "hint" }, `To listen, choose ${MOST_HOURS} hours or less: click the picture, or drag across it.`);
  element = el("div", { class: "stack" }, this.#controls, this.#tooLong, this.#errors);

  constructor(view, onMove) {
    this.streamId = view.id;
    view.bind("speed", this.#speed);
    view.bind("gain", this.#gain);
    view.onChange(() => this.#adjust());
    this.#adjust();
    const audio = this.#audio;
    // Played faster, a whale's call should rise into hearing.
    audio.preservesPitch = false;
    const follow = () => {
      cancelAnimationFrame(this.#frame);
      onMove(audio.currentTime / audio.duration);
      if (!audio.paused) this.#frame = requestAnimationFrame(follow);
    };
    for (const event of ["play", "seeking", "emptied"]) audio.addEventListener(event, follow);
    audio.addEventListener("error", () => this.#explain());
    audio.addEventListener("play", () => this.#adjust());
    view.signal.addEventListener("abort", () => {
      this.#unload();
      this.#amplifier?.context.close();
    });
  }

  /** Whether the range is short enough to be played. */
  get isLoaded() {
    return Boolean(this.#url);
  }

  async load(range, channel, recordedHz) {
    const rate = Math.min(Math.max(Math.floor(recordedHz), LOWEST_HZ), HIGHEST_HZ);
    const query = { ...formatRange(range), channels: channel, rate };
    const url = seconds(range) <= MOST_HOURS * 3600 ? address(["streams", this.streamId, "audio"], query) : null;
    if (url === this.#url) return;
    this.#unload();
    [this.#url, this.#controls.hidden, this.#tooLong.hidden] = [url, !url, Boolean(url)];
    if (!url) return;
    const { signal } = (this.#loading = new AbortController());
    try {
      const playable = await playableAddress(this.#url, signal);
      if (!signal.aborted) this.#audio.src = playable;
    } catch (error) {
      if (!signal.aborted) this.#refuse(error);
    }
  }

  seek(share) {
    if (this.#audio.duration) this.#audio.currentTime = share * this.#audio.duration;
  }

  #unload() {
    this.#loading.abort();
    URL.revokeObjectURL(this.#audio.src);
    this.#audio.removeAttribute("src");
    this.#audio.load();
    fill(this.#errors);
  }

  #adjust() {
    this.#audio.defaultPlaybackRate = this.#audio.playbackRate = Number(this.#speed.value) || 1;
    // A browser lets sound be amplified only once the user has started it.
    if (this.#amplifier || (Number(this.#gain.value) && !this.#audio.paused)) this.#applyGain();
  }

  /** Hydrophone recordings often lie far below full scale, where a volume control cannot help. */
  #applyGain() {
    if (!this.#amplifier) {
      const context = new AudioContext();
      this.#amplifier = new GainNode(context);
      // A recorder's offset would otherwise be amplified into clipping.
      const offsetFilter = new BiquadFilterNode(context, { type: "highpass", frequency: 10 });
      context.createMediaElementSource(this.#audio).connect(offsetFilter).connect(this.#amplifier).connect(context.destination);
    }
    this.#amplifier.gain.value = 10 ** (this.#gain.value / 20);
  }

  /** An audio element does not tell why it failed, so the service is asked again. */
  async #explain() {
    const { signal } = this.#loading;
    const cause = await call(this.#url, { headers: { Range: "bytes=0-0" }, signal }).then(
      () => new Error("This browser cannot play these samples. Download them instead."),
      (error) => error,
    );
    if (!signal.aborted) this.#refuse(cause);
  }

  #refuse(cause) {
    fill(this.#errors, errorNote(new Error(cause.status === 404 ? "No sound in this range." : `No sound. ${cause.message}`)));
  }
}
