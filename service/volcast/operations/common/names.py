"""The names that users give to indicators, universes and strategies. They match whatever their case."""

import difflib
import re
from collections.abc import Iterable
from typing import Annotated

from pydantic import AfterValidator, StringConstraints

from volcast.core.base.errors import InputError

_NAME = re.compile(r"[A-Za-z0-9_^][A-Za-z0-9_.:^=&+ -]{0,63}")


def checked_name(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise InputError(
            "invalid_name", f"{name[:80]!r} cannot be a name. Use up to 64 ASCII letters, digits, spaces and _.:^=&+-."
        )
    return name


def did_you_mean(wrong: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(wrong[:80].lower(), list(known), n=3)
    return f" Did you mean {' or '.join(close)}?" if close else ""


Name = Annotated[str, StringConstraints(min_length=1), AfterValidator(checked_name)]
