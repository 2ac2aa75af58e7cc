"""The targeted GJR-GARCH that turns returns into shocks for a historical simulation.

Its intercept is ``1 - alpha - kappa gamma - beta``, where ``kappa = E[z^2 1{z < 0}]`` is of the asset's own shocks.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.base.compiled import kernel
from volcast.core.data.windows import Windows
from volcast.core.estimation.optimiser import Derivatives, Optimum, minimise
from volcast.core.models.distributions.likelihood import chained
from volcast.core.models.garch.free import FreeGarch
from volcast.core.models.garch.step import gjr_step
from volcast.core.models.garch.targeted import TargetedGarch
from volcast.core.statistics.outliers import ceiling

_FEWEST_TO_FIT = 500
_TYPICAL_GJR = (0.04, 0.06, 0.91)
# A filter that reacts but forgets at once takes a whole crisis for a run of huge shocks.
_SLIGHT_REACTION, _LEAST_BETA = 0.05, 0.5
_NEGATIVE_SHARES = (0.3, 0.7)  # Beyond these, kappa rests on a day or two.
_MOST_PERSISTENCE = 0.998  # Or long paths would explode.
# One day's largest share of the squared returns, and of the squared shocks. A larger one would shrink all the others.
_RETURN_SHARE, _SHOCK_SHARE, _LEAST_CAP = 0.25, 0.1, 8.0**2


def filtered(windows: Windows) -> Iterator[tuple[FloatArray, FloatArray, float, float]]:
    """Each window's standardised shocks, parameters, one-step variance and kappa. Its values are capped in place."""
    for window in range(len(windows)):
        _winsorise(windows.values[windows.span(window)], _RETURN_SHARE)
    series = windows.standardised()
    for returns, parameters, share in zip(series, *_filters(windows, series), strict=True):
        shocks, one_step = _filter(returns, parameters, share)
        _winsorise(shocks, _SHOCK_SHARE)
        yield standardised(shocks), parameters, one_step, share


def _winsorise(values: FloatArray, share: float) -> None:
    if (cap := math.sqrt(ceiling(values**2, share, _LEAST_CAP))) < math.inf:
        np.clip(values, -cap, cap, out=values)


def standardised(values: FloatArray) -> FloatArray:
    return (values - values.mean()) / values.std()


def _filters(windows: Windows, series: list[FloatArray]) -> tuple[FloatArray, FloatArray]:
    """[window, (alpha, gamma, beta)], estimated where that is sound and else typical of a stock; and kappa.

    A first fit takes the shocks to be symmetric. Its shocks give kappa, with which the second is made.
    """
    symmetric, shares = np.tile(_TYPICAL_GJR, (len(windows), 1)), np.full(len(windows), 0.5)
    if len(long := np.flatnonzero(windows.length >= _FEWEST_TO_FIT)):
        model = TargetedGarch.demeaned(windows.take(long), asymmetric=True)
        first = model.fit()
        long, start = long[_sound(first)], _tamed(first.parameters[_sound(first)])
    if len(long):
        shares[long] = [_negative_share(_filter(series[n], own, 0.5)[0]) for n, own in zip(long, start, strict=True)]
        objective = partial(_skewed_objective, FreeGarch([series[n] for n in long]), _to_full(shares[long]))
        second = minimise(objective, start, model.constraints)
        symmetric[long] = np.where(_sound(second)[:, None], _tamed(second.parameters), start)
    return (_to_full(shares)[:, 2:] @ symmetric[:, :, None])[:, :, 0], shares


def _sound(optimum: Optimum) -> BoolArray:
    alpha, gamma, beta = optimum.parameters.T
    return np.asarray(optimum.converged & ((beta >= _LEAST_BETA) | (alpha + gamma / 2 < _SLIGHT_REACTION)))


def _tamed(symmetric: FloatArray) -> FloatArray:
    tamed = symmetric * _MOST_PERSISTENCE / np.maximum(symmetric @ [1, 0.5, 1], _MOST_PERSISTENCE)[:, None]
    # A fit on a bound can lie a rounding error beyond it.
    tamed[:, 0] = np.maximum(tamed[:, 0], 0.0)
    tamed[:, 1] = np.maximum(tamed[:, 1], -tamed[:, 0])
    return tamed


def _negative_share(shocks: FloatArray) -> float:
    _winsorise(shocks, _SHOCK_SHARE)
    shocks = standardised(shocks)
    return float(np.clip(np.mean(np.minimum(shocks, 0) ** 2), *_NEGATIVE_SHARES))


def _to_full(shares: FloatArray) -> FloatArray:
    """[window, 5, 3]: to mu, omega - 1, alpha, gamma and beta, from the symmetric model of the same persistence.

    The search moves the latter's parameters, so its constraints do not depend on kappa.
    """
    rise, fall, matrix = 0.5 / (1 - shares), 0.5 / shares, np.zeros((len(shares), 5, 3))
    matrix[:, 1], matrix[:, 4, 2] = [-1, -0.5, -1], 1
    matrix[:, 2, 0], matrix[:, 3, 0], matrix[:, 3, 1] = rise, fall - rise, fall
    return matrix


def _skewed_objective(garch: FreeGarch, to_full: FloatArray, cases: IntArray, symmetric: FloatArray) -> Derivatives:
    full = (to_full[cases] @ symmetric[:, :, None])[:, :, 0] + [0, 1, 0, 0, 0]
    return chained(garch.normal(cases, full), to_full[cases])


@kernel
def _filter(returns: FloatArray, parameters: FloatArray, share: float) -> tuple[FloatArray, float]:
    alpha, gamma, beta = parameters
    shocks, variance = np.empty(len(returns)), 1.0
    for day, change in enumerate(returns):
        shocks[day] = change / math.sqrt(variance)
        variance = gjr_step(1 - alpha - share * gamma - beta, alpha, gamma, beta, change, variance)
    return shocks, variance
