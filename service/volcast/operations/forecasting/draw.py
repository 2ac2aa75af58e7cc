"""A draw that lets a few of a large run's assets stand for all.

Assets that have traded in the last month come first, in the order of a hash of their ids. So the draw at an origin
reads nothing later, changes little from one origin to the next, and can be made without loading every asset.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, IntArray
from volcast.core.data.panel import Asset

_IDLE_DAYS = 32
_FEWEST_LOADED = 20


@dataclass(frozen=True)
class Draw:
    """By position in `ids`. No asset trades before its `first_day` or after its `last_day`."""

    ids: Sequence[str]
    first_day: DayArray
    last_day: DayArray
    load: Callable[[list[int]], list[Asset]]

    @staticmethod
    def among(ids: Sequence[str], assets: Sequence[Asset]) -> "Draw":
        first, last = np.array([(one.days[0], one.days[-1]) if len(one.days) else (0, 0) for one in assets]).T
        return Draw(ids, first, last, lambda chosen: [assets[position] for position in chosen])

    @cached_property
    def _lots(self) -> IntArray:
        return np.frombuffer(b"".join(blake2b(name.encode(), digest_size=8).digest() for name in self.ids), "<i8")

    def first(self, size: int, members: BoolArray, origin: int) -> dict[int, Asset]:
        """In order, and of those that have traded by the origin."""
        waiting = np.flatnonzero(members & (self.first_day <= origin))
        at_best = np.maximum(origin - self.last_day[waiting], 0) // _IDLE_DAYS
        order = np.lexsort((self._lots[waiting], at_best))
        waiting, at_best = waiting[order], at_best[order]
        found: list[tuple[int, int, int, Asset]] = []
        while len(waiting):
            # An asset's data can only move it back, so those ahead of the next one's best place are certain.
            next_place = (int(at_best[0]), int(self._lots[waiting[0]]))
            if (lacking := size - sum(one[:2] < next_place for one in found)) <= 0:
                break
            chosen = waiting[: max(lacking, _FEWEST_LOADED)].tolist()
            waiting, at_best = waiting[len(chosen) :], at_best[len(chosen) :]
            for position, asset in zip(chosen, self.load(chosen), strict=True):
                if (traded := _last_trade(asset, origin)) is not None:
                    found.append(((origin - traded) // _IDLE_DAYS, int(self._lots[position]), position, asset))
            found = sorted(found, key=lambda one: one[:3])[:size]
        return {position: asset for _, _, position, asset in found}


def _last_trade(asset: Asset, origin: int) -> int | None:
    known = asset.as_known_on(origin)
    rows = np.flatnonzero(known.has_data[: known.days.searchsorted(origin, side="right")])
    return int(known.days[rows[-1]]) if len(rows) else None
