"""The regressors on chosen days: each asset's own signals, and their means over its pool."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.models.auto.pools import NOISE
from volcast.core.models.auto.prior import weighted_average
from volcast.core.models.auto.signals import SEASONAL, SPANS
from volcast.core.models.auto.version_3.events import event_effects
from volcast.core.models.auto.version_3.memory import Memory
from volcast.core.models.auto.version_3.options import VIX_SIGNALS, implied_signals, vix_signals
from volcast.core.models.auto.version_3.seasons import seasonal_signals
from volcast.core.models.auto.version_3.tracks import Tracks
from volcast.core.models.auto.version_3.whole_day import whole_days
from volcast.core.models.base import Sample

_SHARED = ("volatility_3", "volatility_100", "volatility_all", "falls_10", "trend_5")
GROUPS = {
    "level": ("intercept", "volatility_all", "tail_weight"),
    "recent_volatility": (*(f"volatility_{span}" for span in SPANS), "surge", "jumpiness"),
    "parts_of_day": ("session_1", "session_3", "session_10", "returns_3"),
    "price_moves": ("falls_3", "falls_10", "trend_5", "trend_20", "trend_60", "drawdown"),
    "pool": tuple(f"pool_{name}" for name in _SHARED),
    "calendar": ("calendar", "calendar_behind", "year_end", "year_end_behind", *SEASONAL),
    "events": ("events", "events_due"),
    "implied_volatility": ("implied_change", "implied_gap"),
    "vix": VIX_SIGNALS,
}
REGRESSORS = tuple(name for names in GROUPS.values() for name in names)

_HEAVIEST_TAIL = math.log(10)  # Mean variance over squared mean root. Normal returns give 1.6.


@dataclass(frozen=True)
class Rows:
    tracks: Tracks
    whole: FloatArray
    """By position: the day's variance, before the scale."""
    memory: Memory
    regular: BoolArray
    """Whether the signals can be trusted: the asset is moving, and not on a handful of days alone."""
    has_vix: BoolArray
    regressors: dict[str, FloatArray]
    """By row, or by [slot, row]. One that is left out is zero throughout."""

    @staticmethod
    def on(tracks: Tracks, sound: BoolArray, member: BoolArray, section: IntArray, order: IntArray | None) -> "Rows":
        """By row: whether its window is `sound`, whether it is a `member`'s, and its cross-`section`.

        Sums run through the rows in `order`, if that is not the order that they are in.
        """
        days = whole_days(tracks)
        effects = event_effects(tracks, days)
        inflation, priced = (effects.inflation, effects.priced) if effects else (None, None)
        memory = Memory.of(tracks, days, inflation)
        vix, has_vix = vix_signals(tracks, memory)
        regressors = {"intercept": np.ones(len(tracks))} | memory.signals | vix
        regressors |= seasonal_signals(tracks, memory, days.whole, inflation) | implied_signals(tracks, memory, priced)
        if effects:
            announced, due = effects.ahead
            regressors |= {"events": np.log1p(announced), "events_due": np.log1p(due / (1 + announced))}

        regular = sound & (memory.level > 0) & (regressors["tail_weight"] < _HEAVIEST_TAIL)
        counted = np.flatnonzero(regular & member) if order is None else order[(regular & member)[order]]
        sections, size = section[counted], int(section.max(initial=0)) + 1
        count = np.maximum(np.bincount(sections, minlength=size), 1)

        def pool_mean(values: FloatArray) -> FloatArray:
            """Times 1 - 1/n, so that it fades out for one asset, where it would only repeat the asset's own."""
            return (np.bincount(sections, values[counted], size) * (count - 1) / count**2).take(section)

        if count.max() > 1:
            regressors |= {f"pool_{name}": pool_mean(regressors[name]) for name in _SHARED}
            for name in SEASONAL:  # A crash that fell a quarter ago is no report that will come again.
                for slot in range(len(regressors[name])):
                    regressors[name][slot] -= pool_mean(regressors[name][slot])
        return Rows(tracks, days.whole, memory, regular, has_vix, regressors)

    def at(self, slot: int) -> dict[str, FloatArray]:
        """The regressors of one horizon, in the order of `REGRESSORS`."""
        found = ((name, self.regressors[name]) for name in REGRESSORS if name in self.regressors)
        return {name: values if values.ndim == 1 else values[slot] for name, values in found}


class Latest(NamedTuple):
    """By case: all that its forecast needs of its last day."""

    regressors: FloatArray
    """[case, slot, regressor of `REGRESSORS`]"""
    level: FloatArray
    scale: FloatArray
    regular: BoolArray
    wild: BoolArray
    has_vix: BoolArray
    average: FloatArray
    """[case, slot]: the fallback, before the scale. NaN where it is not needed."""

    @staticmethod
    def of(rows: Rows, row: IntArray, sample: Sample, unfitted: BoolArray) -> "Latest":
        """`row` is that of each case of the sample, and `unfitted` is by [case, slot]."""
        regressors, average = np.zeros((*unfitted.shape, len(REGRESSORS))), np.full(unfitted.shape, np.nan)
        for name, values in rows.regressors.items():
            regressors[:, :, REGRESSORS.index(name)] = np.atleast_2d(values)[:, row].T
        memory, regular, noise = rows.memory, rows.regular[row], NOISE[sample.batch.proxy[sample.cases]]
        for case, slot in np.argwhere(unfitted | ~regular[:, None]).tolist():
            days = rows.whole[sample.windows.span(case)]
            average[case, slot] = weighted_average(days, sample.horizons[slot], noise[case])
        own = (memory.level[row], memory.scale[row], regular, memory.wild[row], rows.has_vix[row])
        return Latest(regressors, *own, average)


def log_factor(regressors: dict[str, FloatArray], coefficients: FloatArray, names: tuple[str, ...]) -> FloatArray:
    """``x'b`` over the named regressors, from one b or one a row. Unlike BLAS, no row's bits depend on the others."""
    total = np.zeros(regressors["intercept"].shape)
    for name in names:
        if name in regressors:
            total += coefficients[..., REGRESSORS.index(name)] * regressors[name]
    return total
