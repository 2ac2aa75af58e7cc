"""The daily series that models read, for one asset and for many.

Units here are the literature's: percent log returns and their squares. Each asset keeps its own days, laid end to
end in flat arrays. A window is then a pair of positions, and no asset's numbers depend on another's holidays.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray, IntArray, Years
from volcast.core.base.compiled import kernel
from volcast.core.data.daily import DailyTable
from volcast.core.data.events import Events, PanelEvents
from volcast.core.data.marks import DELISTED

PERCENT = 100.0
TRADING_DAYS = 252
_LONG_GAP_DAYS = 14
_DAYS_AN_ASSET = 2**26  # More than any day's number, so that asset and day make one key.


class Marked(NamedTuple):
    """The rows on which the screen found something, rising, with the bits of `marks`."""

    rows: IntArray
    marks: IntArray


class Pending(NamedTuple):
    """Spans of days, apart and rising, on which the screen's verdict on some row was not yet the final one."""

    first: DayArray
    settled: DayArray
    screen_up_to: Callable[[int], "Asset"]
    size_in_bytes: int


_UNMARKED = Marked(np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64))


@dataclass(frozen=True)
class Asset:
    """Columns, where the data has them: `returns`, `moves`, `overnight`, `rv`, `rv_negative`, `range`, `market_cap`,
    `implied_volatility` and `delisting_return`. `screening.assets` makes one that is screened, and knows its own year.
    """

    days: DayArray
    columns: dict[str, FloatArray]
    has_data: BoolArray
    quoted: BoolArray | None = None
    """Where it differs from `has_data`, by also holding the days of a halt that the feed has padded."""
    years: Years | None = None
    """Unless they are always 252."""
    marked: Marked = _UNMARKED
    undoubted: dict[str, FloatArray] = field(default_factory=dict)
    """The columns that differ without the doubted days."""
    pending: Pending | None = None
    events: Events = ()

    @staticmethod
    def from_table(table: DailyTable) -> "Asset":
        given = table.columns
        returns = table.log_returns()
        has_data = np.zeros(len(table), dtype=np.bool_)
        for name in given.keys() & {"return", "adj_close", "close"}:
            has_data |= ~np.isnan(given[name])
        # A price change across a long halt is no daily return.
        quoted = np.flatnonzero(has_data)
        after_gap = quoted[follows_gap(table.days[quoted], _LONG_GAP_DAYS)]
        returns[after_gap] = given["return"][after_gap] if "return" in given else np.nan

        columns = {"returns": PERCENT * returns}
        columns |= {name: PERCENT**2 * given[name] for name in ("rv", "rv_negative") if name in given}
        if "rv" in given:
            has_data |= ~np.isnan(given["rv"])
            overnight = table.column("overnight_return")
            if {"open", "close"} <= given.keys():
                overnight = np.where(np.isnan(overnight), returns - np.log(given["close"] / given["open"]), overnight)
            columns["overnight"] = PERCENT * overnight
        if {"open", "high", "low", "close"} <= given.keys():
            columns["range"] = PERCENT**2 * garman_klass(given["open"], given["high"], given["low"], given["close"])
        return Asset(
            table.days.astype(np.int64), columns | unscreened_columns(table), has_data, marked=delistings(table)
        )

    @property
    def moves(self) -> FloatArray:
        """What a holder earned. `returns` differ where a move over several sessions is scaled to one."""
        return self.columns.get("moves", self.columns.get("returns", np.full(len(self.days), np.nan)))

    @property
    def twin(self) -> "Asset | None":
        """The same asset without its doubted days, if it has any."""
        return replace(self, columns=self.columns | self.undoubted, undoubted={}) if self.undoubted else None

    def as_known_on(self, day: int) -> "Asset":
        """Its rows up to `day` are as the screen would have judged them then: a spike is none until it has reversed."""
        if self.pending and ((self.pending.first <= day) & (day < self.pending.settled)).any():
            return replace(self.pending.screen_up_to(day), events=self.events)
        return self

    @property
    def size_in_bytes(self) -> int:
        arrays = 1 + len(self.columns) + len(self.undoubted)
        return self.days.nbytes * arrays + (self.pending.size_in_bytes if self.pending else 0)


def unscreened_columns(table: DailyTable) -> dict[str, FloatArray]:
    return {name: table.columns[name].copy() for name in ("market_cap", "delisting_return") if name in table.columns}


def delistings(table: DailyTable) -> Marked:
    if "delisting_return" not in table.columns:
        return _UNMARKED
    rows = np.flatnonzero(~np.isnan(table.columns["delisting_return"]))
    return Marked(rows, np.full(len(rows), DELISTED))


