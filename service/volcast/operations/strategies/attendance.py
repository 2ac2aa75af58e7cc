"""Which of a universe's members have data on a day, and whether that is enough to call the day's data real."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection

from volcast.core.base.arrays import BoolArray, DayArray, IntArray
from volcast.core.data.panel import Asset
from volcast.operations.forecasting.inputs import FOREVER, Inputs, load_inputs
from volcast.operations.forecasting.shards import Shards

WAITED_DAYS = 35
_USUAL_DAYS = 250
_FEWEST_STILL = 5
_DAYS_KEPT, _LOADED_AT_ONCE = _USUAL_DAYS + 30, 200


@dataclass(frozen=True)
class Attendance:
    """Of the members that should have data on a day: not those yet to list, nor those known to be delisted."""

    inputs: Inputs
    day: int
    assets: IntArray
    counted: BoolArray
    """Those of which a majority is needed. The others are only in the pool, or have dropped out by themselves."""
    then: DayArray
    """Each one's last day with data by that day. A halted member's padding counts."""
    latest: DayArray
    """And its last of all."""

    @staticmethod
    def on(inputs: Inputs, day: int) -> "Attendance":
        panel, origins = inputs.study.panel, inputs.origins(np.array([day]))
        then, latest = _last_days(inputs, np.array([day, FOREVER]), quoted=True)
        expected = (origins.wanted[0] | origins.pool[0]) & ((then > -FOREVER) | (latest == -FOREVER))
        ends = panel.observed("delisting_return")
        expected &= ~np.isin(np.arange(len(panel)), panel.view_of(ends[panel.days[ends] <= day]))
        counted = expected & origins.wanted[0]
        counted[counted] = ~_dropped_out(then[counted], inputs.calendar[inputs.calendar <= day])
        return Attendance(inputs, day, np.flatnonzero(expected), counted[expected], then[expected], latest[expected])

    @property
    def present(self) -> BoolArray:
        return np.asarray(self.then == self.day)

    @property
    def is_frozen(self) -> bool:
        """Whether the day mostly repeats the one before, as on a filled holiday or from a feed that has stuck."""
        return self._too_few_trade(self.present, self.traded_since(self.day, self.day))

    @property
    def is_broad(self) -> bool:
        return self.mostly(self.present) and not self.is_frozen

    @property
    def has_moved_on(self) -> bool:
        """Whether most members have real data for a later day."""
        later = self.latest > self.day
        return self.mostly(later) and not self._too_few_trade(later, self.traded_since(self.day + 1, FOREVER))

    def mostly(self, holds: BoolArray) -> bool:
        return bool(2 * holds[self.counted].sum() > self.counted.sum())

    def traded_since(self, first: int, last: int) -> BoolArray:
        return np.asarray(_last_moves(self.inputs, np.array([last]))[0, self.assets] >= first)

    def names(self, chosen: BoolArray) -> list[str]:
        return [self.inputs.ids[asset] for asset in self.assets[chosen].tolist()]

    def _too_few_trade(self, quoted: BoolArray, traded: BoolArray) -> bool:
        """Under half of the usual share, since in a thin market many members stand still on any day."""
        chosen = quoted & self.counted
        if 2 * traded[chosen].sum() >= chosen.sum():
            return False
        days = self.inputs.calendar[self.inputs.calendar <= self.day][-_USUAL_DAYS:]
        trades, quotes = (
            (last[:, self.assets[chosen]] == days[:, None]).sum()
            for last in (_last_moves(self.inputs, days), _last_days(self.inputs, days, quoted=True))
        )
        return bool(2 * traded[chosen].mean() * quotes < trades)


def last_year(shards: Shards, day: int) -> Inputs:
    """A large run's inputs with no more of each asset than it takes to judge the attendance of the days up to `day`."""
    service, request, calendar = shards.service, shards.request, shards.outline.calendar
    since = int(calendar[calendar <= day][-_DAYS_KEPT:].min(initial=day))

    def load(connection: Connection, symbols: Sequence[str], version: int) -> dict[str, Asset]:
        some = (symbols[start : start + _LOADED_AT_ONCE] for start in range(0, len(symbols), _LOADED_AT_ONCE))
        loaded = (service.load_assets(connection, own, version, request.screen) for own in some)
        return {symbol: _cut(asset, since, day) for assets in loaded for symbol, asset in assets.items()}

    inputs = load_inputs(service, request, None, shards.version, load=load)
    inputs.survey = shards.division.survey
    return inputs


