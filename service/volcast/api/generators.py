"""What programs that generate clients need from the OpenAPI document."""

import json
import re
from collections.abc import Iterator
from copy import deepcopy

from volcast.operations.common.schemas import Json

CLIENT_DOCUMENT_PATH = "/openapi-client.json"
_JSON, _BYTES = "application/json", "application/octet-stream"
_SAYS_ITS_DEFAULT = re.compile(r"default|unset|unstated|unless", re.IGNORECASE)


def operations_of(document: Json) -> Iterator[Json]:
    return (operation for path in document["paths"].values() for operation in path.values())


def suit_generators(document: Json) -> None:
    """In place. Nothing changes in what is accepted or answered."""
    schemas = document["components"]["schemas"]
    for name, schema in schemas.items():
        schema["title"] = name.replace("-", "")  # Classes are named by it, and `Har-Input` and `Har-Output` are two.
    bodies = [operation.get("requestBody") for operation in operations_of(document)]
    for name in _referred_to(bodies, schemas, set()):
        for field in schemas[name].get("properties", {}).values():
            _describe_default(field, field)
            _one_list(field)
    for operation in operations_of(document):
        for parameter in operation.get("parameters", []):
            _describe_default(parameter["schema"], parameter)


def client_document(document: Json) -> Json:
    """The same API with one kind of answer a route: JSON, at once. A client's types then need no narrowing."""
    document = deepcopy(document)
    for operation in operations_of(document):
        responses, ignored = operation["responses"], set()
        if "200" in responses and responses.pop("202", None):
            ignored |= {"prefer", "idempotency-key"}
        if _JSON in (kinds := responses.get("200", {}).get("content", {})):
            responses["200"]["content"] = {_JSON: kinds[_JSON]}
            ignored.add("format")
        operation["parameters"] = [each for each in operation.get("parameters", []) if each["name"] not in ignored]
        if _BYTES in (content := operation.get("requestBody", {}).get("content", {})):
            operation["requestBody"]["content"] = {kind: content[kind] for kind in (_JSON, _BYTES)}
    return document


def _describe_default(schema: Json, described: Json) -> None:
    """A generated client would demand a field with a `default`, or send it. Sent, 252 would displace a coin's year."""
    if "default" in schema:
        default = schema["x-default"] = schema.pop("default")
        if default not in (None, "", [], {}) and not _SAYS_ITS_DEFAULT.search(text := described.get("description", "")):
            described["description"] = text and f"{text} By default `{json.dumps(default)}`."


def _one_list(schema: Json) -> None:
    """A choice of lists becomes a list of choices. Generated Python with two lists in one union fails mypy."""
    if len(lists := [option for option in schema.get("anyOf", ()) if option.get("type") == "array"]) > 1:
        items = [choice for option in lists for choice in option["items"].get("anyOf", [option["items"]])]
        merged = {"type": "array", "items": {"anyOf": list({json.dumps(item): item for item in items}.values())}}
        schema["anyOf"] = [*(option for option in schema["anyOf"] if option not in lists), merged]
    for part in (*schema.get("anyOf", ()), schema.get("items"), schema.get("additionalProperties")):
        if isinstance(part, dict):
            _one_list(part)


def _referred_to(part: object, schemas: Json, found: set[str]) -> set[str]:
    for name in re.findall(r'"#/components/schemas/([^"]+)"', json.dumps(part)):
        if name not in found:
            found.add(name)
            _referred_to(schemas[name], schemas, found)
    return found
