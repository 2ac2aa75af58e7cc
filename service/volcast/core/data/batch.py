"""A batch of cases, each an asset at an origin, with everything that was known there."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray, IntArray
from volcast.core.base.calendar import weekdays_between
from volcast.core.base.compiled import kernel
from volcast.core.data import marks
from volcast.core.data.indicator import Indicator
from volcast.core.data.panel import TRADING_DAYS, Asset, Panel
from volcast.core.data.proxies import PROXIES, STALE_AFTER_DAYS, Proxy, Series, choose_proxies, coverage, series_windows
from volcast.core.data.windows import Windows, merge

Reads = Literal["returns", "proxy"]
Shared = TypeVar("Shared")
_NEVER = np.iinfo(np.int32).min
_DAYS_OF_A_WIDE_RANGE = 1260  # The screen bounds its size, so in a longer window it is not worth a twin.
_MAY_BE_TOO_WILD = marks.NEW_JUMP | marks.OUT_OF_STEP | marks.LOW_RETURNS


class Horizon(NamedTuple):
    """Days `start` to `end` after the origin, both included."""

    start: int
    end: int

    @property
    def days(self) -> int:
        return self.end - self.start + 1


@dataclass(frozen=True)
class Study:
    """What a run reads, and the choices that all its models share."""

    panel: Panel
    horizons: tuple[Horizon, ...]
    window: int | None = None
    proxy: Proxy | None = None
    min_observations: int = 0
    market: Asset | None = None
    vix: str | None = None
    indicators: Mapping[str, Indicator] = field(default_factory=dict)
    """Stored ones by name in upper case, and inline ones by their covariate's key."""
    undated: tuple[int, ...] = ()
    """Assets that came without dates. Their days are made up, and line up with nothing outside the panel."""
    seed: int = 0
    historical: bool = False
    """Whether the origins were chosen in the past, where revised data would flatter a model."""
    quantiles: tuple[float, ...] = ()
    risk_levels: tuple[float, ...] = ()
    paper_floor: bool = False
    """Whether the sanity filter raises a forecast that has broken down to its floor, in place of a fallback."""
    screen: bool = True
    """The assets come screened or not. This tells a model whether to screen the covariates that it reads."""
    mended_indices: Mapping[str, DayArray] = field(default_factory=dict)
    """For the `indicators` that are volatility indices, the days whose values the screen changed or left out."""
    found_vix: str | None = None
    """The key in `indicators` of a VIX that was not named. A model may use it if it helps, and must do without it."""
    explain: bool = False
    """Whether a model that can should give the factors of each forecast."""
    pool_size: int | None = None
    """The most members that any model learns from. By default each has its own."""
    sessions: DayArray | None = None
    """Where the panel holds only some of a run's assets: the days on which any of them all is quoted."""


@dataclass(frozen=True)
class Origins:
    """The days to forecast from, with the assets `wanted[origin, asset]` and those that pooled models learn from."""

    days: DayArray
    wanted: BoolArray
    pool: BoolArray
    keep_stale: bool = True
    fit_run: IntArray | None = None
    """Origins with the same number share the parameters estimated at the first. By default each has its own."""
    place: IntArray | None = None
    """[origin, asset], where a model learns from only part of the pool: each member's place in the draw, from zero."""
    peers: Sequence[Sequence[Asset]] = ()
    """In a large run, by origin: the assets that the others' latest days are held against, in place of all."""


class _Places(NamedTuple):
    """[day, asset]: the last row with data, or -1; the last that is quoted; and whether the asset is delisted."""

    row: IntArray
    quoted: IntArray
    delisted: BoolArray

    @staticmethod
    def on(panel: Panel, days: DayArray) -> "tuple[Panel, _Places]":
        """In a panel that has each asset as it was known on each day."""
        asset, day = panel.pairs(days)
        known, view = panel.as_known(asset, day)
        row, delisted = known.rows_on(view, day), np.zeros(len(day), dtype=np.bool_)
        if len(ends := known.rows_marked(marks.DELISTED)):
            end = ends[np.minimum(ends.searchsorted(row), len(ends) - 1)]
            delisted = (row <= end) & (end < known.offsets[view + 1]) & (known.days[end] <= day)
        quoted, shape = known.rows_on(view, day, quoted=True), (len(panel), len(days))
        return known, _Places(row.reshape(shape).T, quoted.reshape(shape).T, delisted.reshape(shape).T)


