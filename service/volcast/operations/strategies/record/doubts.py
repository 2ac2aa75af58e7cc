"""Where the record's returns may not be what a holder earned."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, IntArray
from volcast.core.base.calendar import iso_dates, to_date
from volcast.core.base.errors import Notice
from volcast.core.data import marks
from volcast.core.data.daily import SMALL_SPLIT, DailyTable
from volcast.ingest.common.exchanges import sessions_between
from volcast.operations.common.schemas import listed
from volcast.operations.common.service import Service
from volcast.operations.strategies.definition import Strategy
from volcast.operations.strategies.record.portfolio import Holdings
from volcast.store.market import read_assets

_MENDED = marks.SPIKE | marks.PRICE_UNIT | marks.RETURN_UNIT | marks.BAD_ADJUSTMENT
_USUAL_HOLIDAY = 3  # Sessions. With no schedule the exchange is not known, and a shorter hole may be its holiday.
_LEAST_DIVIDEND = 0.001  # Of the price. A smaller step may be rounding.
_OVERDUE, _LAST_DIVIDENDS, _LAPSED_DAYS = 1.25, 5, 400
_WARNINGS = {
    "suspect_data": "The returns include moves that the screen doubts: {}. Correct, record or accept each.",
    "screened": "The returns leave out moves that the screen took for errors: {}. Accept any that was real.",
    "halts": "A holding with no price at a rebalance is traded at its next, and the move is booked on the rebalance's "
    "day: {}. Check that it is no unrecorded split.",
    "returns_skipped": "`return` lacks days on which the book held {}. What they earned or lost is left out, unless "
    "the next return covers them. Upload those days.",
    "dividends_left_out": "Only `close` is stored for {}, so the returns leave out any dividends, which a short "
    "position pays. Upload `adj_close` or `return`.",
    "dividends_overdue": "`adj_close` has stopped showing the regular dividends of {}. A feed of one day at a time "
    "leaves them out of the returns. Unless they were suspended, upload the prices again from before that day.",
    "sessions_missing": "Most holdings have no data on {}. Unless the market was shut, the next day's return may "
    "span several sessions, which overstates the volatility and the breaches.",
}


@dataclass(frozen=True)
class Doubts:
    """Over the sessions of `holdings` after the one at `first`."""

    holdings: Holdings
    first: int

    def notices(self, service: Service, strategy: Strategy, version: int) -> list[Notice]:
        panel, held = self.holdings.outcomes.inputs.study.panel, self._held.any(axis=0)
        unproven = panel.rows_marked(marks.NEW_JUMP)
        unproven = unproven[panel.days[unproven] >= self.holdings.days[-marks.DAYS_TO_REVERSE :][0]]
        symbols = [self.holdings.outcomes.inputs.ids[asset] for asset in np.flatnonzero(held).tolist()]
        missing = self._missing_sessions(strategy)
        with service.database.read() as connection:
            tables = ((symbol, stored.table) for symbol, stored in read_assets(connection, symbols, version))
            skipped, unadjusted, overdue = self._lacks(tables, missing)
        named = {
            "suspect_data": self._while_held(np.union1d(panel.rows_marked(marks.SPLIT | marks.JUMP), unproven)),
            "screened": self._while_held(panel.rows_marked(_MENDED)),
            "halts": self.holdings.traded_late(self.first),
            "returns_skipped": skipped,
            "dividends_left_out": unadjusted,
            "dividends_overdue": overdue,
            "sessions_missing": iso_dates(missing),
        }
        return [Notice(code, _WARNINGS[code].format(listed(names))) for code, names in named.items() if names]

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

    def _lacks(self, tables: Iterable[tuple[str, DailyTable]], missing: DayArray) -> tuple[list[str], ...]:
        """Those with days that no change of price bridges, that rest on `close` alone, and that lack a dividend."""
        skipped, unadjusted, overdue, days = [], [], [], np.union1d(self._days, missing)
        for symbol, table in tables:
            held = days[self._held[self._days.searchsorted(days), self.holdings.outcomes.inputs.position[symbol]]]
            table = table.between(None, int(self._days[-1]))
            table = table.take(table.holds(["return", "adj_close", "close"]))
            has_row, following = np.isin(held, table.days), table.days.searchsorted(held)
            if len(lost := held[~has_row & np.append(table.holds(["return"]), False)[following]]):
                skipped.append(f"{symbol} (from {to_date(lost[0])})")
            if not table.holds(["return", "adj_close"])[following[has_row]].all():
                unadjusted.append(symbol)
            elif len(held) and (paid := _last_before_overdue(table, held)) is not None:
                overdue.append(f"{symbol} (last on {to_date(paid)})")
        return skipped, unadjusted, overdue

    def _missing_sessions(self, strategy: Strategy) -> DayArray:
        days = self.holdings.days[self.first :]
        missing = np.setdiff1d(sessions_between(int(days[0]), int(days[-1]), strategy.calendar), days)
        hole = days.searchsorted(missing)
        return missing[np.bincount(hole)[hole] > (0 if strategy.schedule else _USUAL_HOLIDAY)]


def _last_before_overdue(table: DailyTable, held: DayArray) -> int | None:
    """The last ex-date in `adj_close`, if the next is well overdue by the last day `held`.

    A vendor's `adj_close` equals `close` on its own day, so rows that are never sent again show no dividend.
    """
    factor = np.log(table.column("adj_close") / table.column("close"))
    both = ~np.isnan(factor)
    days, steps = table.days[both], np.diff(factor[both])
    paid = days[1:][(steps > _LEAST_DIVIDEND) & (steps < SMALL_SPLIT)][-_LAST_DIVIDENDS:]
    if len(paid) < 2 or paid[-1] < held[0] - _LAPSED_DAYS or table.holds(["return"])[-1]:
        return None
    return int(paid[-1]) if min(held[-1], days[-1]) - paid[-1] > _OVERDUE * np.diff(paid).max() else None
