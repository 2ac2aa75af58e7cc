"""One asset's daily data as the caller gave it, in the service's own units."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray

PRICE_COLUMNS = ("open", "high", "low", "close", "adj_close")
RETURN_COLUMNS = ("return", "overnight_return")
VARIANCE_COLUMNS = ("rv", "rv_negative", "bpv")
IMPLIED = "implied_volatility"
"""The asset's own, from its options: annualised and decimal."""
COLUMNS = (*PRICE_COLUMNS, "volume", *RETURN_COLUMNS, *VARIANCE_COLUMNS, "rq", "market_cap", IMPLIED)
ACTION_COLUMNS = ("split", "delisting_return", "accepted")
"""Corporate actions are cells on the day concerned, so each is versioned, and known from its own date on.

`split` is the new shares for one old, on the first day at the new price. `delisting_return` is a simple return, -1 for
a total loss, on or after the last day of trading; it is no part of `return`. `accepted` is 1 where what was found on
that day is real. A row may hold an action and nothing else.
"""
STORED_COLUMNS = (*COLUMNS, *ACTION_COLUMNS, "dividend")
"""`dividend` is the cash paid on a share, on its ex-date and in the terms of that day's `close`."""

SMALL_SPLIT = 0.18  # In logs, just under 6-for-5. One day's own move can hide a smaller one.


