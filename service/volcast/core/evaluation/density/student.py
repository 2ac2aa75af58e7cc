"""Student's t density, moved and stretched."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from volcast.core.base.arrays import FloatArray
from volcast.core.evaluation.density.distribution import Density, require


@dataclass(frozen=True)
class StudentT(Density):
    """Of ``location + scale T``. The scale is not the standard deviation."""

    location: FloatArray
    scale: FloatArray
    degrees_of_freedom: FloatArray
    positive = ("scale", "degrees_of_freedom")

    def _standard(self, outcome: FloatArray) -> FloatArray:
        return (outcome - self.location) / self.scale

    def _log_area(self, power: float) -> FloatArray:
        """Of the kernel ``(1 + z² / df)^(-(df + 1) / 2)`` raised to `power`, over the outcome."""
        freedom = self.degrees_of_freedom
        return np.log(self.scale * np.sqrt(freedom)) + special.betaln(0.5, (power * (freedom + 1) - 1) / 2)

    def log_density(self, outcome: FloatArray) -> FloatArray:
        freedom = self.degrees_of_freedom
        return -(freedom + 1) / 2 * np.log1p(self._standard(outcome) ** 2 / freedom) - self._log_area(1)

    def log_derivatives(self, outcome: FloatArray) -> tuple[FloatArray, FloatArray]:
        freedom, standard = self.degrees_of_freedom, self._standard(outcome)
        spread = (freedom + standard**2) * self.scale
        return -(freedom + 1) * standard / spread, (freedom + 1) * (standard**2 - freedom) / spread**2

    def log_power_integral(self, power: float) -> FloatArray:
        return self._log_area(power) - power * self._log_area(1)

    def cdf(self, outcome: FloatArray) -> FloatArray:
        return special.stdtr(self.degrees_of_freedom, self._standard(outcome))

    def survival(self, outcome: FloatArray) -> FloatArray:
        return special.stdtr(self.degrees_of_freedom, -self._standard(outcome))

    def quantile(self, level: float) -> FloatArray:
        return self.location + self.scale * special.stdtrit(self.degrees_of_freedom, level)

    def crps(self, outcome: FloatArray) -> FloatArray:
        """``E|X - y| - E|X - X'| / 2``, for independent draws X and X'."""
        freedom, standard = self.degrees_of_freedom, self._standard(outcome)
        require(~(freedom <= 1), freedom, "degrees_of_freedom", "above 1 for the CRPS, which needs a finite mean")
        height = self.scale * np.exp(self.log_density(outcome))
        pairs = np.sqrt(freedom) * np.exp(special.betaln(0.5, freedom - 0.5) - 2 * special.betaln(0.5, freedom / 2))
        rest = 2 * (height * (freedom + standard**2) - pairs) / (freedom - 1)
        return self.scale * (standard * (2 * self.cdf(outcome) - 1) + rest)
