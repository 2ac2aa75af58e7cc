"""The OpenAPI document, where it has to say more than FastAPI can infer."""

from functools import cache
from typing import Any

from fastapi import FastAPI
from fastapi.responses import JSONResponse

from volcast.api.generators import CLIENT_DOCUMENT_PATH, client_document, operations_of, suit_generators
from volcast.api.problems import MEDIA_TYPE
from volcast.operations.data.universes import UniverseRequest

DESCRIPTION = """Volatility forecasts and low-volatility portfolio weights, from your own series or from stored tickers.

`variance` is the mean daily variance of decimal log returns, and `volatility` is annualised: 0.18 is 18% a year.
Parameters are for percent returns. Errors are `application/problem+json` with a stable `code`.

The examples run as they are on `volcast serve --demo`. Where one reads or deletes, run the one that creates first.

Generate clients from `/openapi-client.json`, which is this document with JSON answers alone.
"""
_KEYS = {
    "bearer": {"type": "http", "scheme": "bearer", "description": "A key from VOLCAST_API_KEYS, if any are set."},
    "header": {"type": "apiKey", "in": "header", "name": "X-API-Key", "description": "The same key, the other way."},
}


def use_tidied_document(app: FastAPI) -> None:
    generate = app.openapi

    @cache
    def document() -> dict[str, Any]:
        spec = generate()
        # Its route reads the body itself, to take a file too.
        universe = UniverseRequest.model_json_schema(ref_template="#/components/schemas/{model}")
        schemas = spec["components"]["schemas"]
        spec["components"]["schemas"] = {**universe.pop("$defs"), "UniverseRequest": universe, **schemas}
        spec["components"]["securitySchemes"] = _KEYS
        spec["security"] = [*({scheme: []} for scheme in _KEYS), {}]
        for operation in operations_of(spec):
            for status in ("4XX", "5XX"):
                (described,) = operation["responses"][status]["content"].values()
                operation["responses"][status]["content"] = {MEDIA_TYPE: described}
        suit_generators(spec)
        return spec

    app.openapi = document  # type: ignore[method-assign]
    for_clients = cache(lambda: client_document(document()))
    app.add_api_route(CLIENT_DOCUMENT_PATH, lambda: JSONResponse(for_clients()), include_in_schema=False, name="client")
