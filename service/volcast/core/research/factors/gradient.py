"""The filter of `kalman.py` with its derivatives, for the optimiser."""

import math

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.base.compiled import kernel
from volcast.core.estimation.likelihood import Terms
from volcast.core.research.factors.kalman import LOG_TWO_PI, System, dynamics


@kernel
def likelihood_terms(system: System, parameters: FloatArray, values: FloatArray, lagged: FloatArray) -> Terms:
    """The negative log-likelihood, each value's score, and a root of the information matrix.

    With innovations v of variance F, the information is ``Σ dv dv' / F + dF dF' / (2 F²)`` (Harvey, 1989).
    A name that starts with `d_` holds derivatives, with the parameter last so that the inner loops vectorise.
    """
    signal, noise, weight, carry = system
    decay, shock, covariance = dynamics(system, parameters)
    size, count, observed = len(weight), len(parameters), 0
    for day in range(len(values)):
        for series in range(len(signal)):
            observed += not math.isnan(values[day, series])
    scores, root = np.empty((count, observed)), np.empty((count, 2 * observed))
    mean, link = np.zeros(size), np.empty(size)
    d_mean, d_link, d_covariance = np.zeros((size, count)), np.empty((size, count)), np.zeros((size, size, count))
    d_innovation, d_variance = np.empty(count), np.empty(count)
    decay_slot = np.full(size, -1)
    decay_slot[0] = 0
    for series in range(len(signal)):
        own, slot = noise[series], 2 + 3 * series
        if own >= 0:
            decay_slot[own] = slot
            d_covariance[own, own, slot] = 2 * decay[own] * covariance[own, own] / (1 - decay[own] ** 2)
            d_covariance[own, own, slot + 1] = 2 * covariance[own, own] / parameters[slot + 1]

    total, seen = 0.0, 0
    for day in range(len(values)):
        for i in range(size):
            link[i] = decay[i] * carry[day, i]
        for i in range(size):
            for j in range(size):
                both = link[i] * link[j]
                for p in range(count):
                    d_covariance[i, j, p] *= both
                if decay_slot[i] >= 0:
                    d_covariance[i, j, decay_slot[i]] += link[j] * covariance[i, j]
                if decay_slot[j] >= 0:
                    d_covariance[i, j, decay_slot[j]] += link[i] * covariance[i, j]
                covariance[i, j] *= both
            for p in range(count):
                d_mean[i, p] *= link[i]
            if decay_slot[i] >= 0:
                d_mean[i, decay_slot[i]] += mean[i]
            if decay_slot[i] > 0:
                d_covariance[i, i, decay_slot[i] + 1] += 2 * parameters[decay_slot[i] + 1]
            mean[i] *= link[i]
            covariance[i, i] += shock[i]
        d_covariance[0, 0, 0] -= 2 * parameters[0]
        for i in range(1, size):
            share = weight[i]
            if share:
                mean[i] += share * mean[0]
                for p in range(count):
                    d_mean[i, p] += share * d_mean[0, p]
                for j in range(size):
                    covariance[i, j] += share * covariance[0, j]
                    for p in range(count):
                        d_covariance[i, j, p] += share * d_covariance[0, j, p]
                for j in range(size):
                    covariance[j, i] += share * covariance[j, 0]
                    for p in range(count):
                        d_covariance[j, i, p] += share * d_covariance[j, 0, p]

        for series in range(len(signal)):
            if math.isnan(values[day, series]):
                continue
            slot, source = 1 + 3 * series, signal[series]
            loading, own, has_state = parameters[slot], max(noise[series], 0), 1.0 if noise[series] >= 0 else 0.0
            for i in range(size):
                link[i] = loading * covariance[source, i] + has_state * covariance[own, i]
                for p in range(count):
                    d_link[i, p] = loading * d_covariance[source, i, p] + has_state * d_covariance[own, i, p]
                d_link[i, slot] += covariance[source, i]
            innovation = values[day, series] - loading * mean[source] - has_state * mean[own]
            variance = loading * link[source] + has_state * link[own]
            for p in range(count):
                d_innovation[p] = -loading * d_mean[source, p] - has_state * d_mean[own, p]
                d_variance[p] = loading * d_link[source, p] + has_state * d_link[own, p]
            d_innovation[slot] -= mean[source]
            d_variance[slot] += link[source]
            if not has_state:
                innovation -= parameters[slot + 1] * lagged[day, series]
                variance += parameters[slot + 2] ** 2
                d_innovation[slot + 1] -= lagged[day, series]
                d_variance[slot + 2] += 2 * parameters[slot + 2]

            precision = 1 / variance
            surprise, root_precision = innovation * precision, math.sqrt(precision)
            total += 0.5 * (LOG_TWO_PI + math.log(variance) + innovation * surprise)
            for p in range(count):
                scores[p, seen] = 0.5 * d_variance[p] * (precision - surprise**2) + surprise * d_innovation[p]
                root[p, 2 * seen] = d_innovation[p] * root_precision
                root[p, 2 * seen + 1] = d_variance[p] * precision * math.sqrt(0.5)
            seen += 1
            for i in range(size):
                gain = link[i] * precision
                mean[i] += gain * innovation
                for p in range(count):
                    d_mean[i, p] += d_link[i, p] * surprise + gain * (d_innovation[p] - surprise * d_variance[p])
                    d_link[i, p] -= 0.5 * gain * d_variance[p]  # Half to each side keeps the update symmetric.
            for i in range(size):
                gain = link[i] * precision
                for j in range(size):
                    other = link[j] * precision
                    covariance[i, j] -= link[i] * link[j] * precision
                    for p in range(count):
                        d_covariance[i, j, p] -= d_link[i, p] * other + d_link[j, p] * gain
    return total, scores, root
