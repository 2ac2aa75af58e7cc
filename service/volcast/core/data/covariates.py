"""Explanatory series for a long-term component: how a request names one, and its values as known at an origin."""

import hashlib
import math
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, StrictFloat, StrictInt, model_validator

from volcast.core.base.arrays import DayArray, FloatArray, IntArray
from volcast.core.base.calendar import Frequency, period_end, period_of, period_start, to_date
from volcast.core.base.errors import InputError, Notice
from volcast.core.base.fields import Fields
from volcast.core.base.labels import Label
from volcast.core.data.indicator import Indicator
from volcast.core.data.lateness import late_indicator

Transform = Literal["none", "log", "diff", "log_growth", "daily_vol"]

RVOL_DAYS = 22
_DEFAULT_LAGS: dict[Frequency, int] = {"daily": 3, "weekly": 52, "monthly": 36, "quarterly": 12}
_LONGEST_FILL = 2  # Periods missing in a row that take the value before them.
# Days from the end of the last period known to the origin, beyond any publication lag.
_ENDED: dict[Frequency, int] = {"daily": 31, "weekly": 92, "monthly": 190, "quarterly": 370}


class Covariate(Fields):
    """Exactly one of `indicator`, `derived`, and `dates` with `values`."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    indicator: Label | None = Field(None, description="A stored indicator.")
    derived: Literal["rvol22", "vrp"] | None = Field(
        None,
        description="`rvol22` is the root of the mean squared percent return over 22 days. "
        "`vrp` is the VIX over √252, less that.",
    )
    dates: tuple[date, ...] | None = Field(None, description="For an inline series: any day in each period.")
    values: tuple[StrictFloat | None, ...] | None = Field(None, description="For an inline series.")
    available_from: tuple[date | None, ...] | None = Field(None, description="For an inline series with vintages.")
    frequency: Frequency | None = Field(None, description="Of an inline series. Inferred unless given.")
    publication_lag_days: int | None = Field(None, ge=0, le=3660, description="Of an inline series without vintages.")
    name: Label | None = Field(None, description="NAME in `theta[NAME]`. By default the indicator's, or `x` if inline.")
    transform: Transform = Field(
        "none", description="`log_growth` is 100 times the change in logs, within one vintage; `daily_vol` is ÷ √252."
    )
    lags: StrictInt | None = Field(
        None,
        ge=1,
        le=2520,
        description="K, in the covariate's periods. By default 3 days (264 for `rvol22`), 52 weeks, 36 months "
        "or 12 quarters.",
    )
    weights: Literal["restricted", "unrestricted"] = Field(
        "restricted", description="Restricted weights fall from the first lag. Unrestricted ones may have a hump."
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        inline = self.dates is not None or self.values is not None
        if (self.indicator is not None) + (self.derived is not None) + inline != 1:
            raise ValueError("give exactly one of `indicator`, `derived`, and `dates` with `values`")
        if not inline and (self.available_from, self.frequency, self.publication_lag_days) != (None, None, None):
            raise ValueError("`available_from`, `frequency` and `publication_lag_days` are for inline series only")
        lengths = [len(self.dates or ()), len(self.values or ()), *([len(a)] if (a := self.available_from) else [])]
        if inline and (len(set(lengths)) > 1 or not lengths[0]):
            raise ValueError(f"`dates`, `values` and any `available_from` must be of one length, not {lengths}")
        if any(value is not None and math.isinf(value) for value in self.values or ()):
            raise ValueError("`values` holds an infinity; use null for a missing period")
        return self

    @property
    def label(self) -> str:
        return self.name or self.indicator or self.derived or "x"

    @cached_property
    def key(self) -> str:
        """Where a study keeps its indicator."""
        if self.indicator:
            return self.indicator.upper()
        return "#" + hashlib.sha256(self.model_dump_json().encode()).hexdigest()

    def lag_count(self, frequency: Frequency) -> int:
        return self.lags or (264 if self.derived == "rvol22" else _DEFAULT_LAGS[frequency])


@dataclass(frozen=True)
class KnownSeries:
    """One vintage, before any transform. Periods rise, and are consecutive unless daily."""

    frequency: Frequency
    periods: IntArray
    values: FloatArray
    notices: tuple[Notice, ...] = ()

    def last_period(self) -> str:
        return to_date(period_start(self.periods[-1:], self.frequency)[0]).isoformat()

    def transformed(self, covariate: Covariate, first_day: int) -> "KnownSeries":
        """From as far back as the lags of `first_day` reach."""
        differenced = covariate.transform in ("diff", "log_growth")
        first_period = period_of(np.array([first_day]), self.frequency)[0]
        start = max(int(self.periods.searchsorted(first_period)) - covariate.lag_count(self.frequency) - differenced, 0)
        periods, values = self.periods[start:], self.values[start:]
        if covariate.transform in ("log", "log_growth"):
            if (values <= 0).any():
                when = to_date(period_start(periods[values <= 0][:1], self.frequency)[0])
                detail = (
                    f"Covariate {covariate.label} is zero or less for {when}, so it has no `{covariate.transform}`."
                )
                raise InputError("invalid_covariate", f"{detail} Use `diff` or `none`.")
            values = np.log(values)
        if differenced:
            periods, values = periods[1:], np.diff(values) * (100 if covariate.transform == "log_growth" else 1)
        return KnownSeries(
            self.frequency, periods, values / math.sqrt(252) if covariate.transform == "daily_vol" else values
        )


def known_series(indicator: Indicator, origin: int, historical: bool, sessions: DayArray) -> KnownSeries:
    """The indicator as it stood on the origin, with what a user should know of it. `sessions` are the assets' days."""
    name, frequency = indicator.name, indicator.frequency
    vintage = indicator.known_on(origin)
    begun = vintage.periods <= period_of(np.array([origin]), frequency)[0]
    periods, values = vintage.periods[begun], vintage.values[begun]
    if not len(periods):
        raise InputError("missing_input", f"No value of {name} had been published by the origin, {to_date(origin)}.")
    last = int(period_end(periods[-1:], frequency)[0])
    behind = origin - last - (indicator.publication_lag_days or 0)
    if behind > _ENDED[frequency]:
        raise InputError("stale_input", f"{name} ends on {to_date(last)}, long before the origin. Update it.")

    notices = late_indicator(indicator, origin, sessions)
    if frequency != "daily" and not indicator.is_point_in_time and (historical or indicator.rows.days.max() > origin):
        detail = (
            f"{name} has values with neither vintages nor a publication lag, so this run is not point in time: it sees "
            "revised values on their period's last day. Upload vintages, or give `publication_lag_days`."
        )
        notices.append(Notice("not_point_in_time", detail))

    breaks = np.flatnonzero(np.diff(periods) > (_ENDED["daily"] if frequency == "daily" else _LONGEST_FILL + 1))
    if len(breaks):
        periods, values = periods[breaks[-1] + 1 :], values[breaks[-1] + 1 :]
    if frequency != "daily" and len(periods) <= periods[-1] - periods[0]:
        notices.append(Notice("covariate_gaps", f"{name} lacks a period here and there; each takes the value before."))
        every = np.arange(periods[0], periods[-1] + 1)
        periods, values = every, values[periods.searchsorted(every, side="right") - 1]
    return KnownSeries(frequency, periods, values, tuple(notices))


def derived_series(days: DayArray, returns: FloatArray, vix: KnownSeries | None) -> KnownSeries:
    """`rvol22` from percent returns, or given the VIX, `vrp` on the days that have both."""
    squares = np.convolve(returns**2, np.full(RVOL_DAYS, 1 / RVOL_DAYS))[RVOL_DAYS - 1 : len(returns)]
    days, rvol = days[RVOL_DAYS - 1 :], np.sqrt(squares)
    if vix is None:
        return KnownSeries("daily", days, rvol)
    if vix.frequency != "daily":
        raise InputError("invalid_covariate", f"Covariate vrp needs a daily VIX, not a {vix.frequency} one.")
    common, own, theirs = np.intersect1d(days, vix.periods, assume_unique=True, return_indices=True)
    return KnownSeries("daily", common, vix.values[theirs] / math.sqrt(252) - rvol[own], vix.notices)
