// The validator is an outside service, so it is off. Extensions show each route's role.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#docs", validatorUrl: null, showExtensions: true });
