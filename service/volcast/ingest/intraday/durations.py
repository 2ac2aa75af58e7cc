"""Lengths of time as text, and as microseconds."""

import re

from volcast.core.base.errors import InputError
from volcast.ingest.common.clock import DAY, MINUTE, SECOND

_UNITS = {"s": SECOND, "m": MINUTE, "h": 60 * MINUTE}
_DURATION = re.compile(r"(\d{1,5}) ?(s|secs?|seconds?|m|mins?|minutes?|h|hours?)", re.ASCII)


def read_duration(text: str, option: str) -> int:
    found = _DURATION.fullmatch(text.strip().lower())
    if not found or not 0 < (length := int(found[1]) * _UNITS[found[2][0]]) <= DAY:
        raise InputError("invalid_option", f"`{option}` is {text!r}. Give a second to a day, as in 30s, 5min or 1h.")
    return length


def duration_text(length: int) -> str:
    return f"{length // MINUTE}min" if length % MINUTE == 0 else f"{length / SECOND:g}s"
