"""GARCH-MIDAS (Engle, Ghysels and Sohn, 2013): a GJR-GARCH around a level that follows slower series, and the same
for a realized measure, MEM-MIDAS (Amendola, Candila, Cipollini and Gallo, 2024). The equations are in `likelihood.py`.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, StrictInt

from volcast.core.base.arrays import FloatArray
from volcast.core.base.calendar import iso_dates
from volcast.core.base.errors import InputError
from volcast.core.data.panel import PERCENT
from volcast.core.data.windows import WHOLE_HISTORY, trailing_mean
from volcast.core.models.base import Describe, Description, Fits, Sample, window_days
from volcast.core.models.distributions import DISTRIBUTIONS
from volcast.core.models.garch_midas.alignment import MIN_DAYS, Aligned, WithCovariates
from volcast.core.models.garch_midas.diagnostics import (
    implied_moments,
    instrumented_autocorrelations,
    lag_weights,
    omitted_component_tests,
    variance_ratio,
    wang_ghysels_errors,
    weighting_tests,
)
from volcast.core.models.garch_midas.likelihood import MidasWindow
from volcast.core.models.garch_midas.shaped import ShapedWindow, estimator
from volcast.core.models.options import Diagnostics, DistributionOption, added
from volcast.core.models.residuals import fit_diagnostics

_MONTH, _FEW = 22, 2


class MidasModel(WithCovariates):
    family = "garch_midas"
    typical_microseconds = 12000

    components: bool = Field(False, description="Whether a fit's `details` give both components for every day.")

    @property
    def minimum(self) -> int:
        return MIN_DAYS

    @property
    def names(self) -> tuple[str, ...]:
        return self.midas_names

    def window_length(self, requested: int | None) -> int:
        return window_days(self.window) if self.window else requested or WHOLE_HISTORY

    def estimate(self, window: MidasWindow) -> tuple[FloatArray, float, bool]:
        return window.fit()

    def at(self, aligned: Aligned, fits: Fits, case: int) -> tuple[Aligned, FloatArray]:
        """With the share of negative shocks that the fit had, and the window's own estimates."""
        window = aligned.window.with_share(fits.state["negative_share"][case])
        return replace(aligned, window=window), fits.estimates[case, 0, : len(window.names)]

    def negative_share(self, window: MidasWindow, estimates: FloatArray) -> float:
        return window.negative_share

    def fit(self, sample: Sample) -> Fits:
        fits = Fits.blank(self.names, len(sample))
        shares = fits.state["negative_share"] = np.full(len(sample), 0.5)
        for case, aligned in self._aligned(sample):
            estimates, log_likelihood, converged = self.estimate(aligned.window)
            fits.set(case, estimates, log_likelihood, aligned.window.observations, converged)
            shares[case] = self.negative_share(aligned.window, estimates)
        return fits

    def forecast(self, sample: Sample, fits: Fits) -> FloatArray:
        variance = np.full((len(sample), len(sample.horizons)), np.nan)
        for case, aligned in self._aligned(sample):
            own, estimates = self.at(aligned, fits, case)
            variance[case] = own.forecast(estimates, sample, np.arange(len(sample)) == case)
        return variance

    def describe(self, sample: Sample, fits: Fits) -> Describe:
        def describe(case: int, slot: int) -> Description:
            aligned, estimates = self.at(self._kept(sample, case), fits, case)
            window, named = aligned.window, dict(zip(aligned.window.names, estimates.tolist(), strict=True))
            tau, g = window.components(estimates)
            dated = sample.batch.asset[sample.cases[case]] not in sample.batch.study.undated
            details: dict[str, Any] = {
                "first_date": iso_dates(window.days[:1])[0] if dated else None,
                "last_period": aligned.last_periods if dated else None,
                "long_term_variance": tau[-1] / PERCENT**2,
                "lag_weights": {x.label: lag_weights(x, named) for x in window.covariates},
            }
            if self.components:
                dates = iso_dates(window.days) if dated else None
                details["components"] = {"dates": dates, "long_term": tau[:-1] / PERCENT**2, "short_term": g[:-1]}
            own = self.describe_further(sample, fits, case, window)
            ratio = variance_ratio(window, tau[:-1], g[:-1])
            return Description(own.covariance, window.persistence(estimates), ratio, details | own.details)

        return describe

    def describe_further(self, sample: Sample, fits: Fits, case: int, window: MidasWindow) -> Description:
        """The covariance, and the details that only this model has."""
        return Description(window.covariance(fits.estimates[case, 0]))

    def align_case(self, sample: Sample, case: int) -> Aligned:
        history, position = sample.batch.windows("returns", WHOLE_HISTORY), sample.cases[case]
        alone = np.arange(len(sample)) == case
        return self.align(sample, alone, history, position, sample.window_length, int(sample.batch.day[position]))

    def _kept(self, sample: Sample, case: int) -> Aligned:
        """A fit, its forecast and its description share the alignment, unless there are many to hold."""
        if len(sample.batch) > _FEW:
            return self.align_case(sample, case)
        key = ("aligned", sample.outcome, self.label, int(sample.cases[case]))
        return sample.batch.shared(key, lambda: self.align_case(sample, case))

    def _aligned(self, sample: Sample) -> Iterator[tuple[int, Aligned]]:
        self.require_dates(sample)
        if self.reads == "proxy" and self.gamma:
            sample.companion("returns", "returns or prices", self.label)
        for case in np.flatnonzero(sample.usable()).tolist():
            try:
                yield case, self._kept(sample, case)
            except InputError as error:
                sample.outcome.reject(sample.cases[case : case + 1], error.code, error.detail)


