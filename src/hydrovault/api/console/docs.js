// The API's reference, as Swagger UI shows it. It asks nothing of any other host.

const schema = await (await fetch("openapi.json")).json();

SwaggerUIBundle({
  domNode: document.getElementById("reference"),
  // Relative to the page, so that trying a route also works below a proxy's prefix.
  spec: { ...schema, servers: [{ url: new URL(".", document.baseURI).href.replace(/\/$/, "") }] },
  deepLinking: true,
  defaultModelsExpandDepth: 0,
  displayRequestDuration: true,
  validatorUrl: null,
});