def _cut(asset: Asset, since: int, day: int) -> Asset:
    """To the days between, those before its last trade by `day`, its delistings, and its last trade and quote."""
    quoted, keep = asset.has_data if asset.quoted is None else asset.quoted, (since <= asset.days) & (asset.days <= day)
    traded = np.flatnonzero(asset.has_data)
    for last in traded[asset.days[traded] <= day][-1:].tolist():
        keep[max(last - _DAYS_KEPT, 0) : last + 1] = True
    for last in (*traded[asset.days[traded] < since][-1:], *traded[-1:], *np.flatnonzero(quoted)[-1:], 0):
        keep[max(last - 1, 0) : last + 1] = True  # With the row before, which shows whether it is a repeat.
    keep |= ~np.isnan(asset.columns.get("delisting_return", np.nan))
    columns = {name: asset.columns[name][keep] for name in asset.columns.keys() & {"returns", "delisting_return"}}
    return Asset(asset.days[keep], columns, asset.has_data[keep], None if asset.quoted is None else quoted[keep])


def frozen_among(inputs: Inputs, days: DayArray) -> BoolArray:
    """As `Attendance.is_frozen`, for many days and all the assets. The usual share is that of these days."""
    trades, quotes = (
        (last == days[:, None]).sum(axis=1) for last in (_last_moves(inputs, days), _last_days(inputs, days, True))
    )
    return np.asarray(2 * trades * quotes.sum() < quotes * trades.sum())


def last_trade(inputs: Inputs, day: int) -> int:
    """The last day by then on which any of the universe's assets traded."""
    return int(_last_days(inputs, np.array([day]))[0, : len(inputs.position)].max(initial=-FOREVER))


def _last_days(inputs: Inputs, days: DayArray, quoted: bool = False) -> DayArray:
    """[day, asset]: the last day with data by then."""
    rows = inputs.study.panel.last_rows(days, quoted)
    return np.where(rows >= 0, inputs.study.panel.days[rows], -FOREVER)


def _last_moves(inputs: Inputs, days: DayArray) -> DayArray:
    """As `_last_days`, but none for those whose last return is zero or a repeat, if several are so.

    With closes or returns alone, one asset cannot show that a day was filled in, but many together do.
    """
    rows, returns = inputs.study.panel.last_rows(days), inputs.study.panel.column("returns")
    still = (rows > 0) & ((returns[rows] == 0) | (returns[rows] == returns[rows - 1]))
    still &= still.sum(axis=1, keepdims=True) >= _FEWEST_STILL
    return np.where((rows < 0) | still, -FOREVER, inputs.study.panel.days[rows])


def _dropped_out(ends: DayArray, calendar: DayArray) -> BoolArray:
    """Members stop one by one while the rest go on. Many that stop on the same day show a fault in the feed."""
    if not len(calendar):
        return np.zeros(len(ends), dtype=np.bool_)
    # A stray row far ahead is no sign that the rest went on.
    unbroken_from = calendar[1:][np.diff(calendar) > WAITED_DAYS].max(initial=calendar[0])
    _, group, together = np.unique(ends, return_inverse=True, return_counts=True)
    still_there = np.cumsum(together[::-1])[::-1]
    are_few = together <= np.maximum(still_there // 10, 1)
    return np.asarray(are_few[group] & (unbroken_from <= ends) & (ends < calendar[-1]))
