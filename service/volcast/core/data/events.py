"""Dated events, such as earnings reports, each with the span of days over which it was expected."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, IntArray

EARNINGS = "earnings"
NEVER = int(np.iinfo(np.int32).max)
DAYS_MOVED = 2
"""An event moves the price on its own session or, if it comes after the close, on the next."""


class Event(NamedTuple):
    """It stands at an origin if ``known <= origin < withdrawn``. A date that moves is withdrawn for a new one."""

    day: int
    kind: str
    known: int
    withdrawn: int = NEVER

    def stands_on(self, day: int) -> bool:
        return self.known <= day < self.withdrawn


Events = tuple[Event, ...]
"""One asset's, sorted."""


@dataclass(frozen=True)
class PanelEvents:
    """Those of a panel's views end to end, for kernels. View v has the positions `offsets[v]` to `offsets[v + 1]`."""

    offsets: IntArray
    day: DayArray
    known: DayArray
    withdrawn: DayArray
    kind: IntArray
    """A position in `kinds`. Earnings are always 0."""
    kinds: tuple[str, ...]

    @staticmethod
    def of(views: Sequence[Events]) -> "PanelEvents":
        events = [event for own in views for event in own]
        kinds = (EARNINGS, *sorted({event.kind for event in events} - {EARNINGS}))
        code = {kind: number for number, kind in enumerate(kinds)}

        def array(values: Iterable[int]) -> IntArray:
            return np.fromiter(values, np.int64, len(events))

        return PanelEvents(
            np.cumsum([0, *map(len, views)]),
            array(event.day for event in events),
            array(event.known for event in events),
            array(event.withdrawn for event in events),
            array(code[event.kind] for event in events),
            kinds,
        )

    def __len__(self) -> int:
        return len(self.day)

    def stand(self, event: IntArray, day: DayArray) -> BoolArray:
        """Whether each was known, and not yet withdrawn, on its `day`."""
        return (self.known[event] <= day) & (day < self.withdrawn[event])