class GarchMidas(MidasModel):
    summaries: ClassVar = {"garch_midas": "GJR-GARCH around a long-term level that follows the VIX or macro series"}

    name: Literal["garch_midas"]
    lm_lags: StrictInt = Field(
        2, ge=1, le=36, description="Lags of each covariate in the test for an omitted component."
    )
    distribution: DistributionOption = added("normal")
    diagnostics: Diagnostics = added(False)

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.midas_names, *DISTRIBUTIONS[self.distribution].names)

    @property
    def microseconds(self) -> float:
        return self.typical_microseconds * (1 if self.distribution == "normal" else 3)

    def estimate(self, window: MidasWindow) -> tuple[FloatArray, float, bool]:
        return self._estimator(window).fit()

    def negative_share(self, window: MidasWindow, estimates: FloatArray) -> float:
        return ShapedWindow(window, DISTRIBUTIONS[self.distribution]).at(estimates)[0].negative_share

    def describe_further(self, sample: Sample, fits: Fits, case: int, window: MidasWindow) -> Description:
        """The tests are those of the quasi-likelihood, whatever the distribution."""
        estimates, normal = fits.estimates[case, 0, : len(window.names)], window.with_share(0.5)
        named, (tau, g) = dict(zip(window.names, estimates.tolist(), strict=True)), window.components(estimates)
        residuals, variance = window.returns - named["mu"], (tau * g)[:-1]
        squares = (residuals**2 / variance)[window.counted]
        kurtosis = float(np.mean(squares**2) / squares.mean() ** 2)
        quasi, value = (estimates, fits.log_likelihood[case, 0]) if self.distribution == "normal" else normal.fit()[:2]
        each, joint = omitted_component_tests(normal, quasi, self.lm_lags)
        details: dict[str, Any] = {
            "residual_kurtosis": kurtosis,
            **implied_moments(named, tau[:-1], kurtosis, window.negative_share),
            "omitted_component_test": each,
            "joint_omitted_component_test": joint,
            "wang_ghysels_errors": wang_ghysels_errors(normal, quasi, kurtosis),
            "weights_test": weighting_tests(normal, quasi, value, kurtosis),
        }

        def response(news: FloatArray) -> FloatArray:
            impact = named["alpha"] + named.get("gamma", 0.0) * (news < 0)
            intercept = 1 - window.persistence(estimates)
            return np.asarray(tau[-1] * (intercept + impact * news**2 / tau[-2] + named["beta"] * g[-2]))

        if self.diagnostics:
            details |= fit_diagnostics(sample, case, window.days, residuals, variance, response)
            proxy = sample.batch.windows("proxy", sample.window_length)
            own = proxy.values[proxy.span(sample.cases[case])]
            details["instrumented_autocorrelations"] = instrumented_autocorrelations(own) if len(own) else {}
        return Description(self._estimator(normal).covariance(fits.estimates[case, 0]), details=details)

    def _estimator(self, window: MidasWindow) -> MidasWindow | ShapedWindow:
        return estimator(window, DISTRIBUTIONS[self.distribution])


class MemMidas(MidasModel):
    """Its quasi-likelihood is that of a GARCH-MIDAS with no mean on the proxy's root, signed as the day's return."""

    reads = "proxy"
    summaries: ClassVar = {"mem_midas": "MEM on the proxy, around a long-term level that follows slower series"}

    name: Literal["mem_midas"]

    @property
    def needs(self) -> tuple[str, ...]:
        return ("proxy", *super().needs[not self.gamma :])

    def align_case(self, sample: Sample, case: int) -> Aligned:
        own = sample.batch.windows("proxy", WHOLE_HISTORY).take(sample.cases[case : case + 1]).separate()
        negative = sample.batch.study.panel.column("returns")[own.rows] < 0
        # Rounded as in `Windows.standardised`, so that percent and decimal give the same search.
        roots = np.rint(np.sqrt(own.values / own.mean[0]) * 2.0**32) * (np.sqrt(own.scale[0] * own.mean[0]) / 2.0**32)
        history = own.with_values(np.where(negative, -roots, roots), np.ones(1))
        alone = np.arange(len(sample)) == case
        aligned = self.align(sample, alone, history, 0, sample.window_length, int(sample.day[case]))
        return replace(
            aligned, window=replace(aligned.window, centred=False, negative_share=_share(aligned.window.returns))
        )


def _share(roots: FloatArray) -> float:
    """Of the proxy, on days with a negative return. Each day is taken relative to its month, so no crisis dominates."""
    squares = roots**2
    relative = np.nan_to_num(squares / np.maximum(trailing_mean(squares, _MONTH), 1e-300))
    return float(np.clip(relative[np.signbit(roots)].sum() / max(relative.sum(), 1e-300), 0.25, 0.75))
