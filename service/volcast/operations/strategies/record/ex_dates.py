"""Whether the prices fall by the `dividend` that the returns add. If `close` is adjusted already, it counts twice."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray, IntArray
from volcast.core.base.calendar import to_date
from volcast.core.data.daily import DailyTable
from volcast.core.screening.splits import daily_volatility

LEAST_DIVIDEND = 0.001  # Of the price. A smaller step may be rounding.
_CONVINCING, _SUSPICIOUS = np.log(1000), np.log(100)  # Log likelihood ratios.
_TAILS, _NEARBY_DAYS = 4, 60  # Student's degrees, and the days on either side that give his scale.
_LEAP = 6.0  # In standard deviations. A return this high is doubted at once, if it is mostly a dividend's doing.
_MOST_REPEATED_OPENS = 0.3
_MOST_WITNESSES = 200


@dataclass(frozen=True)
class Feed:
    """Where else to look, when a holding's own dividends are too few to tell by."""

    read: Callable[[list[str]], Mapping[str, DailyTable]]
    uploaded_with: Callable[[str], list[str]]
    """The assets with a `dividend` that came in the same files as this one, itself included."""
    members: list[str]


@dataclass(frozen=True)
class ExDates:
    """The days on which a `dividend` is added to an asset's return."""

    days: DayArray
    evidence: FloatArray
    """The log likelihood ratio of the move without it to that with it."""
    leaps: BoolArray
    columns: frozenset[str]

    @staticmethod
    def of(table: DailyTable) -> "ExDates":
        columns = frozenset(table.columns.keys() & {"open", "close", "adj_close", "return", "dividend"})
        if not {"close", "dividend"} <= columns:
            return ExDates(table.days[:0], np.empty(0), np.empty(0, dtype=np.bool_), columns)
        table = _without_halts(table)
        bare = DailyTable(table.days, {name: cells for name, cells in table.columns.items() if name != "dividend"})
        total, without = table.log_returns(), bare.log_returns()
        rows = np.flatnonzero((total - without > LEAST_DIVIDEND) & ~table.holds(["accepted"]))
        moves, scale = without[rows], _scales(without, rows)
        leaps = total[rows] > np.maximum(_LEAP * scale, 2 * np.abs(moves))
        if "open" in columns:  # The price falls overnight, so the session's own move is only noise.
            gaps = _gaps(table, without)
            sharper = ~np.isnan(gaps[rows]) & ((own := _scales(gaps, rows)) < scale)
            moves, scale = np.where(sharper, gaps[rows], moves), np.where(sharper, own, scale)
        surprises = np.log1p((np.array([moves + (total - without)[rows], moves]) / scale) ** 2 / _TAILS)
        return ExDates(table.days[rows], (_TAILS + 1) / 2 * (surprises[0] - surprises[1]), leaps, columns)


def check_dividends(holdings: Mapping[str, tuple[DailyTable, DayArray]], feed: Feed) -> tuple[list[str], list[str]]:
    """Of those credited with a `dividend` on a day held: what the prices contradict, and whom they do not bear out."""
    found = {symbol: ExDates.of(table) for symbol, (table, _) in holdings.items()}
    start = min((int(held[0]) for _, held in holdings.values()), default=0)

    @cache
    def verdict(symbols: tuple[str, ...], columns: frozenset[str]) -> bool | None:
        others = [symbol for symbol in symbols if symbol not in holdings][:_MOST_WITNESSES]
        found.update((name, ExDates.of(t)) for name, t in feed.read([s for s in others if s not in found]).items())
        alike = (found[symbol] for symbol in (*holdings.keys() & symbols, *others) if symbol in found)
        return _falls([one for one in alike if one.columns == columns], start)

    def verdicts(symbol: str) -> Iterator[bool | None]:
        """The nearest witnesses first, since a universe may have several feeds."""
        yield _falls([own := found[symbol]], start)
        if _is_traded(holdings[symbol][0]):
            yield True
        for symbols in (feed.uploaded_with(symbol), feed.members):
            falls = verdict(tuple(symbols), own.columns)
            yield None if falls and own.evidence.sum() > _SUSPICIOUS else falls

    unmatched, unverified = [], []
    for symbol, (_, held) in holdings.items():
        if (credited := np.isin((own := found[symbol]).days, held)).any():
            falls = next((one for one in verdicts(symbol) if one is not None), None)
            leaps = [f"{symbol} on {to_date(day)}" for day in own.days[credited & own.leaps]]
            unmatched += [symbol] if falls is False else leaps
            unverified += [symbol] * (falls is None and not leaps)
    return unmatched, unverified


def _falls(witnesses: Iterable[ExDates], start: int) -> bool | None:
    """None if they cannot tell. The days from `start` may convict by themselves, since a feed can change."""
    whole, lately = 0.0, 0.0
    for one in witnesses:
        whole, lately = whole + one.evidence.sum(), lately + one.evidence[one.days >= start].sum()
    return False if max(whole, lately) > _CONVINCING else True if whole < -_CONVINCING else None


def _is_traded(table: DailyTable) -> bool:
    """Whether `adj_close` gains on `close` by some `dividend`, which an adjusted `close` would hold already."""
    gains = np.diff(np.log(table.column("adj_close") / table.column("close")))
    paid = np.log1p(table.column("dividend") / table.column("close"))[1:]
    return bool(((paid > LEAST_DIVIDEND) & (np.abs(gains - paid) < paid / 2)).any())


def _without_halts(table: DailyTable) -> DailyTable:
    """A padded price cannot fall. With none on those days, a dividend is set against the price that ends the halt."""
    same = np.append(False, np.diff(table.columns["close"]) == 0)
    padded = same & (np.roll(same, 1) | np.append(same[1:], True) | (table.column("volume") == 0))
    prices = table.columns.keys() & {"close", "adj_close"}
    return DailyTable(table.days, table.columns | {n: np.where(padded, np.nan, table.columns[n]) for n in prices})


def _gaps(table: DailyTable, returns: FloatArray) -> FloatArray:
    """From close to open. NaN near opens that are made up from the close before, or are on another basis."""
    close = table.columns["close"]
    gaps, window = returns - np.log(close / table.columns["open"]), np.ones(_NEARBY_DAYS) / _NEARBY_DAYS

    def share(rows: BoolArray) -> FloatArray:
        return np.convolve(rows, window)[_NEARBY_DAYS // 2 :][: len(rows)]

    outside = (close < 0.999 * table.column("low")) | (close > 1.001 * table.column("high"))
    return np.where((share(np.abs(gaps) < 1e-9) > _MOST_REPEATED_OPENS) | (share(outside) > 0), np.nan, gaps)


def _scales(moves: FloatArray, rows: IntArray) -> FloatArray:
    return np.array([daily_volatility(moves[max(row - _NEARBY_DAYS, 0) : row + _NEARBY_DAYS]) for row in rows])
