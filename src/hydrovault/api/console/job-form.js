// The form that starts a job, or previews it.

import { address, json } from "./api.js";
import { browse } from "./browse.js";
import { button, el, field, reporting, select } from "./dom.js";
import { linkTo } from "./view.js";

const PLACING = ["stream", "timezone", "pattern", "metadata"];
const CHOOSING = ["include", "exclude"];
// Each has its words, the stores that it usually takes, and its options.
const OPERATIONS = {
  compress: ["Compress", ["raw", "archive"], [...PLACING, ...CHOOSING, "codec", "overwrite", "dry_run"]],
  link: ["Link, with no copy", ["raw", "archive"], [...PLACING, ...CHOOSING, "overwrite", "dry_run"]],
  decompress: ["Restore", ["archive", "restored"], [...CHOOSING, "overwrite"]],
  check: ["Check originals", ["raw", "archive"], CHOOSING],
  verify: ["Verify", ["archive"], []],
  repair: ["Repair", ["archive"], []],
  index: ["Index", ["archive"], []],
  retime: ["Retime", ["archive"], [...PLACING, "dry_run"]],
  levels: ["Compute sound levels", ["archive"], ["stream"]],
};

export async function startJob(request) {
  const job = await json(address(["jobs"]), { method: "POST", body: request });
  location.hash = linkTo(["jobs", job.id]);
}

export const canEdit = (job) => Object.hasOwn(OPERATIONS, job.operation);

/** It is filled from the job whose id is `like`, or from an `operation` and a `store`. */
export async function jobForm({ like: likeId, operation: asked, store }, signal) {
  const stores = (await json(address(["stores"]), { signal })).items;
  const like = likeId ? await json(address(["jobs", likeId]), { signal }) : { operation: asked, options: {} };
  const names = stores.map((each) => each.name);

  const operation = select(Object.entries(OPERATIONS).map(([name, [text]]) => [name, text]), like.operation, () => adapt(true));
  const source = placeFields("Source", names, like.source, "Everything");
  const target = placeFields("Target", names, like.target, "The top");
  const copy = placeFields("Copy's", [["", "None"], ...names], like.copies?.[0], "As the source's");
  const options = optionFields(like.options);
  const { overwrite, ...folded } = options;
  const details = el("details", { open: Boolean(likeId) },
    el("summary", {}, "Options"),
    el("div", { class: "fields" }, Object.values(folded).map((option) => option.element)));
  // Enter presses the first button, so the one that writes nothing comes first.
  const preview = el("button", {}, "Preview");
  const start = el("button", { class: "primary" }, "Start");
  const errors = el("div");

  function adapt(chooseStores) {
    const [, usual, own] = OPERATIONS[operation.value];
    stores.forEach((each, at) => {
      target.store.options[at].disabled = own.includes("overwrite") && each.read_only;
    });
    if (target.store.selectedOptions[0]?.disabled) target.store.value = stores.find((each) => !each.read_only)?.name;
    [source.store, target.store].forEach((control, at) => {
      if (chooseStores && names.includes(usual[at])) control.value = usual[at];
    });
    [target.element.hidden, copy.element.hidden] = [usual.length === 1, operation.value !== "repair"];
    for (const [name, option] of Object.entries(options)) option.element.hidden = !own.includes(name);
    [details.hidden, preview.hidden] = [!own.length, !own.includes("dry_run")];
  }

  function request(isPreview) {
    // A copy of a job keeps what the form has no field for.
    const kept = likeId && like.operation === operation.value ? like : {};
    const body = { operation: operation.value, source: source.read(), options: { ...kept.options, dry_run: isPreview } };
    if (!target.element.hidden) body.target = target.read();
    if (!copy.element.hidden && copy.store.value) {
      body.copies = [{ ...copy.read(), prefix: copy.read().prefix || body.source.prefix }, ...(kept.copies?.slice(1) ?? [])];
    }
    for (const [name, option] of Object.entries(options)) if (!option.element.hidden) body.options[name] = option.read();
    if (body.options.codec !== kept.options?.codec) delete body.options.codec_options;
    return body;
  }

  async function onsubmit(event) {
    event.preventDefault();
    preview.disabled = start.disabled = true;
    await reporting(errors, () => startJob(request(event.submitter === preview && !preview.hidden)));
    preview.disabled = start.disabled = false;
  }

  adapt(!likeId);
  if (names.includes(store)) source.store.value = store;
  return el("form", { class: "stack", onsubmit },
    el("div", { class: "row places" }, field("Operation", operation), source.element, target.element, copy.element),
    details,
    el("div", { class: "row" }, preview, start, overwrite.element),
    errors);
}

