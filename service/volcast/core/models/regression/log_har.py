"""HAR in logarithms, plain, with leverage (Corsi and Renò, 2012) and with semivariances (Patton and Sheppard, 2015).

``log mean(RV[t+a..t+b]) = intercept + sum over lags l of lag_l log mean(RV[t-l+1..t])``, as in Kleen (2020, sections
1.6.7 and 3.4.2). The forecast is the exponential, times ``exp(s^2 / 2)`` for the residual variance s^2, or on squared
returns times the mean of exp(residual).
"""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np

from volcast.core.data.windows import Windows, trailing_mean
from volcast.core.estimation.criteria import CriterionOption, MeanCorrection
from volcast.core.estimation.least_squares import Design
from volcast.core.models.base import Fits, Sample
from volcast.core.models.regression.direct import har_design, lag_names
from volcast.core.models.regression.har import CriterionHar, LaggedModel

_LEAST_SHARE = 0.01  # Of a day's RV, for a semivariance: a day that only fell must still have a logarithm.


class LogHar(CriterionHar):
    logs = True
    summaries: ClassVar = {"log_har": "HAR in logarithms"}

    name: Literal["log_har"]
    criterion: CriterionOption = "lnls"


class _ExtendedLogHar(LaggedModel):
    logs = True

    mean_correction: MeanCorrection = True

    @property
    def corrects_mean(self) -> bool:
        return self.mean_correction


class LeverageHar(_ExtendedLogHar):
    """Adds the mean percent return over each lag."""

    summaries: ClassVar = {"log_har_leverage": "Log-HAR with past returns: falls raise volatility"}

    name: Literal["log_har_leverage"]

    @property
    def needs(self) -> tuple[str, ...]:
        return ("proxy", "returns")

    @property
    def regressor_names(self) -> tuple[str, ...]:
        return (*lag_names(self.spans), *(f"return_{lag}" for lag in self.spans))

    def design(self, sample: Sample, windows: Windows, slot: int, fits: Fits) -> Design:
        returns = np.nan_to_num(replace(sample, windows=windows).companion("returns", "returns or prices", self.label))
        extra = [trailing_mean(returns, lag) for lag in self.spans]
        return har_design(windows, self.spans, sample.horizons[slot], logs=True, extra=extra)


class SemivarianceHar(_ExtendedLogHar):
    """Splits the shortest lag into the parts from rises and from falls, in the shares that `rv_negative` gives."""

    summaries: ClassVar = {"log_shar": "Log-HAR with the last day split into rising and falling semivariance"}

    name: Literal["log_shar"]

    @property
    def needs(self) -> tuple[str, ...]:
        return ("proxy", "rv_negative")

    @property
    def regressor_names(self) -> tuple[str, ...]:
        first, *others = lag_names(self.spans)
        return (f"{first}_positive", f"{first}_negative", *others)

    def design(self, sample: Sample, windows: Windows, slot: int, fits: Fits) -> Design:
        beside = replace(sample, windows=windows)
        negative, rv = (beside.companion(name, "`rv` and `rv_negative`", self.label) for name in ("rv_negative", "rv"))
        share = np.divide(negative, rv, out=np.full(len(rv), 0.5), where=(rv > 0) & ~np.isnan(negative))
        falling = np.clip(share, _LEAST_SHARE, 1 - _LEAST_SHARE) * windows.values
        with np.errstate(divide="ignore"):  # Zeros are floored in the windows that are in use.
            halves = [np.log(trailing_mean(part, self.spans[0])) for part in (windows.values - falling, falling)]
        design = har_design(windows, (self.spans[0], *self.spans), sample.horizons[slot], logs=True)
        return replace(design, regressors=[*halves, *design.regressors[2:]])
