"""The GJR likelihood of one window in single precision, with eight segments of it in the lanes of a vector.

For standardised returns less mu, e, the variance is ``h = 1 + alpha A + gamma G + c C``, where from zero

    A[t+1] = beta A[t] + e^2 - 1        G[t+1] = beta G[t] + e^2 1{e < 0} - 1/2        C[t+1] = beta C[t] + 1.

A point is (alpha, gamma, beta) under targeting. Otherwise c and mu follow, and ``omega = c + 1 - persistence``.
The recursions are linear, so a short first run tells what each segment inherits from those before it.
"""

import math

import numpy as np
from numpy.typing import NDArray

from volcast.core.base.arrays import FloatArray
from volcast.core.base.compiled import kernel
from volcast.core.base.simd import (
    SINGLES,
    Axes,
    Lanes,
    filled,
    leading,
    load,
    load_stack,
    outer,
    product_of,
    row,
    shifted,
    split_exponent,
    stack,
    store,
    totals,
    where_negative,
)
from volcast.core.models.garch.lanes import store_halves

Table = NDArray[np.float32]
"""[step, entry, segment]. Idle days, whose entries are all zero, come before the window and fill the table."""
RETURN, LIVE, SQUARE, NEGATIVE, ENTRIES = range(5)
BLOCK = 6  # Variances multiplied before the exponent is taken out. A table's steps are a multiple of it.
_FORGOTTEN = 14.0  # A day no longer counts once its weight is exp(-14).


@kernel
def lay_out(window: FloatArray, centre: float, gain: float, asymmetric: bool, table: Table) -> float:
    """Fill the table of ``(window - centre) * gain``, and give its kurtosis."""
    steps = len(table)
    idle = SINGLES * steps - len(window)
    for segment in range(SINGLES):
        for step in range(steps):
            day = segment * steps + step - idle
            table[step, RETURN, segment] = (window[np.uint64(day)] - centre) * gain if day >= 0 else 0.0
            table[step, LIVE, segment] = day >= 0
    fourth = filled(load(table, 0), 0)
    for at in range(0, ENTRIES * steps, ENTRIES):
        shock, live = load(table, at + RETURN), load(table, at + LIVE)
        square = shock * shock
        store(table, at + SQUARE, square - live)
        store(table, at + NEGATIVE, (where_negative(shock, square) - 0.5 * live) * np.float32(asymmetric))
        fourth += square * square
    return float(totals(fourth)[0] / len(window))


@kernel
def segment_pass(
    table: Table,
    kept: Table,
    point: FloatArray,
    axes: Axes,
    asymmetric: bool,
    gradient: FloatArray,
    information: FloatArray,
) -> float:
    """The negative log-likelihood, less that of a constant variance. `kept` is scratch, with a vector for each axis.

    `slopes` holds the derivatives of h, among them A, G and C. The sums are twice the gradient and the information.
    """
    size, steps, free, tilt = len(axes), len(table), len(axes) > 3, np.float32(asymmetric)
    alpha, gamma, beta, c, mu = point[0], point[1], point[2], point[size - 2], point[size - 1]
    zero = filled(load(table, 0), 0)

    def excess_of(slopes: Lanes) -> Lanes:
        """h - 1."""
        excess = alpha * row(slopes, 0) + gamma * row(slopes, 1)
        return excess + c * row(slopes, 3) if free else excess

    def news_of(step: int, excess: Lanes) -> Lanes:
        """What a day adds to the next one's slopes."""
        live = load(table, ENTRIES * step + LIVE)
        shock = load(table, ENTRIES * step + RETURN) - mu * live
        fall = where_negative(shock, shock)
        square = shock * shock - live if free else load(table, ENTRIES * step + SQUARE)
        negative = (fall * fall - 0.5 * live) * tilt if free else load(table, ENTRIES * step + NEGATIVE)
        return stack((square, negative, excess, live, (-2 * alpha) * shock + (-2 * gamma) * fall))

    own = slopes = stack((zero, 0, 0, 0, 0))
    memory = min(int(_FORGOTTEN / (1 - beta)) + 2, steps)
    for step in range(steps - memory, steps):
        own = beta * own + news_of(step, excess_of(own))
    decay = math.exp((steps - 1) * math.log(beta)) if memory == steps and beta > 0 else 0.0
    for _ in range(SINGLES - 1 if decay else 1):
        slopes = shifted(decay * beta * slopes + own + stack((zero, 0, steps * decay * excess_of(slopes), 0, 0)))

    scores, product = filled(leading(slopes, axes), 0), zero + 1
    residuals = exponents = precision = weighted = zero
    for block in range(0, steps, BLOCK):
        for within in range(BLOCK):
            step = block + within
            excess = excess_of(slopes)
            variance, news = 1 + excess, news_of(step, excess)
            inverse = 1 / variance
            residual, relative = (excess - row(news, 0)) * inverse, leading(slopes, axes) * inverse  # 1 - z^2, d log h.
            store(kept, size * step, relative)
            product, residuals, scores = product * variance, residuals + residual, scores + residual * relative
            precision += inverse
            weighted += (load(table, ENTRIES * step + RETURN) - mu * row(news, 3)) * inverse
            slopes = beta * slopes + news
        product, exponent = split_exponent(product)
        exponents += exponent
    # In a loop of its own, for want of registers. Under a long memory the days are alike, and some stand for all.
    products, stride = outer(filled(scores, 0)), 1 + (beta > 0.8) + (beta > 0.93)
    for step in range(stride // 2, steps, stride):
        products += outer(load_stack(kept, size * step, scores))

    store_halves(totals(scores), totals(products * stride), gradient, information)
    if free:
        gradient[4] -= totals(weighted)[0]
        information[4, 4] += totals(precision)[0]
    return float(math.log(product_of(product)) + math.log(2) * totals(exponents)[0] - totals(residuals)[0]) / 2
