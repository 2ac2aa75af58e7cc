"""A factor as it could have been computed at the time: one vintage for each estimation, and a new value each day."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray, IntArray
from volcast.core.base.calendar import period_of, to_date
from volcast.core.base.errors import InputError
from volcast.core.data.indicator import IndicatorRows
from volcast.core.research.factors.estimation import Fit, fit_factor
from volcast.core.research.factors.series import Grid, Series, day_of_weekday, weekday_from, weekday_through

FEWEST_VALUES = 12
_MOST_DAYS = 40_000


@dataclass(frozen=True)
class Schedule:
    grid: Grid
    refits: IntArray
    """The rows on which the parameters are estimated."""
    reported: IntArray
    """The rows that get a value."""

    @property
    def stored_rows(self) -> int:
        return int(self.reported.searchsorted(np.append(self.refits[1:], len(self.grid.days))).sum())

    @property
    def seconds(self) -> float:
        """A rough cost. A pass with derivatives grows with the days, the parameters and the square of the states."""
        passes = float(self.refits.sum()) * len(self.grid.system.weight) ** 2 * (1 + 3 * len(self.grid.series))
        return 0.1 + 1.5e-7 * passes + 2e-5 * self.stored_rows


@dataclass(frozen=True)
class Factor:
    fits: list[Fit]
    rows: IndicatorRows
    """Every vintage."""
    days: DayArray
    values: FloatArray
    """As first published, from the first estimation on."""
    errors: FloatArray
    """The filter's standard deviations of `values`."""


def schedule(
    series: Sequence[Series],
    start: int | None,
    last_day: int,
    training_days: int,
    months: int,
) -> Schedule:
    """The first estimation comes as soon as the data allows, and later ones open each block of `months` months.

    No date depends on later data, so a run on more data repeats the vintages of a run on less.
    """
    for one in series:
        if not len(one.values):
            raise InputError("too_little_overlap", f"{one.name} has no period with a value on each of its weekdays.")
    begins = [int(one.first[one.released == one.released.min()].min()) for one in series]
    first = max(begins) if start is None else max(int(weekday_from(np.array([start]))[0]), min(begins))
    # Days that a daily series lacks do not train its loading.
    trains_from = max([first, *(day for day, one in zip(begins, series, strict=True) if one.lagged is None)])
    last = min(int(weekday_through(np.array([last_day]))[0]), max(int(one.released.max()) for one in series))
    opening, closing = (to_date(day) for day in day_of_weekday(np.array([first, last])))
    if last - first >= _MOST_DAYS:
        raise InputError("invalid_request", f"{opening} to {closing} is over {_MOST_DAYS:,} weekdays. Move `start`.")
    if last - trains_from + 1 < training_days:
        raise InputError(
            "too_little_overlap",
            f"From {opening} to {closing} the series share {max(last - trains_from + 1, 0)} weekdays, and "
            f"`training_days` is {training_days}. Upload more history, or lower it.",
        )
    grid, ready = Grid(series, first, last), trains_from - first + training_days - 1
    for column, one in enumerate(series):
        released = grid.first_releases(column)
        if len(released) < FEWEST_VALUES:
            raise InputError(
                "too_little_overlap",
                f"{one.name} has {len(released)} usable values from {opening} to {closing}, and needs "
                f"{FEWEST_VALUES}. Upload more of it, or leave it out.",
            )
        ready = max(ready, int(released[FEWEST_VALUES - 1]))
    openings = np.flatnonzero(np.diff(period_of(grid.days, "monthly") // months)) + 1
    # Among daily series alone, a day without news is a holiday. Beside slower ones it is a day like any other.
    only_daily = all(one.lagged is None for one in series)
    reported = np.unique(grid.places[:, 0]) if only_daily else np.arange(grid.places[0, 0], len(grid.days))
    return Schedule(grid, np.append(ready, openings[openings > ready]), reported)


def real_time_factor(plan: Schedule) -> Factor:
    """Each estimation restates the history on its own scale, so a reader never gets a series of mixed scales.

    A restated value is still filtered from the releases up to its own day. Only the parameters are newer.
    """
    grid, fits, pieces, fresh = plan.grid, list[Fit](), [], []
    for row, stop in zip(plan.refits.tolist(), [*plan.refits[1:].tolist(), len(grid.days)], strict=True):
        fits.append(fit_factor(grid, row, fits[-1].parameters if fits else None))
        rows = plan.reported[plan.reported < stop]
        known = fits[-1].real_time(stop)[rows]
        pieces.append((grid.days[rows], grid.days[np.maximum(rows, row)], known[:, 0]))
        fresh.append(known[rows >= row])
    days, available_from, values = (np.concatenate(part) for part in zip(*pieces, strict=True))
    means, variances = np.vstack(fresh).T
    published = grid.days[plan.reported[plan.reported >= plan.refits[0]]]
    return Factor(fits, IndicatorRows(days, available_from, values), published, means, np.sqrt(variances.clip(0)))
