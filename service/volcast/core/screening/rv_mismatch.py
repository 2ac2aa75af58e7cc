"""Whether a column given as realized variance can be the variance of the returns beside it."""

import numpy as np

from volcast.core.base.arrays import FloatArray

_FEWEST_DAYS = 20
_TOO_HIGH, _TOO_LOW = 10.0, 1 / 30  # Against the squared returns, which also hold the overnight moves.
_LIKELY, _CERTAIN = 2.0, 7.0  # Log likelihood ratios.
_NARROW = 0.45  # The standard deviation of log realized variance is about 0.7, and that of its root half as much.


def rv_mismatch(returns: FloatArray, rv: FloatArray) -> str | None:
    """What shows that `rv` is not the daily variance of `returns`, or None. Both are decimal, with NaN for missing.

    Most mistakes show in the level. But a daily volatility near 1% has, in percent, the size of its own square. It
    shows in how the returns scale: their size follows a volatility, and only the root of a variance. The two are
    compared by Laplace likelihood, each with a free constant, so that one large return cannot decide.
    """
    both = ~np.isnan(returns + rv)
    sizes, rv = np.abs(returns[both]), rv[both]
    squared, realized = float(sizes @ sizes), float(rv.sum())
    if len(rv) < _FEWEST_DAYS or min(squared, realized) <= 0:
        return None
    if not _TOO_LOW <= realized / squared <= _TOO_HIGH:
        return f"`rv` averages {realized / squared:.3g} times the squared return"
    moved = (sizes > 0) & (rv > 0)
    sizes, rv = sizes[moved], rv[moved]
    if len(rv) < _FEWEST_DAYS:
        return None
    logs = np.log(rv)
    evidence = len(rv) * (np.log(np.mean(sizes / np.sqrt(rv)) / np.mean(sizes / rv)) - logs.mean() / 2)
    if evidence > (_LIKELY if logs.std() < _NARROW else _CERTAIN):
        return "the size of the returns follows `rv` itself and not its square root, as it would a volatility"
    return None
