"""How long bootstrap blocks should be, and how far the standard errors that they give can be trusted."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from volcast.core.base.arrays import FloatArray
from volcast.core.statistics.long_run import NEGLIGIBLE

_QUIET_RUN = 5
_LEAST_SHARE = 0.25


@dataclass(frozen=True)
class Blocks:
    """The mean block length, with what is needed to correct a t ratio for a finite sample.

    A bootstrap variance is on average only `variance_share` of the true one, and as noisy as a chi-squared with
    `degrees_of_freedom`. The published tests ignore both, as the defaults do, and so reject too often.
    """

    length: float
    variance_share: float = 1.0
    degrees_of_freedom: float = math.inf

    def corrected(self, ratio: float) -> float:
        """The normal deviate that is as rare as a t ratio of this size."""
        if self.degrees_of_freedom == math.inf:
            return ratio
        tail = special.stdtr(self.degrees_of_freedom, -abs(ratio) * math.sqrt(self.variance_share))
        return math.copysign(special.ndtri(max(tail, 1e-300)), ratio)


def choose_blocks(losses: FloatArray, horizon_periods: int = 1, length: float | None = None) -> Blocks:
    """Blocks for the losses ``[period, model]`` of forecasts that reach `horizon_periods` ahead.

    Unless given, the length is ``(G/g)^(2/3) T^(1/3)``, with ``g = Σ r_k`` and ``G = Σ |k| r_k`` over the
    autocorrelations (Politis and White, 2004; Patton, Politis and White, 2009), and at least the horizon.

    The stationary bootstrap's variance weights lag k by ``q^|k|``, ``q = 1 - 1/length``. With ``s_k`` the convolution
    of those weights and r, it captures ``s_0 / g`` of the variance, loses ``Σ q^|k| / T`` of that to the estimated
    mean, and has ``T s_0² / Σ s_k²`` degrees of freedom.
    """
    periods = len(losses)
    correlation = _tapered_autocorrelation(losses, horizon_periods)
    lags = np.arange(1, len(correlation) + 1)
    total = 1 + 2 * correlation.sum()
    if length is None:
        optimal = ((2 * (lags @ correlation) / total) ** 2 * periods) ** (1 / 3)
        length = float(max(min(optimal, 3 * math.sqrt(periods), periods / 6), horizon_periods))
    carry = 1 - 1 / length
    # Short samples understate dependence, so assume at least that which the overlap alone brings.
    overlap = 1 - np.arange(1, horizon_periods) / horizon_periods
    captured, freedom = np.min([_accuracy(pattern, carry, periods) for pattern in (correlation, overlap)], axis=0)
    share = captured * math.exp(-(2 * length - 1) / periods)  # To first order 1 - x, and it stays positive.
    return Blocks(length, max(float(share), _LEAST_SHARE), max(float(freedom) - 1, 1.0))


def _accuracy(correlation: FloatArray, carry: float, periods: int) -> tuple[float, float]:
    """The share of the variance that the bootstrap captures, and its degrees of freedom, given r from lag 1."""
    both_sides = np.concatenate([correlation[::-1], [1.0], correlation])
    smoothed = np.convolve(carry ** np.abs(np.arange(1 - periods, periods)), both_sides)
    centre = smoothed[len(smoothed) // 2]
    return min(centre / both_sides.sum(), 1.0), periods * centre**2 / (smoothed @ smoothed)


def _tapered_autocorrelation(losses: FloatArray, horizon_periods: int) -> FloatArray:
    """From lag 1, of each model's loss against the period's median, averaged over models.

    The window is flat up to the first lag that starts a run of insignificant ones, or the overlap if that is longer,
    and reaches zero at twice that. Empty if the sum is negative: ignoring that only makes the tests cautious.
    """
    periods = len(losses)
    relative = losses - np.median(losses, axis=1, keepdims=True)
    relative = relative[:, np.ptp(relative, axis=0) > NEGLIGIBLE * np.abs(losses).max(axis=0)]
    if relative.size == 0:
        return np.zeros(0)
    centred = (relative - relative.mean(axis=0)) / np.ptp(relative, axis=0)
    centred /= np.linalg.norm(centred, axis=0)
    most = min(max(math.ceil(math.sqrt(periods)) + _QUIET_RUN, 2 * horizon_periods), periods - 1)
    correlation = np.array([np.vdot(centred[lag:], centred[:-lag]) for lag in range(1, most + 1)]) / centred.shape[1]
    small = np.abs(correlation) < 2 * math.sqrt(math.log10(periods) / periods)
    quiet = next((lag + 1 for lag in range(most) if small[lag : lag + _QUIET_RUN].all()), most)
    window = np.clip(2 - np.arange(1, most + 1) / min(max(quiet, horizon_periods - 1), most / 2), 0, 1)
    # Taking out the sample mean lowers every autocorrelation by about g/T.
    lowered = max(1 + 2 * window @ correlation, 0.0) / max(periods - 1 - 2 * window.sum(), periods / 2)
    tapered = window * (correlation + lowered * (1 - correlation))
    return tapered if tapered.sum() > 0 else np.zeros(0)