const text = (value, placeholder, more) => el("input", { value, placeholder, spellcheck: "false", ...more });

function placeFields(role, stores, given, placeholder) {
  const [store, prefix] = [select(stores, given?.store), text(given?.prefix, placeholder)];
  async function choose() {
    if (store.value) prefix.value = (await browse(store.value, prefix.value)) ?? prefix.value;
  }
  const element = el("div", { class: "place" },
    field(`${role} store`, store),
    field(`${role} prefix`, prefix),
    button("Browse", choose, { "aria-label": `Browse for the ${role.toLowerCase()} folder` }));
  return { element, store, read: () => ({ store: store.value, prefix: prefix.value }) };
}

/** Each is named by its option, and has an element and a way to read it. */
function optionFields(given) {
  function word(name, label, placeholder) {
    const input = text(given[name], placeholder);
    return { element: field(label, input), read: () => input.value || undefined };
  }
  function patterns(name, label, placeholder) {
    const input = text(given[name]?.join(", "), placeholder);
    return { element: field(label, input), read: () => splitPatterns(input.value) };
  }
  const overwrite = el("input", { type: "checkbox", checked: given.overwrite });
  return {
    stream: word("stream", "Stream", "From folders and names"),
    timezone: word("timezone", "Time zone of names", "UTC"),
    pattern: word("pattern", "Name pattern", "{stream}_%Y%m%d_%H%M%S"),
    codec: word("codec", "Codec", "auto"),
    include: patterns("include", "Only files like", "*.wav, *.xml"),
    exclude: patterns("exclude", "But none like", "Thumbs.db"),
    metadata: metadataFields(given.metadata ?? {}),
    overwrite: {
      element: el("label", { class: "check" }, overwrite, "Replace what is in the target"),
      read: () => overwrite.checked,
    },
  };
}

/** A comma between braces or brackets, as in `*.{wav,flac}`, is part of its pattern. */
function splitPatterns(list) {
  const patterns = [""];
  let depth = 0;
  for (const token of list.match(/\\.|\[[!^]?\]?[^\]/]*\]|./gs) ?? []) {
    depth = Math.max(depth + (token === "{") - (token === "}"), 0);
    if (token === "," && !depth) patterns.push("");
    else patterns[patterns.length - 1] += token;
  }
  return patterns.map((each) => each.trim()).filter(Boolean);
}

/** A row for each key and its value. There is always an empty one at the end. */
function metadataFields(given) {
  const rows = [];
  const element = el("fieldset", { class: "pairs" }, el("legend", {}, "Metadata, kept with each file"));
  function add([key, value] = []) {
    const row = [
      text(key, "site", { "aria-label": "Metadata key" }),
      text(value, "North mooring", { "aria-label": "Metadata value" }),
    ];
    rows.push(row);
    element.append(...row);
  }
  function read() {
    const pairs = rows.map(([key, value]) => [key.value.trim(), value.value]).filter((pair) => pair.join(""));
    const keys = pairs.map(([key]) => key);
    if (keys.includes("") || new Set(keys).size < keys.length) throw new Error("Give each metadata value a key of its own.");
    return Object.fromEntries(pairs);
  }
  [...Object.entries(given), []].forEach((pair) => add(pair));
  element.addEventListener("input", () => rows.at(-1)[0].value && add());
  return { element, read };
}
