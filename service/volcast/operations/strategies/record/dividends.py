"""Whether the record's returns hold the dividends. They are called total returns only where the data shows it.

A vendor's `adj_close` equals `close` on its own day, so rows that are never sent again show no dividend.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray
from volcast.core.base.calendar import to_date
from volcast.core.data.daily import SMALL_SPLIT, DailyTable
from volcast.core.screening.splits import daily_volatility
from volcast.operations.strategies.record.schemas import Basis

_LEAST_DIVIDEND = 0.001  # Of the price. A smaller step may be rounding.
_OVERDUE, _LAST_DIVIDENDS, _LAPSED_DAYS = 1.25, 5, 400
_CONVINCING, _TAILS, _NEARBY_DAYS = np.log(1000), 4, 60  # A log likelihood ratio; Student's degrees; days for a scale.
_LEAP = 6.0  # In standard deviations. A return this high is doubted at once, if it is mostly a dividend's doing.

ReadTables = Callable[[list[str]], Mapping[str, DailyTable]]


@dataclass(frozen=True)
class Dividends:
    basis: Basis
    price_only: list[str]
    """Those in the two lists below, and those whose dividends nothing yet shows to be coming through."""
    left_out: list[str]
    """With `close` alone."""
    overdue: list[str]
    """With a regular dividend that `adj_close` does not show, and the day of the one before."""
    unmatched: list[str]
    """Credited with a `dividend` by which their prices do not fall."""

    @staticmethod
    def of(holdings: Mapping[str, tuple[DailyTable, DayArray]], at_start: ReadTables) -> "Dividends":
        """From each holding's rows with a price or a return, and the days on which it was held.

        `at_start` reads the data as it stood when the first weights were made.
        """
        paid = {symbol: _ex_dates(table) for symbol, (table, _) in holdings.items()}
        # The holdings share a feed, so any one's dividend shows that it was still giving them on that day.
        shown_until = max((int(days[-1]) for days in paid.values() if len(days)), default=-np.inf)
        start = min((int(held[0]) for _, held in holdings.values()), default=0)
        left_out, overdue, unshown, adjusted = [], {}, [], {}
        for symbol, (table, held) in holdings.items():
            rows = np.isin(table.days, held) & ~_is_stated(table)
            if not rows.any():
                continue
            if not table.holds(["adj_close"])[rows].all():
                left_out.append(symbol)
            elif not table.holds(["close"])[rows].all():
                adjusted[symbol] = table
            elif (last := _last_before_overdue(paid[symbol], table.days[rows])) is not None:
                overdue[symbol] = f"{symbol} (last on {to_date(last)})"
            elif shown_until < max(start, _last_due(paid[symbol], table.days[rows])):
                unshown.append(symbol)
        price_only = sorted([*left_out, *overdue, *unshown, *_never_restated(adjusted, at_start)])
        basis: Basis = "price" if price_only else "adjusted" if adjusted else "total"
        return Dividends(basis, price_only, left_out, list(overdue.values()), _unmatched(holdings))


def _never_restated(tables: Mapping[str, DailyTable], at_start: ReadTables) -> list[str]:
    """Of those with `adj_close` alone, the ones that have gained days, if no dividend has lowered anyone's history."""
    grown = []
    for symbol, before in at_start(list(tables)).items() if tables else ():
        now, days = tables[symbol], before.days[before.holds(["adj_close"])]
        lowered = np.log(before.on(now.days).column("adj_close") / now.column("adj_close"))
        if len(lowered := lowered[~np.isnan(lowered)]) and _LEAST_DIVIDEND < np.median(lowered) < SMALL_SPLIT:
            return []
        if len(days) and now.days[-1] > days[-1]:
            grown.append(symbol)
    return grown


