"""What an asset's own prices say on a day: its level, its scale to squared returns, and the signals against the level.

Means are exponential, with a gain of one over the span, and plain until a span has passed. Most are of roots, which
one outlier moves far less than variances. They read days that are capped, and divided by what events were expected
to add, so that a report does not pass for a storm.
"""

import math
from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.base.compiled import kernel
from volcast.core.data.proxies import SCALING_DAYS
from volcast.core.models.auto.outliers import LARGEST_MOVE
from volcast.core.models.auto.signals import LEVEL_SPAN, SPANS
from volcast.core.models.auto.version_3.tracks import Tracks, Walk
from volcast.core.models.auto.version_3.whole_day import Days

_RETURNS_WEIGHT = 0.15
_HALTED_DAYS, _LEAST_KEPT, _LARGEST_SURPRISE = 10, 2 / 3, 15.0
_DAYS_BETWEEN_SCALES = 16
_STORM = 2.0  # Times the level. Beyond it, a day counts in the steady scale as if it had been this large.
_BAND = (1 / 1.12, 1.3)  # Of the steady scale. Narrower below, where the error would understate risk.
_FLOOR = 0.1  # Added to a ratio that can be zero, before its logarithm.
_MEANS = (
    *(f"root_{span}" for span in SPANS),
    *("level", "root_all", "variance_10", "variance", "session_1", "session_3", "session_10", "session"),
    *("size_3", "size", "squared", "falls_3", "falls_10", "trend_5", "trend_20", "trend_60", "drawdown"),
    *("moving", "steady_scale", "kept", "returns_sum", "whole_sum", "session_sum"),
)


@dataclass(frozen=True)
class Memory:
    """By row, unless it says otherwise."""

    level: FloatArray
    """Before `scale`. Zero until the asset has moved and while it is halted: such a row is of no use."""
    signals: dict[str, FloatArray]
    scale: FloatArray
    """From the whole day's measure to squared returns."""
    proxy_scale: FloatArray
    """From the proxy alone to squared returns, as the outcomes of a backtest are scaled."""
    wild: BoolArray
    """The cap has removed much of the last four years' variance."""
    usual: FloatArray
    """By position: the root of the variance that the last days lead one to expect."""
    surprise: FloatArray
    """By position: the day's variance over that of the last month."""
    shock: FloatArray
    """By position: the day's return in recent deviations, or without one, the fall in its volatility."""

    @staticmethod
    def of(tracks: Tracks, days: Days, inflation: FloatArray | None) -> "Memory":
        walk, means, daily = tracks.walk, np.empty((len(_MEANS), len(tracks))), [tracks.by_position() for _ in range(3)]
        sums = np.zeros(((walk.end - walk.start).max() + 1, 5))
        _remember(walk, days, np.empty(0) if inflation is None else inflation, sums, means, *daily)
        mean = dict(zip(_MEANS, means, strict=True))
        with np.errstate(divide="ignore", invalid="ignore"):
            signals = _signals(mean)
            steady, scaled = mean["steady_scale"], days.scaled[tracks.track] & (mean["returns_sum"] > 0)
            scale = np.clip(mean["returns_sum"] / mean["whole_sum"], _BAND[0] * steady, _BAND[1] * steady)
            scale = np.where(scaled & (mean["whole_sum"] > 0), scale, steady)
            proxy_scale = np.where(scaled & (mean["session_sum"] > 0), mean["returns_sum"] / mean["session_sum"], 1.0)
        level = mean["moving"] * mean["level"] ** 2
        if len(idle := np.flatnonzero(level == 0)):
            for values in signals.values():
                values[idle] = 0.0
        return Memory(level, signals, scale, proxy_scale, mean["kept"] < _LEAST_KEPT, *daily)


