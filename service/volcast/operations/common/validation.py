"""What is wrong with a request's JSON, as one refusal that names the field, the cause and the mend."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import orjson

from volcast.core.base.errors import InputError
from volcast.core.models.registry import MODELS

_MOST_SHOWN = 5
_SMALL = 2**24  # orjson sets aside twelve times a body's size.
_SHORT_LIST = 50


def parse_json(body: bytes) -> Any:
    """Refuses a key that comes twice, of which a parser would keep the last. What is not JSON is a `ValueError`."""
    if len(body) < _SMALL:
        with suppress(orjson.JSONDecodeError, RecursionError):  # It takes no NaN.
            parsed = orjson.loads(body)
            # Each key has its colon, so if there are no more colons than keys, none was lost.
            if _count_keys(parsed) == np.count_nonzero(np.frombuffer(body, np.uint8) == ord(":")):
                return parsed
    return json.loads(body, object_pairs_hook=_distinct)


def _count_keys(value: object) -> int:
    """It may count too few: a long list that starts with a number or a text is taken for data, and passed over."""
    if isinstance(value, dict):
        return len(value) + sum(map(_count_keys, value.values()))
    if isinstance(value, list) and (len(value) < _SHORT_LIST or isinstance(value[0], dict | list)):
        return sum(map(_count_keys, value))
    return 0


def _distinct(pairs: list[tuple[str, object]]) -> dict[str, object]:
    if len(fields := dict(pairs)) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise InputError("invalid_json", f"An object in the body has {key!r:.60} twice. Give it once.")
    return fields


def explain(errors: Sequence[Mapping[str, Any]]) -> InputError:
    first = errors[0]
    if first["type"] == "json_invalid":
        cause = first.get("ctx", {}).get("error", first["msg"])
        return InputError("invalid_json", f"The body is not JSON: {cause}.")
    if isinstance(first.get("input"), bytes):
        return InputError("invalid_json", "The body was not sent as JSON. Add `Content-Type: application/json`.")

    causes: dict[str, list[str]] = {}
    # pydantic drops a list's bad entries, and then finds the list too short as well.
    parents = {tuple(error["loc"][:depth]) for error in errors[:200] for depth in range(len(error["loc"]))}
    listed = {_path(error["loc"]).partition("[")[0] for error in errors[:200] if "[" in _path(error["loc"])}
    for error in errors[:200]:
        if error["type"] == "too_short" and tuple(error["loc"]) in parents:
            continue
        if error["type"] == "dict_type" and isinstance(error.get("input"), list) and _path(error["loc"]) in listed:
            continue  # The field takes a list too, whose own fault is named.
        cause = str(error["msg"]).removeprefix("Value error, ")
        if error["type"] == "extra_forbidden":
            cause = "There is no such field. Check its spelling against /docs"
        elif isinstance(given := error.get("input"), str | int | float) and error["type"] != "missing":
            cause += f", not {given!r:.60}"
        causes.setdefault(_path(error["loc"]), []).append(cause)
    found = [{"field": field, "detail": "; or: ".join(dict.fromkeys(texts))} for field, texts in causes.items()]
    detail = " ".join(f"`{entry['field']}`: {entry['detail']}." for entry in found[:_MOST_SHOWN])
    if len(found) > _MOST_SHOWN:
        detail += " There are more."
    code = "unknown_field" if any(error["type"] == "extra_forbidden" for error in errors) else "invalid_request"
    return InputError(code, detail, errors=found[:50])


def _path(location: Sequence[str | int]) -> str:
    """Without the names that pydantic gives to the branches of a union."""
    path = ""
    for step in location[1:] if len(location) > 1 and location[0] in ("body", "query", "path") else location:
        if isinstance(step, int):
            path += f"[{step}]"
        elif not ("[" in step or step.startswith("constrained-") or (step in MODELS and path.endswith("]"))):
            path += f".{step:.60}"
    return path.removeprefix(".").encode(errors="backslashreplace").decode() or "body"
