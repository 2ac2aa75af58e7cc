"""The base of every answer: a TypedDict, which mypy checks where it is built and orjson writes as it is."""

import ast
import inspect
import sys
from collections.abc import Mapping
from functools import cache
from itertools import pairwise
from typing import Annotated, Any

import orjson
from pydantic import BaseModel, ConfigDict, WithJsonSchema, with_config
from typing_extensions import TypedDict

AnyAnswer = Mapping[str, Any]
"""For code that passes on answers or rows of every type."""
IsoDate = Annotated[str, WithJsonSchema({"type": "string", "format": "date"})]
Timestamp = Annotated[str, WithJsonSchema({"type": "string", "format": "date-time"})]


def describe_fields(schema: dict[str, Any], answer: type) -> None:
    """pydantic's own reading of these strings passes over inherited fields, and slows every start."""
    for name, text in _descriptions(sys.modules[answer.__module__]).get(answer.__name__, {}).items():
        schema["properties"][name].setdefault("description", text)
    for base in filter(inspect.isclass, getattr(answer, "__orig_bases__", ())):
        describe_fields(schema, base)


@cache
def _descriptions(module: Any) -> dict[str, dict[str, str]]:
    return {
        node.name: {
            ast.unparse(field.target): inspect.cleandoc(ast.literal_eval(text.value))
            for field, text in pairwise(node.body)
            if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr)
        }
        for node in ast.parse(inspect.getsource(module)).body
        if isinstance(node, ast.ClassDef)
    }


@with_config(ConfigDict(extra="forbid", json_schema_extra=describe_fields))
class Answer(TypedDict):
    """The string under a field is its description in the OpenAPI document. One that may be absent is `NotRequired`."""


def dumps(answer: object) -> bytes:
    return orjson.dumps(answer, default=_given_fields, option=orjson.OPT_SERIALIZE_NUMPY)


def _given_fields(model: BaseModel) -> AnyAnswer:
    """For the few answers that extend a request, and so are pydantic models."""
    return {name: value for name, value in model if name in model.model_fields_set}
