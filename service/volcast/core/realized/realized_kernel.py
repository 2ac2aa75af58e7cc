"""The Parzen realized kernel (Barndorff-Nielsen, Hansen, Lunde and Shephard, 2011), which is robust to noise."""

import math

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.compiled import kernel, summing_kernel
from volcast.core.realized.sampling import grid_returns

_PARZEN_CONSTANT = (12**2 / 0.269) ** 0.2
# A session of 6.5 hours in this many parts gives returns of about 2 and 20 minutes.
_NOISE_RETURNS = 195
_SPARSE_RETURNS = 20
_OFFSETS = 10


@kernel
def parzen(position: float) -> float:
    return 1 - 6 * position**2 + 6 * position**3 if position <= 0.5 else 2 * max(1 - position, 0.0) ** 3


@summing_kernel
def parzen_kernel(returns: FloatArray, bandwidth: int) -> float:
    """``Σ k(h/(H+1)) Σ r[i] r[i-h]`` over lags from -H to H. Never negative."""
    total = 0.0
    for lag in range(min(bandwidth, len(returns) - 1) + 1):
        later, products = returns[lag:], 0.0
        for index in range(len(later)):
            products += later[index] * returns[index]
        total += (2 * parzen(lag / (bandwidth + 1)) if lag else 1.0) * products
    return max(total, 0.0)


@kernel
def kernel_bandwidth(times: IntArray, log_prices: FloatArray, length: int) -> int:
    """``H = 3.5134 ξ^0.8 n^0.6``, where ξ² is the noise variance over the day's variance.

    The noise variance is taken as half the mean squared non-zero return between every q-th tick, which errs on the high
    side, as too wide a kernel does less harm than too narrow a one. The day's variance is a sparse, subsampled RV.
    """
    count = len(log_prices) - 1
    skip = max(1, count // _NOISE_RETURNS)
    squares, moves = 0.0, 0
    for index in range(skip, count + 1):
        change = log_prices[index] - log_prices[index - skip]
        squares, moves = squares + change**2, moves + (change != 0)
    interval = max(1, length // _SPARSE_RETURNS)
    variance = 0.0
    for part in range(_OFFSETS):
        variance += (grid_returns(times, log_prices, length, interval, part * interval // _OFFSETS) ** 2).sum()
    if moves == 0 or variance == 0:
        return 1
    ratio = squares / (2 * moves) / (variance / _OFFSETS)
    bandwidth: float = _PARZEN_CONSTANT * ratio**0.4 * count**0.6
    return math.ceil(min(bandwidth, count))


@kernel
def realized_kernel(times: IntArray, log_prices: FloatArray, length: int, jitter: bool) -> float:
    """One day's kernel on every tick. `jitter` averages two prices at each end, where noise does not cancel."""
    prices = log_prices
    if jitter and len(log_prices) > 4:
        prices = log_prices[1:-1].copy()
        prices[0], prices[-1] = log_prices[:2].mean(), log_prices[-2:].mean()
    return parzen_kernel(prices[1:] - prices[:-1], kernel_bandwidth(times, log_prices, length))
