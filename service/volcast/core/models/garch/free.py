"""The GJR recursion with a free mean and level, and normal or Student's t shocks, four series at a time.

With ``e = r - mu`` and ``h[t+1] = omega + (alpha + gamma 1{e < 0}) e^2 + beta h[t]``, a day adds half of
``log h + e^2 / h`` to the negative log-likelihood, or under t of ``(nu + 1) log(h + e^2 / (nu - 2)) - nu log h``.
"""

import numpy as np
from scipy.special import gammaln

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.compiled import kernel
from volcast.core.base.simd import WIDTH, lane, lanes, splat, split_exponent, where_negative
from volcast.core.estimation.criteria import LOG_TWO_PI
from volcast.core.estimation.optimiser import Derivatives
from volcast.core.models.distributions.families import t_constant_derivative
from volcast.core.models.garch.lanes import BLOCK, gather, logarithm, quartet, running, store_halves


class FreeGarch:
    """On standardised series, from ``h[1] = 1``. A row of parameters starts with mu, omega, alpha, gamma and beta."""

    def __init__(self, series: list[FloatArray]) -> None:
        self._values, self._length = np.concatenate(series), np.array([len(one) for one in series])
        self._start = np.cumsum(self._length) - self._length

    def run(self, cases: IntArray, parameters: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """Negative log-likelihood, gradient, information and one-step variance. Further parameters get zeros."""
        return self._passes(cases, parameters, None)

    def normal(self, cases: IntArray, parameters: FloatArray) -> Derivatives:
        return self.run(cases, parameters)[:3]

    def student(self, cases: IntArray, parameters: FloatArray) -> Derivatives:
        """The sixth parameter is 1 / nu. The information is the expected one (Lange, Little and Taylor, 1989)."""
        nu, days = 1 / parameters[:, 5], self._length[cases]
        value, gradient, information, _ = self._passes(cases, parameters, nu)
        value += days * (gammaln(nu / 2) - gammaln((nu + 1) / 2) + np.log((nu - 2) / 2) / 2)
        gradient[:, 5] = -(nu**2) * (gradient[:, 5] + days * t_constant_derivative(nu))
        # That of nu at a fixed scale, and what follows from holding the variance fixed instead.
        own = (_trigamma(nu / 2) - _trigamma((nu + 1) / 2)) / 4 - (nu + 5) / (2 * nu * (nu + 1) * (nu + 3))
        own += 2 * (5 - nu) / (nu * (nu - 2) ** 2 * (nu + 1) * (nu + 3))
        information[:, 5, 5] = nu**4 * days * own
        return value, gradient, information

    def _passes(
        self, cases: IntArray, parameters: FloatArray, nu: FloatArray | None
    ) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        length = self._length[cases]
        order = np.argsort(length, kind="stable")
        return _passes(self._values, self._start[cases], length, order, np.ascontiguousarray(parameters), nu)


def _trigamma(x: FloatArray) -> FloatArray:
    """To 2e-6 for x above one, at a tenth of scipy's cost: two steps of the recurrence, and the asymptotic series."""
    y = 1 / (x + 2)
    square = y * y
    return 1 / (x * x) + 1 / ((x + 1) * (x + 1)) + y + square * (0.5 + y * (1 / 6 - square * (1 / 30 - square / 42)))


@kernel
def _passes(
    values: FloatArray,
    start: IntArray,
    length: IntArray,
    order: IntArray,
    parameters: FloatArray,
    nu: FloatArray | None,
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Without `nu`, the lines for it are compiled away. With it, the caller adds the terms in nu alone.

    The suffixes m, o, a, g and b stand for mu, omega, alpha, gamma and beta. ``d_x`` is dh/dx and ``s_x = d_x / h``.
    Summed over the days, ``g_x`` is twice the gradient, ``i_xy`` (of ``s_x s_y``) twice the information, and ``t_x``
    is of ``s_x``. `total` is the sum of e^2 / h, weighted under t, and `precision` that of 1 / h.
    """
    count, size = parameters.shape
    value, one_step = np.empty(count), np.empty(count)
    gradient, information = np.zeros((count, size)), np.zeros((count, size, size))
    zero, one = splat(0.0), splat(1.0)
    for done in range(0, count, WIDTH):
        four = quartet(order, done)
        mu, omega, alpha = gather(parameters.T[0], four), gather(parameters.T[1], four), gather(parameters.T[2], four)
        gamma, beta = gather(parameters.T[3], four), gather(parameters.T[4], four)
        if nu is not None:
            freedom = gather(nu, four)
            per_freedom = one / (freedom - splat(2.0))
            gain = (freedom + one) * per_freedom

        d_m = d_o = d_a = d_g = d_b = g_m = g_o = g_a = g_g = g_b = total = exponents = zero
        i_mm = i_mo = i_ma = i_mg = i_mb = i_oo = i_oa = i_og = i_ob = i_aa = i_ag = i_ab = i_gg = i_gb = i_bb = zero
        t_m = t_o = t_a = t_g = t_b = precision = tail_exponents = zero
        variance, product, tail_product, reached = one, one, one, 0
        for k in range(min(WIDTH, count - done)):
            n, (a0, a1, a2, a3) = four[k], running(start, four, k)
            days, x0, x1, x2, x3 = length[n], values[a0:], values[a1:], values[a2:], values[a3:]
            for block in range(reached, days, BLOCK):
                for signed_day in range(block, min(block + BLOCK, days)):
                    day = np.uint64(signed_day)
                    shock = lanes(x0[day], x1[day], x2[day], x3[day]) - mu
                    square, twice, inverse = shock * shock, shock + shock, one / variance
                    weight = inverse
                    if nu is not None:
                        tail = variance + square * per_freedom
                        weight, tail_product = gain / tail, tail_product * tail
                    ratio = square * weight
                    product *= variance
                    total += ratio
                    residual, s_m, s_o = one - ratio, d_m * inverse, d_o * inverse
                    s_a, s_g, s_b = d_a * inverse, d_g * inverse, d_b * inverse
                    g_m, g_o = g_m + (residual * s_m - twice * weight), g_o + residual * s_o
                    g_a, g_g, g_b = g_a + residual * s_a, g_g + residual * s_g, g_b + residual * s_b
                    i_mm, i_mo, i_ma = i_mm + (s_m * s_m + (inverse + inverse)), i_mo + s_m * s_o, i_ma + s_m * s_a
                    i_mg, i_mb, i_oo = i_mg + s_m * s_g, i_mb + s_m * s_b, i_oo + s_o * s_o
                    i_oa, i_og, i_ob = i_oa + s_o * s_a, i_og + s_o * s_g, i_ob + s_o * s_b
                    i_aa, i_ag, i_ab = i_aa + s_a * s_a, i_ag + s_a * s_g, i_ab + s_a * s_b
                    i_gg, i_gb, i_bb = i_gg + s_g * s_g, i_gb + s_g * s_b, i_bb + s_b * s_b
                    if nu is not None:
                        t_m, t_o, t_a, t_g, t_b = t_m + s_m, t_o + s_o, t_a + s_a, t_g + s_g, t_b + s_b
                        precision += inverse
                    impact = alpha + where_negative(shock, gamma)
                    d_m, d_o, d_a = beta * d_m - impact * twice, beta * d_o + one, beta * d_a + square
                    d_g, d_b = beta * d_g + where_negative(shock, square), beta * d_b + variance
                    variance = beta * variance + (omega + impact * square)
                product, exponent = split_exponent(product)
                exponents += exponent
                if nu is not None:
                    tail_product, exponent = split_exponent(tail_product)
                    tail_exponents += exponent
            reached = days

            logs = logarithm(product, exponents, k)
            value[n], one_step[n] = (lane(total, k) + logs + days * LOG_TWO_PI) / 2, lane(variance, k)
            triangle = (i_mm, i_mo, i_oo, i_ma, i_oa, i_aa, i_mg, i_og, i_ag, i_gg, i_mb, i_ob, i_ab, i_gb, i_bb)
            store_halves((g_m, g_o, g_a, g_g, g_b), triangle, k, gradient[n], information[n])
            if nu is not None:
                v, sums = nu[n], (t_m, t_o, t_a, t_g, t_b)
                tails = logarithm(tail_product, tail_exponents, k) - logs
                value[n] = (logs + (v + 1) * tails + days * LOG_TWO_PI) / 2
                gradient[n, 5] = (tails - lane(total, k) / (v - 2)) / 2
                information[n, 0, 0] += 3 / (v - 2) * lane(precision, k)
                for i in range(5):
                    for j in range(5):
                        information[n, i, j] *= v / (v + 3)
                    cross = -3 * v * v / ((v + 1) * (v - 2) * (v + 3)) * lane(sums[i], k)
                    information[n, i, 5] = information[n, 5, i] = cross
    return value, gradient, information, one_step
