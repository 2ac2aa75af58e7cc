"""Four problems in the lanes of one vector.

Problems go from the shortest window to the longest. The recursion runs to the end of lane 0's window, that lane's
sums are read off, and it runs on to the end of lane 1's. A sum of logarithms is kept as a product and its exponents.
"""

import math
from typing import Any

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.compiled import kernel
from volcast.core.base.simd import lane, lanes

Lanes = Any
Quartet = tuple[int, int, int, int]
BLOCK = 32  # Variances multiplied before the exponent is taken out; 1e-8 to this power is still a normal double.
LOG_TWO = math.log(2)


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
def store_halves(first: Lanes, second: Lanes, k: int, gradient: FloatArray, information: FloatArray) -> None:
    """Lane `k` of the sums `first`, and of `second`, which is a lower triangle by rows."""
    for i in range(len(first)):
        gradient[i] = lane(first[i], k) / 2
        for j in range(i + 1):
            information[i, j] = information[j, i] = lane(second[i * (i + 1) // 2 + j], k) / 2
