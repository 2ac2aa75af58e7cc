"""What the HAR-type models share: a regression of the horizon's mean proxy on trailing means, one for each horizon.

Only targets that have ended by the origin are trained on, and nothing before the window is read.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cache
from typing import Annotated, ClassVar

import numpy as np
from pydantic import AfterValidator, Field, StrictInt
from scipy.special import ndtri

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.data.batch import Horizon
from volcast.core.data.windows import Windows
from volcast.core.estimation.least_squares import Common, Design, regression_covariance
from volcast.core.estimation.standard_errors import Covariance, overlap_lags
from volcast.core.models.base import Describe, Description, Fits, Model, Sample

SHORT_LAGS = (1, 5, 22)
LONG_LAGS = (*SHORT_LAGS, 66, 132)
MIN_ROWS = 50


def _rising(lags: tuple[int, ...]) -> tuple[int, ...]:
    if len(set(lags)) < len(lags):
        raise ValueError("a lag is repeated")
    return tuple(sorted(lags))


Lags = Annotated[
    tuple[Annotated[StrictInt, Field(ge=1, le=2520)], ...], Field(min_length=1, max_length=12), AfterValidator(_rising)
]


def har_design(
    windows: Windows,
    lags: Sequence[int],
    horizon: Horizon,
    logs: bool,
    demeaned: bool = False,
    extra: Sequence[FloatArray] = (),
    common: Common | None = None,
) -> Design:
    """Trailing means of the proxy, then `extra` and `common` regressors, which are neither scaled nor demeaned."""
    mean_of = windows.log_trailing_mean if logs else windows.trailing_mean
    of_proxy = np.array([True] * len(lags) + [False] * (len(extra) + (common is not None)) + [True])
    gain, shift = np.ones((len(windows), len(of_proxy))), np.zeros((len(windows), len(of_proxy)))
    if logs:
        shift[:, of_proxy] = (-np.log(windows.mean) if demeaned else np.log(windows.scale))[:, None]
    else:
        gain[:, of_proxy] = windows.scale[:, None]
        shift[:, of_proxy] = -(demeaned * windows.scale * windows.mean)[:, None]
    first = windows.start + max(lags) - 1
    if common:
        first = _first_known(windows, first, common)
    regressors = [*map(mean_of, lags), *extra]
    stop = windows.end - horizon.end
    return Design(regressors, common, mean_of(horizon.days), horizon.end, windows.days, first, stop, gain, shift)


def _first_known(windows: Windows, first: IntArray, common: Common) -> IntArray:
    """A common regressor may begin inside a window; the rows before that are left out."""
    known = ~np.isnan(common.table)
    begins = (np.where(known.any(axis=1), known.argmax(axis=1), known.shape[1]) + common.first_day)[common.version]
    first = first.copy()
    for case in np.flatnonzero(windows.days[first] < begins).tolist():
        first[case] = windows.start[case] + windows.days[windows.span(case)].searchsorted(begins[case])
    return first


def reject_few_rows(sample: Sample, label: str, slot: int, rows: IntArray) -> None:
    def detail(count: int) -> str:
        return (
            f"{label} has {count} days to train on for a horizon of {sample.horizons[slot].end} days, and needs "
            f"{MIN_ROWS}. Send a longer history, widen `window` or shorten the horizon."
        )

    sample.reject_by(rows < MIN_ROWS, rows, "too_short", detail, slot)


class DirectModel(Model):
    """Subclasses give the design; estimates are the intercept, if there is one, and then the coefficients."""

    family = "har"
    reads = "proxy"
    direct = True
    typical_microseconds = 20
    logs: ClassVar[bool] = False

    @property
    @abstractmethod
    def regressor_names(self) -> tuple[str, ...]: ...

    @property
    def has_intercept(self) -> bool:
        return self.logs or not self.pooled

    @property
    def corrects_mean(self) -> bool:
        return self.logs

    @property
    def filtered(self) -> bool:
        return not self.logs if self.sanity_filter is None else self.sanity_filter

    @property
    def has_density(self) -> bool:
        return self.logs and not self.pooled

    def prepared(self, sample: Sample) -> Windows:
        return sample.windows.floored(sample.noisy) if self.logs else sample.windows

    @abstractmethod
    def design(self, sample: Sample, windows: Windows, slot: int, fits: Fits) -> Design:
        """`fits.state` carries what a regressor's own model has estimated."""

    def blank_fits(self, sample: Sample) -> Fits:
        names = ("intercept",) * self.has_intercept + self.regressor_names
        fits = Fits.blank(names, len(sample), len(sample.horizons))
        fits.state["correction"] = np.ones(fits.converged.shape)
        return fits

    def fit(self, sample: Sample) -> Fits:
        fits, windows = self.blank_fits(sample), self.prepared(sample)
        for slot in range(len(sample.horizons)):
            design = self.design(sample, windows, slot, fits)
            self.fit_slot(sample, design, slot, fits)
            if self.has_density and sample.batch.study.quantiles:
                self._fit_density(sample, design, slot, fits)
        return fits

    def _fit_density(self, sample: Sample, design: Design, slot: int, fits: Fits) -> None:
        """Log-normal. Squared returns are far from that, so there the residuals' own quantiles are taken."""
        levels, windows, noisy = np.array(sample.batch.study.quantiles), sample.windows, sample.noisy
        quantiles = fits.state.setdefault("error_quantiles", np.full((*fits.converged.shape, len(levels)), np.nan))
        for case in np.flatnonzero(sample.usable(slot)).tolist():
            matrix, (intercept, *coefficients) = design.matrix(case), fits.estimates[case, slot]
            fitted = intercept + coefficients @ matrix[:-1]
            if noisy[case]:
                unfloored = windows.trailing_mean(sample.horizons[slot].days)[windows.span(case)][-len(fitted) :]
                quantiles[case, slot] = np.quantile(unfloored / np.exp(fitted), levels, method="weibull")
            else:
                residuals = matrix[-1] - fitted
                quantiles[case, slot] = np.exp(residuals.mean() + residuals.std() * ndtri(levels))
        if self.corrects_mean:
            quantiles[:, slot] /= fits.state["correction"][:, slot, None]

    def fit_slot(self, sample: Sample, design: Design, slot: int, fits: Fits) -> None:
        pool, member = self.pools(sample)
        moments = design.moments().pooled(pool, member) if self.pooled else design.moments()
        solution = moments.solve(self.has_intercept).take(pool)
        reject_few_rows(sample, self.label, slot, solution.rows)
        fits.estimates[:, slot] = np.column_stack([solution.intercept, solution.slopes])[:, not self.has_intercept :]
        fits.log_likelihood[:, slot], fits.observations[:, slot] = solution.log_likelihood, solution.rows
        if self.logs:
            correction, noisy = np.exp(solution.residual_variance / 2), sample.noisy
            if noisy.any():
                sums = design.summed_exp_residuals(solution.intercept, solution.slopes, noisy & member)
                correction[noisy] = (np.bincount(pool, sums)[pool] / np.maximum(solution.rows, 1))[noisy]
            fits.state["correction"][:, slot] = correction

    def forecast(self, sample: Sample, fits: Fits) -> FloatArray:
        windows = self.prepared(sample)
        variance = np.empty((len(sample), len(sample.horizons)))
        for slot in range(len(sample.horizons)):
            design, estimates = self.design(sample, windows, slot, fits), fits.estimates[:, slot]
            fitted = (design.regressors_at(windows.end - 1) * estimates[:, self.has_intercept :]).sum(axis=1)
            fitted += self.has_intercept * estimates[:, 0]
            if self.pooled:  # Put each asset's own level back.
                level = windows.scale * windows.mean
                fitted += np.log(level) if self.logs else level
            variance[:, slot] = np.exp(fitted) if self.logs else fitted
        return variance * fits.state["correction"] if self.corrects_mean else variance

    def covariance(self, design: Design, members: IntArray, estimates: FloatArray, lags: int) -> Covariance:
        return regression_covariance(design, members, estimates, self.has_intercept, lags)

    def describe(self, sample: Sample, fits: Fits) -> Describe:
        windows, (pool, member) = self.prepared(sample), self.pools(sample)
        design: Callable[[int], Design] = cache(lambda slot: self.design(sample, windows, slot, fits))

        @cache
        def covariance(number: int, slot: int) -> Covariance:
            cases = np.flatnonzero(pool == number)
            members = cases[member[cases]]
            lags = overlap_lags(sample.horizons[slot].end, int(design(slot).rows[members].max()))
            return self.covariance(design(slot), members, fits.estimates[cases[0], slot], lags)

        def describe(case: int, slot: int) -> Description:
            own = [name.startswith("lag_") for name in fits.names]
            details = {"mean_correction": float(fits.state["correction"][case, slot])} if self.corrects_mean else {}
            return Description(
                covariance(int(pool[case]), slot), float(fits.estimates[case, slot, own].sum()), details=details
            )

        return describe


def lag_names(lags: Sequence[int]) -> tuple[str, ...]:
    return tuple(f"lag_{lag}" for lag in lags)
