// A request as a line for a POSIX shell. The token appears only as a variable.

import { button, el } from "./dom.js";
import { currentToken } from "./token.js";

// Nothing is special inside single quotes, except a single quote.
const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

// JSON escapes line breaks. A terminal could still act on what lies beyond ASCII.
const asciiJson = (value) =>
  JSON.stringify(value).replace(/[^ -~]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`);

/** With a body it posts JSON. Without, it saves the answer under the name that the service gives. */
export function curlLine(url, body) {
  const token = currentToken() ? ['-H "Authorization: Bearer $HYDROVAULT_TOKEN"'] : [];
  const action = body
    ? ["--fail-with-body", "-H 'Content-Type: application/json' -d", quoted(asciiJson(body))]
    : ["--fail -OJ"];
  return ["curl", ...action, ...token, quoted(url)].join(" ");
}

export function copyable(line) {
  const code = el("code", {}, line);
  const copy = button("Copy curl line", async () => {
    try {
      await navigator.clipboard.writeText(line);
      copy.textContent = "Copied";
    } catch {
      // Browsers keep the clipboard from pages on plain HTTP.
      getSelection().selectAllChildren(code);
      copy.textContent = "Press Ctrl+C";
    }
  }, { "aria-live": "polite" });
  return el("div", { class: "command" }, code, copy);
}
