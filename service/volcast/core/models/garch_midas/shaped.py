"""GARCH-MIDAS under a distribution other than the normal.

With ``kappa = E[z^2 1{z < 0}]`` the short-term component has intercept ``1 - alpha - kappa gamma - beta``. As in
`garch/power.py`, the search moves the alpha and gamma of a symmetric model with the same persistence.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.estimation.standard_errors import Covariance
from volcast.core.models.distributions.base import Distribution
from volcast.core.models.distributions.likelihood import Filtered, jacobians
from volcast.core.models.distributions.single import Shaped
from volcast.core.models.garch.starts import ladder
from volcast.core.models.garch_midas.likelihood import MidasWindow


@dataclass(frozen=True)
class ShapedWindow:
    """Estimates are those of `window`, for percent returns, and then the distribution's."""

    window: MidasWindow
    distribution: Distribution

    def fit(self) -> tuple[FloatArray, float, bool]:
        """From the normal's optimum, and where that was in doubt, from other short-term dynamics too."""
        window, (normal, value, _) = self.window, self.window.fit()
        rungs = ladder(window.names) if window.in_doubt(-value - window.shift) else np.empty((0, len(normal)))
        starts = np.tile(window.standard(normal), (1 + len(rungs), 1))
        starts[1:, window.dynamics] = rungs[:, window.dynamics]
        optimum = self.likelihood.maximise(starts)
        return self._natural(optimum.parameters)[0], float(-optimum.value[0] - window.shift), bool(optimum.converged[0])

    def at(self, estimates: FloatArray) -> tuple[MidasWindow, FloatArray]:
        """The window with this distribution's share of negative shocks, and its own estimates."""
        own, shapes = np.split(estimates, [len(self.window.names)])
        share = self.distribution.negative_share(self.distribution.natural(shapes[None]))
        return replace(self.window, negative_share=float(share[0])), own

    def covariance(self, estimates: FloatArray) -> Covariance:
        (window, own), count = self.at(estimates), len(self.distribution.names)
        point = np.append(window.standard(own), self.distribution.natural(estimates[None, -count:]))
        if window.asymmetric:
            share = 2 * window.negative_share
            point[1:3] = (2 - share) * own[1], share * (own[1] + own[2]) - (2 - share) * own[1]
        found = self.likelihood.covariance(point, np.append(window.collapsed(point[:-count]), [False] * count))
        vague = np.append(window.vague(found.errors[:-count]), [False] * count)
        natural = found.transformed(jacobians(self._natural, point[None], 1e-6)[0])
        return replace(natural, identified=found.identified & ~vague)

    @cached_property
    def likelihood(self) -> Shaped:
        return Shaped(self.distribution, self.window.likelihood.constraints, self._filter, self._expand)

    def _tilted(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The window's standard parameters, with the true alpha and gamma, and kappa."""
        own, shapes = np.hsplit(points.copy(), [len(self.window.names)])
        share = self.distribution.negative_share(shapes)
        if self.window.asymmetric:
            positive = own[:, 1] / (2 - 2 * share)
            own[:, 1], own[:, 2] = positive, (own[:, 1] + own[:, 2]) / (2 * share) - positive
        return own, share

    def _expand(self, points: FloatArray) -> FloatArray:
        own, share = self._tilted(points)
        return np.column_stack([self.window.restriction.expand(own), share])

    def _natural(self, points: FloatArray) -> FloatArray:
        own, shapes = self._tilted(points)[0], points[:, len(self.window.names) :]
        return np.hstack([[self.window.natural(row) for row in own], self.distribution.natural(shapes)])

    def _filter(self, full: FloatArray) -> tuple[Filtered, None]:
        """The kernel's parameters, and last kappa."""
        (_, _, root, tau, g), counted = self.window.run(full[:-1], full[-1]), self.window.counted
        mu, _, gamma, beta = full[:4]
        by_share = gamma * np.expm1(np.arange(len(counted)) * np.log(max(beta, 1e-300))) / (1 - beta) / g[:-1]
        derivatives = np.vstack([np.sqrt(2) * root[:, :-1], by_share])[:, counted]
        return Filtered.single((self.window.standardised - mu)[counted], (tau * g)[:-1][counted], derivatives), None


def estimator(window: MidasWindow, distribution: Distribution) -> MidasWindow | ShapedWindow:
    return ShapedWindow(window, distribution) if distribution.names else window