def _signals(mean: dict[str, FloatArray]) -> dict[str, FloatArray]:
    """Each is about zero when the asset is at its level. Those of a series that is all zeros, or missing, are zero."""

    def relative(recent: FloatArray, long_run: FloatArray, otherwise: FloatArray | float = 0.0) -> FloatArray:
        return np.where(long_run > 0, np.log((recent / long_run + _FLOOR) / (1 + _FLOOR)), otherwise)

    level = mean["level"]
    half = {span: relative(mean[f"root_{span}"], level) for span in SPANS}
    signals = {f"volatility_{span}": 2 * half[span] for span in SPANS}
    signals["volatility_all"] = 2 * np.log(mean["root_all"] / level)
    signals["tail_weight"] = np.log(mean["variance"] / level**2)
    signals["surge"] = 2 * np.maximum(half[1] - half[30], 0.0)
    least = 0.01 * mean["variance"]
    signals["jumpiness"] = np.log((mean["variance_10"] + least) / (mean["root_10"] ** 2 + least))
    for span in (1, 3, 10):
        signals[f"session_{span}"] = 2 * (relative(mean[f"session_{span}"], mean["session"], half[span]) - half[span])
    signals["returns_3"] = 2 * (relative(mean["size_3"], mean["size"], half[3]) - half[3])
    for span in (3, 10):
        signals[f"falls_{span}"] = relative(mean[f"falls_{span}"], mean["squared"])
    deviation = np.sqrt(mean["squared"])
    known = (deviation > 0) & (mean["drawdown"] >= 0)
    for span, around in ((5, 30), (20, 30), (60, 100)):
        score = np.abs(mean[f"trend_{span}"]) * math.sqrt(2 * span - 1) / (deviation * mean[f"root_{around}"] / level)
        signals[f"trend_{span}"] = np.where(known, np.fmin(score, 4.0) / 2 - 0.4, 0.0)
    signals["drawdown"] = np.where(known, np.sqrt(mean["drawdown"] / (deviation * math.sqrt(60))) - 0.6, 0.0)
    return signals


