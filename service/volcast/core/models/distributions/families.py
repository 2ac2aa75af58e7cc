"""The normal, Student's t, the skewed t and the generalised error distribution, each with variance one."""

import math

import numpy as np
from scipy.special import digamma, gammaln, stdtr

from volcast.core.base.arrays import FloatArray
from volcast.core.estimation.criteria import LOG_TWO_PI
from volcast.core.models.distributions.base import Density, Distribution


class Normal(Distribution):
    def density(self, shocks: FloatArray, shapes: FloatArray) -> Density:
        loss = shocks * shocks
        loss += LOG_TWO_PI
        loss *= 0.5
        return Density(loss, shocks, np.empty((0, *shocks.shape)))

    def information(self, shapes: FloatArray) -> FloatArray:
        return np.tile([[0.5, 0.0], [0.0, 1.0]], (len(shapes), 1, 1))


class StudentT(Distribution):
    """``f(z) = c (1 + z^2 / (nu - 2))^(-(nu + 1) / 2)`` (Bollerslev, 1987)."""

    names = ("nu",)
    bounds = ((1 / 500, 1 / 2.05),)
    start = (1 / 6,)

    def density(self, shocks: FloatArray, shapes: FloatArray) -> Density:
        nu = 1 / shapes[:, :1]
        spread = shocks * shocks / (nu - 2)
        tail, score = np.log1p(spread), (nu + 1) / (nu - 2) * shocks / (1 + spread)
        of_nu = t_constant_derivative(nu) + (tail - score * shocks / (nu - 2)) / 2
        return Density(t_constant(nu) + (nu + 1) / 2 * tail, score, -(nu**2) * of_nu[None])


class SkewT(Distribution):
    """Hansen (1994): ``f(z) = b t(y)``, with ``y = (b z + a) / (1 -+ lambda)`` below and above the mode.

    There ``a = 4 lambda c (nu - 2) / (nu - 1)`` and ``b^2 = 1 + 3 lambda^2 - a^2``. A negative lambda skews it left.
    """

    names = ("nu", "lambda")
    bounds = (*StudentT.bounds, (-0.99, 0.99))
    start = (1 / 6, 0.0)

    def density(self, shocks: FloatArray, shapes: FloatArray) -> Density:
        nu, skew = 1 / shapes[:, :1], shapes[:, 1:]
        a_by_skew, a, b = _hansen(nu, skew)
        a_by_inverse = -(nu**2) * a * (1 / (nu - 2) - 1 / (nu - 1) - t_constant_derivative(nu))
        b_by_inverse, b_by_skew = -a * a_by_inverse / b, (3 * skew - a * a_by_skew) / b
        centred = b * shocks + a
        sign = np.copysign(1.0, centred)
        side = 1 + sign * skew
        scaled = centred / side
        loss, score, (of_inverse,) = StudentT().density(scaled, shapes)
        score /= side
        of_inverse += score * (b_by_inverse * shocks + a_by_inverse) - b_by_inverse / b
        of_skew = score * (b_by_skew * shocks + a_by_skew - sign * scaled) - b_by_skew / b
        return Density(loss - np.log(b), b * score, np.array([of_inverse, of_skew]))

    def negative_share(self, shapes: FloatArray) -> FloatArray:
        """With a negative lambda all negative shocks lie below the mode, so partial moments of the t give it."""
        nu, skew = 1 / shapes[:, 0], -np.abs(shapes[:, 1])
        _, a, b = _hansen(nu, skew)
        side = 1 - skew
        edge = a / side
        mass = stdtr(nu, edge * np.sqrt(nu / (nu - 2)))
        first = -(nu - 2) / (nu - 1) * np.exp(-t_constant(nu) - (nu - 1) / 2 * np.log1p(edge**2 / (nu - 2)))
        second = mass + edge * first * (nu - 1) / (nu - 2)
        share = side * (side**2 * second - 2 * a * side * first + a**2 * mass) / b**2
        return np.where(shapes[:, 1] < 0, share, 1 - share)


class Ged(Distribution):
    """``f(z) = c exp(-|k z|^nu)``, with ``k^2 = Gamma(3 / nu) / Gamma(1 / nu)`` (Nelson, 1991). Normal at nu = 2."""

    names = ("nu",)
    bounds = ((1 / 50, 1 / 1.01),)
    start = (1 / 1.3,)
    kinked = True

    def density(self, shocks: FloatArray, shapes: FloatArray) -> Density:
        inverse = shapes[:, :1]
        log_k = (gammaln(3 * inverse) - gammaln(inverse)) / 2
        k_by_inverse = (3 * digamma(3 * inverse) - digamma(inverse)) / 2
        size = np.maximum(np.abs(shocks), 1e-100)
        exponent = (np.log(size) + log_k) / inverse
        power = np.exp(np.maximum(exponent, -200.0))
        loss = power + (math.log(2) + gammaln(1 + inverse) - log_k)
        of_inverse = power * (k_by_inverse - exponent) / inverse + (digamma(1 + inverse) - k_by_inverse)
        return Density(loss, np.sign(shocks) * power / (size * inverse), of_inverse[None])


def t_constant(nu: FloatArray) -> FloatArray:
    """Minus the log of c."""
    return np.asarray(gammaln(nu / 2) - gammaln((nu + 1) / 2) + np.log(math.pi * (nu - 2)) / 2)


def t_constant_derivative(nu: FloatArray) -> FloatArray:
    return np.asarray(digamma(nu / 2) - digamma((nu + 1) / 2) + 1 / (nu - 2)) / 2


def _hansen(nu: FloatArray, skew: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """a / lambda, a and b."""
    a_by_skew = 4 * np.exp(-t_constant(nu)) * (nu - 2) / (nu - 1)
    a = skew * a_by_skew
    return a_by_skew, a, np.sqrt(1 + 3 * skew**2 - a**2)
