"""One pass of the GARCH-MIDAS recursion, whose equations are in `likelihood.py`.

The parameters are mu, alpha, gamma, beta and m, and then for each covariate theta, log w1 and log w2.
"""

import math

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.base.compiled import kernel, summing_kernel
from volcast.core.base.simd import column, lane, lanes, splat, stack
from volcast.core.estimation.criteria import LOG_TWO_PI, sum_of_logs
from volcast.core.estimation.optimiser import Derivatives
from volcast.core.models.beta_weights import beta_weights, log_positions

Pass = tuple[float, FloatArray, FloatArray, FloatArray, FloatArray]
_FIRST_THETA = 5
_BLOCK = 16  # Days whose variances are multiplied before a logarithm is taken.


@summing_kernel
def _long_term(
    values: FloatArray,
    offsets: IntArray,
    lags: IntArray,
    known: IntArray,
    linear: bool,
    parameters: FloatArray,
    derivatives: FloatArray,
) -> FloatArray:
    """tau by day. The derivatives of its logarithm go to the long-term parameters' rows of `derivatives`."""
    count = derivatives.shape[1]
    level = np.empty(count)
    for day in range(count):
        level[day], derivatives[_FIRST_THETA - 1, day] = parameters[_FIRST_THETA - 1], 1.0
    for which in range(len(lags)):
        row, span, own = _FIRST_THETA + 3 * which, lags[which], values[offsets[which] : offsets[which + 1]]
        theta, weights = parameters[row], beta_weights(log_positions(span), parameters[row + 1], parameters[row + 2])
        # Once for each period, not for each day.
        weighted = np.zeros((3, len(own) - span + 1))
        for lag in range(span):
            lagged = own[span - 1 - lag :]
            for kind in range(3):
                weight = weights[kind, lag] * (theta if kind else 1.0)
                for period in range(weighted.shape[1]):
                    weighted[kind, period] += weight * lagged[period]
        for kind in range(3):
            by_period, by_day, position = weighted[kind], derivatives[row + kind], known[which]
            for day in range(count):
                by_day[day] = by_period[np.uint64(position[day] - span)]
        for day in range(count):
            level[day] += theta * derivatives[row, day]
    if linear:
        for row in range(_FIRST_THETA - 1, len(parameters)):
            for day in range(count):
                derivatives[row, day] /= level[day]
        return level
    day = 0
    while day < count:
        exponent, level[day] = level[day], math.exp(level[day])
        day += 1
        while day < count and level[day] == exponent:
            level[day] = level[day - 1]
            day += 1
    return level


@summing_kernel
def midas_terms(
    returns: FloatArray,
    counted: BoolArray,
    values: FloatArray,
    offsets: IntArray,
    lags: IntArray,
    known: IntArray,
    linear: bool,
    parameters: FloatArray,
    negative_share: float,
) -> Pass:
    """The terms of one pass, then tau and g.

    `state` is g, and ``d_x`` its derivative in x. `root` holds the derivatives of log(g tau) over the root of two,
    `residual` is 1 - z^2 over the same, and `pull` is what the day's shock adds to the next g.
    """
    mu, alpha, gamma, beta = parameters[0], parameters[1], parameters[2], parameters[3]
    size, days = len(parameters), len(returns)
    root, scores = np.empty((size, days + 1)), np.empty((size, days))
    tau = _long_term(values, offsets, lags, known, linear, parameters, root)
    g, residual, pull, inverse = np.empty(days + 1), np.empty(days), np.empty(days), np.empty(days)

    state, d_mu, d_alpha, d_gamma, d_beta, d_m = 1.0, 0.0, 0.0, 0.0, 0.0, 0.0
    variance, total, mean_information, used = np.empty(days), 0.0, 0.0, 0
    for day in range(days):
        shock, per_tau, per_g = returns[day] - mu, 1 / tau[day], 1 / state
        # A branch on the sign would be mispredicted half the time.
        square, negative = shock * shock * per_tau, 0.5 - math.copysign(0.5, shock)
        impact = alpha + gamma * negative
        weight = math.sqrt(0.5) if counted[day] else 0.0
        g[day], inverse[day], pull[day], residual[day] = state, per_g, impact * square, weight * (1 - square * per_g)
        root[0, day], root[1, day] = weight * d_mu * per_g, weight * d_alpha * per_g
        root[2, day], root[3, day] = weight * d_gamma * per_g, weight * d_beta * per_g
        root[4, day], d_m = weight * (root[4, day] + d_m * per_g), beta * d_m - pull[day] * root[4, day]
        scores[0, day] = residual[day] * root[0, day] - 2 * weight * weight * shock * per_tau * per_g
        if counted[day]:
            total, used, mean_information = total + square * per_g, used + 1, mean_information + per_tau * per_g
        variance[day] = state * tau[day] if counted[day] else 1.0
        d_mu = beta * d_mu - 2 * impact * shock * per_tau
        d_alpha = beta * d_alpha + (square - 1)
        d_gamma = beta * d_gamma + (square * negative - negative_share)
        d_beta = beta * d_beta + (state - 1)
        state = beta * state + (1 - alpha - gamma * negative_share - beta + impact * square)
    g[days] = state

    # A long-term parameter moves today's variance directly, and through the shocks that tau has divided.
    for row in range(_FIRST_THETA, size, 3):
        by_theta, by_w1, by_w2, first, second, third = root[row], root[row + 1], root[row + 2], 0.0, 0.0, 0.0
        for day in range(days):
            a, b, c, weight = by_theta[day], by_w1[day], by_w2[day], math.sqrt(0.5) * counted[day]
            by_theta[day], first = weight * (a + first * inverse[day]), beta * first - pull[day] * a
            by_w1[day], second = weight * (b + second * inverse[day]), beta * second - pull[day] * b
            by_w2[day], third = weight * (c + third * inverse[day]), beta * third - pull[day] * c
    for row in range(1, size):
        root[row, days] = 0.0
        for day in range(days):
            scores[row, day] = residual[day] * root[row, day]
    root[0, days] = math.sqrt(mean_information)
    return (total + sum_of_logs(variance) + used * LOG_TWO_PI) / 2, scores, root, tau, g