def garman_klass(opening: FloatArray, high: FloatArray, low: FloatArray, close: FloatArray) -> FloatArray:
    """``ln(H/L)^2 / 2 - (2 ln 2 - 1) ln(C/O)^2`` (Garman and Klass, 1980). Missing where the high is below the low.

    The range is widened to hold the open and the close, which keeps the estimate from going negative.
    """
    spread = np.log(np.maximum(high, np.maximum(opening, close)) / np.minimum(low, np.minimum(opening, close)))
    variance = 0.5 * spread**2 - (2 * math.log(2) - 1) * np.log(close / opening) ** 2
    return np.where(high < low, np.nan, variance)


def follows_gap(days: DayArray, longer_than: int) -> IntArray:
    """Positions that come more than `longer_than` days, and over three times the spacing before, after the last."""
    spacing = days[1:] - days[:-1]
    if not len(before := (spacing[1:] > longer_than).nonzero()[0]):
        return before
    return before[spacing[before + 1] > 3 * spacing[before]] + 2


class Panel:
    """Assets end to end. A *row* is a position in `days` and in each column.

    The assets are the first *views*. After them come any assets as they were known on an earlier day, and then the
    twin of each view that has doubted days.
    """

    def __init__(self, assets: Sequence[Asset], earlier: Sequence[Asset] = ()) -> None:
        self.assets = assets
        views = [*assets, *earlier]
        doubted = [view for view, asset in enumerate(views) if asset.undoubted]
        self._views = [*views, *(views[view].twin or views[view] for view in doubted)]
        self.twin: IntArray = np.arange(len(self._views))
        """For each view, that of its twin, or else itself."""
        if doubted:
            self.twin[doubted] = len(views) + np.arange(len(doubted))
        self.offsets: IntArray = np.array([0, *accumulate(len(asset.days) for asset in self._views)])
        self._ends = self.offsets[1:]
        self.days: DayArray = np.concatenate([asset.days for asset in self._views])
        self.names = {name for asset in views for name in asset.columns}
        self._has_usual_years = all(asset.years is None for asset in views)
        self._columns: dict[str, FloatArray] = {}
        self._calendars: dict[int, DayArray] = {}
        self._observed: dict[tuple[str, ...], IntArray] = {}
        self._last_extended: tuple[bytes, Panel] | None = None

    def __len__(self) -> int:
        return len(self.assets)

    def column(self, name: str) -> FloatArray:
        def of(asset: Asset) -> FloatArray:
            own = asset.columns.get(name, asset.columns.get("returns") if name == "moves" else None)
            return np.full(len(asset.days), np.nan) if own is None else own

        if name not in self._columns:
            self._columns[name] = np.concatenate([of(asset) for asset in self._views])
        return self._columns[name]

    def observed(self, *names: str) -> IntArray:
        """The rows on which all the named columns have a value."""
        if not self.names.issuperset(names):
            return np.empty(0, dtype=np.int64)
        if names not in self._observed:
            missing = reduce(np.logical_or, [np.isnan(self.column(name)) for name in names])
            self._observed[names] = (~missing).nonzero()[0]
        return self._observed[names]

    def zeros(self, name: str, mark: int) -> IntArray:
        """The rows on which the column is zero, or was until the screen mended it and left this mark."""
        if (name, "zero") not in self._observed:
            self._observed[name, "zero"] = np.union1d(np.flatnonzero(self.column(name) == 0), self.rows_marked(mark))
        return self._observed[name, "zero"]

    @cached_property
    def marked(self) -> Marked:
        if len(self._views) == 1:
            return self._views[0].marked
        rows, marks = zip(*(asset.marked for asset in self._views), strict=True)
        return Marked(np.concatenate(rows) + np.repeat(self.offsets[:-1], list(map(len, rows))), np.concatenate(marks))

    @cached_property
    def events(self) -> PanelEvents:
        """By view, and whenever they were known. `schedule.py` gives those that stand at an origin."""
        return PanelEvents.of([asset.events for asset in self._views])

    @cached_property
    def all_marks(self) -> int:
        """Most panels have few kinds, and what looks for the others need not run."""
        return int(np.bitwise_or.reduce(self.marked.marks))

    def rows_marked(self, marks: int) -> IntArray:
        return self.marked.rows[(self.marked.marks & marks) > 0] if self.all_marks & marks else _UNMARKED.rows

    def marks_between(self, first: IntArray, last: IntArray) -> IntArray:
        """All the marks on the rows from each `first` to its `last`."""
        (rows, marks), union = self.marked, np.zeros(len(first), np.int64)
        if len(rows):
            _unite(marks, rows.searchsorted(first), rows.searchsorted(last, "right"), union)
        return union

    def marks_lately(self, row: IntArray, days: int) -> IntArray:
        """All the marks on the last so many `days` up to each row."""
        return self.marks_between(self.start_of_last(row, days) if self.all_marks else row, row)

    def years(self, row: IntArray) -> IntArray:
        """[row, (periods, observations)] in the asset's own year, as its dates up to that row show it."""
        years = np.full((len(row), 2), TRADING_DAYS)
        if self._has_usual_years:
            return years
        (table, starts), view = self._years, self.view_of(row)
        own = starts[view] >= 0
        years[own] = table[(starts[view] + row - self.offsets[view])[own]]
        return years

    @cached_property
    def _years(self) -> tuple[Years, IntArray]:
        """Those of the views that have their own, end to end; and where each view's start, or -1."""
        tables = [np.empty((0, 2), dtype=np.int16) if asset.years is None else asset.years for asset in self._views]
        lengths = np.array(list(map(len, tables)))
        return np.concatenate(tables), np.where(lengths > 0, lengths.cumsum() - lengths, -1)

    def first_rows(self, row: IntArray) -> IntArray:
        """Of the view that holds each row."""
        return self.offsets[self.view_of(row)]

    def start_of_last(self, row: IntArray, days: int) -> IntArray:
        """The first of the last so many rows up to each, within its own view."""
        return np.maximum(self.first_rows(row), row + (1 - days))

    def view_of(self, row: IntArray) -> IntArray:
        return self._ends.searchsorted(row, "right")

    def as_known(self, asset: IntArray, day: DayArray) -> "tuple[Panel, IntArray]":
        """A panel that holds each asset as it was known on its day, and the view of each. Nearly always this one."""
        if not np.count_nonzero(hit := self.was_pending(asset, day)):
            return self, asset
        distinct, index, place = np.unique((asset * _DAYS_AN_ASSET + day)[hit], return_index=True, return_inverse=True)
        kept = self._last_extended
        if kept is None or kept[0] != distinct.tobytes():
            pairs = zip(asset[hit][index].tolist(), day[hit][index].tolist(), strict=True)
            earlier = [self.assets[number].as_known_on(known_on) for number, known_on in pairs]
            kept = self._last_extended = distinct.tobytes(), Panel(self.assets, earlier)
        view = asset.copy()
        view[hit] = len(self) + place
        return kept[1], view

    def was_pending(self, view: IntArray, day: DayArray) -> BoolArray:
        """Whether the screen's verdict on each view's rows up to its day has changed since."""
        (first, settled), keys = self._pending, view * _DAYS_AN_ASSET + day
        return first.searchsorted(keys, side="right") > settled.searchsorted(keys, side="right")

    @cached_property
    def _pending(self) -> IntArray:
        spans = [n * _DAYS_AN_ASSET + np.array(a.pending[:2]) for n, a in enumerate(self._views) if a.pending]
        return np.concatenate([np.empty((2, 0), dtype=np.int64), *spans], axis=1)

    @cached_property
    def with_data(self) -> BoolArray:
        return np.concatenate([asset.has_data for asset in self._views])

    @cached_property
    def _quoted(self) -> BoolArray:
        if all(asset.quoted is None for asset in self._views):
            return self.with_data
        return np.concatenate([asset.has_data if asset.quoted is None else asset.quoted for asset in self._views])

    def last_rows(self, days: DayArray, quoted: bool = False) -> IntArray:
        """[day, asset]: as `rows_on`."""
        return self.rows_on(*self.pairs(days), quoted).reshape(len(self), len(days)).T.copy()

    def pairs(self, days: DayArray) -> tuple[IntArray, DayArray]:
        """Every asset with every day, in order of asset."""
        return np.arange(len(self)).repeat(len(days)), days[None].repeat(len(self), axis=0).ravel()

    def rows_on(self, view: IntArray, day: DayArray, quoted: bool = False) -> IntArray:
        """Each view's last row with data on or before its own day, or -1. With `quoted`, padding counts as data."""
        rows = np.empty(len(view), np.int64)
        _find_last_rows(self.days, self._quoted if quoted else self.with_data, self.offsets, view, day, rows)
        return rows

    def calendar(self, assets: int) -> DayArray:
        """The days on which any of the first so many assets is quoted."""
        if assets not in self._calendars:
            days = self.days[: self.offsets[assets]][self._quoted[: self.offsets[assets]]]
            self._calendars[assets] = np.flatnonzero(np.bincount(days - days.min())) + days.min() if len(days) else days
        return self._calendars[assets]


@kernel
def _unite(marks: IntArray, start: IntArray, end: IntArray, union: IntArray) -> None:
    for case in range(len(start)):
        for position in range(start[case], end[case]):
            union[case] |= marks[position]


@kernel
def _find_last_rows(
    days: DayArray, with_data: BoolArray, offsets: IntArray, asset: IntArray, day: DayArray, rows: IntArray
) -> None:
    for case in range(len(asset)):
        first = low = offsets[asset[case]]
        high = offsets[asset[case] + 1]
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if days[middle] <= day[case] else (low, middle)
        while low > first and not with_data[low - 1]:
            low -= 1
        rows[case] = low - 1 if low > first else -1
