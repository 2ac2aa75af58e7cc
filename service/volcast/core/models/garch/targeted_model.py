"""The base of the models that are the targeted recursion on some series."""

from functools import cache

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.data.panel import PERCENT
from volcast.core.estimation.standard_errors import Covariance
from volcast.core.models.base import Describe, Description, Fits, Model, Sample
from volcast.core.models.garch.targeted import TargetedGarch


class TargetedModel(Model):
    """Fit, forecast and description for a model that is the targeted recursion on some series, alone or pooled."""

    typical_microseconds = 30

    @property
    def minimum(self) -> int:
        return 100

    @property
    def asymmetric(self) -> bool:
        return self.name != "garch"

    def recursion(self, sample: Sample) -> TargetedGarch:
        return TargetedGarch.demeaned(sample.windows, self.asymmetric)

    def fit(self, sample: Sample) -> Fits:
        model, days = self.recursion(sample), sample.windows.length
        if not self.pooled:
            optimum = model.fit()
            return Fits.single(
                model.names, optimum.parameters, model.log_likelihood(optimum.value), days, optimum.converged
            )
        pool, member = sample.pools()
        optimum = model.fit_pooled(pool, member)
        log_likelihood = np.bincount(pool, member * model.log_likelihood(np.zeros(len(pool)))) - optimum.value
        observations = np.bincount(pool, member * days).astype(np.int64)
        return Fits.single(
            model.names, optimum.parameters[pool], log_likelihood[pool], observations[pool], optimum.converged[pool]
        )

    def forecast(self, sample: Sample, fits: Fits) -> FloatArray:
        return self.recursion(sample).forecast(fits.estimates[:, 0], sample.horizons)

    def describe(self, sample: Sample, fits: Fits) -> Describe:
        model = self.recursion(sample)
        pool, member = self.pools(sample)

        @cache
        def covariance(number: int) -> Covariance:
            cases = np.flatnonzero(pool == number)
            return model.covariance(cases[member[cases]], fits.estimates[cases[0], 0])

        def describe(case: int, slot: int) -> Description:
            persistence = float(model.persistence(fits.estimates[case, 0]))
            details = {"long_run_variance": float(model.level[case]) / PERCENT**2}
            return Description(covariance(int(pool[case])), persistence, details=details)

        return describe
