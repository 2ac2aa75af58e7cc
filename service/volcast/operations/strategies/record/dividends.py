"""Whether the record's returns hold the dividends. They are called total returns only where the data shows it.

A vendor's `adj_close` equals `close` on its own day, so rows that are never sent again show no dividend.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray
from volcast.core.base.calendar import to_date
from volcast.core.data.daily import SMALL_SPLIT, DailyTable
from volcast.operations.strategies.record.ex_dates import LEAST_DIVIDEND, Feed, check_dividends
from volcast.operations.strategies.record.schemas import Basis

_OVERDUE, _LAST_DIVIDENDS, _LAPSED_DAYS = 1.25, 5, 400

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
    unverified: list[str]
    """Credited with one, where the prices are too few to tell."""

    @staticmethod
    def of(holdings: Mapping[str, tuple[DailyTable, DayArray]], at_start: ReadTables, feed: Feed) -> "Dividends":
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
        unmatched, unverified = check_dividends(holdings, feed)
        basis: Basis = "unverified" if unmatched or unverified else "adjusted" if adjusted else "total"
        basis = "price" if price_only else basis
        return Dividends(basis, price_only, left_out, list(overdue.values()), unmatched, unverified)


def _never_restated(tables: Mapping[str, DailyTable], at_start: ReadTables) -> list[str]:
    """Of those with `adj_close` alone, the ones that have gained days, if no dividend has lowered anyone's history."""
    grown = []
    for symbol, before in at_start(list(tables)).items() if tables else ():
        now, days = tables[symbol], before.days[before.holds(["adj_close"])]
        lowered = np.log(before.on(now.days).column("adj_close") / now.column("adj_close"))
        if len(lowered := lowered[~np.isnan(lowered)]) and LEAST_DIVIDEND < np.median(lowered) < SMALL_SPLIT:
            return []
        if len(days) and now.days[-1] > days[-1]:
            grown.append(symbol)
    return grown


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
    stepped = table.days[both][1:][(steps > LEAST_DIVIDEND) & (steps < SMALL_SPLIT)]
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
