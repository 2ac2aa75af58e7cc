"""What would break a generated client, found without generating one. `tests/clients` generates them."""

import json
import re
from collections import Counter

import pytest

from tests.support.data import ok
from tests.support.services import api_client
from volcast.api.generators import operations_of


@pytest.fixture(scope="module")
def documents(tmp_path_factory):
    with api_client(tmp_path_factory.mktemp("documents")) as client:
        return ok(client.get("/openapi.json")), ok(client.get("/openapi-client.json"))


def repeated(names):
    return [name for name, count in Counter(names).items() if count > 1]


def test_every_class_and_function_has_a_name_of_its_own(documents):
    full, _ = documents
    schemas = full["components"]["schemas"]
    assert [name for name in schemas if "__" in name] == []  # FastAPI's mark for two classes of one name.
    # A choice of words that is written in place becomes a class, named by its owner and its field.
    inline = [
        schema["title"] + field.replace("_", "")
        for schema in schemas.values()
        for field, described in schema.get("properties", {}).items()
        if "enum" in described or described.get("type") == "object"
    ]
    assert repeated(name.lower() for name in [*inline, *(schema["title"] for schema in schemas.values())]) == []
    assert repeated(operation["operationId"] for operation in operations_of(full)) == []
    assert set(re.findall(r'"#/components/schemas/([^"]+)"', json.dumps(full))) <= schemas.keys()


def test_no_client_is_led_to_send_a_default(documents):
    full, _ = documents
    parameters = [each for operation in operations_of(full) for each in operation.get("parameters", [])]
    assert [each["name"] for each in parameters if "default" in each["schema"]] == []
    fields = full["components"]["schemas"]["ForecastRequest"]["properties"]
    assert [name for name, field in fields.items() if "default" in field] == []
    assert fields["horizons"]["x-default"] == [22]


def test_a_body_among_several_kinds_is_never_a_bare_list(documents):
    for operation in operations_of(documents[0]):
        if len(content := operation.get("requestBody", {}).get("content", {})) > 1:
            assert all(kind["schema"].get("type") != "array" for kind in content.values()), operation["operationId"]


def test_a_route_has_one_typed_answer_for_clients(documents):
    full, for_clients = documents
    assert for_clients["paths"].keys() == full["paths"].keys()
    for operation in operations_of(for_clients):
        (success,) = (response for status, response in operation["responses"].items() if status < "300")
        if "application/json" in (content := success.get("content", {})):
            assert len(content) == 1 and content["application/json"]["schema"], operation["operationId"]
