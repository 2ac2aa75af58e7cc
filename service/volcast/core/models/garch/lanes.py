"""Four problems in the lanes of one vector.

Problems go from the shortest window to the longest. The recursion runs to the end of lane 0's window, that lane's
sums are read off, and it runs on to the end of lane 1's. A sum of logarithms is kept as a product and its exponents.
"""

import math

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.compiled import kernel
from volcast.core.base.simd import Lanes, lane, lanes, power_of_two, split_exponent

Quartet = tuple[int, int, int, int]
Column = tuple[float, ...]
BLOCK = 32  # Variances multiplied before the exponent is taken out; 1e-8 to this power is still a normal double.
LOG_TWO = math.log(2)
_ROUNDER = 1.5 * 2.0**52  # Adding it rounds to a whole number.
_ROOT_TWO, _ARCTANH = math.sqrt(2), tuple(2 / power for power in range(19, 0, -2))
_TAYLOR = tuple(1 / math.factorial(power) for power in range(12))


@kernel
def quartet(order: IntArray, done: int) -> Quartet:
    """The next four entries. Spare lanes repeat the last."""
    last = len(order) - 1
    return order[done], order[min(done + 1, last)], order[min(done + 2, last)], order[min(done + 3, last)]


@kernel
def gather(values: FloatArray, n: Quartet) -> Lanes:
    return lanes(values[n[0]], values[n[1]], values[n[2]], values[n[3]])


@kernel
def running(start: IntArray, n: Quartet, k: int) -> Quartet:
    """Where each lane's window starts. Those before lane `k` have ended: they read the longest, and are ignored."""
    return start[n[3 if k else 0]], start[n[3 if k > 1 else 1]], start[n[3 if k > 2 else 2]], start[n[3]]


@kernel
def logarithm(product: Lanes, exponents: Lanes, k: int) -> float:
    return math.log(lane(product, k)) + LOG_TWO * lane(exponents, k)


@kernel
def store_halves(first: Column, second: Column, gradient: FloatArray, information: FloatArray) -> None:
    """Of the sums `first`, and of `second`, which is a lower triangle by rows."""
    for i in range(len(first)):
        gradient[i] = first[i] / 2
        for j in range(i + 1):
            information[i, j] = information[j, i] = second[i * (i + 1) // 2 + j] / 2


@kernel
def exponential(x: Lanes) -> Lanes:
    """``2^k exp(r)`` with |r| under log(2) / 2, to 1e-14. The series is summed in pairs, which shortens the wait."""
    shifted = x * (1 / LOG_TWO) + _ROUNDER
    r, c = x - (shifted - _ROUNDER) * LOG_TWO, _TAYLOR
    r2 = r * r
    r4 = r2 * r2
    low = (c[0] + c[1] * r) + (c[2] + c[3] * r) * r2
    middle = (c[4] + c[5] * r) + (c[6] + c[7] * r) * r2
    high = (c[8] + c[9] * r) + (c[10] + c[11] * r) * r2
    return ((low + middle * r4) + high * (r4 * r4)) * power_of_two(shifted)


@kernel
def log(x: Lanes) -> Lanes:
    """``k log 2 + 2 arctanh(f)`` with |f| under 0.18, to 1e-15, for positive lanes."""
    mantissa, exponent = split_exponent(x * _ROOT_TWO)
    f, c = (mantissa - _ROOT_TWO) / (mantissa + _ROOT_TWO), _ARCTANH
    f2 = f * f
    f4 = f2 * f2
    odd = (((c[0] * f4 + c[2]) * f4 + c[4]) * f4 + c[6]) * f4 + c[8]
    even = (((c[1] * f4 + c[3]) * f4 + c[5]) * f4 + c[7]) * f4 + c[9]
    return exponent * LOG_TWO + f * (odd * f2 + even)
