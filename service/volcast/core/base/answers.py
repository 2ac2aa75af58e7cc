"""The base of every answer: a TypedDict, which mypy checks where it is built and orjson writes as it is."""

import ast
import inspect
import sys
from collections.abc import Iterable, Mapping
from functools import cache
from itertools import pairwise
from typing import Annotated, Any, TypeVar, cast

from pydantic import ConfigDict, WithJsonSchema, with_config
from typing_extensions import TypedDict

AnyAnswer = Mapping[str, Any]
"""For code that passes on answers or rows of every type."""
Row = TypeVar("Row", bound=AnyAnswer)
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


def rows_of(kind: type[Row], columns: Mapping[str, Iterable[object]]) -> list[Row]:
    """From a column for each field. mypy cannot see these names, so they are checked here, once for all the rows."""
    assert columns.keys() == kind.__annotations__.keys(), kind
    return cast(list[Row], [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)])
