import copy
import json
from pathlib import Path

import pytest

from tests.api.compatibility import breaking_changes

RELEASED = sorted((Path(__file__).parents[2] / "openapi" / "released").glob("*.json"))


@pytest.mark.parametrize("file", RELEASED, ids=lambda file: file.stem)
def test_nothing_that_was_released_is_broken(api, file):
    assert list(breaking_changes(json.loads(file.read_text()), api.app.openapi())) == []


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda spec, _: spec["paths"].pop("/v1/models"), "/v1/models: it is gone"),
        (lambda _, s: s["ForecastRow"]["properties"].pop("variance"), "variance: it is gone"),
        (lambda _, s: s["ForecastRow"]["properties"]["variance"].update(type="string"), "variance: its type changed"),
        (lambda _, s: s["ForecastRequest"].update(required=["as_of"]), "as_of: it is now required"),
        (lambda _, s: s["ForecastRequest"]["properties"]["horizons"].update(default=[1]), "its default changed"),
        (lambda _, s: s["ForecastRequest"]["properties"]["horizons"].pop("default"), "its default changed"),
        (
            lambda _, s: s["Garch"]["properties"]["distribution"].update(enum=["normal"]),
            "distribution: it accepts less",
        ),
        (lambda _, s: s["ForecastRequest"]["properties"].update(added={"type": "string"}), None),
    ],
)
def test_the_check_tells_a_break_from_an_addition(change, complaint):
    old = json.loads(RELEASED[0].read_text())
    old["paths"] = {path: old["paths"][path] for path in ("/v1/models", "/v1/forecasts")}
    new = copy.deepcopy(old)
    change(new, new["components"]["schemas"])
    found = list(breaking_changes(old, new))
    assert any(complaint in line for line in found) if complaint else found == []
