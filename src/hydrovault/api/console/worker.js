// Adds the token to the player's requests. It keeps nothing: each time it asks the page that plays.

const STREAMS = new URL("v1/streams/", self.registration.scope).href;

self.addEventListener("install", () => self.skipWaiting());
self.addEventListener("message", (event) => event.waitUntil(self.clients.claim()));
self.addEventListener("fetch", (event) => {
  const { destination, url } = event.request;
  if (destination === "audio" && url.startsWith(STREAMS)) event.respondWith(fetchWithToken(event));
});

async function fetchWithToken({ request, clientId }) {
  const headers = new Headers(request.headers);
  const token = await tokenOf(await self.clients.get(clientId));
  if (token) headers.set("Authorization", `Bearer ${token}`);
  return fetch(request.url, { headers, mode: "same-origin", cache: "no-store", signal: request.signal });
}

function tokenOf(page) {
  // A tab that shows an answer by itself has no script to reply.
  if (!page || page.url.startsWith(STREAMS)) return null;
  return new Promise((resolve) => {
    const { port1, port2 } = new MessageChannel();
    port1.onmessage = (event) => resolve(event.data);
    page.postMessage("token", [port2]);
  });
}