def _unmatched(holdings: Mapping[str, tuple[DailyTable, DayArray]]) -> list[str]:
    """One wrong amount shows by itself. A feed's adjusted `close` may show only in all its holdings together."""
    found = {symbol: _against_dividends(table) for symbol, (table, _) in holdings.items()}
    is_the_feed = sum(evidence.sum() for _, evidence, _ in found.values()) > _CONVINCING
    names = []
    for symbol, (days, evidence, leaps) in found.items():
        credited = np.isin(days, holdings[symbol][1])
        if credited.any() and (is_the_feed or evidence.sum() > _CONVINCING):
            names.append(symbol)
        else:
            names += [f"{symbol} on {to_date(day)}" for day in days[credited & leaps]]
    return names


def _against_dividends(table: DailyTable) -> tuple[DayArray, FloatArray, BoolArray]:
    """The days on which a `dividend` is added to the return, the log likelihood ratio of the return without it, and
    whether it makes the return leap.
    """
    if "dividend" not in table.columns:
        return table.days[:0], np.empty(0), np.empty(0, dtype=np.bool_)
    bare = DailyTable(table.days, {name: cells for name, cells in table.columns.items() if name != "dividend"})
    total, without = table.log_returns(), bare.log_returns()
    rows = np.flatnonzero((total - without > _LEAST_DIVIDEND) & ~table.holds(["accepted"]))
    scale = np.array([daily_volatility(without[max(row - _NEARBY_DAYS, 0) : row + _NEARBY_DAYS]) for row in rows])
    surprises = np.log1p((np.array([total[rows], without[rows]]) / scale) ** 2 / _TAILS)
    leaps = total[rows] > np.maximum(_LEAP * scale, 2 * np.abs(without[rows]))
    return table.days[rows], (_TAILS + 1) / 2 * (surprises[0] - surprises[1]), leaps


def _is_stated(table: DailyTable) -> BoolArray:
    """The rows with a return, or with a `dividend` that counts beside their `close`, be it zero."""
    given, paying = table.holds(["dividend"]), table.column("dividend") > 0
    if paying[1:][paying[:-1]].any():  # It repeats the last payment, and is not read.
        return table.holds(["return"])
    if given.any() and (paying == given).all():  # It is left blank between payments.
        recent = np.maximum.accumulate(np.where(given, table.days, -np.inf))
        given = (table.days - recent <= _LAPSED_DAYS) & ~table.holds(["adj_close"]) | given
    return table.holds(["return"]) | (given & table.holds(["close"]))


def _ex_dates(table: DailyTable) -> DayArray:
    """By `dividend`, or where `adj_close` gains on `close`."""
    factor = np.log(table.column("adj_close") / table.column("close"))
    both = ~np.isnan(factor)
    steps = np.diff(factor[both])
    stepped = table.days[both][1:][(steps > _LEAST_DIVIDEND) & (steps < SMALL_SPLIT)]
    paying = table.column("dividend") > 0
    return stepped if paying[1:][paying[:-1]].any() else np.union1d(stepped, table.days[paying])


def _last_before_overdue(paid: DayArray, held: DayArray) -> int | None:
    """The first ex-date after which the next was well overdue on a day `held`, even if later ones show again."""
    for number in range(max(int(paid.searchsorted(held[0] - _LAPSED_DAYS)), 1), len(paid)):
        usual = np.diff(paid[max(number + 1 - _LAST_DIVIDENDS, 0) : number + 1]).max()
        following = paid[number + 1] if number + 1 < len(paid) else np.inf
        if ((held > paid[number] + _OVERDUE * usual) & (held < following)).any():
            return int(paid[number])
    return None


def _last_due(paid: DayArray, held: DayArray) -> float:
    """The day from which the next dividend could be expected, if that has come by the last day `held`."""
    if len(paid) < 2 or paid[-1] < held[0] - _LAPSED_DAYS:
        return -np.inf
    due = int(paid[-1] + np.diff(paid[-_LAST_DIVIDENDS:]).min())
    return due if due <= held[-1] else -np.inf
