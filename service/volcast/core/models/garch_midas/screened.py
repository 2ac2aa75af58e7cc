"""A macro covariate through the screen, with what was found carried to the rows that use it."""

import numpy as np

from volcast.core.base.arrays import BoolArray, IntArray
from volcast.core.base.calendar import iso_dates, period_of, period_start
from volcast.core.base.flags import Flag, flag_names
from volcast.core.data.covariates import Covariate, KnownSeries
from volcast.core.models.base import Sample
from volcast.core.screening.covariates import screened_covariate

_PERIODS_NAMED = 3


def screened_series(
    sample: Sample, cases: BoolArray, covariate: Covariate, series: KnownSeries, first_day: int, origin: int
) -> KnownSeries:
    """For `cases` whose returns run from `first_day` to `origin`. A volatility index has been screened already."""
    study = sample.batch.study
    is_index = covariate.transform == "daily_vol" or covariate.key == (study.vix or "VIX").upper()
    if not study.screen or covariate.derived or is_index:
        return series
    in_logs = covariate.transform in ("log", "log_growth")
    found = sample.batch.shared(
        ("screened covariate", covariate.key, origin, in_logs), lambda: screened_covariate(series, in_logs)
    )
    lags, periods = covariate.lag_count(series.frequency), series.periods
    first = periods[max(int(periods.searchsorted(period_of(np.array([first_day]), series.frequency)[0])) - lags, 0)]

    def report(flag: Flag, concerned: IntArray, cause: str) -> None:
        if len(concerned):
            sample.flag(cases, flag)
            when = ", ".join(iso_dates(period_start(concerned[-_PERIODS_NAMED:], series.frequency)))
            sample.outcome.warn(flag_names(flag)[0], f"Covariate {covariate.label}: For {when}, {cause}")

    cause = "a lone value lies far from those on either side (their mean stands in)."
    report(Flag.SCREENED, found.replaced[found.replaced >= first], cause)
    # An older shock only weighs on the estimates. One among the origin's own lags sets the long-term level.
    doubted = np.union1d(found.extreme[found.extreme >= periods[-lags:][0]], found.rebased[found.rebased >= first])
    cause = "it moves far more than it ever does otherwise, as after a wrong value or a new unit. It was left in."
    report(Flag.SUSPECT_DATA, doubted, cause)
    return found.series
