"""A direct autoregression with further predictors, and its choice of lags (Yao, 2020, section 2.3)."""

import math

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.base.compiled import kernel

_COLLINEAR = 1e-14


@kernel
def best_regression(target: FloatArray, own: FloatArray, others: FloatArray, penalty: float) -> tuple[float, int, int]:
    """``y[t+h] = c + Σ_{j<p} a_j y[t-j] + Σ_{j<q} b_j' x[t-j]``: the forecast, and the p and q that give it.

    `own[lag, row]` and `others[lag, predictor, row]` have one more row than `target`: the origin's. The lags minimise
    ``n log(SSR/n) + penalty k`` on one sample, with at least two rows a coefficient. One Gram-Schmidt pass gives
    every p for a q. The origin's row rides along without weight, so its residual from zero is minus the forecast.
    A column that the earlier ones explain, such as one that is constant in this window, is skipped.
    """
    rows, predictors = len(target), others.shape[1]
    best, forecast, best_own, best_others = math.inf, math.nan, 0, 0
    basis = np.empty((2 + len(own) + len(others) * predictors, rows + 1))
    residual, column = np.empty(rows + 1), np.empty(rows + 1)
    for depth in range(1 if predictors else 0, len(others) + 1 if predictors else 1):
        for row in range(rows + 1):
            residual[row] = target[row] if row < rows else 0.0
        kept, fixed = 0, 1 + depth * predictors
        for place in range(min(fixed + len(own), rows // 2)):
            before = 0.0
            for row in range(rows + 1):
                if place >= fixed:
                    column[row] = own[place - fixed, row]
                else:
                    column[row] = others[(place - 1) // predictors, (place - 1) % predictors, row] if place else 1.0
                before += column[row] ** 2 if row < rows else 0.0
            after = before
            for earlier in range(kept):
                after = _remove(column, basis[earlier])
            if after > _COLLINEAR * before:
                for row in range(rows + 1):
                    basis[kept, row] = column[row] / math.sqrt(after)
                kept += 1
            squares = _remove(residual, basis[kept - 1])
            criterion = rows * math.log(max(squares / rows, 1e-300)) + penalty * kept
            if place >= fixed and criterion < best - 1e-9:
                best, forecast, best_own, best_others = criterion, -residual[rows], place - fixed + 1, depth
    return forecast, best_own, best_others


@kernel
def _remove(column: FloatArray, unit: FloatArray) -> float:
    """Take `unit`'s part out of `column`, and return the sum of squares left. The last row has no weight in either."""
    rows, share, squares = len(column) - 1, 0.0, 0.0
    for row in range(rows):
        share += column[row] * unit[row]
    for row in range(rows):
        column[row] -= share * unit[row]
        squares += column[row] ** 2
    column[rows] -= share * unit[rows]
    return squares
