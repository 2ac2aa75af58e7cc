"""The options of the GARCH-MIDAS models, and their covariates lined up with the returns as each origin knew them."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, field_validator

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray
from volcast.core.base.calendar import period_of, to_date
from volcast.core.base.errors import InputError
from volcast.core.base.flags import Flag
from volcast.core.data.covariates import Covariate, KnownSeries, derived_series, known_series
from volcast.core.data.windows import Windows
from volcast.core.models.base import Model, Sample, mean_decay
from volcast.core.models.garch_midas.likelihood import Lagged, MidasWindow, parameter_names
from volcast.core.models.garch_midas.screened import screened_series
from volcast.core.models.options import added
from volcast.core.models.regression.common_regressors import sessions
from volcast.core.models.runaway import beyond_any_month, runs_away

MIN_DAYS = 250
_MIN_PERIODS = 8


@dataclass(frozen=True)
class Aligned:
    window: MidasWindow
    last_periods: dict[str, str]
    """By covariate: the first day of the latest period that the forecast uses."""

    def forecast(self, estimates: FloatArray, sample: Sample, cases: BoolArray) -> FloatArray:
        """By horizon, with tau held at its latest value. Where it runs away, the sample's `cases` are flagged."""
        (tau, g), persistence = self.window.components(estimates), self.window.persistence(estimates)
        variance = tau[-1] * (1 + (g[-1] - 1) * mean_decay(np.array([persistence]), sample.horizons))
        away = runs_away(variance, tau[-1:] * g[-1], np.array([self.window.variance]))
        for column in np.flatnonzero(away | beyond_any_month(variance, tau[-1], self.window.returns)):
            sample.flag(cases, Flag.NON_STATIONARY, int(column))
        return np.asarray(variance[0])


