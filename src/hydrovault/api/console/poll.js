// Repeats a read while its view is open and in sight. A failure is shown, and tried again.

import { reporting } from "./dom.js";
import { isDeclined } from "./token.js";

export async function poll(read, { everyMs, errors, signal }) {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, everyMs));
    if (signal.aborted) return;
    if (!document.hidden && !isDeclined()) await reporting(errors, read);
  }
}
