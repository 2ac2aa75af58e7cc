"""One pass of a (1, 1) recursion with a constant mean, under normal or Student's t shocks, four series at a time.

With ``e = r - mu`` and ``z = e / sqrt(h)``, the recursions are

    GJR:     h[t+1] = omega + (alpha + gamma 1{e < 0}) e^2 + beta h[t], from h[1] = 1
    EGARCH:  log h[t+1] = omega + alpha (|z| - E|z|) + gamma z + beta log h[t]
    APARCH:  s[t+1] = omega + (alpha 1{e >= 0} + gamma 1{e < 0}) |e|^delta + beta s[t], with h = s^(2 / delta).

A day adds half of ``log h + z^2`` to the negative log-likelihood, or under t of
``log h + (nu + 1) log(1 + z^2 / (nu - 2))``, and a constant.
"""

from typing import NamedTuple

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.compiled import kernel
from volcast.core.base.simd import (
    WIDTH,
    Axes,
    absolute,
    column,
    filled,
    lane,
    lanes,
    leading,
    outer,
    splat,
    split_exponent,
    stack,
    where_negative,
)
from volcast.core.estimation.criteria import LOG_TWO_PI
from volcast.core.estimation.optimiser import Derivatives
from volcast.core.models.distributions.families import t_constant, t_constant_derivative
from volcast.core.models.garch.exponential import LARGEST_LOG, MEAN_SIZE
from volcast.core.models.garch.lanes import BLOCK, exponential, gather, log, logarithm, quartet, running, store_halves


class Sums(NamedTuple):
    """By problem. The gradient lacks nu, and the information is that of the variance alone, under the normal."""

    gradient: FloatArray
    information: FloatArray
    slopes: FloatArray
    """The sums of the derivatives of log h."""
    logs: FloatArray
    squares: FloatArray
    """Of z times its score, which under the normal is z^2."""
    tails: FloatArray
    """Of ``log(1 + z^2 / (nu - 2))``."""
    precision: FloatArray
    """Of 1 / h."""
    state: FloatArray
    """The recursion's on the day after the window."""

    def normal(self, days: IntArray) -> Derivatives:
        self.information[:, 0, 0] += self.precision
        return (self.logs + self.squares + days * LOG_TWO_PI) / 2, self.gradient, self.information

    def student(self, days: IntArray, nu: FloatArray, fisher: FloatArray) -> Derivatives:
        """The last parameter is 1 / nu. `fisher` is a day's information, as `Distribution.information` has it."""
        gradient, information = self.gradient, self.information
        with np.errstate(all="ignore"):  # The optimiser refuses a trial that overflowed.
            information *= 2 * fisher[:, :1, :1]
            information[:, 0, 0] += fisher[:, 1, 1] * self.precision
            information[:, -1, :-1] = information[:, :-1, -1] = fisher[:, 2, :1] * self.slopes
            information[:, -1, -1] = days * fisher[:, 2, 2]
            gradient[:, -1] = -(nu**2) * (days * t_constant_derivative(nu) + (self.tails - self.squares / (nu - 2)) / 2)
            return (self.logs + (nu + 1) * self.tails) / 2 + days * t_constant(nu), gradient, information


def summed(
    values: FloatArray,
    start: IntArray,
    length: IntArray,
    parameters: FloatArray,
    nu: FloatArray | None = None,
    log_presample: FloatArray | None = None,
    least_square: float | None = None,
) -> Sums:
    """GJR, or with a presample EGARCH, or with `least_square`, which is added to e^2 under its power, APARCH.

    A row of parameters starts with mu, omega, alpha, gamma, beta and any delta. Further ones get zeros.
    """
    order, axes = np.argsort(length, kind="stable"), tuple(range(5 if least_square is None else 6))
    per_freedom = None if nu is None else 1 / (nu - 2)
    gradient, information, sums = _passes(
        values, start, length, order, np.ascontiguousarray(parameters), axes, per_freedom, log_presample, least_square
    )
    return Sums(gradient, information, sums[:, 5:], *sums.T[:5])


