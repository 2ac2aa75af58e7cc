"""`auto`'s split of many related assets into one common factor and the rest, each sized on its own.

``S = m ((1 - c) b b' + c u u') + diag(k) E diag(k) + G G'``

b are betas that follow the last months, and m is the factor's variance. The c term says that betas are uncertain, and
tend to their usual value u, so that no portfolio can seem to be rid of the factor. E is the slow covariance of the
residuals, k brings it to the size of the variance forecasts, and G holds the residuals' latest common moves.
docs/covariance.md has each step, and the data on which its constants were chosen.
"""

import math
from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.covariance.history import History
from volcast.core.covariance.shocks import decaying_weights, leading_components, ramp
from volcast.core.covariance.shrinkage import rescaled
from volcast.core.data.batch import Batch, Origins, Study
from volcast.core.data.panel import PERCENT, Asset, Panel
from volcast.core.engine.rolling import run_model
from volcast.core.models.auto import Auto

_SIZE_HALF_LIFE, _DISPERSION_HALF_LIFE, _THEME_HALF_LIFE = 250, 20, 60
_BETA_PERIODS, _BETA_HALF_LIVES, _BETA_PRIOR, _LARGEST_RESIDUAL = 500, (20, 120), 0.4, 3.0
_THEMES, _THEME_WEIGHT = 4, 0.15
_DISPERSION_POWER, _LARGEST_SURPRISE = 0.3, 1.5
_BETA_DOUBT, _DOUBT_GROWTH, _MOST_DOUBT = 0.1, 0.7, 0.5
_LEAST_OF_FORECAST, _MOST_OF_FORECAST = 0.8, 2.0
# An asset belongs to the factor by degrees, as its loading and its volatility over the median pass through these.
_LOADINGS, _SIZES = (0.1, 0.25), (0.2, 0.4)
_INDEX_LOADINGS = (0.75, 0.9)


def slow_deviations(history: History) -> FloatArray:
    return np.sqrt(history.returns**2 @ decaying_weights(history.periods, _SIZE_HALF_LIFE))


def membership(correlations: FloatArray, deviations: FloatArray) -> FloatArray:
    """By asset, from 0 to 1. A stock among stocks has 1, and a bond fund among them has 0."""
    vector = leading_components(correlations, 1)[:, 0]
    loading = correlations @ vector / math.sqrt(vector @ correlations @ vector)
    return ramp(loading, *_LOADINGS) * ramp(deviations / np.median(deviations), *_SIZES)


@dataclass(frozen=True)
class CommonFactor:
    """Arrays by asset."""

    member: FloatArray
    deviations: FloatArray
    loading: FloatArray
    beta: FloatArray
    """On a factor of variance one."""
    dispersion: float
    """The recent variance of the residuals, over its slow value."""
    themes: FloatArray
    """[asset, theme], before they are sized."""
    index_variance: FloatArray
    """By horizon: the forecast for the members' equal-weighted index, or NaN."""

    @staticmethod
    def fit(
        history: History, correlations: FloatArray, deviations: FloatArray, member: FloatArray, study: Study
    ) -> "CommonFactor":
        share, returns = member / member.sum(), history.returns[:, -_BETA_PERIODS:]
        periods, size = returns.shape[1], math.sqrt(share @ correlations @ share)
        loading, factor = correlations @ share / size, (share / deviations) @ returns / size
        limit = _LARGEST_RESIDUAL * history.deviations[:, -periods:]
        residuals = np.clip(returns - np.outer(loading * deviations, factor), -limit, limit)
        usual = deviations * np.sqrt(np.maximum(1 - loading**2, 1e-6))
        dispersion = np.maximum((share / usual**2) @ residuals**2, 0.01)

        weights = np.mean([decaying_weights(periods, life) for life in _BETA_HALF_LIVES], axis=0) / np.sqrt(dispersion)
        beta = loading * deviations + residuals @ (weights * factor) / (weights @ factor**2 + _BETA_PRIOR)

        roots = np.sqrt(decaying_weights(periods, _THEME_HALF_LIFE) / dispersion)
        recent, moves = residuals * roots / usual[:, None], factor * roots
        recent -= np.outer(recent @ moves / max(moves @ moves, 1e-300), moves)
        # An asset outside the factor may be far wilder than usual, and must not make a theme of itself.
        recent /= np.maximum(np.linalg.norm(recent, axis=1, keepdims=True) / 2, 1)
        themes = recent @ leading_components(np.ascontiguousarray(recent.T), _THEMES)
        return CommonFactor(
            member,
            deviations,
            loading,
            beta,
            float(dispersion @ decaying_weights(periods, _DISPERSION_HALF_LIFE)),
            math.sqrt(_THEME_WEIGHT) * usual[:, None] * themes,
            _index_forecast(history, share @ history.returns, study),
        )

    def matrix(self, correlations: FloatArray, variance: FloatArray, slot: int) -> FloatArray:
        share, surprise = self.member / self.member.sum(), np.log(variance / self.deviations**2)
        middle = np.median(surprise[self.member > 0])
        common = share @ np.clip(surprise, middle - _LARGEST_SURPRISE, middle + _LARGEST_SURPRISE)
        of_members = self.dispersion**_DISPERSION_POWER * math.exp(-common / 2)
        scale = np.sqrt(np.exp(surprise) * of_members**self.member)

        mean_beta = share @ self.beta
        market = mean_beta**2 * math.exp(common)
        if math.isfinite(index := self.index_variance[slot]):
            market = math.sqrt(market * index)
        doubt = min(_BETA_DOUBT * math.exp(_DOUBT_GROWTH * common), _MOST_DOUBT)
        beta = self.beta / mean_beta
        usual = self.member * np.minimum(2 * self.deviations / np.median(self.deviations), 1) + (1 - self.member) * beta

        sizes = scale * self.deviations
        factors = np.column_stack([sizes * self.loading, beta, usual, scale[:, None] * self.themes])
        weights = np.array([-1, market * (1 - doubt), market * doubt, *np.ones(self.themes.shape[1])])
        matrix = rescaled(correlations.copy(), sizes)
        matrix += (factors * weights) @ factors.T

        # What is outside the factor keeps its forecast, and nothing strays far from its own.
        # One that is too calm is raised as a whole if it is an index, and in its residual if it is a single stock.
        ratio = matrix.diagonal() / variance
        wanted = np.minimum(ratio**self.member, _MOST_OF_FORECAST)
        wanted *= np.maximum(_LEAST_OF_FORECAST / wanted, 1) ** ramp(self.loading, *_INDEX_LOADINGS)
        rescaled(matrix, np.sqrt(wanted / ratio))
        matrix[np.diag_indices(len(matrix))] = np.maximum(matrix.diagonal(), _LEAST_OF_FORECAST * variance)
        return matrix


def _index_forecast(history: History, returns: FloatArray, study: Study) -> FloatArray:
    """By `auto`. An index's variance swings more than its members', since their correlations rise with it."""
    days, one = history.aligned.days, np.ones((1, 1), dtype=np.bool_)
    panel = Panel([Asset(days, {"returns": PERCENT * returns}, np.ones(len(days), dtype=np.bool_))])
    own = Study(panel, study.horizons, vix=None if study.undated else study.vix, indicators=study.indicators)
    return run_model(Auto(name="auto", version=2), Batch(own, Origins(days[-1:], one, one))).variance[0]
