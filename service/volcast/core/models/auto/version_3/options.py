"""What option prices say: the asset's own implied volatility, and the VIX as far as the asset moves with it.

Both enter as ratios to their own past, so neither's level or unit matters.
"""

import math

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray, IntArray
from volcast.core.base.compiled import kernel
from volcast.core.data.batch import Batch
from volcast.core.data.daily import IMPLIED
from volcast.core.data.indicator import UNDATED_RELEASE, Indicator
from volcast.core.models.auto.outliers import BURN_IN
from volcast.core.models.auto.version_3.memory import Memory
from volcast.core.models.auto.version_3.tracks import Tracks, Walk
from volcast.core.models.regression.common_regressors import MAX_CARRY_DAYS

VIX_SIGNALS = ("vix_change", "vix_quarter", "vix_level")

_CARRIED, _FORGOTTEN = 3, 20  # Days without a value: after which it is not used, and after which its mean starts anew.
_LOWEST, _HIGHEST = -1.0, 2.0  # A bad value must not take a forecast far down.
_PRESUMED_FALL = 0.02  # In logs. It is outweighed by the first event that is seen.
_LEAST_CORRELATION, _FULL_CORRELATION, _MOST_EXPOSURE = 0.1, 0.5, 1.3
_LARGEST_FALL, _LARGEST_RISE = 1.6, 2.25  # Just beyond the VIX's records for a day.
_LONGEST_CLOSURE, _DOUBTED_DAYS = 7, 31  # Calendar days.


def implied_signals(tracks: Tracks, memory: Memory, priced: FloatArray | None) -> dict[str, FloatArray]:
    """By row, and zero where there is no recent value. `priced` is what the month's events multiply a variance by."""
    panel = tracks.batch.study.panel
    if IMPLIED not in panel.names:
        return {}
    signals, rows, implied = np.zeros((2, len(tracks))), tracks.windows.rows, panel.column(IMPLIED)
    held = np.empty(0) if priced is None else tracks.by_position()
    if priced is not None:
        _held_for_events(tracks.walk, rows, implied, priced, held)
    _follow_implied(tracks.walk, rows, implied, held, memory.usual, signals)
    return dict(zip(("implied_change", "implied_gap"), np.clip(signals, _LOWEST, _HIGHEST), strict=True))


@kernel
def _held_for_events(walk: Walk, rows: IntArray, implied: FloatArray, priced: FloatArray, held: FloatArray) -> None:
    """By position: `priced`, as far as the value has fallen after past events. A market's index never held them."""
    for track in range(len(walk.start)):
        fallen = expected = _PRESUMED_FALL
        eve = -1  # The day before the last event, until a value from after it has come.
        for day in range(walk.start[track], walk.end[track]):
            if eve >= 0 and implied[rows[day]] > 0:
                if day - eve <= 2 + _CARRIED:
                    fallen += 2 * math.log(implied[rows[eve]] / implied[rows[day]])
                    expected += math.log(priced[eve] / priced[eve + 1])
                eve = -1
            if day > walk.start[track] and priced[day] - 1 < (priced[day - 1] - 1) / 2 and implied[rows[day - 1]] > 0:
                eve = day - 1
            held[day] = priced[day] ** min(max(fallen / expected, 0.0), 1.0)


@kernel
def _follow_implied(
    walk: Walk, rows: IntArray, implied: FloatArray, priced: FloatArray, usual: FloatArray, signals: FloatArray
) -> None:
    """In logs of variances: the value over its 10-day mean, and its gap to past prices' forecast less the usual gap."""
    for track in range(len(walk.start)):
        row, seen, lately, age = walk.offsets[track], 0, 0, _FORGOTTEN
        value = mean = usual_gap = slow = gap = 0.0
        for day in range(walk.start[track], walk.end[track]):
            slow += (usual[day] - slow) / min(day - walk.start[track] + 1, 150)
            age += 1
            if implied[rows[day]] > 0:
                value = implied[rows[day]] / math.sqrt(priced[day]) if len(priced) else implied[rows[day]]
                lately, age = lately + 1 if age <= _FORGOTTEN else 1, 0
                mean += (value - mean) / min(lately, 10)
            # A value that is carried forward has not seen today's prices, so its gap stays as it was.
            if age == 0 and usual[day] > 0:
                seen += 1
                gap = 2 * math.log(value / (0.6 * usual[day] + 0.4 * slow))
                usual_gap += (gap - usual_gap) / min(seen, 500)
            while row < walk.offsets[track + 1] and walk.position[row] == day:
                if age <= _CARRIED:
                    change, away = 2 * math.log(value / mean), gap - usual_gap
                    # An old value may raise a forecast, but not lower it.
                    signals[0, row], signals[1, row] = (max(change, 0.0), max(away, 0.0)) if age else (change, away)
                row += 1


def vix_of(batch: Batch) -> Indicator | None:
    name = batch.study.vix.upper() if batch.study.vix else batch.study.found_vix
    indicator = batch.study.indicators.get(name) if name else None
    return indicator if indicator and indicator.frequency == "daily" else None


