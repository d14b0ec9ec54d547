// One file: its original, what is known of it, and the archives that hold it.

import { address, json } from "./api.js";
import { knownCaller } from "./caller.js";
import { copyable, curlLine } from "./curl.js";
import { button, card, el, facts, notes, reporting, table } from "./dom.js";
import { checkBadge, fileBadges, streamLinks } from "./files.js";
import { bytes, moment } from "./format.js";
import { startJob } from "./job-form.js";
import { saveButton } from "./save.js";

export async function fileView({ id, signal }) {
  const file = await json(address(["files", id]), { signal });
  const [content, errors, checkErrors] = [address(["files", id, "content"]), el("div"), el("div")];
  const metadata = Object.entries(file.metadata);

  function row(archive) {
    const request = { operation: "verify", source: { store: archive.store, prefix: archive.key } };
    const verify = button("Verify now", () => reporting(checkErrors, () => startJob(request)), { class: "small" });
    const key = el("span", { class: "name" }, archive.key);
    return [key, archive.store, bytes(archive.size), checkBadge(archive), knownCaller()?.may_write && verify];
  }

  return [
    el("h1", {}, file.name, " ", fileBadges(file)),
    card(
      facts({
        Size: `${file.size.toLocaleString("en")} bytes`,
        Format: file.format,
        Stream: file.stream ? streamLinks(file) : "None",
        Channel: file.channel,
        "Start (UTC)": moment(file.start),
        "End (UTC)": moment(file.end),
        "Time taken from": file.start && file.time_origin,
        "Modified (UTC)": moment(file.modified),
        "SHA-256 of the original": file.sha256 && el("code", {}, file.sha256),
      }),
      el("div", { class: "row" },
        saveButton(file.lossy ? "Download the lossy copy" : "Download the original", () => content, errors)),
      errors,
      copyable(curlLine(content))),
    file.warnings.length > 0 && card(el("h2", {}, "Warnings when it was archived"), notes(file.warnings, "warning")),
    metadata.length > 0 && card(el("h2", {}, "Metadata"), facts(metadata)),
    card(
      el("h2", {}, file.copies.length ? "Archives" : "Archive"),
      file.linked && el("p", { class: "hint" }, "This is a link. It holds no copy, and reads the original where it lies."),
      table(["Key", "Store", "Size", "Check", ""], [file.archive, ...file.copies].map(row)),
      checkErrors),
  ];
}
