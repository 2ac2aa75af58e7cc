"""An answer's warnings and failures, as Python's warnings."""

import sys
import warnings
from collections.abc import Iterable
from types import FrameType

from volcast.operations.common.answers import AnyAnswer
from volcast.operations.common.schemas import listed

_MOST_SHOWN = 3
_UNSOUND = {
    "not_converged": "The estimates may not be the optimum",
    "non_stationary": "The forecast path has run away",
    "clipped": "The sanity filter changed the forecast",
}


class VolcastWarning(UserWarning):
    """Something to know before relying on the numbers. `code` is stable, and is in the result's `warnings` or flags."""

    code = ""


class FailureWarning(VolcastWarning):
    """Some of what was asked for is missing from the result. Its `failures` or `excluded` has the reasons."""


def warn_of(rows: Iterable[AnyAnswer], category: type[VolcastWarning], table: str) -> None:
    """Once for each code, since a universe can give hundreds of rows. They are all in the result's `table`."""
    details: dict[str, dict[str, None]] = {}
    for row in rows:
        details.setdefault(row["code"], {})[row["detail"]] = None
    for code, own in details.items():
        more = f" ({len(own) - _MOST_SHOWN} more in `.{table}`.)" if len(own) > _MOST_SHOWN else ""
        warning = category(f"{' '.join(list(own)[:_MOST_SHOWN])}{more} [{code}]")
        warning.code = code
        warnings.warn(warning, stacklevel=_callers_level())


def warn_of_flags(rows: Iterable[AnyAnswer]) -> None:
    """Those that speak of the model and that no warning explains, since a column taken from a result leaves them."""
    flagged: dict[str, dict[str, None]] = {}
    for row in rows:
        for flag in filter(_UNSOUND.__contains__, row["flags"]):
            flagged.setdefault(flag, {})[f"{row['id']} ({row['model']})" if "model" in row else row["id"]] = None
    details = ({"code": flag, "detail": f"{_UNSOUND[flag]} for {listed(list(own))}."} for flag, own in flagged.items())
    warn_of(details, VolcastWarning, "warnings")


def _callers_level() -> int:
    frame: FrameType | None = sys._getframe(1)
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("volcast."):
        frame, level = frame.f_back, level + 1
    return level
