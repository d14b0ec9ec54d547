// One job: its progress, its savings and each item's result.

import { address, json } from "./api.js";
import { knownCaller } from "./caller.js";
import { copyable, curlLine } from "./curl.js";
import { badge, button, card, el, facts, field, fill, lossyBadge, notes, reporting, select, table } from "./dom.js";
import { bytes, duration, moment, place, saving, sizes } from "./format.js";
import { canEdit, startJob } from "./job-form.js";
import { isActive, jobTitle, warningCounts } from "./jobs.js";
import { PagedList } from "./paged.js";
import { poll } from "./poll.js";
import { saveButton } from "./save.js";
import { linkTo } from "./view.js";

const ITEM_FILTERS = [["", "All"], "failed", "successful", "skipped", "running", "dismissed"];

export async function jobView(view) {
  const { id, signal } = view;
  let job = await json(address(["jobs", id]), { signal });
  let updates = 0;
  const { operation, source, target, copies, options } = job;
  const request = { operation, source, target, copies, options };
  const mayWrite = knownCaller()?.may_write ?? true;

  const status = el("span", { role: "status" });
  const progress = el("progress", { max: 100, "aria-label": "Progress" });
  const [summary, errors, pollErrors] = [el("div", { class: "stack" }), el("div"), el("div")];
  const render = (page) => itemTable(page, job);
  const items = new PagedList(view, ["jobs", id, "items"], { limit: 25, filters: ["status", "warning"], render });
  const filter = items.bind("status", select(ITEM_FILTERS));
  const kindsAtFirst = new Set([...Object.keys(job.warning_counts), view.query.warning ?? "any"]);
  kindsAtFirst.delete("any");
  const kinds = items.bind("warning", select([["", "With or without"], ["any", "Of any kind"], ...kindsAtFirst]));

  const change = (method, ...parts) => () => reporting(errors, () => update(method, parts));
  const cancel = button("Cancel job", change("DELETE"));
  const retry = button("Retry", change("POST", "retry"));
  const inEarnest = { ...request, options: { ...options, dry_run: false } };
  const start = button("Start this job", () => reporting(errors, () => startJob(inEarnest)), { class: "primary" });
  const edit = el("a", { class: "button", href: linkTo(["jobs"], { like: id }) }, "Edit a copy");
  const manifest = saveButton("Download manifest", () => address(["jobs", id, "manifest"]), errors, {});

  async function update(method, parts = []) {
    const number = ++updates;
    const latest = await json(address(["jobs", id, ...parts]), { method });
    // The items come first, so that an ended job is never shown with unfinished ones.
    await items.refresh();
    // A slow poll must not undo what a later click has shown.
    if (number === updates) show(latest);
  }

  function show(latest) {
    job = latest;
    if (status.textContent !== job.status) fill(status, badge(job.status));
    progress.value = job.progress;
    progress.hidden = cancel.hidden = !isActive(job);
    retry.hidden = !["failed", "dismissed"].includes(job.status);
    manifest.hidden = !job.manifest;
    start.hidden = !options.dry_run || isActive(job);
    for (const kind of Object.keys(job.warning_counts)) {
      if (![...kinds.options].some(({ value }) => value === kind)) kinds.append(el("option", { value: kind }, kind));
    }
    const warnings = notes(job.warnings, "warning");
    fill(summary, jobFacts(job), warnings, job.error && el("p", { class: "error" }, job.error));
  }

  await items.refresh();
  show(job);
  poll(() => isActive(job) && update("GET"), { everyMs: 700, errors: pollErrors, signal });
  return [
    el("h1", {}, jobTitle(job), " ", status),
    card(
      options.dry_run && el("p", { class: "hint" }, "A preview writes nothing, and its sizes are estimates."),
      progress,
      summary,
      el("div", { class: "row" }, mayWrite && [start, cancel, retry, canEdit(job) && edit], manifest),
      errors,
      pollErrors,
      el("details", {}, el("summary", {}, "From a shell"), copyable(curlLine(address(["jobs"]), request)))),
    card(
      el("div", { class: "row spread" },
        el("h2", {}, "Items"),
        el("div", { class: "row" }, field("Show", filter), field("Warning", kinds))),
      items.element),
  ];
}

function jobFacts(job) {
  const { total, ...ended } = job.counts;
  const results = Object.entries(ended).filter(([, count]) => count);
  const counts = results.map(([name, count]) => `${count.toLocaleString("en")} ${name}`).join(", ");
  return facts({
    Target: job.target && place(job.target),
    Items: `${counts || 0} of ${total.toLocaleString("en")}`,
    "Left out": job.left_out ? job.left_out.toLocaleString("en") : null,
    Warnings: warningCounts(job) || null,
    Size: sizes(job.operation, job),
    Saved: saving(job),
    Speed: job.bytes_per_second ? `${bytes(job.bytes_per_second)}/s` : null,
    Remaining: isActive(job) && job.seconds_remaining ? duration(job.seconds_remaining) : null,
    "Started (UTC)": moment(job.started),
    Took: job.started && job.finished && duration((new Date(job.finished) - new Date(job.started)) / 1000),
  });
}

function itemTable(items, { operation, options }) {
  if (!items.length) return el("p", { class: "empty" }, "No items to show.");
  const row = (item) => {
    const [file] = item.files;
    const href = file?.stream && linkTo(["streams", file.stream]);
    return [
      [
        el("span", { class: "name" }, item.source),
        item.files.length > 1 && el("span", { class: "hint" }, ` and ${item.files.length - 1} more`),
        notes([item.error, ...item.damage], "failed"),
        notes(item.warnings, "warning"),
      ],
      [badge(item.status), lossyBadge(file?.lossy)],
      href && (options.dry_run ? file.stream : el("a", { href }, file.stream)),
      file?.start && el("span", { title: `From: ${file.time_origin}` }, moment(file.start)),
      sizes(operation, item),
    ];
  };
  return table(["Source", "Status", "Stream", "Start (UTC)", "Size"], items.map(row));
}
