"""HEAVY (Shephard and Sheppard, 2010), as in Kleen (2020, section 1.6.7).

The variance of demeaned returns is ``h[t] = omega + alpha RV[t-1] + beta h[t-1]``, and the measure's own mean is
``m[t] = omega_rv + alpha_rv RV[t-1] + beta_rv m[t-1]``. Each is fitted apart, by quasi-likelihood.
"""

import math
from typing import ClassVar, Literal

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.estimation.criteria import QML, criterion_terms
from volcast.core.estimation.likelihood import Likelihood, Terms
from volcast.core.estimation.optimiser import Constraints, Optimum
from volcast.core.estimation.restarts import challenge
from volcast.core.estimation.standard_errors import likelihood_covariance
from volcast.core.models.base import Describe, Description, Fits, Sample, last_day
from volcast.core.models.distributions import DISTRIBUTIONS
from volcast.core.models.distributions.base import Distribution
from volcast.core.models.distributions.likelihood import Filtered, jacobians
from volcast.core.models.distributions.single import Shaped
from volcast.core.models.garch.starts import MEASURED, same_dynamics
from volcast.core.models.garch.targeted import MAX_PERSISTENCE
from volcast.core.models.options import Diagnostics, DistributionOption, added
from volcast.core.models.realized.measured import MeasuredModel, Paired
from volcast.core.models.realized.recursions import MVAR, filter_path
from volcast.core.models.residuals import fit_diagnostics
from volcast.core.models.runaway import judged_means

_NAMES = ("omega", "alpha", "beta", "omega_rv", "alpha_rv", "beta_rv")
_BOUNDS = [(1e-8, np.inf), (0.0, np.inf), (0.0, MAX_PERSISTENCE)]
_CONSTRAINTS = (Constraints.of(_BOUNDS), Constraints.of(_BOUNDS, ([0, 1, 1], MAX_PERSISTENCE)))
_STARTS = np.array([[[0.05, 0.35, 0.6], [0.02, 0.06, 0.92]]])
_OTHERS = np.column_stack([1 - MEASURED.sum(axis=1), MEASURED])
_EQUATIONS = [0, 1, 2, -3, -2, -1]  # The estimates, less the distribution's shapes.


class Heavy(MeasuredModel):
    family = "heavy"
    typical_microseconds = 7000
    summaries: ClassVar = {"heavy": "GARCH driven by realized variance, with a second equation to forecast that"}

    name: Literal["heavy"]
    distribution: DistributionOption = added("normal")
    diagnostics: Diagnostics = added(False)

    @property
    def microseconds(self) -> float:
        return self.typical_microseconds * (1 if self.distribution == "normal" else 3)

    def fit(self, sample: Sample) -> Fits:
        """The distribution is that of the returns, and its shapes follow their equation's parameters."""
        distribution = DISTRIBUTIONS[self.distribution]
        fits = Fits.blank((*_NAMES[:3], *distribution.names, *_NAMES[3:]), len(sample))
        for case, pair in self.paired(sample, floored=False).items():
            first, second = (_maximise(equation(pair, number)) for number in (0, 1))
            if distribution.names:
                first = shaped(pair, distribution).maximise(np.vstack([first.parameters, _OTHERS]))
            days, units = len(pair.returns), _units(pair)
            value = -first.value[0] - second.value[0] - days * math.log(units[0] * units[3]) / 2
            own, shapes = np.hsplit(first.parameters, [3])
            estimates = np.hstack([units[:3] * own, distribution.natural(shapes), units[3:] * second.parameters])
            fits.set(case, estimates[0], value, days, first.converged[0] and second.converged[0])
        return fits

    def forecast(self, sample: Sample, fits: Fits) -> FloatArray:
        paths, level = np.full((len(sample), last_day(sample.horizons)), np.nan), np.ones(len(sample))
        for case, pair in self.paired(sample, floored=False).items():
            own, of_measure = np.split(fits.estimates[case, 0, _EQUATIONS] / _units(pair), 2)
            measure = pair.measure / pair.measure.mean()
            variance, expected = (filter_path(MVAR, measure, 1.0, p, len(measure))[0][-1] for p in (own, of_measure))
            for day in range(paths.shape[1]):
                paths[case, day] = pair.variance * variance
                variance = own[0] + own[1] * expected + own[2] * variance
                expected = of_measure[0] + (of_measure[1] + of_measure[2]) * expected
            level[case] = pair.variance
        return judged_means(sample, paths, level)

    def describe(self, sample: Sample, fits: Fits) -> Describe:
        pairs, distribution = self.paired(sample, floored=False), DISTRIBUTIONS[self.distribution]

        def describe(case: int, slot: int) -> Description:
            pair, estimates, shapes = pairs[case], fits.estimates[case, 0, _EQUATIONS], fits.estimates[case, :, 3:-3]
            units, (own, of_measure) = _units(pair), np.split(estimates / _units(pair), 2)
            if distribution.names:
                searched = distribution.natural(shapes)
                first = shaped(pair, distribution).covariance(np.append(own, searched))
                units = np.insert(units, 3, np.diag(jacobians(distribution.natural, searched, 1e-7)[0]))
            else:
                first = likelihood_covariance(equation(pair, 0), 0, own)
            covariance = first.joined(likelihood_covariance(equation(pair, 1), 0, of_measure)).transformed(units)
            details = {}
            if self.diagnostics:
                variance = pair.variance * filter_path(MVAR, pair.measure / pair.measure.mean(), 1.0, own, 0)[0][:-1]
                details = fit_diagnostics(
                    sample, case, pair.days, math.sqrt(pair.variance) * pair.returns, variance, None
                )
            return Description(covariance, max(estimates[2], estimates[4:].sum()), details=details)

        return describe


def shaped(pair: Paired, distribution: Distribution) -> Shaped:
    measure = pair.measure / pair.measure.mean()

    def parts(parameters: FloatArray) -> tuple[Filtered, None]:
        return Filtered.single(pair.returns, *filter_path(MVAR, measure, 1.0, parameters, 0), means=0), None

    return Shaped(distribution, _CONSTRAINTS[0], parts, has_mean=False)


def equation(pair: Paired, number: int) -> Likelihood:
    """0 for the returns and 1 for the measure, each scaled to a mean of one."""
    measure = pair.measure / pair.measure.mean()
    observed = measure if number else pair.returns**2

    def recursion(_: int, parameters: FloatArray) -> Terms:
        fitted, derivatives = filter_path(MVAR, measure, 1.0, parameters, 0)
        return criterion_terms(QML, observed, fitted[:-1], derivatives)

    return Likelihood(recursion, _CONSTRAINTS[number])


def _maximise(likelihood: Likelihood) -> Optimum:
    return challenge(likelihood, likelihood.maximise(_STARTS), _OTHERS, likelihood.constraints, same_dynamics(_NAMES))


def _units(pair: Paired) -> FloatArray:
    level = pair.measure.mean()
    return np.array([pair.variance, 1 / level, 1, pair.variance * level, 1, 1])
