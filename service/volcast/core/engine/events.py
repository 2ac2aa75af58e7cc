"""The events that a model counted, and how they widen the distribution around its forecast."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.base.calendar import iso_dates
from volcast.core.data.batch import Batch
from volcast.core.data.schedule import schedule_of

_SPREAD = 1.0
"""The deviation of the log of an event's variance about its forecast. docs/events.md has the coverage it gives."""


@dataclass(frozen=True)
class CountedEvents:
    """By [case, horizon]."""

    factor: FloatArray
    """The variance over what it would be without them. NaN for a case with no known event, past or to come."""
    names: NDArray[np.object_]
    """Such as ``2024-02-13 earnings``, joined by semicolons."""

    @staticmethod
    def of(batch: Batch, cases: IntArray, factor: FloatArray) -> "CountedEvents | None":
        """For the whole batch, from the factors of some of its cases."""
        events, schedule = batch.study.panel.events, schedule_of(batch)
        schedule = schedule.take(np.isin(schedule.case, cases))
        if not batch.wanted[schedule.case].any():
            return None
        whole = np.full((len(batch), factor.shape[1]), np.nan)
        whole[cases] = factor
        whole[np.bincount(schedule.case, minlength=len(batch)) == 0] = np.nan
        names = np.full(whole.shape, "", dtype=object)
        schedule = schedule.take(schedule.step >= 0)
        entry, slot = np.nonzero(schedule.within(batch.study.horizons))
        event = schedule.event[entry]
        named = zip(iso_dates(events.day[event]), events.kind[event].tolist(), strict=True)
        for case, column, (day, kind) in zip(schedule.case[entry].tolist(), slot.tolist(), named, strict=True):
            names[case, column] += f"{';' if names[case, column] else ''}{day} {events.kinds[kind]}"
        return CountedEvents(whole, names)

    @staticmethod
    def joined(parts: Sequence["CountedEvents"]) -> "CountedEvents":
        return CountedEvents(np.concatenate([p.factor for p in parts]), np.concatenate([p.names for p in parts]))

    def take(self, index: IntArray) -> "CountedEvents":
        return CountedEvents(self.factor[index], self.names[index])

    @property
    def known(self) -> BoolArray:
        """By case."""
        return np.asarray(~np.isnan(self.factor).all(axis=1))


def event_share(factor: FloatArray) -> FloatArray:
    """Of the variance."""
    return 1 - 1 / np.fmax(factor, 1.0)


def widened(ratios: FloatArray, factor: FloatArray, levels: Sequence[float]) -> FloatArray:
    """Quantiles [case, horizon, level] of outcome over forecast, of which the events' share is lognormal.

    One day's variance is less sure than a whole horizon's. The two parts are taken to miss together, and no quantile
    comes nearer to the forecast than it was.
    """
    share, normal = event_share(factor)[:, :, None], special.ndtri(np.array(levels))
    mixed = (1 - share) * ratios + share * np.exp(_SPREAD * normal - _SPREAD**2 / 2)
    return np.where(normal > 0, np.maximum(mixed, ratios), np.minimum(mixed, ratios))