@kernel
def _passes(
    values: FloatArray,
    start: IntArray,
    length: IntArray,
    order: IntArray,
    parameters: FloatArray,
    axes: Axes,
    per_freedom: FloatArray | None,
    log_presample: FloatArray | None,
    least_square: float | None,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The lines for an argument that is None are compiled away. The sums are NaN if log h ran out of range.

    `state` is h, log h or s, and `slopes` holds its derivatives. `relative` holds those of log h.
    """
    (count, size), by_name = parameters.shape, parameters.T
    gradient, information = np.zeros((count, size)), np.zeros((count, size, size))
    sums, zero, one = np.empty((count, 5 + len(axes))), splat(0.0), splat(1.0)
    for done in range(0, count, WIDTH):
        four = quartet(order, done)
        mu, omega, alpha = gather(by_name[0], four), gather(by_name[1], four), gather(by_name[2], four)
        gamma, beta, delta = gather(by_name[3], four), gather(by_name[4], four), gather(by_name[len(axes) - 1], four)
        spread = zero if per_freedom is None else gather(per_freedom, four)
        state, slopes = one, stack((zero, 0, 0, 0, 0, 0))
        if log_presample is not None:
            before = gather(log_presample, four)
            state, slopes = omega + beta * before, stack((zero, 1, 0, 0, before, 0))
        if least_square is not None:
            past = exponential(0.5 * delta * before)
            state = omega + (0.5 * (alpha + gamma) + beta) * past
            slopes = stack((zero, 1, 0.5 * past, 0.5 * past, past, (state - omega) * 0.5 * before))

        scores = relatives = filled(leading(slopes, axes), 0)
        products, variances, tails, reached = outer(scores), one, one, 0
        logs = squares = precision = by_mean = exponents = tail_exponents = out_of_range = zero
        for k in range(min(WIDTH, count - done)):
            n, (a0, a1, a2, a3) = four[k], running(start, four, k)
            days, x0, x1, x2, x3 = length[n], values[a0:], values[a1:], values[a2:], values[a3:]
            for block in range(reached, days, BLOCK):
                for signed_day in range(block, min(block + BLOCK, days)):
                    day = np.uint64(signed_day)
                    shock = lanes(x0[day], x1[day], x2[day], x3[day]) - mu
                    square = shock * shock
                    if log_presample is None:
                        inverse, impact = 1 / state, alpha + where_negative(shock, gamma)
                        relative, variances = slopes * inverse, variances * state
                        direct = stack((-2 * impact * shock, 1, square, where_negative(shock, square), state, 0))
                        slopes, state = beta * slopes + direct, beta * state + (omega + impact * square)
                    else:
                        if least_square is None:
                            log_variance, root, relative = state, exponential(-0.5 * state), slopes
                            impact = gamma + alpha - where_negative(shock, alpha + alpha)
                            z = shock * root
                            direct = stack((-1 * impact * root, 1, absolute(z) - MEAN_SIZE, z, state, 0))
                            slopes = (beta - (0.5 * impact * shock) * root) * slopes + direct
                            state = (beta * state + (omega - alpha * MEAN_SIZE)) + (impact * shock) * root
                        else:
                            log_variance, log_size = log(state) * (2 / delta), 0.5 * log(square + least_square)
                            root, power = exponential(-0.5 * log_variance), exponential(delta * log_size)
                            relative = slopes * (2 / delta / state)
                            relative -= stack((zero, 0, 0, 0, 0, log_variance * (1 / delta)))
                            negative = where_negative(shock, power)
                            news = alpha * (power - negative) + gamma * negative
                            by_mu = -1 * delta * news * shock / (square + least_square)
                            direct = stack((by_mu, 1, power - negative, negative, state, news * log_size))
                            slopes, state = beta * slopes + direct, beta * state + (omega + news)
                        inverse, logs = root * root, logs + log_variance
                        out_of_range += where_negative(LARGEST_LOG - absolute(log_variance), one)
                    weight, own = inverse, leading(relative, axes)
                    if per_freedom is not None:
                        tail = 1 + spread * square * inverse
                        weight, tails, relatives = (1 + 3 * spread) * inverse / tail, tails * tail, relatives + own
                    squares, precision, by_mean = (
                        squares + square * weight,
                        precision + inverse,
                        by_mean + shock * weight,
                    )
                    scores += (1 - square * weight) * own
                    products += outer(own)
                (variances, exponent), (tails, tail_exponent) = split_exponent(variances), split_exponent(tails)
                exponents, tail_exponents = exponents + exponent, tail_exponents + tail_exponent
            reached = days

            store_halves(column(scores, k), column(products, k), gradient[n], information[n])
            gradient[n, 0] -= lane(by_mean, k)
            totals = column(stack((logs, squares, zero, precision, state, relatives)), k)
            for i in range(len(totals)):
                sums[n, i] = np.nan if lane(out_of_range, k) else totals[i]
            sums[n, 0] += logarithm(variances, exponents, k)
            sums[n, 2] += logarithm(tails, tail_exponents, k)
    return gradient, information, sums
