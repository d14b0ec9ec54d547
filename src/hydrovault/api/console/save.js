// Saves a response as a file, with the token if one is in use.

import { call } from "./api.js";
import { button, el, reporting } from "./dom.js";
import { currentToken } from "./token.js";

const REVOKE_MS = 60_000;

/** A refusal is shown in `errors`. */
export function saveButton(text, urlOf, errors, attributes = { class: "primary" }) {
  const control = button(text, async () => {
    if (control.ariaBusy === "true") return;
    [control.ariaBusy, control.textContent] = ["true", "Downloading…"];
    await reporting(errors, () => save(urlOf()));
    [control.ariaBusy, control.textContent] = ["false", text];
  }, attributes);
  return control;
}

async function save(url) {
  // Asking first lets a refusal be shown here. A link would only report a failed download.
  const response = await call(url);
  let href = url;
  if (currentToken()) {
    href = URL.createObjectURL(await response.blob());
    setTimeout(() => URL.revokeObjectURL(href), REVOKE_MS);
  } else {
    await response.body.cancel();
  }
  el("a", { href, download: nameIn(response.headers.get("Content-Disposition")) }).click();
}

function nameIn(disposition) {
  const [, plain] = /filename="([^"]*)"/.exec(disposition);
  try {
    return decodeURIComponent(/filename\*=UTF-8''([^;]*)/i.exec(disposition)?.[1] ?? encodeURIComponent(plain));
  } catch {
    return plain; // The name's bytes are not UTF-8.
  }
}
