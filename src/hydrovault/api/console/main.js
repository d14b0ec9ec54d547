// Shows the view that the address names. If only its parameters change, the view follows by itself.

import { caller, knownCaller, rightsInBrief, rightsInWords } from "./caller.js";
import { button, el, errorNote, fill } from "./dom.js";
import { fileView } from "./file.js";
import { filesView } from "./files.js";
import { jobView } from "./job.js";
import { jobsView } from "./jobs.js";
import { storesView } from "./stores.js";
import { streamView } from "./stream.js";
import { streamsView } from "./streams.js";
import { askForToken, currentToken } from "./token.js";
import { View, currentPath } from "./view.js";

// Each section's list, and the page of one of its items.
const SECTIONS = {
  streams: [streamsView, streamView],
  files: [filesView, fileView],
  stores: [storesView, storesView],
  jobs: [jobsView, jobView],
};

const main = document.querySelector("main");
let view;
let isShown = false;

async function show() {
  view?.leave();
  const own = (view = new View());
  const [first, id] = own.path.split("/");
  const section = Object.hasOwn(SECTIONS, first) ? first : "streams";
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === `#/${section}` ? "page" : null;
  }
  isShown = false;
  fill(main, el("p", { class: "hint" }, "Loading…"));
  let content;
  let failure;
  try {
    await caller();
    content = await SECTIONS[section][id ? 1 : 0](own);
    await caller(); // The view may have asked for a token.
  } catch (error) {
    failure = [el("h1", {}, "This cannot be shown"), errorNote(error), button("Try again", show)];
  }
  if (own.signal.aborted) return;
  if (failure) own.leave();
  isShown = !failure;
  fill(main, failure ?? content);
  showRights(knownCaller());
  document.title = `${main.querySelector("h1").firstChild.textContent} · Hydrovault`;
}

function showRights(rights) {
  for (const link of document.querySelectorAll("nav .for-staff")) link.hidden = !rights?.may_see_jobs;
  document.getElementById("caller").textContent = rights ? rightsInBrief(rights) : "";
}

addEventListener("hashchange", () => {
  if (isShown && currentPath() === view.path) return view.changed();
  main.focus({ preventScroll: true });
  show();
});
document.getElementById("token-button").addEventListener("click", async () => {
  const unknown = currentToken() ? "A token is in use." : "No token is in use.";
  if (await askForToken(knownCaller() ? rightsInWords(knownCaller()) : unknown)) show();
});
show();
