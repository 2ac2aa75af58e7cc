"""EGARCH(1, 1) and APARCH(1, 1) with a constant mean, under normal or Student's t shocks, four series at a time.

It gives what `Problem` itself would, from a backcast. One kernel holds both recursions, so their sums compile once.
"""

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.compiled import kernel
from volcast.core.base.simd import WIDTH, absolute, lane, lanes, splat, split_exponent, where_negative
from volcast.core.estimation.criteria import LOG_TWO_PI
from volcast.core.estimation.optimiser import Derivatives
from volcast.core.models.distributions.base import Distribution
from volcast.core.models.distributions.families import Normal, StudentT, t_constant, t_constant_derivative
from volcast.core.models.garch.exponential import LARGEST_LOG, MEAN_SIZE, Exponential
from volcast.core.models.garch.lanes import (
    BLOCK,
    exponential,
    gather,
    log,
    logarithm,
    quartet,
    running,
    store_halves,
)
from volcast.core.models.garch.power import AsymmetricPower
from volcast.core.models.garch.problem import Problem
from volcast.core.models.garch.recursion import Recursion


def has_fast_path(recursion: Recursion, distribution: Distribution, ar_lags: int) -> bool:
    if not isinstance(recursion, Exponential | AsymmetricPower) or type(distribution) not in (Normal, StudentT):
        return False
    return recursion.backcast and (recursion.shock_lags, recursion.variance_lags, ar_lags) == (1, 1, 0)


def fast_path(problem: Problem, cases: IntArray, parameters: FloatArray) -> Derivatives:
    size, days = 1 + len(problem.recursion.names), problem.length[cases]
    shapes, student = parameters[:, size:], parameters.shape[1] > size
    nu = 1 / shapes[:, 0] if student else np.full(len(cases), np.inf)
    order, start = np.argsort(days, kind="stable"), cases * problem.returns.shape[1]
    arrays = (problem.returns.ravel(), start, days, order, np.log(problem.presample[cases]), 1 / (nu - 2))
    form = (True, problem.recursion.least_square) if isinstance(problem.recursion, AsymmetricPower) else (False, 0.0)
    gradient, information, sums = _passes(*arrays, np.ascontiguousarray(parameters), *form)
    (logs, squares, tails, precision), of_logs = sums.T[:4], sums[:, 4 : 4 + size]
    gradient, information = (
        gradient[:, : size + student].copy(),
        information[:, : size + student, : size + student].copy(),
    )
    if not student:
        information[:, 0, 0] += precision
        return (logs + squares + days * LOG_TWO_PI) / 2, gradient, information
    fisher = problem.distribution.information(shapes)
    with np.errstate(all="ignore"):  # The optimiser refuses a trial that overflowed.
        information *= 2 * fisher[:, :1, :1]
        information[:, 0, 0] += fisher[:, 1, 1] * precision
        information[:, size, :size] = information[:, :size, size] = fisher[:, 2, :1] * of_logs
        information[:, size, size] = days * fisher[:, 2, 2]
        gradient[:, size] = -(nu**2) * (days * t_constant_derivative(nu) + (tails - squares / (nu - 2)) / 2)
        return (logs + (nu + 1) * tails) / 2 + days * t_constant(nu), gradient, information


