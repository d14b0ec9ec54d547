// The list of jobs, under the form that starts one.

import { badge, card, el, table } from "./dom.js";
import { moment, place, saving, sizes } from "./format.js";
import { jobForm } from "./job-form.js";
import { PagedList } from "./paged.js";
import { poll } from "./poll.js";

export async function jobsView({ query, signal }) {
  const list = new PagedList(["jobs"], { limit: 20, signal, render });
  const [form] = await Promise.all([jobForm(query.get("like"), signal), list.refresh()]);
  const errors = el("div");
  poll(() => list.refresh(), { everyMs: 2000, errors, signal });
  return [
    el("h1", {}, "Jobs"),
    card(el("h2", {}, "Start a job"), form),
    card(el("h2", {}, "Newest first"), errors, list.element),
  ];
}

export function jobTitle({ operation, options, source }) {
  const verb = { decompress: "Restore", rm: "Remove" }[operation] ?? operation[0].toUpperCase() + operation.slice(1);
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
    el("a", { href: `#/jobs/${encodeURIComponent(job.id)}` }, jobTitle(job)),
    [badge(job.status), isActive(job) && ` ${job.progress}%`],
    [job.counts.total.toLocaleString("en"), job.counts.failed > 0 && ` (${job.counts.failed} failed)`],
    warningCounts(job),
    sizes(job),
    saving(job),
    moment(job.created),
  ];
  return table(["Job", "Status", "Items", "Warnings", "Size", "Saved", "Created (UTC)"], jobs.map(row));
}