@dataclass(frozen=True)
class DailyTable:
    """Rows in order of date, one a day. Returns are decimal and in logs, variances their squares; NaN is missing."""

    days: DayArray
    columns: dict[str, FloatArray]

    def __len__(self) -> int:
        return len(self.days)

    def column(self, name: str) -> FloatArray:
        """The named column, all missing if the table lacks it."""
        return self.columns[name] if name in self.columns else np.full(len(self), np.nan)

    def between(self, first: int | None, last: int | None) -> "DailyTable":
        start = 0 if first is None else int(np.searchsorted(self.days, first))
        stop = len(self) if last is None else int(np.searchsorted(self.days, last, side="right"))
        return DailyTable(self.days[start:stop], {name: cells[start:stop] for name, cells in self.columns.items()})

    def take(self, rows: BoolArray) -> "DailyTable":
        return DailyTable(self.days[rows], {name: cells[rows] for name, cells in self.columns.items()})

    def on(self, days: DayArray) -> "DailyTable":
        """With exactly these rows, missing where the table has none."""
        rows = np.searchsorted(days, self.days)
        own = np.append(days, np.iinfo(np.int64).max)[rows] == self.days
        columns = {name: np.full(len(days), np.nan) for name in self.columns}
        for name, cells in columns.items():
            cells[rows[own]] = self.columns[name][own]
        return DailyTable(days, columns)

    def holds(self, names: Iterable[str]) -> BoolArray:
        """The rows with a value in any of these columns."""
        held = np.zeros(len(self), dtype=np.bool_)
        for name in self.columns.keys() & names:
            held |= ~np.isnan(self.columns[name])
        return held

    def compacted(self) -> "DailyTable":
        """Without the rows and columns that hold nothing."""
        columns = {name: cells for name, cells in self.columns.items() if not np.isnan(cells).all()}
        return DailyTable(self.days, columns).take(self.holds(columns))

    def overlaid(self, newer: "DailyTable") -> "DailyTable":
        """This table with every cell that `newer` has written over it."""
        days = days_of(self, newer)
        columns: dict[str, FloatArray] = {}
        for table in (self, newer):
            rows = np.searchsorted(days, table.days)
            for name, cells in table.columns.items():
                present = ~np.isnan(cells)
                columns.setdefault(name, np.full(len(days), np.nan))[rows[present]] = cells[present]
        return DailyTable(days, columns)

    def log_returns(self) -> FloatArray:
        """Each row's return since the last row with a price or a return: `return`, else `adj_close`, else `close`.

        Both ends of a price change come from the same column, so a dividend adjustment never passes for a move.
        A `split` is taken out of a price change that shows it, and out of a `return` that was worked out from one.
        A `dividend` is added to a price change that lacks it.
        """
        returns = self.column("return").copy()
        if "split" in self.columns:
            split = np.log(self.columns["split"])
            shown = (np.abs(split) >= SMALL_SPLIT) & (np.abs(returns + split) < np.abs(returns) / 2)
            returns[shown] += split[shown]
        prices = [self._with_dividends(name) for name in ("adj_close", "close") if name in self.columns]
        quoted = ~np.isnan(returns)
        for price in prices:
            quoted |= ~np.isnan(price)
        rows = slice(None) if quoted.all() else np.flatnonzero(quoted)
        known = returns[rows]
        for price in prices:
            missing = np.isnan(known[1:])
            if missing.any():
                np.copyto(known[1:], np.log(price[rows][1:] / price[rows][:-1]), where=missing)
        returns[rows] = known
        return returns

    def _with_dividends(self, name: str) -> FloatArray:
        """`without_splits`, with each `dividend` reinvested. `adj_close` may hold it already, which `close` shows.

        One on the row after another is left out: such a column repeats the last payment, or gives a yearly rate.
        """
        prices = self.without_splits(name)
        if not {"dividend", "close"} <= self.columns.keys():
            return prices
        cash, close = np.nan_to_num(self.columns["dividend"]), self.without_splits("close")
        cash[1:][cash[:-1] > 0] = 0.0
        rows = np.flatnonzero(~np.isnan(prices + close))
        paid = np.log1p(np.diff(np.cumsum(cash)[rows]) / self.columns["close"][rows[1:]])
        lacking = np.zeros(len(self))
        lacking[rows[1:]] = np.where(np.diff(np.log(prices / close)[rows]) < paid / 2, paid, 0.0)
        return prices * np.exp(np.cumsum(lacking))

    def without_splits(self, name: str) -> FloatArray:
        """`close` or `adj_close` in the shares of the first day, so that no price depends on a later split."""
        prices = self.columns[name]
        if "split" not in self.columns:
            return prices
        rows = np.flatnonzero(~np.isnan(prices))
        splits = np.diff(np.nancumsum(np.log(self.columns["split"]))[rows])
        prices = prices.copy()
        for step in np.flatnonzero(splits).tolist():
            if self._shows_split(name, int(rows[step]), int(rows[step + 1]), float(splits[step])):
                prices[rows[step + 1] :] *= np.exp(splits[step])
        return prices

    def _shows_split(self, name: str, before: int, after: int, split: float) -> bool:
        """Whether the prices on either side are raw. Those that a vendor has adjusted must not be adjusted again."""
        moves = {each: np.log(self.column(each)[after] / self.column(each)[before]) for each in ("close", "adj_close")}
        if abs(split) >= SMALL_SPLIT or np.isnan(moves["close"]):
            return bool(abs(moves[name] + split) < abs(moves[name]))
        if (moves["adj_close"] - moves["close"]) / split > 1 / 2:  # The adjustment holds the split.
            return name == "close"
        # A split happens overnight, so the session's own move is only noise. An open that repeats a close is made up.
        opening, high, low, close = (self.column(each)[after] for each in ("open", "high", "low", "close"))
        last = self.columns["close"][before]
        has_open = low <= min(opening, close) and max(opening, close) <= high and opening != last
        # Less than half will do, since most who record a split hold raw prices.
        return bool(np.log(last / (opening if has_open else close)) / split > 1 / 3)


NO_DAYS = DailyTable(np.empty(0, dtype=np.int64), {})


def days_of(*tables: DailyTable) -> DayArray:
    """Those of any of the tables."""
    days = np.sort(np.concatenate([table.days for table in tables]), kind="stable")  # Merges sorted runs in one pass.
    return days[np.append(True, days[1:] != days[:-1])[: len(days)]]


def differing(one: FloatArray, other: FloatArray) -> BoolArray:
    """Two missing cells are the same."""
    return np.asarray((one != other) & ~(np.isnan(one) & np.isnan(other)))


def same_tables(one: DailyTable, other: DailyTable) -> bool:
    """Whether they hold the same values, whatever empty rows and columns either has."""
    one, other = one.compacted(), other.compacted()
    if not np.array_equal(one.days, other.days) or one.columns.keys() != other.columns.keys():
        return False
    return not any(differing(cells, other.columns[name]).any() for name, cells in one.columns.items())
