"""Series that are dated a day off one another. Each looks sound alone, but together they seem unrelated."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.base.errors import Notice

_SPANS = (60, 250, 1008)  # The short ones find a shift that began lately.
_LEAST_CORRELATION, _STANDARD_ERRORS, _TIMES_SAME_DAY = 0.3, 5.0, 1.5
_PAIRS_NAMED = 3


class Misdated(NamedTuple):
    """The moves of series `late` show a day after those of `early`, with the correlation `next_day`."""

    early: int
    late: int
    same_day: float
    next_day: float


def misdated(days: Sequence[DayArray], returns: Sequence[FloatArray]) -> list[Misdated]:
    """The pairs that move together far more across a day than on the same day, clearest first; one for each `late`.

    A stamp in another time zone does that, and so do markets that close many hours apart. Either way a book's risk
    is understated. Returns are clipped at twice their mean size, so that the reversals of one crisis cannot decide.
    """
    if len(days) < 2:
        return []
    calendar = np.unique(np.concatenate([own[-max(_SPANS) :] for own in days]))
    table = np.zeros((len(days), len(calendar)))
    for series, (own, values) in enumerate(zip(days, returns, strict=True)):
        table[series, calendar.searchsorted(own[-max(_SPANS) :])] = np.nan_to_num(values[-max(_SPANS) :])
    found: dict[int, Misdated] = {}
    for span in _SPANS:
        for pair in _across_a_day(table[:, -span:]):
            found.setdefault(pair.late, pair)
    return sorted(found.values(), key=lambda pair: -abs(pair.next_day))


def misdated_notice(pairs: Sequence[Misdated], names: Sequence[str]) -> Notice:
    shown = [
        f"{names[pair.late]} moves with {names[pair.early]} of the day before (correlation {pair.next_day:.2f}, "
        f"against {pair.same_day:.2f} on the same day)"
        for pair in pairs[:_PAIRS_NAMED]
    ]
    more = f", and {len(pairs) - len(shown)} more series lag so" if len(pairs) > len(shown) else ""
    detail = (
        f"{'; '.join(shown)}{more}. One may be dated a day off, or close in another time zone. They seem less related "
        "than they are, so their joint risk is wrong. Check the dates."
    )
    return Notice("suspect_data", detail)


def _across_a_day(table: FloatArray) -> list[Misdated]:
    """`table` is [series, day], with zeros where a series has no return."""
    moved = np.maximum(np.count_nonzero(table, axis=1), 1)
    cap = 2 * np.abs(table).sum(axis=1, keepdims=True) / moved[:, None]
    table = np.clip(table, -cap, cap)
    table /= np.maximum(np.linalg.norm(table, axis=1, keepdims=True), 1e-300)
    same_day, next_day = table @ table.T, table[:, 1:] @ table[:, :-1].T  # [late, early]
    # A series that persists, as a bill fund's does, follows any other such without being misdated.
    persistence = np.abs(np.diag(next_day))
    errors = np.sqrt((1 + 2 * np.outer(persistence, persistence)) / np.minimum.outer(moved, moved))
    least = np.maximum(np.maximum(_STANDARD_ERRORS * errors, _LEAST_CORRELATION), _TIMES_SAME_DAY * np.abs(same_day))
    clear = np.where(np.abs(next_day) > least, np.abs(next_day), 0.0)
    return [
        Misdated(early, late, float(same_day[late, early]), float(next_day[late, early]))
        for late, early in enumerate(clear.argmax(axis=1).tolist())
        if clear[late, early]
    ]
