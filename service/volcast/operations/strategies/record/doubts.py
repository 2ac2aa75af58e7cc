"""Where the record's returns may not be what a holder earned."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray, IntArray
from volcast.core.base.calendar import iso_dates, to_date
from volcast.core.base.errors import Notice
from volcast.core.data import marks
from volcast.core.data.daily import DailyTable
from volcast.core.data.panel import PERCENT
from volcast.core.screening.splits import daily_volatility
from volcast.core.screening.usual import SURGE
from volcast.ingest.common.exchanges import sessions_between
from volcast.ingest.review.audit import typical_size
from volcast.operations.common.schemas import listed
from volcast.operations.strategies.definition import Strategy
from volcast.operations.strategies.record.dividends import Dividends, ReadTables
from volcast.operations.strategies.record.ex_dates import Feed
from volcast.operations.strategies.record.portfolio import Holdings

_MENDED = marks.SPIKE | marks.PRICE_UNIT | marks.RETURN_UNIT | marks.BAD_ADJUSTMENT
_USUAL_HOLIDAY = 3  # Sessions. With no schedule the exchange is not known, and a shorter hole may be its holiday.
_LEAST_SPLIT, _UNUSUAL, _RECENT_DAYS = 0.15, 3.5, 60  # In logs; in standard deviations; and the days that give one.
_WARNINGS = {
    "suspect_data": "The returns include moves that may be splits or bad prices: {}. Correct, record or accept each.",
    "screened": "The returns leave out moves that the screen took for errors: {}. Accept any that was real.",
    "halts": "A holding with no price at a rebalance is traded at its next. The move is booked on the rebalance's "
    "day, on the shares held before: {}. Check that it is no unrecorded split.",
    "returns_skipped": "`return` lacks days on which the book held {}. What they earned or lost is left out, unless "
    "the next return covers them. Upload those days.",
    "dividends_left_out": "Only `close` is stored for {}, so the returns leave out any dividends, which a short "
    "position pays. Upload `dividend`, `adj_close` or `return`.",
    "dividends_overdue": "`adj_close` has stopped showing the regular dividends of {}. A feed of one day at a time "
    "leaves them out of the returns. Unless they were suspended, upload the prices again from before that day, "
    "or each `dividend`.",
    "dividends_not_in_prices": "The returns add a `dividend` by which the price does not fall, for {}. If `close` is "
    "adjusted for dividends, they count twice: upload the traded closes, or a `dividend` of 0. Otherwise check the "
    "amount, its unit and its ex-date, and accept the day if they are right.",
    "dividends_unverified": "The returns add a `dividend` for {}, and the stored ex-dates are too few to show that "
    "the price falls by it. If `close` is adjusted for dividends, they count twice. If it is as traded, upload `open` "
    "or a longer history, or accept the ex-dates.",
    "traded_after_delisting": "The book took the delisting's return and held cash, though later prices move: {}. If "
    "the stock is still held, revert the delisting.",
    "sessions_missing": "Most holdings have no data on {}, or only a repeat of the day before. Unless the market was "
    "shut, the next day's return spans several sessions, which may hide a breach or make one. Upload those days.",
}


@dataclass(frozen=True)
class Doubts:
    """Over the sessions of `holdings` after the one at `first`."""

    holdings: Holdings
    first: int
    at_start: ReadTables
    feed: Feed

    def notices(self, strategy: Strategy) -> list[Notice]:
        panel, missing = self.holdings.outcomes.inputs.study.panel, self._missing_sessions(strategy)
        doubted = panel.rows_marked(marks.SPLIT | marks.JUMP | marks.NEW_JUMP)
        doubted = np.union1d(doubted, self._small_splits()) if strategy.screen else doubted
        named = {
            "suspect_data": self._while_held(doubted),
            "screened": self._while_held(panel.rows_marked(_MENDED)),
            "halts": self.holdings.traded_late(self.first),
            "returns_skipped": self._skipped(missing),
            "dividends_left_out": self.dividends.left_out,
            "dividends_overdue": self.dividends.overdue,
            "dividends_not_in_prices": self.dividends.unmatched,
            "dividends_unverified": self.dividends.unverified,
            "traded_after_delisting": self.holdings.revived(self.first),
            "sessions_missing": iso_dates(missing),
        }
        return [Notice(code, _WARNINGS[code].format(listed(names))) for code, names in named.items() if names]

    @cached_property
    def dividends(self) -> Dividends:
        held = {symbol: (table, self._held_among(self._days, symbol)) for symbol, table in self._tables.items()}
        return Dividends.of(held, self.at_start, self.feed)

    @property
    def held_tables(self) -> dict[str, DailyTable]:
        """In full."""
        return {symbol: self.holdings.outcomes.tables[symbol] for symbol in self._tables}

    @cached_property
    def _tables(self) -> dict[str, DailyTable]:
        """Of the holdings: the rows with a price or a return, up to the last day."""
        outcomes, held = self.holdings.outcomes, np.asarray(self._held.any(axis=0))
        own = (symbol for symbol in outcomes.tables if held[outcomes.inputs.position[symbol]])
        tables = ((symbol, outcomes.tables[symbol].between(None, int(self._days[-1]))) for symbol in own)
        return {symbol: table.take(table.holds(["return", "adj_close", "close"])) for symbol, table in tables}

    def _held_among(self, days: DayArray, symbol: str) -> DayArray:
        return days.compress(self._held[self._days.searchsorted(days), self.holdings.outcomes.inputs.position[symbol]])

    @cached_property
    def _days(self) -> DayArray:
        return self.holdings.days[self.first + 1 :]

    @cached_property
    def _held(self) -> BoolArray:
        """``[day, asset]``."""
        return np.asarray(self.holdings.targets[self.holdings.starts.searchsorted(self._days) - 1] != 0)

    def _while_held(self, rows: IntArray) -> list[str]:
        inputs, span = self.holdings.outcomes.inputs, self.holdings.days[[self.first, -1]]
        assets, days = inputs.study.panel.view_of(rows), inputs.study.panel.days[rows]
        inside = (assets < len(inputs.study.panel)) & (span[0] < days) & (days <= span[1])
        assets, days = assets[inside], days[inside]
        held = self._held[self._days.searchsorted(days), assets]
        return [f"{inputs.ids[asset]} on {to_date(day)}" for asset, day in zip(assets[held], days[held], strict=True)]

    def _small_splits(self) -> IntArray:
        """The panel's rows that fall as in a split too small for the screen, which need only protect the forecasts."""
        outcomes, found = self.holdings.outcomes, []
        panel = outcomes.inputs.study.panel
        for symbol in self._tables:
            asset = outcomes.inputs.position[symbol]
            rows = _falls_like_splits(outcomes.tables[symbol], panel.assets[asset].moves / PERCENT)
            found += [panel.offsets[asset] + row for row in rows]
        return np.array(found, dtype=np.int64)

    def _skipped(self, missing: DayArray) -> list[str]:
        """Those with days that no change of price bridges."""
        skipped, days = [], np.union1d(self._days, missing)
        for symbol, table in self._tables.items():
            held = self._held_among(days, symbol)
            next_is_return = np.append(table.holds(["return"]), False)[table.days.searchsorted(held)]
            if len(lost := held[~np.isin(held, table.days) & next_is_return]):
                skipped.append(f"{symbol} (from {to_date(lost[0])})")
        return skipped

    def _missing_sessions(self, strategy: Strategy) -> DayArray:
        days = self.holdings.days[self.first :]
        missing = np.setdiff1d(sessions_between(int(days[0]), int(days[-1]), strategy.calendar), days)
        hole = days.searchsorted(missing)
        return missing[np.isin(missing, self.holdings.passed_over) | (np.bincount(hole)[hole] > _USUAL_HOLIDAY)]


def _falls_like_splits(table: DailyTable, moves: FloatArray) -> Iterator[int]:
    """Those of 6-for-5 or more, less a day's move, that neither the session's range nor its volume shows to be real."""
    for row in np.flatnonzero((moves < -_LEAST_SPLIT) & ~table.holds(["accepted", "delisting_return"])).tolist():
        before = slice(max(row - _RECENT_DAYS, 0), row)
        span, volume = np.log(table.column("high")[row] / table.column("low")[row]), table.column("volume")
        is_real = span > -moves[row] / 2 or volume[row] > SURGE * typical_size(volume[before], 5) / np.exp(moves[row])
        if not is_real and -moves[row] > _UNUSUAL * daily_volatility(moves[before]):
            yield row
