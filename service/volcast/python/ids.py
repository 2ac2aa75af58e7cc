"""An asset's id as text, whatever type pandas holds it in."""

import numpy as np

from volcast.core.base.errors import InputError

ID_NAMES = ("id", "symbol", "ticker", "permno")
"""Of a column or an index that holds ids, in lower case."""


def id_of(label: object) -> str:
    """One blank makes a column of numbers into floats, and 10107.0 is still the asset 10107."""
    if isinstance(label, float | np.floating) and label.is_integer():
        return str(int(label))
    return str(label)


def named_id(label: object, field: str) -> str:
    """Where a blank would pass for an asset that is named nan."""
    if not isinstance(label, str) and str(label) in ("nan", "<NA>", "NaT", "None"):
        raise InputError("invalid_symbol", f"An id in {field} is {label}. Fill it in, or drop its entry.")
    return id_of(label)