class WithCovariates(Model):
    """The options of a GARCH-MIDAS, whether for the asset or for its market."""

    covariates: tuple[Covariate, ...] = Field(
        min_length=1, max_length=8, description="What drives the long-term component. Frequencies may be mixed."
    )
    link: Literal["exponential", "linear"] = Field(
        "exponential", description="How the level depends on them. `linear` needs covariates that are never negative."
    )
    gamma: bool = Field(True, description="Whether falls raise the short-term component more than rises.")
    double_asymmetric: Annotated[
        bool,
        Field(description="Whether each covariate's positive and negative values get their own theta and weights."),
    ] = added(False)

    @field_validator("covariates")
    @classmethod
    def _distinct(cls, covariates: tuple[Covariate, ...]) -> tuple[Covariate, ...]:
        if repeated := [label for label, count in Counter(c.label for c in covariates).items() if count > 1]:
            raise ValueError(f"two covariates are called {repeated[0]}; give each its own `name`")
        return covariates

    @classmethod
    def example(cls, name: str) -> Self:
        return cls.model_validate({"name": name, "covariates": [{"indicator": "VIX", "transform": "daily_vol"}]})

    @property
    def named_covariates(self) -> tuple[Covariate, ...]:
        return self.covariates

    @property
    def needs(self) -> tuple[str, ...]:
        return ("returns", "covariates", *["vix"] * any(covariate.derived == "vrp" for covariate in self.covariates))

    @property
    def midas_names(self) -> tuple[str, ...]:
        signs = ("+", "-") if self.double_asymmetric else ("",)
        labels = [(c.label + sign, c.weights == "unrestricted") for c in self.covariates for sign in signs]
        return parameter_names(labels, self.gamma, self.reads == "returns")

    def align(
        self, sample: Sample, cases: BoolArray, history: Windows, position: int, length: int, origin: int
    ) -> Aligned:
        """The last `length` days of one whole `history`, less those before the covariates have their lags.

        What the screen finds in the covariates is flagged on the sample's `cases`.
        """
        all_days, all_returns = history.days[history.span(position)], history.values[history.span(position)]
        days, returns = all_days[-length:], all_returns[-length:]
        series = []
        for covariate in self.covariates:
            vintage = self._known(sample, covariate, origin, all_days, all_returns)
            vintage = screened_series(sample, cases, covariate, vintage, int(days[0]), origin)
            series.append(vintage.transformed(covariate, int(days[0])))
        known = [s.periods.searchsorted(period_of(days, s.frequency)) for s in series]
        lags = [covariate.lag_count(s.frequency) for covariate, s in zip(self.covariates, series, strict=True)]
        firsts = [int(count.searchsorted(needed)) for count, needed in zip(known, lags, strict=True)]
        first, limiting = max(firsts), int(np.argmax(firsts))
        cause = (
            f"covariate {self.covariates[limiting].label} has its {lags[limiting]} {series[limiting].frequency} lags"
        )
        if len(days) - first < MIN_DAYS:
            detail = f"{self.label} has {len(days) - first} days of returns once {cause}, and needs {MIN_DAYS}."
            raise InputError("too_short", f"{detail} Use fewer `lags`, or a covariate that starts earlier.")
        if first:
            sample.outcome.warn("covariate_limits_sample", f"{self.label} leaves out the returns from before {cause}.")

        days, counted, lagged = days[first:], np.ones(len(days) - first, dtype=np.bool_), []
        for covariate, one, count, needed in zip(self.covariates, series, known, lags, strict=True):
            count = np.append(count[first:], len(one.values))
            values = one.values[count[0] - needed :]
            self._check(covariate, values, int(count[-2] - count[0]) + 1)
            if one.frequency == "daily":  # As in the paper, a day that the covariate skips is not in the likelihood.
                counted &= (np.diff(count) > 0) | (days > one.periods[-1])
            whole = Lagged(
                covariate.label, values, count - count[0] + needed, needed, covariate.weights == "unrestricted"
            )
            lagged += self._by_sign(whole) if self.double_asymmetric else [whole]
        if counted.mean() < 0.5:
            raise InputError("invalid_covariate", f"{self.label}: a daily covariate lacks most of the returns' dates.")
        if not returns[first:].std() > 0:
            raise InputError("constant_series", f"The returns are constant once {cause}.")
        window = MidasWindow(days, returns[first:], counted, tuple(lagged), self.link == "linear", self.gamma)
        return Aligned(window, {c.label: one.last_period() for c, one in zip(self.covariates, series, strict=True)})

    def _by_sign(self, whole: Lagged) -> list[Lagged]:
        """Amendola, Candila and Gallo (2019), "On the asymmetric impact of macro-variables on volatility"."""
        if min(np.count_nonzero(whole.values > 0), np.count_nonzero(whole.values < 0)) < _MIN_PERIODS:
            detail = f"Covariate {whole.label} of {self.label} needs {_MIN_PERIODS} values of each sign to be split."
            raise InputError(
                "invalid_covariate", f"{detail} Take its changes, with the transform `diff` or `log_growth`."
            )
        parts = {"+": np.maximum(whole.values, 0), "-": np.minimum(whole.values, 0)}
        return [replace(whole, label=whole.label + sign, values=values) for sign, values in parts.items()]

    def _known(
        self, sample: Sample, covariate: Covariate, origin: int, days: DayArray, returns: FloatArray
    ) -> KnownSeries:
        study = sample.batch.study
        if covariate.derived == "rvol22":
            return derived_series(days, returns, None)
        key = (study.vix or "VIX").upper() if covariate.derived else covariate.key
        if key not in study.indicators:
            raise InputError("missing_input", f"{self.label} needs indicator {key}. Upload it to /v1/indicators/{key}.")
        series = sample.batch.shared(
            ("vintage", key, origin),
            lambda: known_series(study.indicators[key], origin, study.historical, sessions(sample)),
        )
        for notice in series.notices:
            sample.outcome.warn(notice.code, notice.detail)
        if covariate.derived and not len((series := derived_series(days, returns, series)).periods):
            raise InputError("invalid_covariate", f"{key} and the returns have no day in common by {to_date(origin)}.")
        return series

    def _check(self, covariate: Covariate, values: FloatArray, periods: int) -> None:
        subject = f"Covariate {covariate.label} of {self.label}"
        if periods < _MIN_PERIODS:
            raise InputError(
                "too_short", f"{subject} has {periods} periods beside the returns, and needs {_MIN_PERIODS}."
            )
        if not values.std() > 1e-10 * abs(values.mean()):
            raise InputError("invalid_covariate", f"{subject} is constant, so its effect cannot be told from `m`.")
        if self.link == "linear" and values.min() < 0:
            raise InputError("invalid_covariate", f"{subject} has negative values. Use the `exponential` link.")

    def require_dates(self, sample: Sample) -> None:
        if any(covariate.derived != "rvol22" for covariate in self.covariates):
            sample.require_dates(self.label, "its covariates")
