"""Regressors that the assets of a batch share: the VIX, and a HAR forecast of the market."""

from functools import partial

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray
from volcast.core.base.calendar import to_date
from volcast.core.data.lateness import late_days, late_indicator
from volcast.core.data.panel import TRADING_DAYS
from volcast.core.data.windows import Windows
from volcast.core.estimation.least_squares import Common
from volcast.core.models.base import Sample
from volcast.core.models.regression.direct import MIN_ROWS, SHORT_LAGS, har_design

MAX_CARRY_DAYS = 10
"""Calendar days for which a daily series' last value may stand in for the origin's."""


def squared_vix(sample: Sample, label: str) -> Common:
    """The VIX as a daily variance in percent squared. Each day gets the last value published by then."""
    study = sample.batch.study
    name = study.vix or "VIX"
    indicator = study.indicators.get(name.upper())
    groups, version = np.unique(sample.group, return_inverse=True)
    calendar = _calendar(sample)
    table = np.full((len(groups), len(calendar)), np.nan)
    everyone = np.ones(len(sample), dtype=np.bool_)
    if indicator is None:
        detail = f"{label} needs the VIX, and there is no indicator {name}. Upload it, or name another in `vix`."
        sample.reject(everyone, "missing_input", detail)
    elif indicator.frequency != "daily":
        sample.reject(everyone, "missing_input", f"{label} needs a daily VIX, and {name} is {indicator.frequency}.")
    else:
        sample.require_dates(label, name)
        for row, origin in enumerate(sample.batch.group_day[groups].tolist()):
            known = indicator.known_on(origin)
            published = known.days + (indicator.publication_lag_days or 0)
            if _covers(sample, version == row, f"indicator {name}", published, origin):
                table[row] = _carried(published, known.values**2 / TRADING_DAYS, calendar)
        warn_of_late_vix(sample, name)
    return Common(table, version, int(calendar[0]))


def warn_of_late_vix(sample: Sample, name: str | None) -> None:
    """If the indicator of that name is behind its usual release at an origin that is asked for."""
    batch = sample.batch
    if name is None or (indicator := batch.study.indicators.get(name.upper())) is None:
        return
    asked = sample.usable() & batch.wanted[sample.cases] & ~np.isin(batch.asset[sample.cases], batch.study.undated)
    for origin in np.unique(batch.group_day[sample.group[asked]]).tolist():
        late = partial(late_indicator, indicator, origin, sessions(sample))
        for notice in batch.shared(("late", name.upper(), origin), late):
            sample.outcome.warn(notice.code, notice.detail)


def sessions(sample: Sample) -> DayArray:
    """The days on which any asset of the run has data."""
    study = sample.batch.study
    return study.panel.calendar(len(study.panel)) if study.sessions is None else study.sessions


def fit_market_har(sample: Sample, label: str) -> FloatArray:
    """[case, horizon, coefficient] of the market's own HAR at the case's origin."""
    market = market_windows(sample, label, sample.window_length, max(SHORT_LAGS) + MIN_ROWS)
    coefficients = np.zeros((len(market), len(sample.horizons), 1 + len(SHORT_LAGS)))
    for slot, horizon in enumerate(sample.horizons if len(market.values) else ()):
        solution = har_design(market, SHORT_LAGS, horizon, logs=False).moments().solve(intercept=True)
        coefficients[:, slot] = np.column_stack([solution.intercept, solution.slopes])
    return coefficients[sample.group]


def market_forecast(sample: Sample, label: str, coefficients: FloatArray) -> Common:
    """What the market's HAR, with each case's `coefficients`, forecasts on each day of the window."""
    market = market_windows(sample, label, sample.window_length, max(SHORT_LAGS) + MIN_ROWS)
    distinct, version = np.unique(np.column_stack([sample.group, coefficients]), axis=0, return_inverse=True)
    calendar = _calendar(sample)
    table = np.full((len(distinct), len(calendar)), np.nan)
    for row, (number, intercept, *own) in enumerate(distinct):
        group = int(number)
        span = slice(market.start[group] + max(SHORT_LAGS) - 1, market.end[group])
        means = np.array([market.trailing_mean(lag)[span] for lag in SHORT_LAGS])
        table[row] = _carried(market.days[span], intercept + market.scale[group] * (own @ means), calendar)
    return Common(table, version.ravel(), int(calendar[0]))


def market_windows(sample: Sample, label: str, length: int, minimum: int, returns: bool = False) -> Windows:
    """The market's proxy, or `returns`, for each group of the batch. Cases whose market will not do are failed."""
    batch = sample.batch
    market = batch.market("returns" if returns else "proxy", length)
    if batch.study.market is None:
        sample.outcome.warn(
            "market_is_pool_average",
            f"No `market` was given, so {label} takes the equal-weighted average of the pool as the market.",
        )
    else:
        sample.require_dates(label, "the market")
    for group in np.unique(sample.group).tolist():
        cases, days = sample.group == group, market.days[market.span(group)]
        origin = int(batch.group_day[group])
        if _covers(sample, cases, "the market", days, origin):
            if batch.study.market is not None and days[-1] < origin:
                for notice in late_days("The market", days, origin, sessions(sample)):
                    sample.outcome.warn(notice.code, notice.detail)
            if len(days) < minimum:
                detail = f"{label} needs {minimum} days of the market up to the origin, and has {len(days)}."
                sample.reject(cases, "too_short", detail)
            elif market.constant[group] or not market.scale[group] > 0:
                sample.reject(cases, "constant_series", f"The market is constant over the window of {label}.")
    return market


def _covers(sample: Sample, cases: BoolArray, subject: str, days: DayArray, origin: int) -> bool:
    if not len(days):
        sample.reject(cases, "missing_input", f"There is no data for {subject} up to the origin, {to_date(origin)}.")
    elif origin - days[-1] > MAX_CARRY_DAYS:
        detail = f"The data for {subject} ends on {to_date(days[-1])}, long before the origin, {to_date(origin)}."
        sample.reject(cases, "stale_input", detail)
    return bool(len(days) and origin - days[-1] <= MAX_CARRY_DAYS)


def _calendar(sample: Sample) -> DayArray:
    return np.arange(sample.windows.days[sample.windows.start].min(), sample.day.max() + 1)


def _carried(days: DayArray, values: FloatArray, calendar: DayArray) -> FloatArray:
    """The last value on or before each day of the calendar, NaN before the first."""
    return np.append(np.nan, values)[days.searchsorted(calendar, side="right")]