class Batch:
    """Cases in order of asset and then day, followed by their twins.

    A case's origin is its asset's own last day with data. Cases that share a requested origin and that day form a
    *group*, and the pool joins each group as it stood on that day. So an asset that lags behind never learns from
    the others' later data.

    A case with doubted days has a *twin*, which is never wanted: the same case without them. The gap between their
    forecasts shows whether the doubt matters. The twin takes the case's place in its pool, so that one asset's
    unexplained split moves no other's number. The only member of a pool keeps its place, and its twin stands alone.
    """

    def __init__(self, study: Study, origins: Origins) -> None:
        self.origins = origins
        panel, places = _Places.on(study.panel, origins.days)
        origin, asset = (origins.wanted & (places.row >= 0)).nonzero()
        row = places.row[origin, asset]
        self.latest_day: DayArray = np.full(len(origins.days), _NEVER, dtype=np.int64)
        """By origin: the last day on which any wanted asset is quoted."""
        np.maximum.at(self.latest_day, origin, panel.days[places.quoted[origin, asset]])
        delisted = places.delisted[origin, asset]
        stale = _is_stale(panel, row, origins.days[origin]) | delisted
        behind = _is_stale(panel, row, self.latest_day[origin]) | delisted
        if not origins.keep_stale:
            origin, asset, row, behind, stale = (
                origin[~stale],
                asset[~stale],
                row[~stale],
                behind[~stale],
                stale[~stale],
            )

        keys, group = _grouped(panel.days[row] * len(origins.days) + origin)
        self.group_day, group_origin = np.divmod(keys, len(origins.days))
        if self.group_day.tolist() != origins.days.tolist():
            panel, both = _Places.on(study.panel, np.append(self.group_day, origins.days))
            places = _Places(both.row[: len(keys)], both.quoted[: len(keys)], both.delisted[: len(keys)])
            for of_group, table in zip(places, both, strict=True):
                of_group[group, asset] = table[len(keys) + origin, asset]
        self.study = study if panel is study.panel else replace(study, panel=panel)
        wanted, is_stale, is_behind = np.zeros((3, *places.row.shape), dtype=np.bool_)
        wanted[group, asset], is_stale[group, asset], is_behind[group, asset] = True, stale, behind
        pooled = origins.pool[group_origin] & (places.row >= 0) & (wanted | ~places.delisted)
        pooled[pooled] = ~_is_stale(panel, places.row[pooled], self.group_day[pooled.nonzero()[0]])
        if len(panel.rows_marked(marks.SIZE_SHIFT)):  # Its unit is in doubt, and no twin can mend that.
            sound, row = pooled.copy(), places.row[pooled]
            sound[pooled] = (panel.marks_between(panel.first_rows(row), row) & marks.SIZE_SHIFT) == 0
            pooled = np.where(sound.any(axis=1, keepdims=True), sound, pooled)

        self.asset, self.group = (own.copy() for own in (wanted | pooled).T.nonzero())  # Kernels take them whole.
        doubted = _doubted(panel, places.row[self.group, self.asset])
        if len(doubted):
            self.asset, self.group = (np.append(own, own[doubted]) for own in (self.asset, self.group))
        cells = (self.group, self.asset)
        self.row: IntArray = places.row[cells]
        self.last_quoted: IntArray = places.quoted[cells]
        self.wanted, self.in_pool, self.stale = wanted[cells], pooled[cells], is_stale[cells]
        self.behind = is_behind[cells]
        """Stale even beside the others, or halted, or delisted. `stale` is also judged by the day asked for."""
        self.origin: IntArray = group_origin[self.group]
        self.day: DayArray = panel.days[self.row]
        self.twin: IntArray = np.full(len(self.row), -1)
        self.pooled = self.in_pool.copy()
        self._shared: dict[object, Any] = {}
        if len(doubted):
            self._make_twins(doubted, pooled.sum(axis=1))

    def _make_twins(self, doubted: IntArray, pool_sizes: IntArray) -> None:
        """Of the last cases, which are copies of the `doubted` ones so far. `pool_sizes` are by group."""
        panel, group = self.study.panel, self.group[doubted]
        self.twin[doubted] = twins = np.arange(len(self) - len(doubted), len(self))
        view = panel.view_of(self.row[doubted])
        to_twin = panel.offsets[panel.twin[view]] - panel.offsets[view]
        self.row[twins] += to_twin
        self.last_quoted[twins] += to_twin
        self.wanted[twins] = False
        alone = self.in_pool[doubted] & (pool_sizes[group] == 1)
        self.pooled[doubted[~alone]] = False
        self.group[twins[alone]] = len(self.group_day) + np.arange(np.count_nonzero(alone))
        self.group_day = np.append(self.group_day, self.group_day[group[alone]])

    def __len__(self) -> int:
        return len(self.asset)

    def shared(self, key: object, compute: Callable[[], Shared]) -> Shared:
        """Work that several models of the batch need is done once."""
        if key not in self._shared:
            self._shared[key] = compute()
        return self._shared[key]

    def drawn(self, size: int | None) -> "Batch":
        """The same cases, with only the first `size` of the draw in their pools."""
        if size is None or (place := self.origins.place) is None:
            return self
        if (chosen := place[self.origin, self.asset] < size)[self.in_pool].all():
            return self

        def narrowed() -> Batch:
            batch = copy(self)
            batch.in_pool, batch.pooled, batch._shared = self.in_pool & chosen, self.pooled & chosen, {}
            return batch

        return self.shared(("drawn", size), narrowed)

    @cached_property
    def proxy(self) -> IntArray:
        """Each case's position in `PROXIES`."""
        if self.study.proxy:
            return np.full(len(self), PROXIES.index(self.study.proxy))
        return choose_proxies(self.study.panel, self.row, self.study.min_observations)

    @cached_property
    def years(self) -> IntArray:
        """[case, (periods, observations)] in its own year."""
        return self.study.panel.years(self.row)

    def by_series(self, reads: Reads) -> list[tuple[Series, IntArray]]:
        """The series behind `reads`, each with its cases."""
        if reads == "returns":
            return [("returns", np.arange(len(self)))]
        return [(PROXIES[code], (self.proxy == code).nonzero()[0]) for code in np.bincount(self.proxy).nonzero()[0]]

    def windows(self, reads: Reads, length: int) -> Windows:
        def build() -> Windows:
            parts = [
                (cases, series_windows(self.study.panel, series, self.row[cases], length))
                for series, cases in self.by_series(reads)
            ]
            return merge(parts, len(self))

        return self.shared((reads, length), build)

    def market(self, reads: Reads, length: int) -> Windows:
        """One window for each group: the stored market's, or else the pool's equal-weighted average."""
        if self.study.market is None:
            return self.shared(("market", reads, length), lambda: self._pool_average(reads, length))
        return self.shared(("market", reads, length), lambda: self._stored_market(reads, length))

    @cached_property
    def market_rows(self) -> tuple[Panel, IntArray]:
        """The stored market as it was known on each group's day, and its last row by then."""
        assert self.study.market is not None, "the study names no market"
        panel, view = Panel([self.study.market]).as_known(np.zeros_like(self.group_day), self.group_day)
        return panel, panel.rows_on(view, self.group_day)

    def _stored_market(self, reads: Reads, length: int) -> Windows:
        panel, row = self.market_rows
        if reads == "returns":
            return series_windows(panel, "returns", row, length)
        proxy = choose_proxies(panel, row, 0)
        if self.study.proxy:
            proxy[coverage(panel, self.study.proxy, row).fresh] = PROXIES.index(self.study.proxy)
        groups = [(PROXIES[code], np.flatnonzero(proxy == code)) for code in np.unique(proxy)]
        return merge([(own, series_windows(panel, name, row[own], length)) for name, own in groups], len(row))

    def _pool_average(self, reads: Reads, length: int) -> Windows:
        windows = self.windows(reads, length)
        usable = self.pooled & (windows.length > 0) & (windows.scale > 0)
        first = int(windows.days.min()) if len(windows.days) else 0
        parts, unproven = [], self.study.panel.marks_lately(self.row, marks.DAYS_TO_REVERSE) & _MAY_BE_TOO_WILD > 0
        for group, last in enumerate(self.group_day.tolist()):
            cases = np.flatnonzero(usable & (self.group == group))
            members = windows.take(cases[~_outweighs(windows.take(cases), unproven[cases], reads)])
            total, count = np.zeros((2, max(last - first + 1, 0)))
            _add_by_day(members.values, members.days, members.start, members.end, members.scale, first, total, count)
            offsets = np.flatnonzero(count)[-length:]
            bounds = (np.array([0]), np.array([len(offsets)]))
            average = Windows(total[offsets] / count[offsets], offsets + first, offsets, *bounds, np.ones(1))
            parts.append((np.array([group]), average))
        return merge(parts, len(parts))


