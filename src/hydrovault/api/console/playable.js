// An audio element cannot send a token, and a token must not go into a URL. So a service worker
// adds it. Where the browser allows none, as on plain HTTP, the range is fetched whole.

import { call } from "./api.js";
import { bytes } from "./format.js";
import { currentToken } from "./token.js";

const MOST_FETCHED_BYTES = 200e6;
const WORKER_WAIT_MS = 5000;

const workers = navigator.serviceWorker;
workers?.addEventListener("message", (event) => event.ports[0]?.postMessage(currentToken()));
workers?.startMessages();

export async function playableAddress(url, signal) {
  if (!currentToken() || (await hasWorker())) return url;
  const response = await call(url, { signal });
  if (Number(response.headers.get("Content-Length")) > MOST_FETCHED_BYTES) {
    response.body.cancel();
    throw new Error(`With a token and no HTTPS, at most ${bytes(MOST_FETCHED_BYTES)} can be played. Choose less.`);
  }
  return URL.createObjectURL(await response.blob());
}

async function hasWorker() {
  if (!workers || workers.controller) return Boolean(workers);
  await new Promise((resolve) => {
    workers.addEventListener("controllerchange", resolve, { once: true });
    setTimeout(resolve, WORKER_WAIT_MS);
    workers
      .register("console/worker.js", { scope: "./" })
      .then(() => workers.ready)
      .then(({ active }) => active.postMessage("claim"), resolve);
  });
  return Boolean(workers.controller);
}
