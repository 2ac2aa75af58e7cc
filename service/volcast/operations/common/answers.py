"""Answers as bytes."""

import orjson
from pydantic import BaseModel

from volcast.core.base.answers import Answer as Answer
from volcast.core.base.answers import AnyAnswer as AnyAnswer
from volcast.core.base.answers import IsoDate as IsoDate
from volcast.core.base.answers import Timestamp as Timestamp
from volcast.core.base.answers import describe_fields as describe_fields


def dumps(answer: object) -> bytes:
    return orjson.dumps(answer, default=_given_fields, option=orjson.OPT_SERIALIZE_NUMPY)


def _given_fields(model: BaseModel) -> AnyAnswer:
    """For the few answers that extend a request, and so are pydantic models."""
    return {name: value for name, value in model if name in model.model_fields_set}
