"""The series behind a factor, laid on a grid of weekdays with the day on which each value became known."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray, IntArray
from volcast.core.base.errors import InputError
from volcast.core.data.indicator import Indicator
from volcast.core.research.factors.kalman import System
from volcast.core.research.factors.releases import Releases, SeriesTransform, transformed

_MONDAY = -3  # 1969-12-29, weekday number 0. Blocks of days count from it, so they never shift with the sample.
_WEEKDAYS = {"daily": 1, "weekly": 5, "monthly": 21.75, "quarterly": 65.25}
_VOLATILITY_SPANS = {"two_day": 2, "three_day": 3, "weekly": 5}
LEAST_NOISE = 1e-3


def weekday_from(days: DayArray) -> IntArray:
    """The number of the first weekday on or after each day."""
    weeks, rest = np.divmod(days - _MONDAY, 7)
    return 5 * weeks + np.minimum(rest, 5)


def weekday_through(days: DayArray) -> IntArray:
    """The number of the last weekday on or before each day."""
    return weekday_from(days + 1) - 1


def day_of_weekday(numbers: IntArray) -> DayArray:
    weeks, rest = np.divmod(numbers, 5)
    return 7 * weeks + rest + _MONDAY


@dataclass(frozen=True)
class Series:
    """One entry a release, in weekday numbers. A NaN value withdraws the period's earlier one."""

    name: str
    released: IntArray
    first: IntArray
    last: IntArray
    values: FloatArray
    lagged: FloatArray | None
    """Each value's predecessor. None for a series whose own noise is an autoregressive state."""
    length: float
    """The weekdays in a typical period."""
    flow: bool
    least_noise: float = LEAST_NOISE


def indicator_series(
    indicator: Indicator, transform: SeriesTransform, flow: bool, last_day: int, least_noise: float = LEAST_NOISE
) -> Series:
    """A daily series gets a noise state, and a slower one its own lag (Yao, 2020, section 2.2.4)."""
    releases, daily = Releases(indicator, transform, last_day), indicator.frequency == "daily"
    slots, days = releases.changes(reach=0 if daily else 1)
    values, lagged = releases.value(slots, days), None if daily else releases.value(slots - 1, days)
    if lagged is not None:
        values = np.where(np.isnan(lagged), np.nan, values)
    first, last = weekday_from(releases.starts[slots]), weekday_through(releases.ends[slots])
    follows_value = np.append(False, (slots[1:] == slots[:-1]) & ~np.isnan(values[:-1]))
    kept = (first <= last) & (~np.isnan(values) | follows_value)
    if not kept.any():
        detail = f"{indicator.name} has no usable value: it needs periods in a row, or if daily, values on weekdays."
        raise InputError("too_little_overlap", detail)
    return Series(
        indicator.name,
        np.maximum(weekday_from(days), last)[kept],
        first[kept],
        last[kept],
        values[kept],
        None if lagged is None else lagged[kept],
        _WEEKDAYS[indicator.frequency],
        flow and not daily,
        least_noise,
    )


def volatility_series(measure: Indicator, transform: SeriesTransform, last_day: int, floor: float) -> list[Series]:
    """A daily measure with its two-day, three-day and weekly totals (Yao, 2020, section 2.2.3).

    A total is taken before the transform, and is missing unless every one of its weekdays has a value.
    """
    found = [indicator_series(measure, transform, False, last_day, floor)]
    releases = Releases(measure, "none", last_day)
    on_weekday = np.flatnonzero(weekday_from(releases.ends) == weekday_through(releases.ends))
    numbers = weekday_from(releases.ends[on_weekday])
    for label, span in _VOLATILITY_SPANS.items():
        blocks = weekday_through(releases.ends[releases.slots]) // span
        block, day = np.unique(np.column_stack([blocks, releases.days]), axis=0).T
        members = block[:, None] * span + np.arange(span)
        place = np.minimum(numbers.searchsorted(members), len(numbers) - 1)
        parts = np.where(numbers[place] == members, releases.value(on_weekday[place], day[:, None]), np.nan)
        totals = parts.sum(axis=1)
        kept = ~np.isnan(totals) | np.append(False, (block[1:] == block[:-1]) & ~np.isnan(totals[:-1]))
        first, last, values = members[kept, 0], members[kept, -1], transformed(transform, totals, totals)[kept]
        released = np.maximum(weekday_from(day[kept]), last)
        found.append(Series(f"{measure.name}:{label}", released, first, last, values, None, span, True, floor))
    return found


class Grid:
    """The series from weekday `first` to weekday `last`. A *row* counts weekdays from `first`."""

    def __init__(self, series: Sequence[Series], first: int, last: int) -> None:
        self.series = series
        self.days = day_of_weekday(np.arange(first, last + 1))
        places, news, starts = [], [], []
        for column, one in enumerate(series):
            inside = (one.first >= first) & (one.released <= last)
            rows = [one.released - first, one.last - first, np.full(len(inside), column)]
            places.append(np.column_stack(rows)[inside])
            lagged = np.zeros(len(inside)) if one.lagged is None else one.lagged
            news.append(np.column_stack([one.values, lagged])[inside])
            starts.append(one.first[inside] - first)
        order = np.argsort(np.vstack(places)[:, 0], kind="stable")
        self.places: IntArray = np.vstack(places)[order]
        """[release]: its row, the row that it speaks of, and its series."""
        self.news: FloatArray = np.vstack(news)[order]
        """[release]: the value and its predecessor."""
        self.system = _system(series, starts, len(self.days))

    def known_on(self, row: int) -> tuple[FloatArray, FloatArray]:
        """Values and their predecessors, [row, series], as they stood on `row`."""
        count, width = self.places[:, 0].searchsorted(row, side="right"), len(self.series)
        newest = np.full((row + 1) * width, -1)
        np.maximum.at(newest, self.places[:count, 1] * width + self.places[:count, 2], np.arange(count))
        cells = np.where(newest[:, None] >= 0, self.news[newest], np.nan).reshape(row + 1, width, 2)
        return cells[..., 0], cells[..., 1]

    def first_releases(self, column: int) -> IntArray:
        """The rows on which the series' periods first had a value, in order."""
        places = self.places[(self.places[:, 2] == column) & ~np.isnan(self.news[:, 0])]
        return np.sort(places[np.unique(places[:, 1], return_index=True)[1], 0])


def _system(series: Sequence[Series], starts: Sequence[IntArray], days: int) -> System:
    size = 1 + sum(one.flow + (one.lagged is None) for one in series)
    signal, noise = np.zeros(len(series), dtype=np.int64), np.full(len(series), -1)
    weight, carry, state = np.zeros(size), np.ones((days, size)), 1
    for column, one in enumerate(series):
        if one.flow:
            # A cumulator matters only to the value that ends its period, so other periods need no reset.
            signal[column], weight[state], carry[starts[column], state] = state, 1 / one.length, 0.0
            state += 1
        if one.lagged is None:
            noise[column] = state
            state += 1
    return System(signal, noise, weight, carry)
