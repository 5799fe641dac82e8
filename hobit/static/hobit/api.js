// Draws the API's documentation. The validator is off, because it would call another host.
SwaggerUIBundle({ dom_id: "#api", url: document.getElementById("api").dataset.schema, validatorUrl: null });
