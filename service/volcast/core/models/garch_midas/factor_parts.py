"""A factor model's targeted GARCH on a series that is no asset's own, the market or a residual, in any distribution."""

from dataclasses import dataclass, replace

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.base.flags import Outcome
from volcast.core.data.windows import Windows
from volcast.core.models.base import Description, Fits, Sample
from volcast.core.models.distributions.base import Distribution
from volcast.core.models.garch.power import Gjr
from volcast.core.models.garch.specification import Specification
from volcast.core.models.garch.targeted import TargetedGarch


@dataclass(frozen=True)
class Part:
    """Estimates are alpha, gamma if it is `asymmetric`, beta, and the distribution's."""

    of_assets: Sample
    windows: Windows
    asymmetric: bool
    distribution: Distribution

    def fit(self) -> Fits:
        if self.distribution.names:
            return self._specification.fit(self._sample)
        optimum, model = self._normal.fit(), self._normal
        value = model.log_likelihood(optimum.value)
        return Fits.single(model.names, optimum.parameters, value, self.windows.length, optimum.converged)

    def forecast(self, estimates: FloatArray) -> FloatArray:
        if self.asymmetric and self.distribution.names:
            return self._specification.forecast(self._sample, self._restored(estimates))
        return self._normal.forecast(estimates[:, : len(self._normal.names)], self.of_assets.horizons)

    def describe(self, estimates: FloatArray) -> Description:
        """Of the only window."""
        if self.distribution.names:
            own = self._specification.describe(self._sample, self._restored(estimates[None]))(0, 0)
            return Description(own.covariance, own.persistence)
        model = self._normal
        return Description(model.covariance(np.array([0]), estimates), float(model.persistence(estimates)))

    @property
    def _normal(self) -> TargetedGarch:
        return TargetedGarch.demeaned(self.windows, self.asymmetric)

    @property
    def _specification(self) -> Specification:
        recursion = Gjr(asymmetric=self.asymmetric, targeted=True, backcast=False)
        return Specification(recursion, self.distribution, targeted=True)

    @property
    def _sample(self) -> Sample:
        """Its flags go nowhere, since a targeted recursion cannot run away."""
        count = len(self.windows)
        outcome = Outcome(count, len(self.of_assets.horizons))
        return replace(self.of_assets, cases=np.arange(count), windows=self.windows, outcome=outcome)

    def _restored(self, estimates: FloatArray) -> Fits:
        """With the parameters that `Gjr` searches on."""
        own, shapes = np.hsplit(estimates.copy(), [len(self._normal.names)])
        shapes, fits = self.distribution.natural(shapes), Fits.blank((), len(estimates))
        if self.asymmetric:
            share = 2 * self.distribution.negative_share(shapes)
            own[:, 0], own[:, 1] = (2 - share) * own[:, 0], share * (own[:, 0] + own[:, 1])
        fits.state.update(parameters=np.hstack([own, shapes]), centre=self.windows.mean)
        return fits
