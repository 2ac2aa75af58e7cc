"""HAR in levels (Corsi, 2009), with the seven extensions of Conrad, Kleen and Lönn (2023, Appendix A).

``mean(RV[t+a..t+b]) = intercept + sum over lags l of lag_l mean(RV[t-l+1..t])``, by least squares. The market
variants add the market's HAR forecast and the VIX variants the squared VIX. The panel variants take each asset's
window mean from both sides and share the slopes.
"""

from collections import deque
from dataclasses import replace
from functools import cache
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.flags import Outcome
from volcast.core.data.batch import Horizon
from volcast.core.data.windows import Windows
from volcast.core.estimation.criteria import CriterionOption, MeanCorrection, Winsorize
from volcast.core.estimation.criterion_regression import CriterionRegression
from volcast.core.estimation.least_squares import Design
from volcast.core.estimation.standard_errors import Covariance
from volcast.core.models.autocorrelations import Autocorrelations, Step, autocorrelations
from volcast.core.models.base import Describe, Description, Fits, Sample
from volcast.core.models.options import added
from volcast.core.models.regression.common_regressors import fit_market_har, market_forecast, squared_vix
from volcast.core.models.regression.direct import (
    LONG_LAGS,
    MIN_ROWS,
    SHORT_LAGS,
    DirectModel,
    Lags,
    har_design,
    lag_names,
)

_LONG_RUN = ("har_lr", "panel_har_lr", "har_market_lr", "har_vix_lr")


class LaggedModel(DirectModel):
    lags: Lags | None = Field(
        None, description="Days in each trailing mean. By default 1, 5 and 22, and for `_lr` also 66 and 132."
    )

    @property
    def spans(self) -> tuple[int, ...]:
        return self.lags or (LONG_LAGS if self.name in _LONG_RUN else SHORT_LAGS)

    @property
    def minimum(self) -> int:
        return max(self.spans) + MIN_ROWS

    @property
    def regressor_names(self) -> tuple[str, ...]:
        return lag_names(self.spans)

    def design(self, sample: Sample, windows: Windows, slot: int, fits: Fits) -> Design:
        return har_design(windows, self.spans, sample.horizons[slot], self.logs, demeaned=self.pooled)


class CriterionHar(LaggedModel):
    """Under any of the four criteria (Cipollini, Gallo and Palandri, 2019). Only the natural one has a closed form."""

    criterion: CriterionOption = "ls"
    winsorize: Winsorize = None
    mean_correction: MeanCorrection = True
    diagnostics: Autocorrelations = added(False)

    @property
    def _by_least_squares(self) -> bool:
        return self.criterion == ("lnls" if self.logs else "ls")

    @property
    def microseconds(self) -> float:
        return self.typical_microseconds if self._by_least_squares else 1500

    @property
    def corrects_mean(self) -> bool:
        return self.mean_correction and self.criterion in ("sdls", "lnls")

    def prepared(self, sample: Sample) -> Windows:
        windows = sample.windows.winsorized(self.winsorize)
        return windows.floored(sample.noisy) if self.logs or self.criterion == "lnls" else windows

    def fit_slot(self, sample: Sample, design: Design, slot: int, fits: Fits) -> None:
        super().fit_slot(sample, design, slot, fits)
        if self._by_least_squares:
            return
        for case in np.flatnonzero(sample.usable(slot)).tolist():
            regression = CriterionRegression(design.matrix(case), self.spans, self.logs, self.criterion)
            estimates, log_likelihood, converged = regression.fit(fits.estimates[case, slot])
            fits.estimates[case, slot], fits.log_likelihood[case, slot] = estimates, log_likelihood
            fits.converged[case, slot] = converged
            fits.state["correction"][case, slot] = regression.correction(estimates, sample.noisy[case])

    def covariance(self, design: Design, members: IntArray, estimates: FloatArray, lags: int) -> Covariance:
        if self._by_least_squares:
            return super().covariance(design, members, estimates, lags)
        regression = CriterionRegression(design.matrix(members[0]), self.spans, self.logs, self.criterion)
        return regression.covariance(estimates, lags)

    def describe(self, sample: Sample, fits: Fits) -> Describe:
        describe = super().describe(sample, fits)
        if not self.diagnostics:
            return describe
        one_day = replace(sample, horizons=(Horizon(1, 1),), outcome=Outcome(len(sample.batch), 1))
        estimates, windows = self.fit(one_day).estimates[:, 0], self.prepared(sample)

        @cache
        def details(case: int) -> dict[str, Any]:
            values = windows.scale[case] * windows.values[windows.span(case)]
            return autocorrelations(values, self._stepper(estimates[case]), max(self.spans), sample.batch.study.seed)

        def described(case: int, slot: int) -> Description:
            own = describe(case, slot)
            return replace(own, details=own.details | details(case))

        return described

    def _stepper(self, estimates: FloatArray) -> Step:
        """The one-day regression, a day at a time on many paths."""
        totals = deque([np.zeros(1)] * (max(self.spans) + 1), maxlen=max(self.spans) + 1)

        def step(day: FloatArray) -> FloatArray:
            totals.append(totals[-1] + day)
            means = np.array([(totals[-1] - totals[-1 - span]) / span for span in self.spans])
            fitted = estimates[0] + estimates[1:] @ (np.log(means) if self.logs else means)
            return np.asarray(np.exp(fitted) if self.logs else fitted)

        return step


class Har(CriterionHar):
    summaries: ClassVar = {
        "har": "HAR: daily, weekly and monthly means of the proxy",
        "har_lr": "HAR with quarterly and half-yearly means too",
    }

    name: Literal["har", "har_lr"]


class PanelHar(LaggedModel):
    pooled_names = ("panel_har", "panel_har_lr")
    summaries: ClassVar = {
        "panel_har": "HAR with one set of slopes for the pool",
        "panel_har_lr": "Long-run HAR with one set of slopes for the pool",
    }

    name: Literal["panel_har", "panel_har_lr"]


class AugmentedHar(LaggedModel):
    summaries: ClassVar = {
        "har_market": "HAR with the market's HAR forecast",
        "har_market_lr": "Long-run HAR with the market's HAR forecast",
        "har_vix": "HAR with the squared VIX",
        "har_vix_lr": "Long-run HAR with the squared VIX",
    }

    name: Literal["har_market", "har_market_lr", "har_vix", "har_vix_lr"]

    @property
    def _added(self) -> str:
        return "vix" if self.name in ("har_vix", "har_vix_lr") else "market"

    @property
    def needs(self) -> tuple[str, ...]:
        return ("proxy", self._added)

    @property
    def regressor_names(self) -> tuple[str, ...]:
        return (*lag_names(self.spans), self._added)

    def blank_fits(self, sample: Sample) -> Fits:
        fits = super().blank_fits(sample)
        if self._added == "market":
            fits.state["market"] = fit_market_har(sample, self.label)
        return fits

    def design(self, sample: Sample, windows: Windows, slot: int, fits: Fits) -> Design:
        if self._added == "market":
            common = market_forecast(sample, self.label, fits.state["market"][:, slot])
        else:
            common = squared_vix(sample, self.label)
        return har_design(windows, self.spans, sample.horizons[slot], logs=False, common=common)
