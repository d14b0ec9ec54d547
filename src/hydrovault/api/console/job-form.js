// The form that starts a job, or previews it.

import { address, json } from "./api.js";
import { el, field, reporting, select } from "./dom.js";

const OPERATIONS = [
  ["compress", "Compress"],
  ["decompress", "Restore"],
  ["check", "Check originals"],
  ["verify", "Verify"],
  ["repair", "Repair"],
  ["index", "Index"],
  ["retime", "Retime"],
];
const USUAL_STORES = {
  compress: ["raw", "archive"],
  decompress: ["archive", "restored"],
  check: ["raw", "archive"],
  verify: ["archive"],
  repair: ["archive"],
  index: ["archive"],
  retime: ["archive"],
};

export async function startJob(request) {
  const job = await json(address(["jobs"]), { method: "POST", body: request });
  location.hash = `#/jobs/${encodeURIComponent(job.id)}`;
}

/** `likeId` names a job whose request fills the form. */
export async function jobForm(likeId, signal) {
  const stores = (await json(address(["stores"]), { signal })).items;
  const like = likeId ? await json(address(["jobs", likeId]), { signal }) : {};
  const text = (value, placeholder) => el("input", { value, placeholder, spellcheck: "false" });
  const names = (some) => some.map((store) => store.name);

  const operation = select(OPERATIONS, like.operation, () => adapt(true));
  const source = select(names(stores), like.source?.store);
  const sourcePrefix = text(like.source?.prefix, "Everything");
  const target = select(names(stores), like.target?.store);
  const copy = select([["", "None"], ...names(stores)], like.copies?.[0]?.store);
  const copyPrefix = text(like.copies?.[0]?.prefix, "As the source's");
  const targetPrefix = text(like.target?.prefix, "The top");
  const naming = {
    stream: text(like.options?.stream, "From folders and names"),
    timezone: text(like.options?.timezone, "UTC"),
    pattern: text(like.options?.pattern, "{stream}_%Y%m%d_%H%M%S"),
    codec: text(like.options?.codec, "auto"),
  };
  const overwrite = el("input", { type: "checkbox", checked: like.options?.overwrite });

  const targetFields = [field("Target store", target), field("Target prefix", targetPrefix)];
  const copyFields = [field("Copy's store", copy), field("Copy's prefix", copyPrefix)];
  const overwriting = el("label", { class: "check" }, overwrite, "Replace what is in the target");
  const codecField = field("Codec", naming.codec);
  const options = el("details", { open: Boolean(likeId) },
    el("summary", {}, "Times, streams and codec"),
    el("div", { class: "fields" },
      field("Stream", naming.stream),
      field("Time zone of names", naming.timezone),
      field("Name pattern", naming.pattern),
      codecField));
  // Enter presses the first button, so the one that writes nothing comes first.
  const preview = el("button", {}, "Preview");
  const start = el("button", { class: "primary" }, "Start");
  const errors = el("div");

  function adapt(chooseStores) {
    const usual = USUAL_STORES[operation.value];
    const writes = usual.length > 1 && operation.value !== "check";
    stores.forEach((store, at) => {
      target.options[at].disabled = writes && store.read_only;
    });
    if (target.selectedOptions[0]?.disabled) target.value = stores.find((store) => !store.read_only)?.name;
    [source, target].forEach((store, at) => {
      const offered = [...store.options].some((option) => option.value === usual[at]);
      if (chooseStores && offered) store.value = usual[at];
    });
    for (const part of targetFields) part.hidden = usual.length === 1;
    for (const part of copyFields) part.hidden = operation.value !== "repair";
    overwriting.hidden = codecField.hidden = !writes;
    options.hidden = preview.hidden = !["compress", "retime"].includes(operation.value);
  }

  function request(isPreview) {
    const body = { operation: operation.value, source: { store: source.value, prefix: sourcePrefix.value } };
    if (operation.value === "repair" && copy.value) {
      body.copies = [{ store: copy.value, prefix: copyPrefix.value || sourcePrefix.value }];
    }
    if (!targetFields[0].hidden) body.target = { store: target.value, prefix: targetPrefix.value };
    if (overwriting.hidden && options.hidden) return body;
    body.options = overwriting.hidden ? {} : { overwrite: overwrite.checked };
    if (options.hidden) return body;
    for (const [name, input] of Object.entries(naming)) body.options[name] = input.value || undefined;
    const { metadata, codec, codec_options } = like.options ?? {};
    if (codec === naming.codec.value) Object.assign(body.options, { codec_options });
    Object.assign(body.options, { metadata, dry_run: isPreview });
    return body;
  }

  async function onsubmit(event) {
    event.preventDefault();
    preview.disabled = start.disabled = true;
    await reporting(errors, () => startJob(request(event.submitter === preview && !preview.hidden)));
    preview.disabled = start.disabled = false;
  }

  adapt(!likeId);
  return el("form", { class: "stack", onsubmit },
    el("div", { class: "fields" },
      field("Operation", operation),
      field("Source store", source),
      field("Source prefix", sourcePrefix),
      targetFields,
      copyFields),
    options,
    el("div", { class: "row" }, preview, start, overwriting),
    errors);
}