@kernel
def _passes(
    values: FloatArray,
    start: IntArray,
    length: IntArray,
    order: IntArray,
    log_presample: FloatArray,
    per_freedom: FloatArray,
    parameters: FloatArray,
    power: bool,
    least_square: float,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """`per_freedom` is 1 / (nu - 2), and zero for normal shocks. The sums are NaN if log h ran out of range.

    `state` is log h in EGARCH and s in APARCH, whose two a stand in alpha and gamma. The suffixes m, o, a, g, b and d
    are for mu, omega, alpha, gamma, beta and delta: ``d_x`` is the derivative of the state, and ``s_x`` that of log h.
    Summed over the days, ``g_x`` is twice the gradient, ``i_xy`` is of ``s_x s_y`` and ``t_x`` of ``s_x``. The other
    sums are of log h, of z times its score, of ``log(1 + z^2 / (nu - 2))`` and of 1 / h.
    """
    count, by_name = len(parameters), parameters.T
    gradient, information, sums = np.zeros((count, 7)), np.zeros((count, 7, 7)), np.empty((count, 10))
    zero, one, half, less_half = splat(0.0), splat(1.0), splat(0.5), splat(-0.5)
    for done in range(0, count, WIDTH):
        four = quartet(order, done)
        mu, omega, alpha = gather(by_name[0], four), gather(by_name[1], four), gather(by_name[2], four)
        gamma, beta, delta = gather(by_name[3], four), gather(by_name[4], four), gather(by_name[5 * power], four)
        spread, before = gather(per_freedom, four), gather(log_presample, four)
        gain, level, per_delta = one + splat(3.0) * spread, omega - alpha * splat(MEAN_SIZE), one / delta

        d_m = d_a = d_g = d_d = g_m = g_o = g_a = g_g = g_b = g_d = t_m = t_o = t_a = t_g = t_b = t_d = zero
        i_mm = i_mo = i_ma = i_mg = i_mb = i_oo = i_oa = i_og = i_ob = i_aa = i_ag = i_ab = i_gg = i_gb = i_bb = zero
        i_md = i_od = i_ad = i_gd = i_bd = i_dd = logs = squares = exponents = precision = excess = zero
        d_o, d_b, state, product, reached = one, before, omega + beta * before, one, 0
        if power:
            d_b = exponential(half * delta * before)
            state, d_a, d_g = omega + (half * (alpha + gamma) + beta) * d_b, half * d_b, half * d_b
            d_d = (state - omega) * half * before
        for k in range(min(WIDTH, count - done)):
            n, (a0, a1, a2, a3) = four[k], running(start, four, k)
            days, x0, x1, x2, x3 = length[n], values[a0:], values[a1:], values[a2:], values[a3:]
            for block in range(reached, days, BLOCK):
                for signed_day in range(block, min(block + BLOCK, days)):
                    day = np.uint64(signed_day)
                    shock = lanes(x0[day], x1[day], x2[day], x3[day]) - mu
                    if power:
                        log_variance, unit = log(state) * (per_delta + per_delta), (per_delta + per_delta) / state
                        s_m, s_o, s_a, s_g, s_b = d_m * unit, d_o * unit, d_a * unit, d_g * unit, d_b * unit
                        s_d, inverse = d_d * unit - log_variance * per_delta, exponential(log_variance * less_half)
                        square = shock * shock + splat(least_square)
                        log_size = half * log(square)
                        size = exponential(delta * log_size)
                        negative = where_negative(shock, size)
                        news = alpha * (size - negative) + gamma * negative
                        d_m, d_o = beta * d_m - delta * news * shock / square, beta * d_o + one
                        d_a, d_g = beta * d_a + (size - negative), beta * d_g + negative
                        d_b, d_d, state = (
                            beta * d_b + state,
                            beta * d_d + news * log_size,
                            beta * state + (omega + news),
                        )
                    else:
                        log_variance, inverse = state, exponential(state * less_half)
                        s_m, s_o, s_a, s_g, s_b, s_d = d_m, d_o, d_a, d_g, d_b, zero
                        slope = gamma + alpha - where_negative(shock, alpha + alpha)
                        carry = beta + (slope * shock * less_half) * inverse
                        d_m, d_o, d_g = carry * d_m - slope * inverse, carry * d_o + one, carry * d_g + shock * inverse
                        d_a, d_b = carry * d_a + (absolute(shock) * inverse - splat(MEAN_SIZE)), carry * d_b + state
                        state = (beta * state + level) + (slope * shock) * inverse
                    z = shock * inverse
                    tail = one + spread * z * z
                    score = gain * z / tail
                    residual = one - score * z
                    logs, squares, precision = logs + log_variance, squares + score * z, precision + inverse * inverse
                    product *= tail
                    excess += where_negative(splat(LARGEST_LOG) - absolute(log_variance), one)
                    g_m, g_o = g_m + (residual * s_m - (score + score) * inverse), g_o + residual * s_o
                    g_a, g_g, g_b = g_a + residual * s_a, g_g + residual * s_g, g_b + residual * s_b
                    i_mm, i_mo, i_ma = i_mm + s_m * s_m, i_mo + s_m * s_o, i_ma + s_m * s_a
                    i_mg, i_mb, i_oo = i_mg + s_m * s_g, i_mb + s_m * s_b, i_oo + s_o * s_o
                    i_oa, i_og, i_ob = i_oa + s_o * s_a, i_og + s_o * s_g, i_ob + s_o * s_b
                    i_aa, i_ag, i_ab = i_aa + s_a * s_a, i_ag + s_a * s_g, i_ab + s_a * s_b
                    i_gg, i_gb, i_bb = i_gg + s_g * s_g, i_gb + s_g * s_b, i_bb + s_b * s_b
                    t_m, t_o, t_a, t_g, t_b = t_m + s_m, t_o + s_o, t_a + s_a, t_g + s_g, t_b + s_b
                    if power:
                        g_d, t_d, i_md, i_od = g_d + residual * s_d, t_d + s_d, i_md + s_m * s_d, i_od + s_o * s_d
                        i_ad, i_gd, i_bd, i_dd = i_ad + s_a * s_d, i_gd + s_g * s_d, i_bd + s_b * s_d, i_dd + s_d * s_d
                product, exponent = split_exponent(product)
                exponents += exponent
            reached = days

            triangle = (i_mm, i_mo, i_oo, i_ma, i_oa, i_aa, i_mg, i_og, i_ag, i_gg, i_mb, i_ob, i_ab, i_gb, i_bb)
            last_row = (i_md, i_od, i_ad, i_gd, i_bd, i_dd)
            store_halves((g_m, g_o, g_a, g_g, g_b, g_d), triangle + last_row, k, gradient[n], information[n])
            totals = (logs, squares, zero, precision, t_m, t_o, t_a, t_g, t_b, t_d)
            for i in range(len(totals)):
                sums[n, i] = np.nan if lane(excess, k) else lane(totals[i], k)
            sums[n, 2] = logarithm(product, exponents, k)
    return gradient, information, sums