def _grouped(keys: IntArray) -> tuple[IntArray, IntArray]:
    """The distinct keys, rising, and each one's place among them. A live request's are nearly always one."""
    if not np.count_nonzero(keys != keys[:1]):
        return keys[:1], np.zeros(len(keys), dtype=np.int64)
    return np.unique(keys, return_inverse=True)


def _doubted(panel: Panel, row: IntArray) -> IntArray:
    """The positions in `row` of the cases that get a twin."""
    if not panel.all_marks & marks.DOUBTED:
        return row[:0]
    ever = panel.marks_between(panel.first_rows(row), row) & ~marks.WIDE_RANGE
    return np.flatnonzero((panel.marks_lately(row, _DAYS_OF_A_WIDE_RANGE) | ever) & marks.DOUBTED)


def _outweighs(members: Windows, unproven: BoolArray, reads: Reads) -> BoolArray:
    """Those whose last week is in doubt, has no twin, and is three members' worth and a quarter of the pool's."""
    if not unproven.any():
        return unproven
    week = members.values[np.maximum(members.end[:, None] - np.arange(1, 6), members.start[:, None])]
    variance = members.scale * (week**2 if reads == "returns" else week).sum(axis=1)
    return unproven & (variance > max(1 / 4, 3 / len(members)) * variance.sum())


def _is_stale(panel: Panel, row: IntArray, reference: DayArray) -> BoolArray:
    day = panel.days[row]
    stale = reference - day > STALE_AFTER_DAYS
    if np.count_nonzero(stale):
        stale[stale] = is_overdue(day[stale], panel.years(row[stale])[:, 0], reference[stale])
    return stale


def is_overdue(day: DayArray, periods_per_year: IntArray, reference: DayArray) -> BoolArray:
    """More than five weekdays behind, by the calendar. A weekly or slower series may be two of its periods behind."""
    overdue = (periods_per_year >= TRADING_DAYS) | (reference - day > 2 * 366 / periods_per_year)
    return overdue & (weekdays_between(day, reference) > STALE_AFTER_DAYS)


@kernel
def _add_by_day(
    values: FloatArray,
    days: DayArray,
    start: IntArray,
    end: IntArray,
    scale: FloatArray,
    first_day: int,
    total: FloatArray,
    count: FloatArray,
) -> None:
    for window in range(len(start)):
        own, when, unit = values[start[window] : end[window]], days[start[window] :], scale[window]
        for position in range(len(own)):
            day = np.uint64(when[position] - first_day)
            total[day] += unit * own[position]
            count[day] += 1
