"""Dynamic conditional correlation, estimated in two steps.

Each asset has a variance-targeted GARCH(1,1), whose shocks z drive
``Q[t+1] = (1 - a - b) C + a z[t] z[t]' + b Q[t]`` from ``Q[1] = C``, the shocks' own correlation. The conditional
correlation is Q with a unit diagonal. For many assets the full likelihood pulls a toward zero, so a and b come from
the likelihoods of neighbouring pairs, and C is shrunk.

Engle (2002), "Dynamic conditional correlation", Journal of Business & Economic Statistics 20(3).
Engle, Ledoit and Wolf (2019), "Large dynamic covariance matrices", the same journal, 37(2).
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.compiled import kernel
from volcast.core.covariance.base import Fit, StandardModel, with_variances
from volcast.core.covariance.dcc_likelihood import correlation_likelihood
from volcast.core.covariance.history import History
from volcast.core.covariance.shocks import row_windows, unit_rows
from volcast.core.covariance.shrinkage import nonlinear_shrinkage, unit_diagonal
from volcast.core.data.batch import Study
from volcast.core.estimation.optimiser import Constraints, Derivatives, Optimum, minimise
from volcast.core.models.base import mean_decay
from volcast.core.models.garch.targeted import TargetedGarch

_MOST_FOR_FULL = 10
_CONSTRAINTS = Constraints.of([(0, 0.5), (0, 1)], ([1, 1], 0.9999))
_STARTS = np.array([[0.004, 0.985], [0.02, 0.95], [0.04, 0.7]])
_TWINS_APART = 1e-6  # Keeps the likelihood of two identical series finite.


@dataclass(frozen=True, kw_only=True)
class DccFit(Fit):
    target: FloatArray
    tomorrow: FloatArray
    decay: FloatArray
    """By horizon: the weight of tomorrow's correlations, which revert to the target at the rate a + b."""
    variance: FloatArray | None
    """[asset, horizon], unless the forecasts stand in."""

    def matrix(self, variance: FloatArray, slot: int) -> FloatArray:
        matrix = self.tomorrow - self.target
        matrix *= self.decay[slot]
        matrix += self.target
        return with_variances(matrix, variance if self.variance is None else self.variance[:, slot])


class Dcc(StandardModel):
    """GARCH(1,1) variances with dynamic conditional correlations (Engle, 2002), whose parameters are fitted."""

    name: Literal["dcc"]
    likelihood: Literal["auto", "full", "composite"] = Field(
        "auto", description=f"`auto` is `full` for up to {_MOST_FOR_FULL} assets, and beyond that sums over pairs."
    )

    def seconds(self, assets: int, horizons: int = 1) -> float:
        each_period = 5e-7 * assets + 3e-9 * assets**3 * (self.likelihood == "full")
        return super().seconds(assets, horizons) + self.window * each_period

    def fit(self, history: History, study: Study) -> Fit:
        assets, periods = history.returns.shape
        garch = TargetedGarch.demeaned(row_windows(history.returns), asymmetric=False)
        margins = garch.fit()
        shocks = _garch_shocks(history.returns, garch.centre, garch.level, margins.parameters)

        unit, few = unit_rows(shocks), assets <= min(_MOST_FOR_FULL, periods / 4)
        full = few if self.likelihood == "auto" else self.likelihood == "full" and assets < periods
        groups = np.arange(assets)[None] if full else np.column_stack([np.arange(assets - 1), np.arange(1, assets)])
        optimum = _fit_correlations(shocks, unit, groups)
        a, b = optimum.parameters[0].tolist()

        target = unit @ unit.T if few else unit_diagonal(nonlinear_shrinkage(unit, periods - 1, ordered=True).matrix())
        weights = a * b ** np.arange(periods)[::-1]
        recent = shocks * np.sqrt(weights)
        tomorrow = recent @ recent.T
        tomorrow += (1 - weights.sum()) * target
        return DccFit(
            effective_periods=float(1 / np.sum((weights + (1 - weights.sum()) / periods) ** 2)),
            parameters={"a": a, "b": b},
            converged=bool(optimum.converged.all() and margins.converged.all()),
            target=target,
            tomorrow=unit_diagonal(tomorrow),
            decay=mean_decay(np.array([a + b]), study.horizons)[0],
            variance=None if self.takes_forecasts else garch.forecast(margins.parameters, study.horizons),
        )


def _fit_correlations(shocks: FloatArray, unit: FloatArray, groups: IntArray) -> Optimum:
    """`groups` is [group, member]. The search begins at the best of a few starts."""
    if len(shocks) == 1:
        return Optimum(np.zeros((1, 2)), np.zeros(1), np.ones(1, dtype=np.bool_))
    members = unit[groups]
    targets = (1 - _TWINS_APART) * members @ members.transpose(0, 2, 1) + _TWINS_APART * np.eye(groups.shape[1])

    def objective(problems: IntArray, trials: FloatArray) -> Derivatives:
        return correlation_likelihood(shocks, groups, targets, trials)

    start = _STARTS[[np.nan_to_num(objective(np.arange(len(_STARTS)), _STARTS)[0], nan=np.inf).argmin()]]
    return minimise(objective, start, _CONSTRAINTS)


@kernel
def _garch_shocks(returns: FloatArray, mean: FloatArray, level: FloatArray, parameters: FloatArray) -> FloatArray:
    shocks = np.empty_like(returns)
    for asset in range(len(returns)):
        (alpha, beta), variance = parameters[asset], level[asset]
        for period in range(returns.shape[1]):
            change = returns[asset, period] - mean[asset]
            shocks[asset, period] = change / math.sqrt(variance)
            variance = (1 - alpha - beta) * level[asset] + alpha * change**2 + beta * variance
    return shocks
