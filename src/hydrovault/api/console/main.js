// Shows the view that the address names. A view's signal ends its work when it is left.

import { button, el, errorNote, fill } from "./dom.js";
import { jobView } from "./job.js";
import { jobsView } from "./jobs.js";
import { streamView } from "./stream.js";
import { streamsView } from "./streams.js";
import { askForToken, currentToken } from "./token.js";

const main = document.querySelector("main");
let leaving = new AbortController();

async function show() {
  leaving.abort();
  const { signal } = (leaving = new AbortController());
  const [path, search] = location.hash.slice(2).split("?");
  const [first, id] = path.split("/");
  const section = first === "jobs" ? "jobs" : "streams";
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === `#/${section}` ? "page" : null;
  }
  fill(main, el("p", { class: "hint" }, "Loading…"));
  const views = { jobs: id ? jobView : jobsView, streams: id ? streamView : streamsView };
  let content;
  try {
    const query = new URLSearchParams(search);
    content = await views[section]({ id: decodeURIComponent(id ?? ""), query, signal });
  } catch (error) {
    content = [el("h1", {}, "This cannot be shown"), errorNote(error), button("Try again", show)];
  }
  if (signal.aborted) return;
  fill(main, content);
  document.title = `${main.querySelector("h1").firstChild.textContent} · Hydrovault`;
}

addEventListener("hashchange", () => {
  main.focus({ preventScroll: true });
  show();
});
document.getElementById("token-button").addEventListener("click", async () => {
  if (await askForToken(currentToken() ? "A token is in use." : "No token is in use.")) show();
});
show();
