"""One symbol's ticks as daily measures, for the days that are complete."""

from dataclasses import dataclass
from datetime import UTC, date, datetime

import numpy as np

from volcast.core.base.answers import Answer
from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.base.calendar import to_date
from volcast.core.base.errors import InputError
from volcast.core.data.daily import DailyTable
from volcast.core.realized.days import Ticks, gaps_and_coverage, measure_days
from volcast.core.realized.jumps import jump_threshold, periodic_jump_statistics
from volcast.ingest.common.clock import MINUTE, SECOND
from volcast.ingest.common.options import IntradayOptions
from volcast.ingest.intraday.durations import duration_text, read_duration
from volcast.ingest.intraday.sessions import Sessions
from volcast.ingest.intraday.ticks import SessionTicks

_USUAL_INTERVAL = 5 * MINUTE
_EDGE = 10 * MINUTE
_FEWEST_RETURNS = 3
_MOST_RETURNS_A_TICK = 100


class IncompleteRow(Answer):
    symbol: str
    """In upper case."""
    date: date
    """The session's."""
    reason: str
    """Why the day was kept out."""


class JumpRow(Answer):
    symbol: str
    """In upper case."""
    date: date
    """The session's."""
    end: datetime
    """When the jump's interval ended, in UTC."""
    size: float
    """The interval's log return."""
    statistic: float
    """Its size over the local volatility at that time of day."""


@dataclass(frozen=True)
class DailyMeasures:
    table: DailyTable
    """Every measure, on the complete days."""
    incomplete: list[IncompleteRow]
    interval: int
    returns: FloatArray
    """The complete days' grid returns, end to end."""
    jumps: BoolArray
    bounds: IntArray
    """Where each day's `returns` start, and where the last day's end."""
    found_jumps: list[JumpRow]


def daily_measures(symbol: str, found: SessionTicks, sessions: Sessions, options: IntradayOptions) -> DailyMeasures:
    ticks = found.ticks
    interval, step = _grid(symbol, found.spacing, options)
    edge = max(_EDGE, found.spacing)
    reasons = _reasons(ticks, interval, edge, max(read_duration(options.max_gap, "max_gap"), found.spacing), options)
    complete = np.array([index for index in range(len(ticks.lengths)) if index not in reasons], dtype=np.int64)
    if (ticks.lengths[complete] // step).sum() > _MOST_RETURNS_A_TICK * max(len(ticks.times), 10_000):
        raise InputError("invalid_option", f"{symbol} has far too few prices for so fine a grid. Lengthen `interval`.")
    measured = measure_days(ticks, complete, interval, step, jitter=found.kind == "trade")

    counts = np.diff(measured.bounds)
    usual = -(-sessions.usual_length // interval)
    statistics = periodic_jump_statistics(measured.returns, measured.bounds, usual, options.jump_window)
    thresholds = np.array([jump_threshold(count, options.jump_level) for count in counts.tolist()])
    jumps = statistics > np.repeat(thresholds, counts)
    tested = np.where(np.isnan(statistics), np.nan, jumps)
    first, last = ticks.log_prices[ticks.bounds[:-1]], ticks.log_prices[ticks.bounds[1:] - 1]
    previous = _previous_closes(found, sessions, last, edge)
    columns = measured.columns | {
        "jumps": np.add.reduceat(tested, measured.bounds[:-1]),
        "overnight_return": (first - previous)[complete],
        "open_to_close": (last - first)[complete],
        "return": (last - previous)[complete],
        "intervals": counts.astype(np.float64),
    }
    days = sessions.days[found.sessions]
    incomplete = [
        IncompleteRow(symbol=symbol, date=to_date(days[at]), reason=why) for at, why in sorted(reasons.items())
    ]
    table = DailyTable(days[complete], columns)
    at = np.flatnonzero(jumps)
    rows = np.searchsorted(measured.bounds, at, side="right") - 1
    ends = sessions.instant(found.sessions[complete[rows]], (at - measured.bounds[rows] + 1) * interval) // SECOND
    listed = [
        JumpRow(symbol=symbol, date=to_date(day), end=datetime.fromtimestamp(end, UTC), size=size, statistic=statistic)
        for day, end, size, statistic in zip(
            *(a.tolist() for a in (table.days[rows], ends, measured.returns[at], statistics[at])), strict=True
        )
    ]
    return DailyMeasures(table, incomplete, interval, measured.returns, jumps, measured.bounds, listed)


def _grid(symbol: str, spacing: int, options: IntradayOptions) -> tuple[int, int]:
    """The sampling interval, and the step between subsampled grids."""
    interval = read_duration(options.interval, "interval") if options.interval else max(_USUAL_INTERVAL, spacing)
    step = read_duration(options.subsample, "subsample") if options.subsample else interval
    if interval % step:
        raise InputError("invalid_option", f"`subsample` must divide the interval of {duration_text(interval)} evenly.")
    if step < spacing:
        option = "interval" if interval < spacing else "subsample"
        raise InputError(
            "invalid_option",
            f"{symbol} has a price every {duration_text(spacing)}, so `{option}` cannot be shorter than that.",
        )
    return interval, step


def _reasons(ticks: Ticks, interval: int, edge: int, max_gap: int, options: IntradayOptions) -> dict[int, str]:
    """Why each incomplete day is so, by its index."""
    starts = ticks.bounds[:-1]
    late, early = ticks.times[starts], ticks.lengths - ticks.times[ticks.bounds[1:] - 1]
    gaps, shares = gaps_and_coverage(ticks, interval)
    flat = np.maximum.reduceat(ticks.log_prices, starts) == np.minimum.reduceat(ticks.log_prices, starts)
    faults = (
        (early > edge, "the last price is {:.0f} minutes before the close", early / MINUTE),
        (late > edge, "the first price is {:.0f} minutes after the open", late / MINUTE),
        (gaps > max_gap, "there is no price for {:.0f} minutes", gaps / MINUTE),
        (shares < options.min_coverage, "only {:.0%} of the intervals hold a price", shares),
        (ticks.lengths <= (_FEWEST_RETURNS - 1) * interval, "the session has fewer than three intervals", shares),
        (flat, "the price never moves", shares),
    )
    reasons: dict[int, str] = {}
    for faulty, wording, amounts in faults:
        for index in np.flatnonzero(faulty).tolist():
            reasons.setdefault(index, wording.format(amounts[index]))
    return reasons


def _previous_closes(found: SessionTicks, sessions: Sessions, last: FloatArray, edge: int) -> FloatArray:
    """Each day's log close of the session just before it. NaN if that is unknown, so that no return spans two days."""
    ticks = found.ticks
    closed = ticks.lengths - ticks.times[ticks.bounds[1:] - 1] <= edge
    closes = np.full(len(sessions.days), np.nan)
    closes[found.sessions[closed]] = last[closed]
    traded = np.flatnonzero(sessions.scheduled | ~np.isnan(closes))
    before = np.searchsorted(traded, found.sessions) - 1
    return np.where(before >= 0, closes[traded[before]], np.nan) if len(traded) else np.full(len(last), np.nan)
