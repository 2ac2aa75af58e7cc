"""The base of every class that is read from a request."""

from functools import cache
from typing import Any, get_args

from pydantic import BaseModel, BeforeValidator, model_validator

from volcast.core.base.errors import InputError

_LONGEST_SETTING = 300  # A longer list is data, whose numbers have strict types.


class Fields(BaseModel):
    @model_validator(mode="before")
    @classmethod
    def _true_is_no_number(cls, given: Any) -> Any:
        """pydantic would read it as 1."""
        if isinstance(given, dict):
            for name in _numeric_fields(cls):
                if name in given and _holds_truth(given[name]):
                    raise InputError("invalid_request", f"`{name}` takes numbers, and not true or false.")
        return given


@cache
def _numeric_fields(fields: type[BaseModel]) -> list[str]:
    def leaves(annotation: object) -> list[object]:
        if isinstance(annotation, BeforeValidator):  # It may take more than the field holds.
            return leaves(annotation.json_schema_input_type)
        return [leaf for part in get_args(annotation) for leaf in leaves(part)] or [annotation]

    kinds = {name: leaves(field.rebuild_annotation()) for name, field in fields.model_fields.items()}
    return [name for name, own in kinds.items() if (int in own or float in own) and bool not in own]


def _holds_truth(value: object) -> bool:
    if isinstance(value, list):
        return len(value) <= _LONGEST_SETTING and any(map(_holds_truth, value))
    return isinstance(value, bool)
