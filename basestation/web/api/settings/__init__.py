"""Settings in the API. Forms and the OpenAPI schema are made from their declarations."""
