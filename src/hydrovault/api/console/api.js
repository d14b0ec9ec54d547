// Calls the service. A refusal becomes an Error with the service's own explanation.

import { currentToken, needToken } from "./token.js";

/** Relative to the page, so that the console also works below a proxy's prefix. */
export function address(parts, query = {}) {
  const url = new URL(["v1", ...parts].map(encodeURIComponent).join("/"), document.baseURI);
  const given = Object.entries(query).filter(([, value]) => (value ?? "") !== "");
  url.search = new URLSearchParams(given).toString().replaceAll("%3A", ":").replaceAll("%2C", ",");
  return url.href;
}

export async function call(url, { method = "GET", headers = {}, body, signal } = {}) {
  for (;;) {
    const token = currentToken();
    const sent = new Headers(headers);
    if (token) sent.set("Authorization", `Bearer ${token}`);
    if (body) sent.set("Content-Type", "application/json");
    const request = { method, headers: sent, body: body && JSON.stringify(body), signal };
    const response = await fetch(url, request).catch(explainSilence);
    if (response.ok) return response;
    if (response.status !== 401 || !(await needToken())) throw await refusal(response);
  }
}

export const json = async (url, options) => (await call(url, options)).json();

function explainSilence(error) {
  if (error.name === "AbortError") throw error;
  throw new Error("The service does not answer. Check that it is running and can be reached.");
}

async function refusal(response) {
  const problem = await response.json().catch(() => ({}));
  const detail = problem.detail ?? `the service answered ${response.status}`;
  return new Error(`${detail[0].toUpperCase()}${detail.slice(1)}.`);
}
