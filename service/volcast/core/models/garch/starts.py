"""Where to look for a GARCH's other optima.

At a given beta the variance is linear in the other parameters, so optima differ above all in beta. The starts are a
ladder in it, from no memory to years of it. Their other columns were chosen to find the optima that a plain search
missed on real windows; `benchmarks/optima.py` measures the result on others.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.estimation.restarts import Near

MAX_PERSISTENCE, LEAST_OMEGA = 1 - 1e-6, 1e-8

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
_LARGE_POOL = np.array([[0.98, 0.9, 0.5, 1], [0.65, 0.6, 0.5, 1]])
# The scout's, by (asymmetric, free): the same columns, and the evidence of clustering under which each is used.
_TYPICAL = [0.89, 0.75, 0.6, 1, np.inf]
_SCOUTED: dict[tuple[bool, bool], list[list[float]]] = {
    (True, False): [
        [0.45, 0.5, 0, 1, np.inf],
        [0.994, 0.95, -0.9, 1, np.inf],
        [0.985, 0.5, 0.9, 1, 20],
        [0.65, 0.95, 0, 1, 8],
        [0.97, 0.95, 0, 1, 8],
        [0, 0.95, 0.9, 1, 5],
        [0.2, 0.5, -0.9, 1, 3],
        [0, 0.5, 0, 1, 2],
        [0.999, 0.15, -0.9, 1, 1],
        [0.8, 0.03, -0.9, 1, 1],
        [0, 0.03, 0, 1, 0.5],
        [0.999, 0.03, 0.9, 1, 0.5],
        [0.85, 0.97, -0.9, 1, 0.2],
        [0.9999, 0.95, -0.9, 1, 0.1],
    ],
    (False, False): [
        [0.2, 0.5, 0, 1, np.inf],
        [0.985, 0.95, 0, 1, np.inf],
        [0.65, 0.5, 0, 1, 20],
        [0.994, 0.15, 0, 1, 20],
        [0, 0.15, 0, 1, 8],
        [0, 0.5, 0, 1, 3],
        [0.97, 0.95, 0, 1, 1],
        [0.65, 0.95, 0, 1, 1],
        [0.2, 0.03, 0, 1, 0.5],
        [0.89, 0.15, 0, 1, 0.5],
        [0.97, 0.03, 0, 1, 0.5],
    ],
    (True, True): [
        [0.97, 0.95, 0.9, 1, np.inf],
        [0.45, 0.95, -0.9, 1, np.inf],
        [0.994, 0.7, -0.9, 0.01, 12],
        [0, 0.15, 0, 1, 8],
        [0.2, 0.5, 0, 1, 5],
        [0.45, 0.5, 0.9, 1, 3],
        [0.2, 0.03, 0.9, 1, 2],
        [0, 0.5, -0.9, 1, 1],
        [0.65, 0.95, 0, 1, 1],
        [0.999, 0.15, -0.9, 1, 0.5],
        [0.999, 0.95, -0.9, 1, 0.5],
        [0, 0.5, 0.9, 1, 0.5],
        [0.994, 0.15, -0.9, 1, 0.5],
        [0.999, 0.95, 0, 1, 0.5],
    ],
    (False, True): [
        [0.994, 0.95, 0, 1, np.inf],
        [0, 0.95, 0, 1, np.inf],
        [0.97, 0.95, 0, 1, 20],
        [0.2, 0.5, 0, 1, 12],
        [0.2, 0.03, 0, 1, 5],
        [0.65, 0.5, 0, 1, 2],
        [0.999, 0.7, 0, 0.01, 0.5],
        [0.999, 0.1, 0, 3, 0.5],
        [0.999, 0.03, 0, 0.01, 0.5],
        [0.999, 0.95, 0, 1, 0.5],
        [0.994, 0.15, 0, 1, 0.5],
    ],
}
MEASURED = np.array([[0.4, 0.0], [0.07, 0.3], [0.02, 0.96], [0.0015, 0.985], [0.013, 0.985], [0.0005, 0.997]])
"""[start, (alpha, beta)] for a recursion on a measure of variance, which has fewer optima than one on returns."""
_SAME_OPTIMUM = 0.15  # Distance in alpha, gamma and beta, relative to 1 - beta.


def ladder(names: Sequence[str], free_level: bool = False) -> FloatArray:
    """[start, parameter] for a series of variance one. `nu` stands for its inverse, and other names get zero."""
    return _points(_FREE if free_level else _TARGETED, names)


def pool_starts(names: Sequence[str]) -> FloatArray:
    """A typical point, and one on either side of it in beta."""
    return _points(np.vstack([_TYPICAL[:4], _LARGE_POOL]), names)


@cache
def scouting_starts(asymmetric: bool, free: bool) -> tuple[FloatArray, FloatArray]:
    """Points as `segments.py` has them, and the falling limits of evidence under which they are used."""
    last_resort = [[*rung, -np.inf] for rung in (_FREE if free else _TARGETED)]
    table = np.array([_TYPICAL, *_SCOUTED[asymmetric, free], *last_resort])
    points = _points(table[:, :4], ("alpha", "gamma" if asymmetric else "none", "beta", "omega", "mu"))
    points[:, 3] -= 1 - points[:, :3] @ [1, 0.5, 1]
    return points[:, : 5 if free else 3].copy(), table[:, 4].copy()


def _points(table: FloatArray, names: Sequence[str]) -> FloatArray:
    beta, share, asymmetry, level = table.T
    impact, asymmetry = share * (1 - beta), asymmetry * ("gamma" in names)
    columns = {
        "omega": level * (1 - beta - impact) + LEAST_OMEGA,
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