def vix_signals(tracks: Tracks, memory: Memory) -> tuple[dict[str, FloatArray], BoolArray]:
    """By row: the VIX's signals times the asset's exposure to it, and whether there was a VIX to read."""
    indicator = vix_of(tracks.batch)
    published, values = tracks.batch.shared("published vix", lambda: _published(indicator))
    if not (indicator and len(published) and tracks.dated.any()):
        return {}, np.zeros(len(tracks), dtype=np.bool_)
    span = tracks.span
    last = published.searchsorted(span, side="right") - 1
    fresh = (last >= 0) & (span - values[-1, last] - (indicator.publication_lag_days or 0) <= MAX_CARRY_DAYS)
    by_day, correlations = np.where(fresh, values[:-1, last], np.nan), np.zeros((3, len(tracks)))
    _correlate(tracks.walk, memory.shock, np.ascontiguousarray(by_day[0]), span[0], correlations)
    same, after, pairs = correlations
    # An asset that answers the VIX a day late closes before it. That day's VIX lies in its future.
    early = (after * same > same**2 / 4) | (np.abs(after) > np.abs(same))
    own = by_day[1:, tracks.session(0) - early * tracks.dated[tracks.track] - span[0]]
    usable = tracks.dated[tracks.track] & ~np.isnan(own[0]) & (pairs >= BURN_IN)
    exposure = (np.hypot(same, early * after) - _LEAST_CORRELATION) / (_FULL_CORRELATION - _LEAST_CORRELATION)
    signals = np.where(usable, np.clip(exposure, 0, _MOST_EXPOSURE) * own, 0.0)
    return dict(zip(VIX_SIGNALS, signals, strict=True)), usable


def vix_doubts(batch: Batch, day: DayArray) -> tuple[BoolArray, BoolArray]:
    """Whether, in the month to each day, the VIX moved further in a day than it ever has; and came back from a gap."""
    published, values = batch.shared("published vix", lambda: _published(vix_of(batch)))
    if not len(published):
        return np.zeros(len(day), dtype=np.bool_), np.zeros(len(day), dtype=np.bool_)
    resumed = published[1:][np.diff(values[-1]) > _LONGEST_CLOSURE]
    return _soon_after(published[_leaps(values[0], values[-1])], day), _soon_after(resumed, day)


def log_vix(batch: Batch, day: DayArray) -> FloatArray:
    """Each day's own value, or NaN if that was not out on the day."""
    published, values = batch.shared("published vix", lambda: _published(vix_of(batch)))
    if not len(published):
        return np.full(day.shape, np.nan)
    last = published.searchsorted(day, side="right") - 1
    return np.where((last >= 0) & (values[-1, last] == day), values[0, last], np.nan)


def _leaps(logs: FloatArray, days: FloatArray) -> BoolArray:
    change, next_day = np.diff(logs, prepend=logs[:1]), np.diff(days, prepend=days[:1]) <= _LONGEST_CLOSURE
    return np.asarray(next_day & ((change < -math.log(_LARGEST_FALL)) | (change > math.log(_LARGEST_RISE))))


def _soon_after(leaps: DayArray, day: DayArray) -> BoolArray:
    return np.asarray(leaps.searchsorted(day, side="right") > leaps.searchsorted(day - _DOUBTED_DAYS))


def _published(indicator: Indicator | None) -> tuple[DayArray, FloatArray]:
    """The days of release, and [log of the value, each of `VIX_SIGNALS`, day observed; release].

    A value counts as it was first released, and only if no later day's was out by then.
    """
    if indicator is None:
        return np.empty(0, dtype=np.int64), np.empty(0)
    rows, lag = indicator.rows, indicator.publication_lag_days or 0
    released = np.where(rows.available_from == UNDATED_RELEASE, rows.days + lag, rows.available_from)
    released, kept = np.maximum(released, rows.days).astype(np.int64), np.flatnonzero(rows.values > 0)
    kept = kept[np.lexsort((rows.days[kept], released[kept]))]
    kept = kept[np.diff(np.maximum.accumulate(rows.days[kept].astype(np.int64)), prepend=UNDATED_RELEASE) > 0]
    values, means = rows.values[kept], np.empty((3, len(kept)))
    released, days = released[kept], rows.days[kept].astype(np.float64)
    apart = np.diff(days, prepend=days[:1])
    _smooth(values, np.where(apart > _LONGEST_CLOSURE, apart * 5 / 7, 1.0), np.array([10, 60, 10**6]), means)
    logs, signals = np.log(values), 2 * np.log(values / means)
    # A level that is in doubt may raise a forecast, but not lower it.
    signals = np.where(_soon_after(released[_leaps(logs, days)], released), np.maximum(signals, 0.0), signals)
    return released, np.vstack([logs, signals, days])


@kernel
def _smooth(values: FloatArray, sessions: FloatArray, spans: IntArray, means: FloatArray) -> None:
    """A value counts for the `sessions` since the one before it, or weeks of change would pass for one day's."""
    for span in range(len(spans)):
        mean = 0.0
        for day in range(len(values)):
            memory = float(min(day + 1, spans[span]))
            if sessions[day] > 1:
                memory = min(memory, 1 / (1 - (1 - 1 / spans[span]) ** sessions[day]))
            means[span, day] = mean = mean + (values[day] - mean) / memory


@kernel
def _correlate(walk: Walk, shock: FloatArray, vix: FloatArray, first_day: int, out: FloatArray) -> None:
    """By row: the correlations of a day's shock with the log VIX's change on it and on the day before, and the days."""
    dates, keep = walk.days, 1 - 1 / 500
    for track in range(len(walk.start)):
        row, pairs = walk.offsets[track], 0
        same = after = of_shocks = of_changes = before = 0.0
        for day in range(walk.start[track] + 1, walk.end[track]):
            # From the days before this one, whose VIX may close after the asset does.
            while row < walk.offsets[track + 1] and walk.position[row] == day:
                size = math.sqrt(of_shocks * of_changes)
                if size > 0:
                    out[0, row], out[1, row] = same / size, after / size
                out[2, row] = pairs
                row += 1
            change = vix[dates[day] - first_day] - vix[dates[day - 1] - first_day]
            if math.isnan(change):
                change = 0.0
            else:
                same, after = keep * same + shock[day] * change, keep * after + shock[day] * before
                of_shocks, of_changes = keep * of_shocks + shock[day] ** 2, keep * of_changes + change**2
                pairs += 1
            before = change