@kernel
def midas_sums(
    returns: FloatArray,
    counted: BoolArray,
    values: FloatArray,
    offsets: IntArray,
    lags: IntArray,
    known: IntArray,
    linear: bool,
    points: FloatArray,
    negative_share: float,
) -> Derivatives:
    """What the terms of `midas_terms` add up to at each point, at a third of the cost. For one covariate or none."""
    (count, size), first = points.shape, lags[0] if len(lags) else 0
    value, gradient, information = np.empty(count), np.empty((count, size)), np.empty((count, size, size))
    periods, slopes = np.empty((1, len(values) + 1 - first), np.int64), np.zeros((8, len(values) + 1 - first))
    for number in range(periods.shape[1]):
        periods[0, number] = first + number
    period = known[0] if len(lags) else np.zeros(len(returns), np.int64)
    for n in range(count):
        tau = _long_term(values, offsets, lags, periods, linear, points[n], slopes)
        value[n] = _sums(
            returns, counted, period, first, tau, slopes, points[n], negative_share, gradient[n], information[n]
        )
    return value, gradient, information


@kernel
def _sums(
    returns: FloatArray,
    counted: BoolArray,
    period: IntArray,
    first: int,
    tau: FloatArray,
    slopes: FloatArray,
    parameters: FloatArray,
    negative_share: float,
    gradient: FloatArray,
    information: FloatArray,
) -> float:
    """`tau` and the `slopes` of its logarithm are by period, from the `first`.

    The lanes are parameters: `short` holds the derivatives of g in mu, alpha, gamma and beta, and `long` those in m,
    theta and the shapes. `kept` has a block's derivatives of log(g tau), which are zero on a day that is not counted.
    """
    mu, alpha, gamma, beta = parameters[0], parameters[1], parameters[2], parameters[3]
    short = long = short_scores = long_scores = splat(0.0)
    with_short, with_long = stack((short, 0, 0, 0, 0, 0, 0, 0)), stack((long, 0, 0, 0))
    kept, state, total, by_mean, precision = np.empty((_BLOCK, 8)), 1.0, 0.0, 0.0, 0.0
    for block in range(0, len(returns), _BLOCK):
        days, product = min(_BLOCK, len(returns) - block), 1.0
        for within in range(days):
            day = np.uint64(block + within)
            at, weight = np.uint64(period[day] - first), 1.0 * counted[day]
            direct = lanes(slopes[4, at], slopes[5, at], slopes[6, at], slopes[7, at])
            shock, per_tau, per_g = returns[day] - mu, 1 / tau[at], weight / state
            square, negative = shock * shock * per_tau, 0.5 - math.copysign(0.5, shock)
            impact, ratio = alpha + gamma * negative, square * per_g
            of_short, of_long = short * per_g, long * per_g + direct * weight
            short_scores, long_scores = short_scores + (1 - ratio) * of_short, long_scores + (1 - ratio) * of_long
            for i in range(4):
                kept[within, i], kept[within, 4 + i] = lane(of_short, i), lane(of_long, i)
            total, product = total + (ratio + weight * LOG_TWO_PI), product * (state * tau[at] if weight else 1.0)
            by_mean, precision = by_mean + shock * per_tau * per_g, precision + per_tau * per_g
            news = lanes(-2 * impact * shock * per_tau, square - 1, square * negative - negative_share, state - 1)
            short, long = beta * short + news, beta * long - (impact * square) * direct
            state = beta * state + (1 - alpha - gamma * negative_share - beta + impact * square)
        total += math.log(product) if product > 1e-305 else math.inf
        for within in range(days):
            a, b, c, d = kept[within, 0], kept[within, 1], kept[within, 2], kept[within, 3]
            e, f, g, h = kept[within, 4], kept[within, 5], kept[within, 6], kept[within, 7]
            with_short += stack((splat(a), b, c, d, e, f, g, h)) * lanes(a, b, c, d)
            with_long += stack((splat(e), f, g, h)) * lanes(e, f, g, h)

    for i in range(len(gradient)):
        gradient[i] = lane(short_scores if i < 4 else long_scores, i % 4) / 2
        of_all, of_level = column(with_short, i % 4), column(with_long, i % 4)
        for j in range(i, len(gradient)):
            information[i, j] = information[j, i] = (of_all[j] if i < 4 else of_level[j - 4]) / 2
    gradient[0], information[0, 0] = gradient[0] - by_mean, information[0, 0] + precision
    return total / 2
