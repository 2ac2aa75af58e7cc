"""Swagger UI, and the examples in it."""

import re

import jsonschema_rs
import pytest

from tests.support.data import codes, finished, forecasts, ok, simulate, upload
from tests.support.examples import address, bodies, operations, resource
from tests.support.providers import stand_in
from tests.support.services import api_client
from volcast.operations.runtime.demo import load_demo


@pytest.fixture
def demo(tmp_path):
    with stand_in() as provider, api_client(tmp_path, **provider.settings) as client:
        provider.listed = {"IBM", "MCD"}
        load_demo(client.service)
        yield client


@pytest.mark.slow
def test_every_route_has_an_example_that_runs_on_the_demo(demo):
    def started(path, body):
        return finished(demo, demo.post(path, json=body, headers={"Prefer": "respond-async"}))["id"]

    # An `id` is whatever the example that starts a job answered.
    ids = {"jobs": started("/v1/forecasts", {"tickers": ["KO"]})}
    for method, path, operation in operations(ok(demo.get("/openapi.json"))):
        url, query = address(path, operation, ids)
        assert bodies(operation), f"{method} {path} has no example"
        for body in bodies(operation) if path != "/readyz" else ():
            response = demo.request(method, url, params=query, **body)
            assert response.status_code < 300, (method, path, response.text)
            assert '"failures":[{' not in response.text
            if response.status_code == 202:
                ids[resource(path)] = finished(demo, response)["id"]
            elif response.headers["content-type"] == "application/json":
                schema = operation["responses"][str(response.status_code)]["content"]["application/json"]["schema"]
                jsonschema_rs.validate({**schema, "components": demo.app.openapi()["components"]}, response.json())


def test_every_route_parameter_and_field_is_described(api):
    spec = ok(api.get("/openapi.json"))
    for method, path, operation in operations(spec):
        assert operation.get("description"), (method, path)
        assert [p["name"] for p in operation.get("parameters", []) if not p.get("description")] == [], (method, path)
    schemas = spec["components"]["schemas"]
    fields = [
        (name, field, info) for name, schema in schemas.items() for field, info in schema.get("properties", {}).items()
    ]
    assert [(name, field) for name, field, info in fields if not info.get("description")] == []


def test_swagger_ui_needs_no_internet(api):
    assert 'href="/docs"' in api.get("/").text
    page = api.get("/docs")
    links = re.findall(r'(?:src|href)="([^"]+)"', page.text)
    assert len(links) >= 2
    assert all(link.startswith("/") and api.get(link).status_code == 200 for link in links)


def test_the_service_becomes_ready(api):
    assert ok(api.get("/healthz")) == {"status": "ok"}
    assert api.app.state.compiled.wait(300)
    assert ok(api.get("/readyz"))["status"] == "ready"


def test_the_demo_never_mixes_with_real_data(demo):
    assert len(forecasts(demo, universe="demo")["forecasts"]) == 20
    assert "demo_replaced" in codes(upload(demo, simulate(50, symbol="KO"))["warnings"])
    ok(demo.delete("/v1/universes/demo"))
    load_demo(demo.service)
    assert ok(demo.get("/v1/assets/KO"))["rows"] == 50
