// What the token in use allows, so that the console offers nothing that would be refused.

import { address, json } from "./api.js";
import { counted } from "./format.js";
import { currentToken } from "./token.js";

let known = null;

export async function caller() {
  if (!known || known.token !== currentToken()) {
    const rights = await json(address(["caller"]));
    known = { token: currentToken(), rights };
  }
  return known.rights;
}

/** Null before the service has told. */
export const knownCaller = () => (known?.token === currentToken() ? known.rights : null);

export function rightsInWords({ token, streams, may_write: mayWrite }) {
  if (token === null && mayWrite) return "This service needs no token.";
  if (token === null && currentToken()) return "The service does not know this token. You see what is public.";
  if (token === null) return "No token is in use. You see what is public.";
  if (streams) return `The token "${token}" may read ${counted(streams.length, "stream")}: ${streams.join(", ")}.`;
  return `The token "${token}" may read everything${mayWrite ? " and start jobs" : ", but may not start jobs"}.`;
}

export function rightsInBrief({ token, may_write: mayWrite }) {
  if (token !== null) return mayWrite ? token : `${token}, read only`;
  return currentToken() && !mayWrite ? "Unknown token" : "";
}
