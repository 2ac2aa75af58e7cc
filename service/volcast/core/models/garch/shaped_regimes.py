"""The two-regime GARCH of `switching.py` under any distribution, whose shapes both regimes share.

As in `power.py`, the search moves the alpha and gamma of a symmetric model with the same persistence.
"""

import math
from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.base.compiled import kernel
from volcast.core.estimation.likelihood import Restriction, Terms
from volcast.core.models.distributions.base import Distribution
from volcast.core.models.distributions.likelihood import jacobians

_OWN = 10  # omega, alpha, gamma and beta of each regime, p11 and p22.


@dataclass(frozen=True)
class ShapedRegimes:
    """A point is the values of `names`, for a series of variance one, and then the distribution's shapes."""

    names: tuple[str, ...]
    restriction: Restriction
    distribution: Distribution

    def natural(self, points: FloatArray) -> FloatArray:
        """With the true alpha and gamma, and the shapes as they are reported."""
        return np.hstack([self._tilted(points, 1), self.distribution.natural(points[:, len(self.names) :])])

    def searched(self, natural: FloatArray) -> FloatArray:
        """The inverse of `natural`."""
        own, shapes = np.hsplit(natural, [len(self.names)])
        shapes = self.distribution.natural(shapes)
        return np.hstack([self._tilted(np.hstack([own, shapes]), -1), shapes])

    def full(self, points: FloatArray) -> FloatArray:
        """The kernel's ten parameters, and the shapes."""
        return np.hstack([self.restriction.expand(self._tilted(points, 1)), points[:, len(self.names) :]])

    def terms(self, shocks: FloatArray, point: FloatArray) -> Terms:
        with np.errstate(all="ignore"):  # The optimiser refuses a trial that overflowed.
            value, scores, _, _ = self.filter(shocks, self.full(point[None])[0])
            scores = jacobians(self.full, point[None])[0].T @ scores
        return value, scores, scores

    def filter(self, shocks: FloatArray, full: FloatArray) -> tuple[float, FloatArray, FloatArray, FloatArray]:
        """The negative log-likelihood, each day's gradient and probability of regime 1, and the one-step variances."""
        variances, derivatives = _variances(shocks, full)
        standard = shocks / np.sqrt(variances[:, :-1])
        loss, score, shape_scores = self.distribution.density(standard, np.tile(full[_OWN:], (2, 1)))
        of_loss = np.zeros((2, len(full), len(shocks)))
        of_loss[0, :4], of_loss[1, 4:8] = ((1 - score * standard) / 2)[:, None] * derivatives
        of_loss[:, _OWN:] = shape_scores.transpose(1, 0, 2)
        return *_hamilton(loss + np.log(variances[:, :-1]) / 2, of_loss, full[8], full[9]), variances[:, -1]

    def _tilted(self, points: FloatArray, power: int) -> FloatArray:
        own, shapes = np.hsplit(points.copy(), [len(self.names)])
        share, gamma = self.distribution.negative_share(shapes), [n.startswith("gamma") for n in self.names].index(True)
        rise, fall = own[:, gamma - 1] / (2 - 2 * share) ** power, own[:, gamma - 1 : gamma + 1].sum(axis=1)
        own[:, gamma - 1], own[:, gamma] = rise, fall / (2 * share) ** power - rise
        return own


@kernel
def _variances(shocks: FloatArray, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
    """By regime: h on each day and the next, and the derivatives of its log in the regime's own four parameters."""
    days = len(shocks)
    variances, derivatives = np.ones((2, days + 1)), np.empty((2, 4, days))
    for regime in range(2):
        omega, alpha, gamma, beta = parameters[4 * regime : 4 * regime + 4]
        d_o = d_a = d_g = d_b = 0.0
        for day in range(days):
            variance, square, negative = variances[regime, day], shocks[day] ** 2, min(shocks[day], 0.0) ** 2
            for i, change in enumerate((d_o, d_a, d_g, d_b)):
                derivatives[regime, i, day] = change / variance
            d_o, d_a, d_g, d_b = beta * d_o + 1, beta * d_a + square, beta * d_g + negative, beta * d_b + variance
            variances[regime, day + 1] = omega + alpha * square + gamma * negative + beta * variance
    return variances, derivatives


@kernel
def _hamilton(loss: FloatArray, of_loss: FloatArray, p11: float, p22: float) -> tuple[float, FloatArray, FloatArray]:
    """From minus the log density [regime, day] of the returns, and its derivatives [regime, parameter, day]."""
    _, size, days = of_loss.shape
    scores, filtered, d_prior = np.empty((size, days)), np.empty(days), np.zeros(size)
    total, prior = 0.0, (1 - p22) / (2 - p11 - p22)
    d_prior[8], d_prior[9] = prior / (2 - p11 - p22), (prior - 1) / (2 - p11 - p22)
    for day in range(days):
        least = min(loss[0, day], loss[1, day])  # So that an outlier cannot underflow both densities.
        density1, density2 = math.exp(least - loss[0, day]), math.exp(least - loss[1, day])
        mixture = prior * density1 + (1 - prior) * density2
        posterior = filtered[day] = prior * density1 / mixture
        total += least - math.log(mixture)
        by_prior, of_odds = (density1 - density2) / mixture, density1 * density2 / (mixture * mixture)
        for i in range(size):
            first, second = of_loss[0, i, day], of_loss[1, i, day]
            scores[i, day] = posterior * first + (1 - posterior) * second - by_prior * d_prior[i]
            d_prior[i] = (p11 + p22 - 1) * (of_odds * d_prior[i] + posterior * (1 - posterior) * (second - first))
        d_prior[8] += posterior
        d_prior[9] += posterior - 1
        prior = 1 - p22 + posterior * (p11 + p22 - 1)
    return total, scores, filtered
