"""The normal density, and those built from it: log-normal, two-piece normal and mixture."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from volcast.core.base.arrays import FloatArray
from volcast.core.evaluation.density.distribution import Density, require

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_ROOT_PI = math.sqrt(math.pi)
_PANEL_EDGES = np.array([-9, -6, -4, -2.5, -1.2, 0, 1.2, 2.5, 4, 6, 9])  # In standard deviations of each component.
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(12)
_HALVINGS = 60


def _log_standard(standard: FloatArray) -> FloatArray:
    return -(standard**2) / 2 - _LOG_ROOT_TWO_PI


def _mean_absolute(mean: FloatArray, scale: FloatArray) -> FloatArray:
    """``E|X|`` of a normal X."""
    standard = mean / scale
    return mean * special.erf(standard / math.sqrt(2)) + 2 * scale * np.exp(_log_standard(standard))


def _log_power_integral(scale: FloatArray, power: float) -> FloatArray:
    return (1 - power) * (np.log(scale) + _LOG_ROOT_TWO_PI) - math.log(power) / 2


@dataclass(frozen=True)
class Normal(Density):
    mean: FloatArray
    scale: FloatArray
    positive = ("scale",)

    def log_density(self, outcome: FloatArray) -> FloatArray:
        return _log_standard((outcome - self.mean) / self.scale) - np.log(self.scale)

    def log_derivatives(self, outcome: FloatArray) -> tuple[FloatArray, FloatArray]:
        return (self.mean - outcome) / self.scale**2, -1 / self.scale**2

    def log_power_integral(self, power: float) -> FloatArray:
        return _log_power_integral(self.scale, power)

    def cdf(self, outcome: FloatArray) -> FloatArray:
        return special.ndtr((outcome - self.mean) / self.scale)

    def survival(self, outcome: FloatArray) -> FloatArray:
        return special.ndtr((self.mean - outcome) / self.scale)

    def quantile(self, level: float) -> FloatArray:
        return self.mean + self.scale * special.ndtri(level)

    def crps(self, outcome: FloatArray) -> FloatArray:
        """``E|X - y| - E|X - X'| / 2``, for independent draws X and X'."""
        return _mean_absolute(outcome - self.mean, self.scale) - self.scale / _ROOT_PI


@dataclass(frozen=True)
class LogNormal(Density):
    log_mean: FloatArray
    log_scale: FloatArray
    positive = ("log_scale",)

    def _standard(self, outcome: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore"):  # Minus infinity is right for an outcome of zero or less.
            return (np.log(np.maximum(outcome, 0.0)) - self.log_mean) / self.log_scale

    def log_density(self, outcome: FloatArray) -> FloatArray:
        return _log_standard(self._standard(outcome)) - np.log(self.log_scale * np.where(outcome > 0, outcome, 1.0))

    def log_derivatives(self, outcome: FloatArray) -> tuple[FloatArray, FloatArray]:
        inside = np.where(outcome > 0, outcome, np.nan)
        pull = 1 + self._standard(inside) / self.log_scale
        return -pull / inside, (pull - 1 / self.log_scale**2) / inside**2

    def log_power_integral(self, power: float) -> FloatArray:
        tilt = (1 - power) * self.log_mean + ((1 - power) * self.log_scale) ** 2 / (2 * power)
        return _log_power_integral(self.log_scale, power) + tilt

    def cdf(self, outcome: FloatArray) -> FloatArray:
        return special.ndtr(self._standard(outcome))

    def survival(self, outcome: FloatArray) -> FloatArray:
        return special.ndtr(-self._standard(outcome))

    def quantile(self, level: float) -> FloatArray:
        return np.exp(self.log_mean + self.log_scale * special.ndtri(level))

    def crps(self, outcome: FloatArray) -> FloatArray:
        standard, mean = self._standard(outcome), np.exp(self.log_mean + self.log_scale**2 / 2)
        shares = special.ndtr(standard - self.log_scale) - special.ndtr(-self.log_scale / math.sqrt(2))
        return outcome * (2 * special.ndtr(standard) - 1) - 2 * mean * shares


@dataclass(frozen=True)
class TwoPieceNormal(Density):
    """Two halves of normal densities, joined at the mode so that they meet."""

    mode: FloatArray
    left_scale: FloatArray
    right_scale: FloatArray
    positive = ("left_scale", "right_scale")

    @property
    def _mean_scale(self) -> FloatArray:
        return (self.left_scale + self.right_scale) / 2

    def _side(self, outcome: FloatArray) -> FloatArray:
        return np.where(outcome < self.mode, self.left_scale, self.right_scale)

    def _tail(self, outcome: FloatArray) -> FloatArray:
        """The probability beyond the outcome, away from the mode."""
        side = self._side(outcome)
        return side / self._mean_scale * special.ndtr(-np.abs(outcome - self.mode) / side)

    def log_density(self, outcome: FloatArray) -> FloatArray:
        return _log_standard((outcome - self.mode) / self._side(outcome)) - np.log(self._mean_scale)

    def log_derivatives(self, outcome: FloatArray) -> tuple[FloatArray, FloatArray]:
        return (self.mode - outcome) / self._side(outcome) ** 2, -1 / self._side(outcome) ** 2

    def log_power_integral(self, power: float) -> FloatArray:
        return _log_power_integral(self._mean_scale, power)

    def cdf(self, outcome: FloatArray) -> FloatArray:
        return np.where(outcome < self.mode, self._tail(outcome), 1 - self._tail(outcome))

    def survival(self, outcome: FloatArray) -> FloatArray:
        return np.where(outcome < self.mode, 1 - self._tail(outcome), self._tail(outcome))

    def quantile(self, level: float) -> FloatArray:
        left = self.left_scale * special.ndtri(np.minimum(level * self._mean_scale / self.left_scale, 0.5))
        right = self.right_scale * special.ndtri(np.minimum((1 - level) * self._mean_scale / self.right_scale, 0.5))
        return self.mode + left - right

    def crps(self, outcome: FloatArray) -> FloatArray:
        """The score at the mode, plus the integral of its slope ``2 F - 1`` from there to the outcome."""
        side, distance = self._side(outcome), np.abs(outcome - self.mode)
        cubes = self.left_scale**3 + self.right_scale**3
        at_mode = cubes / self._mean_scale**2 * (math.sqrt(2) - 1) / (2 * _ROOT_PI)
        tail_area = side * math.sqrt(2) / _ROOT_PI + distance - _mean_absolute(distance, side)
        return at_mode + distance - side / self._mean_scale * tail_area


@dataclass(frozen=True)
class NormalMixture(Density):
    """Parameters are ``[..., component]``."""

    weights: FloatArray
    means: FloatArray
    scales: FloatArray
    listed = True
    positive = ("scales",)

    def __post_init__(self) -> None:
        super().__post_init__()
        require(~(self.weights < 0), self.weights, "weights", "zero or more")
        total = self.weights.sum(axis=-1)
        require(~(np.abs(total - 1) > 1e-6), total, "sum(weights)", "one")

    def _standard(self, outcome: FloatArray) -> FloatArray:
        return (np.asarray(outcome)[..., None] - self.means) / self.scales

    def _log_parts(self, outcome: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore"):  # A weight may be zero.
            return np.log(self.weights / self.scales) + _log_standard(self._standard(outcome))

    def _pairs(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The weight, mean and scale ``[..., component, component]`` of the difference of two draws."""
        return (
            self.weights[..., None] * self.weights[..., None, :],
            self.means[..., None] - self.means[..., None, :],
            np.hypot(self.scales[..., None], self.scales[..., None, :]),
        )

    def log_density(self, outcome: FloatArray) -> FloatArray:
        return np.logaddexp.reduce(self._log_parts(outcome), axis=-1)

    def log_derivatives(self, outcome: FloatArray) -> tuple[FloatArray, FloatArray]:
        shares, derivatives = special.softmax(self._log_parts(outcome), axis=-1), -self._standard(outcome) / self.scales
        first = (shares * derivatives).sum(axis=-1)
        return first, (shares * ((derivatives - first[..., None]) ** 2 - 1 / self.scales**2)).sum(axis=-1)

    def log_power_integral(self, power: float) -> FloatArray:
        """Only the square has a closed form. Other powers take Gauss-Legendre panels around every component."""
        if power == 2:
            weight, mean, scale = self._pairs()
            return np.log((weight * np.exp(_log_standard(mean / scale)) / scale).sum(axis=(-2, -1)))
        _, means, scales = np.broadcast_arrays(self.weights, self.means, self.scales)
        # The power narrows each peak by its root.
        edges = means[..., None] + scales[..., None] * _PANEL_EDGES / math.sqrt(power)
        edges = np.moveaxis(np.sort(edges.reshape(*means.shape[:-1], -1)), -1, 0)
        total = np.full(means.shape[:-1], -np.inf)
        for start, half in zip(edges[:-1], np.diff(edges, axis=0) / 2, strict=True):
            heights = self.log_density(start + np.multiply.outer(1 + _NODES, half))
            with np.errstate(divide="ignore"):  # Components that coincide leave panels of no width.
                terms = power * heights + np.log(np.multiply.outer(_NODE_WEIGHTS, half))
            total = np.logaddexp(total, np.logaddexp.reduce(terms))
        return total

    def cdf(self, outcome: FloatArray) -> FloatArray:
        return (self.weights * special.ndtr(self._standard(outcome))).sum(axis=-1)

    def survival(self, outcome: FloatArray) -> FloatArray:
        return (self.weights * special.ndtr(-self._standard(outcome))).sum(axis=-1)

    def quantile(self, level: float) -> FloatArray:
        """By bisection between the components' own quantiles."""
        own = self.means + self.scales * special.ndtri(level)
        low, high = own.min(axis=-1), own.max(axis=-1)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            below = self.cdf(middle) < level
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return (low + high) / 2

    def crps(self, outcome: FloatArray) -> FloatArray:
        weight, mean, scale = self._pairs()
        miss = self.weights * _mean_absolute(np.asarray(outcome)[..., None] - self.means, self.scales)
        return miss.sum(axis=-1) - (weight * _mean_absolute(mean, scale)).sum(axis=(-2, -1)) / 2
