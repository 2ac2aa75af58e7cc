"""The text that a user may choose to name a series, a model or a covariate."""

import unicodedata
from collections.abc import Iterable
from typing import Annotated

from pydantic import StringConstraints

Label = Annotated[str, StringConstraints(min_length=1, max_length=64, pattern=r"^[^\x00-\x1f]+$")]


def spelt_alike(names: Iterable[str | None]) -> list[str | None]:
    """Names that differ only in case or spacing take the first's spelling, so that a cap on a sector misses none."""
    first: dict[str, str] = {}
    tidy = (" ".join(unicodedata.normalize("NFKC", name or "").split()) for name in names)
    return [first.setdefault(name.casefold(), name) if name else None for name in tidy]
