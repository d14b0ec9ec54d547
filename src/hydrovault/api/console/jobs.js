// The list of jobs, under the form that starts one.

import { caller } from "./caller.js";
import { badge, card, el, fill, reporting, table } from "./dom.js";
import { moment, place, saving, sizes } from "./format.js";
import { jobForm } from "./job-form.js";
import { PagedList } from "./paged.js";
import { poll } from "./poll.js";
import { linkTo } from "./view.js";

const VERBS = { decompress: "Restore", rm: "Remove", levels: "Sound levels of" };
const FORM_PARAMETERS = ["like", "operation", "store"];

export async function jobsView(view) {
  const list = new PagedList(view, ["jobs"], { limit: 20, render });
  await list.refresh();
  const [errors, form] = [el("div"), el("div")];
  const { may_write: mayWrite } = await caller();
  let filledFrom;

  async function showForm() {
    const asked = view.pick(FORM_PARAMETERS);
    if (!mayWrite || filledFrom === JSON.stringify(asked)) return;
    filledFrom = JSON.stringify(asked);
    fill(form, await jobForm(asked, view.signal));
  }

  await showForm();
  view.onChange(() => reporting(errors, showForm));
  poll(() => list.refresh(), { everyMs: 2000, errors, signal: view.signal });
  return [
    el("h1", {}, "Jobs"),
    mayWrite
      ? card(el("h2", {}, "Start a job"), form)
      : el("p", { class: "hint" }, "Your token may only read. To start a job, use one with the scope write."),
    card(el("h2", {}, "Newest first"), errors, list.element),
  ];
}

export function jobTitle({ operation, options, source }) {
  const verb = VERBS[operation] ?? operation[0].toUpperCase() + operation.slice(1);
  return `${options.dry_run ? "Preview" : verb} ${place(source)}`;
}

export const isActive = (job) => ["accepted", "running"].includes(job.status);

export function warningCounts(job) {
  const ranked = Object.entries(job.warning_counts).sort(([, one], [, other]) => other - one);
  return ranked.map(([kind, count]) => `${count.toLocaleString("en")} ${kind}`).join(", ");
}

function render(jobs) {
  if (!jobs.length) return el("p", { class: "empty" }, "No job has been started yet.");
  const row = (job) => [
    el("a", { href: linkTo(["jobs", job.id]) }, jobTitle(job)),
    [badge(job.status), isActive(job) && ` ${job.progress}%`],
    [job.counts.total.toLocaleString("en"), job.counts.failed > 0 && ` (${job.counts.failed} failed)`],
    Object.keys(job.warning_counts).length > 0 && el("span", { class: "wraps" }, warningCounts(job)),
    sizes(job.operation, job),
    saving(job),
    moment(job.created),
  ];
  return table(["Job", "Status", "Items", "Warnings", "Size", "Saved", "Created (UTC)"], jobs.map(row));
}
