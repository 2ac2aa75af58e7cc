"""EGARCH(1, 1) and APARCH(1, 1) with a constant mean, under normal or Student's t shocks, four series at a time.

It gives what `Problem` itself would, from a backcast.
"""

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.estimation.optimiser import Derivatives
from volcast.core.models.distributions.base import Distribution
from volcast.core.models.distributions.families import Normal, StudentT
from volcast.core.models.garch.exponential import Exponential
from volcast.core.models.garch.passes import summed
from volcast.core.models.garch.power import AsymmetricPower
from volcast.core.models.garch.problem import Problem
from volcast.core.models.garch.recursion import Recursion


def has_fast_path(recursion: Recursion, distribution: Distribution, ar_lags: int) -> bool:
    if not isinstance(recursion, Exponential | AsymmetricPower) or type(distribution) not in (Normal, StudentT):
        return False
    return recursion.backcast and (recursion.shock_lags, recursion.variance_lags, ar_lags) == (1, 1, 0)


def fast_path(problem: Problem, cases: IntArray, parameters: FloatArray) -> Derivatives:
    shapes, days = parameters[:, 1 + len(problem.recursion.names) :], problem.length[cases]
    # The normal is the t of infinite freedom, so that each recursion compiles once.
    nu = 1 / shapes[:, 0] if shapes.size else np.full(len(cases), np.inf)
    least_square = problem.recursion.least_square if isinstance(problem.recursion, AsymmetricPower) else None
    start, before = cases * problem.returns.shape[1], np.log(problem.presample[cases])
    sums = summed(problem.returns.ravel(), start, days, parameters, nu, before, least_square)
    return sums.student(days, nu, problem.distribution.information(shapes)) if shapes.size else sums.normal(days)
