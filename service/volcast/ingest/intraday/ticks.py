"""One symbol's bars or trades as ticks within sessions."""

from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.base.errors import InputError
from volcast.core.realized.cleaning import merge_simultaneous
from volcast.core.realized.days import Ticks, find_outliers
from volcast.ingest.common.clock import MINUTE, SECOND, UNCLEAR
from volcast.ingest.common.options import IntradayOptions, StampKind
from volcast.ingest.intraday.quotes import Part, Quotes
from volcast.ingest.intraday.sessions import Sessions
from volcast.ingest.market.layout import Locate, locator

_LARGEST = 1e30
_SAMPLE = 200_000


@dataclass(frozen=True)
class SessionTicks:
    ticks: Ticks
    sessions: IntArray
    """Each of the ticks' days, as an index into the `Sessions`."""
    kind: StampKind
    spacing: int
    """The length of a bar, or the time between snapshots; 0 for trades."""
    rows: int
    rows_outside: int
    volume_outside: float
    """As a share of all volume; 0 if there is none."""
    dropped: int
    shifted: bool
    """An hour beside the session is busier than the hour at its other end."""


def session_ticks(symbol: str, parts: list[Part], sessions: Sessions, options: IntradayOptions) -> SessionTicks:
    quotes = _gather(parts)
    order = _usable_in_order(quotes)
    ordered = quotes.select(order)
    kind, spacing = _classify(ordered, sessions, options.stamps)
    locate = locator([(part.sheet, part.rows) for part in parts])

    def where(index: int) -> str:
        return locate(index if isinstance(order, slice) else int(order[index]))

    quotes, dropped = _checked(symbol, ordered, kind, where)
    ends = quotes.instants + spacing if kind == "bar_start" else quotes.instants
    day, inside = _place(ends, spacing if kind.startswith("bar") else 0, sessions)
    outside = len(inside) - int(np.count_nonzero(inside))
    volume_outside = _share_outside(quotes.volume, inside) if outside and quotes.volume is not None else 0.0
    rows = inside if outside else slice(None)
    opens = quotes.open[rows] if quotes.open is not None and kind.startswith("bar") else None
    ticks, days = _to_ticks(day[rows], ends[rows], quotes.close[rows], opens, spacing, sessions)
    del day
    if (kind == "trade" if options.clean is None else options.clean) and len(days):
        outlying = find_outliers(ticks)
        outlying &= np.repeat(~np.logical_and.reduceat(outlying, ticks.bounds[:-1]), np.diff(ticks.bounds))
        ticks, dropped = ticks.keeping(~outlying), dropped + int(np.count_nonzero(outlying))
    shifted = bool(outside and spacing) and _is_shifted(quotes.select(slice(0, _SAMPLE)), sessions)
    return SessionTicks(ticks, days, kind, spacing, len(inside), outside, volume_outside, dropped, shifted)


def _is_shifted(quotes: Quotes, sessions: Sessions) -> bool:
    """With extended hours, stamps an hour or two off still fill every session. Only the volume shows it."""
    if quotes.volume is None:
        return False
    sound = (quotes.volume > 0) & (quotes.volume < _LARGEST)
    instants, totals = quotes.instants[sound], np.append(0, np.log(quotes.volume[sound]).cumsum())

    def level(edges: IntArray, minutes: int) -> FloatArray:
        """Each day's mean log volume in the hour from so long after its edge. One auction barely moves it."""
        start, stop = (np.searchsorted(instants, edges + after * MINUTE) for after in (minutes, minutes + 60))
        return np.asarray((totals[stop] - totals[start]) / np.where(stop - start > 3, stop - start, np.nan))

    first_hour, last_hour = level(sessions.opens, 0), level(sessions.closes, -60)
    shifted = (level(sessions.opens, -60) > last_hour) | (level(sessions.closes, 0) > first_hour)
    # News fills an odd evening. A zone without daylight saving is wrong for a third of the year, or more.
    return bool(shifted.sum() > np.isfinite(first_hour).sum() / 4)


def _share_outside(volume: FloatArray, inside: BoolArray) -> float:
    sound = (volume > 0) & (volume < _LARGEST)
    return float(volume.sum(where=sound & ~inside) / volume.sum(where=sound)) if sound.any() else 0.0


def _gather(parts: list[Part]) -> Quotes:
    each = [part.quotes.select(part.rows) for part in parts]
    if len(each) == 1:
        return each[0]

    def joined(columns: list[FloatArray | None]) -> FloatArray | None:
        present = [cells for cells in columns if cells is not None]
        return np.concatenate(present) if len(present) == len(columns) else None

    instants, closes = np.concatenate([one.instants for one in each]), np.concatenate([one.close for one in each])
    return Quotes(instants, closes, joined([one.open for one in each]), joined([one.volume for one in each]))


