// Keeps the token for this tab, and asks for one when the service wants it.

const KEY = "hydrovault-token";
const dialog = document.getElementById("token-dialog");
const input = document.getElementById("token-input");

let asking = null;
let declined = false;

export const currentToken = () => sessionStorage.getItem(KEY);

/** Whether the user closed the dialog with no token while one was needed. Polling then rests. */
export const isDeclined = () => declined;

/** As `askForToken`, after a refusal. */
export async function needToken() {
  const reason = currentToken() ? "The service refused that token." : "This service needs a token.";
  declined = !(await askForToken(reason));
  return !declined;
}

/** Resolves to whether the token was changed. Calls that overlap share one dialog. */
export function askForToken(reason) {
  asking ??= new Promise((resolve) => {
    document.getElementById("token-reason").textContent = reason;
    document.getElementById("token-forget").hidden = !currentToken();
    dialog.returnValue = "";
    dialog.addEventListener("close", () => resolve(applyChoice()), { once: true });
    dialog.showModal();
  });
  return asking;
}

function applyChoice() {
  if (dialog.returnValue === "use") sessionStorage.setItem(KEY, input.value.trim());
  if (dialog.returnValue === "forget") sessionStorage.removeItem(KEY);
  if (dialog.returnValue) declined = false;
  input.value = "";
  asking = null;
  return dialog.returnValue !== "";
}
