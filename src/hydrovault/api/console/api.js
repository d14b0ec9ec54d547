// Calls the service. A refusal becomes an Error with the service's own explanation.

import { currentToken, needToken } from "./token.js";
import { searchText } from "./view.js";

// A service that is busy with pictures of earlier zooms has room again in a moment.
const [BUSY_TRIES, BUSY_WAIT_MS] = [4, 1000];

/** Relative to the page, so that the console also works below a proxy's prefix. */
export function address(parts, query = {}) {
  const url = new URL(["v1", ...parts].map(encodeURIComponent).join("/"), document.baseURI);
  url.search = searchText(query);
  return url.href;
}

export async function call(url, { method = "GET", headers = {}, body, signal } = {}) {
  for (let tries = 1; ; tries++) {
    const token = currentToken();
    const sent = new Headers(headers);
    if (token) sent.set("Authorization", `Bearer ${token}`);
    if (body) sent.set("Content-Type", "application/json");
    const request = { method, headers: sent, body: body && JSON.stringify(body), signal };
    const response = await fetch(url, request).catch(explainSilence);
    if (response.ok) return response;
    const mayWait = response.status === 429 && method === "GET" && tries < BUSY_TRIES;
    if (mayWait) await new Promise((resolve) => setTimeout(resolve, BUSY_WAIT_MS));
    else if (response.status !== 401 || !(await needToken())) throw await refusal(response);
  }
}

export const json = async (url, options) => (await call(url, options)).json();

/** All of a list, through every page. */
export async function everyItem(parts, query, signal) {
  const items = [];
  let cursor = null;
  do {
    const page = await json(address(parts, { ...query, cursor, limit: 1000 }), { signal });
    items.push(...page.items);
    cursor = page.next;
  } while (cursor);
  return items;
}

function explainSilence(error) {
  if (error.name === "AbortError") throw error;
  throw new Error("The service does not answer. Check that it is running and can be reached.");
}

async function refusal(response) {
  const problem = await response.json().catch(() => ({}));
  const detail = problem.detail ?? `the service answered ${response.status}`;
  return Object.assign(new Error(`${detail[0].toUpperCase()}${detail.slice(1)}.`), { status: response.status });
}