def _usable_in_order(quotes: Quotes) -> slice | IntArray:
    usable = ~np.isnan(quotes.close) & (quotes.instants != UNCLEAR)
    if usable.all() and (quotes.instants[1:] >= quotes.instants[:-1]).all():
        return slice(None)
    rows = np.flatnonzero(usable)
    return rows[np.argsort(quotes.instants[rows], kind="stable")]


def _classify(quotes: Quotes, sessions: Sessions, stated: StampKind | None) -> tuple[StampKind, int]:
    steps = np.diff(quotes.instants[:_SAMPLE])
    moving = steps[steps > 0]
    # Thin trading skips bars, so the length of a bar is a short step and not the usual one.
    spacing = int(np.quantile(moving, 0.1, method="lower")) if len(moving) else 0
    kind = stated
    if kind is None and quotes.open is not None:
        at_open, at_close = (_count_at(quotes.instants, edges) for edges in (sessions.opens, sessions.closes))
        kind = "bar_end" if at_close > 2 * at_open else "bar_start"
    elif kind is None:
        regular = spacing >= SECOND and np.mean(moving % spacing == 0) > 0.9
        kind = "snapshot" if regular and (spacing >= MINUTE or np.mean(steps == spacing) > 0.9) else "trade"
    return kind, 0 if kind == "trade" else spacing


def _count_at(instants: IntArray, edges: IntArray) -> int:
    return int(np.count_nonzero(np.searchsorted(instants, edges, "right") > np.searchsorted(instants, edges)))


def _checked(symbol: str, quotes: Quotes, kind: StampKind, where: Locate) -> tuple[Quotes, int]:
    """Quotes with sound prices and one row for each instant, and how many trades were dropped for their price."""
    for prices in (quotes.close,) if quotes.open is None else (quotes.close, quotes.open):
        wrong = (prices > _LARGEST) | ((prices < 1 / _LARGEST) & (kind != "trade"))
        if wrong.any():
            price = prices[wrong.argmax()]
            raise InputError(
                "not_finite" if price > 1 else "non_positive_price",
                f"{symbol}, {where(int(wrong.argmax()))}: a price is {price:g}. Correct it or leave it blank.",
            )
    if kind == "trade":
        priced = quotes.close >= 1 / _LARGEST  # Feeds mark cancelled trades with a price of zero.
        return (quotes if priced.all() else quotes.select(np.flatnonzero(priced))), int((~priced).sum())
    repeated = quotes.instants[1:] == quotes.instants[:-1]
    if (conflicting := repeated & (quotes.close[1:] != quotes.close[:-1])).any():
        index = int(conflicting.argmax())
        raise InputError(
            "duplicate_dates",
            f"{symbol}: {where(index)} and {where(index + 1)} have one time stamp but different prices. "
            "Keep one, or say `stamps=trade` if the rows are trades.",
        )
    return (quotes.select(np.flatnonzero(np.append(True, ~repeated))) if repeated.any() else quotes), 0


def _place(ends: IntArray, bar: int, sessions: Sessions) -> tuple[IntArray, BoolArray]:
    """Each row's session, and whether the row lies in it. A bar does if any of it does."""
    day = np.maximum(np.searchsorted(sessions.opens, ends, "left" if bar else "right") - 1, 0)
    last = sessions.closes[day]
    inside = ends - bar < last if bar else ends <= last
    if (sessions.break_ends > sessions.break_starts).any():
        starts, stops = sessions.break_starts[day], sessions.break_ends[day]
        inside &= ~((ends - bar >= starts) & (ends <= stops)) if bar else ~((ends > starts) & (ends < stops))
    return day, inside


def _to_ticks(
    day: IntArray, ends: IntArray, closes: FloatArray, opens: FloatArray | None, bar: int, sessions: Sessions
) -> tuple[Ticks, IntArray]:
    """A bar's close is a tick at its end, and the first bar's open is one at its start."""
    every = np.searchsorted(day, np.arange(len(sessions.days) + 1))
    days = np.flatnonzero(np.diff(every))
    firsts = every[days]
    lengths = sessions.trading_time(days, sessions.closes[days])
    started = ends[firsts] - bar
    if bar == 0:
        ends, closes = merge_simultaneous(ends, np.require(closes, requirements="W"))  # One compiled signature.
        firsts = np.searchsorted(ends, started)
    bounds, times = np.append(firsts, len(ends)), np.empty_like(ends)
    for session, start, stop in zip(days.tolist(), bounds, bounds[1:], strict=False):
        times[start:stop] = sessions.trading_time(session, np.minimum(ends[start:stop], sessions.closes[session]))
    if opens is not None:
        known = ~np.isnan(opens[firsts]) & (started >= sessions.opens[days])
        times = np.insert(times, firsts[known], sessions.trading_time(days, started)[known])
        closes = np.insert(closes, firsts[known], opens[firsts[known]])
        bounds = bounds + np.append(0, np.cumsum(known))
    return Ticks(times, np.log(closes), bounds, lengths), days
