"""The generalized beta density: a beta stretched over an interval (Kleen, 2020, Proposition 3.8)."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from volcast.core.base.arrays import FloatArray
from volcast.core.evaluation.density.distribution import Density, require


@dataclass(frozen=True)
class GeneralizedBeta(Density):
    """Proportional to ``(y - lower)^(alpha - 1) (upper - y)^(beta - 1)``."""

    alpha: FloatArray
    beta: FloatArray
    lower: FloatArray
    upper: FloatArray
    positive = ("alpha", "beta")

    def __post_init__(self) -> None:
        super().__post_init__()
        require(~(self.upper <= self.lower), self.upper, "upper", "above `lower`")

    @property
    def _width(self) -> FloatArray:
        return self.upper - self.lower

    def _share(self, outcome: FloatArray) -> FloatArray:
        return np.clip((outcome - self.lower) / self._width, 0.0, 1.0)

    def log_density(self, outcome: FloatArray) -> FloatArray:
        share = self._share(outcome)
        shape = special.xlogy(self.alpha - 1, share) + special.xlog1py(self.beta - 1, -share)
        inside = shape - special.betaln(self.alpha, self.beta) - np.log(self._width)
        return np.where((outcome < self.lower) | (outcome > self.upper), -np.inf, inside)

    def log_derivatives(self, outcome: FloatArray) -> tuple[FloatArray, FloatArray]:
        inside = np.where((self.lower < outcome) & (outcome < self.upper), outcome, np.nan)
        left, right = inside - self.lower, self.upper - inside
        first = (self.alpha - 1) / left - (self.beta - 1) / right
        return first, -(self.alpha - 1) / left**2 - (self.beta - 1) / right**2

    def log_power_integral(self, power: float) -> FloatArray:
        least = 1 - 1 / power
        for name, shape in (("alpha", self.alpha), ("beta", self.beta)):
            require(
                ~(shape <= least), shape, name, f"above {least:g}, or the density's power {power:g} has no integral"
            )
        raised = special.betaln(power * (self.alpha - 1) + 1, power * (self.beta - 1) + 1)
        return raised - power * special.betaln(self.alpha, self.beta) + (1 - power) * np.log(self._width)

    def cdf(self, outcome: FloatArray) -> FloatArray:
        return special.betainc(self.alpha, self.beta, self._share(outcome))

    def survival(self, outcome: FloatArray) -> FloatArray:
        return special.betainc(self.beta, self.alpha, 1 - self._share(outcome))

    def quantile(self, level: float) -> FloatArray:
        return self.lower + self._width * special.betaincinv(self.alpha, self.beta, level)

    def crps(self, outcome: FloatArray) -> FloatArray:
        """``E|X - y| - E|X - X'| / 2``, for independent draws X and X'."""
        alpha, beta = self.alpha, self.beta
        pairs = 2 / alpha * np.exp(special.betaln(2 * alpha, 2 * beta) - 2 * special.betaln(alpha, beta))
        above = 1 - 2 * special.betainc(alpha + 1, beta, self._share(outcome))
        mean = self._width * alpha / (alpha + beta)
        return (outcome - self.lower) * (2 * self.cdf(outcome) - 1) + mean * (above - pairs)
