// One stream: choose a range, then see it, hear it and take it away.

import { address, json } from "./api.js";
import { knownCaller } from "./caller.js";
import { button, card, el, facts, reporting } from "./dom.js";
import { Download } from "./download.js";
import { duration, hasPicture, hertz, moment, position, signal as signalText } from "./format.js";
import { startJob } from "./job-form.js";
import { Percentiles } from "./percentiles.js";
import { Picture } from "./picture.js";
import { Player } from "./player.js";
import { RangeChooser } from "./range-chooser.js";
import { streamBadges } from "./streams.js";
import { formatRange, partOf } from "./time.js";
import { linkTo } from "./view.js";

// More metadata than this is folded away, so that the picture stays in sight.
const SHOWN_METADATA = 4;

export async function streamView(view) {
  const stream = await json(address(["streams", view.id]), { signal: view.signal });
  const isAudio = stream.kind === "audio";
  const chooser = new RangeChooser(view, stream, show);
  const picture = new Picture(view, stream, { onSelect: (range) => chooser.choose(range), onClick, onSampled });
  const player = isAudio ? new Player(view, (share) => picture.mark(share)) : null;
  const percentiles = isAudio ? new Percentiles(view, stream) : null;
  const download = new Download(view, stream);
  const sampling = samplingNote(view, stream, () => picture.choices.channel || 0);
  const originals = el("a", {}, "The original files of this range");

  function show(range) {
    percentiles?.show(range, picture.choices);
    picture.show(range);
    player?.load(range, picture.choices.channel || 0, (chooser.timeline.spanIn(range) ?? stream).rate_hz);
    download.show(range, picture.choices);
    originals.href = linkTo(["files"], { stream: stream.id, ...formatRange(range) });
  }

  function onSampled(isSampled) {
    sampling.hidden = !isSampled;
  }

  function onClick(share) {
    if (player?.isLoaded) player.seek(share);
    else chooser.choose(partOf(chooser.range, Math.max(share - 0.05, 0), Math.min(share + 0.05, 1)));
  }

  await chooser.start();
  return [
    el("h1", {}, stream.id, " ", el("span", { class: "hint" }, signalText(stream)), " ", streamBadges(stream)),
    about(stream),
    chooser.element,
    hasPicture(stream)
      ? card(
          picture.controls,
          el("div", { class: "beside pictures" },
            el("div", { class: "stack" }, picture.element, picture.warnings, sampling, player?.element),
            percentiles?.element))
      : card(el("p", { class: "hint" }, "These files accompany an echosounder's .raw files, and hold no echoes to draw.")),
    card(el("div", { class: "row spread" }, el("h2", {}, "Download"), originals), download.element),
  ];
}

/** Says why a long picture can miss events, and offers the job that mends that. */
function samplingNote({ signal }, stream, channel) {
  const errors = el("div");
  async function compute() {
    const [file] = (await json(address(["files"], { stream: stream.id, limit: 1 }), { signal })).items;
    const options = { stream: stream.id, channels: [Number(channel())] };
    await startJob({ operation: "levels", source: { store: file.archive.store }, options });
  }
  return el("div", { class: "row centred", hidden: true },
    el("p", { class: "note" }, "Where no sound levels are stored, the picture is drawn from excerpts and can miss short events."),
    knownCaller()?.may_write && button("Compute levels", () => reporting(errors, compute), { class: "small" }),
    errors);
}

function about(stream) {
  const plain = (value) => (typeof value === "string" ? value : JSON.stringify(value));
  const frequencies = stream.channel_frequencies_hz.map(hertz).join(", ") || null;
  const metadata = Object.entries(stream.metadata)
    .filter(([key]) => !(key === "position" && stream.position) && !(key === "frequencies_hz" && frequencies))
    .map(([key, value]) => [key, plain(value)]);
  const isFolded = metadata.length > SHOWN_METADATA;
  const own = {
    "From (UTC)": moment(stream.start),
    "To (UTC)": moment(stream.end),
    Data: duration(stream.data_seconds),
    Position: stream.position && position(stream.position),
    Frequencies: frequencies,
    Calibration: stream.kind === "audio" ? calibration(stream) : null,
    Files: el("a", { href: linkTo(["files"], { stream: stream.id }) }, "List them"),
  };
  return [
    facts([...Object.entries(own), ...(isFolded ? metadata.filter(([key]) => key === "site") : metadata)]),
    stream.calibration_note && !stream.calibrations.length &&
      el("p", { class: "hint" }, `Not calibrated: ${stream.calibration_note}.`),
    isFolded && el("details", {}, el("summary", {}, "Metadata"), facts(metadata)),
  ];
}

function calibration({ calibrations, recorder_full_scale_db: stated }) {
  if (calibrations.length) return "Set on the stream";
  return stated ? `Full scale is ${Number(stated.toFixed(1))} dB re 1 µPa` : "None";
}
