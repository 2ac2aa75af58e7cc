"""Least squares on one regressor, ``y = a + b x + e``, for many samples at once."""

from typing import NamedTuple

import numpy as np

from volcast.core.base.arrays import FloatArray


class Line(NamedTuple):
    """Sums of products about the means, all times one positive number."""

    xx: FloatArray
    xy: FloatArray
    yy: FloatArray

    @staticmethod
    def from_sums(
        n: FloatArray, x: FloatArray, y: FloatArray, xx: FloatArray, xy: FloatArray, yy: FloatArray
    ) -> "Line":
        """From sums about zero. The result is times `n`."""
        return Line(n * xx - x**2, n * xy - x * y, n * yy - y**2)

    @property
    def slope(self) -> FloatArray:
        """NaN where x is constant."""
        return np.divide(self.xy, self.xx, out=np.full_like(self.xy, np.nan), where=self.xx > 0)

    @property
    def squared_residuals(self) -> FloatArray:
        return np.maximum(self.yy - np.nan_to_num(self.slope) * self.xy, 0.0)