@kernel
def _remember(
    walk: Walk,
    days: Days,
    inflation: FloatArray,
    sums: FloatArray,
    means: FloatArray,
    usual: FloatArray,
    surprise: FloatArray,
    shock: FloatArray,
) -> None:
    """Fill in `means[name of _MEANS, row]`. Returns enter in the units of the whole day's measure.

    `sums[day]` adds up, on days with a return: its square, the whole day and the session. On any day: the blend of
    measure and squared return, before and after the cap.
    """
    positions = walk.position
    for track in range(len(walk.start)):
        start, row, stop, scaled = walk.start[track], walk.offsets[track], walk.offsets[track + 1], days.scaled[track]
        root_3 = root_10 = root_30 = root_100 = level = root_sum = variance_10 = variance = 0.0
        session_3 = session_10 = session_level = size_3 = size_level = squared = falls_3 = falls_10 = 0.0
        trend_5 = trend_20 = trend_60 = storm = of_returns = of_whole = 0.0
        sum_returns = sum_whole = sum_session = sum_blend = sum_capped = 0.0
        gain_3 = gain_10 = gain_30 = gain_100 = slow = unscale = 1.0
        limit, drawdown, seen, still = days.opening[track], -1.0, 0, 0  # The drawdown is -1 until there is a return.
        due = positions[row] - start if row < stop else -1
        own = slice(start, walk.end[track])  # Counting from zero spares each index its check for a sign.
        wholes, sessions, returns = days.whole[own], days.session[own], days.returns[own]
        inflated, usuals, surprises, shocks = inflation[own], usual[own], surprise[own], shock[own]
        for day in range(len(wholes)):
            whole, square, known = wholes[day], returns[day] ** 2, not math.isnan(returns[day])
            moved = square * unscale if known else whole
            blend = whole + _RETURNS_WEIGHT * (moved - whole)
            deflator = 1 / inflated[day] if len(inflated) else 1.0
            largest = LARGEST_MOVE * limit
            root, size = min(math.sqrt(blend * deflator), largest), min(math.sqrt(moved * deflator), largest)
            session = min(math.sqrt(sessions[day] * deflator), largest)
            change = math.copysign(size, returns[day]) if known else 0.0
            if root > 0:
                limit = 0.99 * limit + 0.01 * root if limit < math.inf else root
            fall = 2 * (root_3 - root)

            still = 0 if root > 0 else still + 1
            if still < _HALTED_DAYS:  # A halt or a frozen feed says nothing of the days after it.
                if seen < LEVEL_SPAN:
                    slow = 1 / (seen + 1)
                    gain_3, gain_10 = max(slow, 1 / 3), max(slow, 1 / 10)
                    gain_30, gain_100 = max(slow, 1 / 30), max(slow, 1 / 100)
                seen += 1
                root_3 += gain_3 * (root - root_3)
                root_10 += gain_10 * (root - root_10)
                root_30 += gain_30 * (root - root_30)
                root_100 += gain_100 * (root - root_100)
                level += slow * (root - level)
                root_sum += root
                variance_10 += gain_10 * (root * root - variance_10)
                variance += slow * (root * root - variance)
                session_3 += gain_3 * (session - session_3)
                session_10 += gain_10 * (session - session_10)
                session_level += slow * (session - session_level)
                size_3 += gain_3 * (size - size_3)
                size_level += slow * (size - size_level)
                squared += slow * (size * size - squared)
                negative = size * (size - change)  # With no return, the day counts as half rise and half fall.
                falls_3 += gain_3 * (negative - falls_3)
                falls_10 += gain_10 * (negative - falls_10)
                trend_5 += (change - trend_5) * (1 / 5)
                trend_20 += (change - trend_20) * (1 / 20)
                trend_60 += (change - trend_60) * (1 / 60)
                if known:
                    drawdown = max(max(drawdown, 0.0) * (1 - 1 / 60) - change, 0.0)
                if known and scaled and level > 0:
                    storm += gain_10 * ((whole + moved) / 2 - storm)
                    weight = level * level / max(storm, _STORM * level * level)
                    of_returns = (1 - 1 / LEVEL_SPAN) * of_returns + weight * square
                    of_whole = (1 - 1 / LEVEL_SPAN) * of_whole + weight * whole
                    # Daily, the next day's roots would have to wait for this division.
                    if seen % _DAYS_BETWEEN_SCALES == 0 and of_returns > 0 and of_whole > 0:
                        unscale = of_whole / of_returns

            inverse = 1 / root_30 if root_30 > 0 else 0.0
            usuals[day] = 0.3 * root_3 + 0.3 * root_10 + 0.4 * root_30
            surprises[day] = min((root * inverse) ** 2, _LARGEST_SURPRISE)
            shocks[day] = min(max((change if known else fall) * inverse, -4.0), 4.0)
            if known:
                sum_returns += square
                sum_whole += whole
                sum_session += sessions[day]
            sum_blend += blend * deflator
            sum_capped += root * root
            count = day + 1
            sums[count, 0], sums[count, 1], sums[count, 2] = sum_returns, sum_whole, sum_session
            sums[count, 3], sums[count, 4] = sum_blend, sum_capped
            while day == due:
                back = max(count - SCALING_DAYS, 0)
                kept = (sum_capped - sums[back, 4]) / (sum_blend - sums[back, 3]) if sum_blend > sums[back, 3] else 1.0
                scale = of_returns / of_whole if of_returns > 0 and of_whole > 0 else 1.0
                values = (root, root_3, root_10, root_30, root_100, level, root_sum / seen, variance_10, variance)
                parts = (session, session_3, session_10, session_level, size_3, size_level, squared, falls_3, falls_10)
                others = (trend_5, trend_20, trend_60, drawdown, 1.0 if still < _HALTED_DAYS else 0.0, scale, kept)
                for name, value in enumerate(values + parts + others):
                    means[name, row] = value
                for name in range(3):
                    means[name - 3, row] = sums[count, name] - sums[back, name]
                row += 1
                due = positions[row] - start if row < stop else -1


def means_ahead(tracks: Tracks, values: FloatArray) -> FloatArray:
    """[slot, row]: the mean of the values over the horizon. NaN if it had not ended by the track's last day."""
    means = np.full((len(tracks.walk.horizons), len(tracks)), np.nan)
    _means_ahead(tracks.walk, values, np.zeros((tracks.walk.end - tracks.walk.start).max() + 1), means)
    return means


@kernel
def _means_ahead(walk: Walk, values: FloatArray, sums: FloatArray, means: FloatArray) -> None:
    for track in range(len(walk.start)):
        start, total = walk.start[track], 0.0
        for day in range(start, walk.end[track]):
            sums[day - start + 1] = total = total + values[day]
        for slot in range(len(walk.horizons)):
            near, far = walk.horizons[slot, 0], walk.horizons[slot, 1]
            for row in range(walk.offsets[track], walk.offsets[track + 1]):
                if walk.position[row] + far < walk.end[track]:
                    day = walk.position[row] - start
                    means[slot, row] = (sums[day + far + 1] - sums[day + near]) / (far - near + 1)
