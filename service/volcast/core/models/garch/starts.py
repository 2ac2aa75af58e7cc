"""Where to look for a GARCH's other optima.

At a given beta the variance is linear in the other parameters, so optima differ above all in beta. The starts are a
ladder in it, from no memory to years of it. Their other columns were chosen to find the optima that a plain search
missed on real windows; `benchmarks/optima.py` measures the result on others.
"""

from collections.abc import Sequence

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.estimation.restarts import Near

# beta; the share of 1 - beta that shocks carry; its tilt to negative (1) or positive returns (-1); and the level.
_TARGETED = np.array(
    [
        [0.000, 0.05, 0.9, 1],
        [0.000, 0.25, 0.9, 1],
        [0.300, 0.25, 0.9, 1],
        [0.300, 0.95, -0.9, 1],
        [0.500, 0.05, 0.9, 1],
        [0.700, 0.05, -0.9, 1],
        [0.800, 0.25, 0.0, 1],
        [0.970, 0.25, -0.9, 1],
        [0.985, 0.60, 0.9, 1],
        [0.985, 0.05, 0.9, 1],
        [0.997, 0.60, -0.9, 1],
        [0.997, 0.95, 0.9, 1],
    ]
)
# With a free level, a variance that only decays from its first value is often an optimum too.
_FREE = np.array(
    [
        [0.000, 0.60, -0.9, 1],
        [0.300, 0.25, 0.9, 0.01],
        [0.500, 0.60, 0.9, 1],
        [0.500, 0.05, 0.0, 1],
        [0.800, 0.25, 0.0, 1],
        [0.950, 0.95, 0.0, 0.01],
        [0.950, 0.25, -0.9, 0.01],
        [0.985, 0.25, 0.0, 0.01],
        [0.985, 0.05, 0.0, 1],
        [0.993, 0.60, -0.9, 0.01],
        [0.999, 0.25, 0.9, 0.01],
        [0.999, 0.60, -0.9, 0.01],
    ]
)
MEASURED = np.array([[0.4, 0.0], [0.07, 0.3], [0.02, 0.96], [0.0015, 0.985], [0.013, 0.985], [0.0005, 0.997]])
"""[start, (alpha, beta)] for a recursion on a measure of variance, which has fewer optima than one on returns."""
_SAME_OPTIMUM = 0.15  # Distance in alpha, gamma and beta, relative to 1 - beta.


def ladder(names: Sequence[str], free_level: bool = False) -> FloatArray:
    """[start, parameter] for a series of variance one. `nu` stands for its inverse, and other names get zero."""
    beta, share, asymmetry, level = (_FREE if free_level else _TARGETED).T
    impact, asymmetry = share * (1 - beta), asymmetry * ("gamma" in names)
    columns = {
        "omega": level * (1 - beta - impact) + 1e-8,
        "alpha": impact * (1 - asymmetry),
        "gamma": 2 * impact * asymmetry,
        "beta": beta,
        "nu": np.full(len(beta), 0.25),
    }
    return np.column_stack([columns.get(name, np.zeros(len(beta))) for name in names])


def same_dynamics(names: Sequence[str]) -> Near:
    columns = slice(names.index("alpha"), names.index("beta") + 1)

    def near(trial: FloatArray, optimum: FloatArray) -> BoolArray:
        trial, optimum = trial[:, columns], optimum[:, columns]
        return np.asarray(np.abs(trial - optimum).sum(axis=1) < _SAME_OPTIMUM * (1 - optimum[:, -1]))

    return near
