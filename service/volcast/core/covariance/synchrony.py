"""Markets that close at different hours, stale prices, and series that are dated a day off.

News that comes after one market has closed is in its next day's return. Same-day correlations then understate how the
assets move together, and so the risk of holding them. Where an asset i follows signals x of the day before,
``r[i, t] = a x[t - 1] + u[t]``, its synchronised return is ``r[i, t] + a (x[t] - x[t - 1])``: the move is counted on
the day of the news, and sums over many days do not change.

Audrino and Bühlmann (2004), "Synchronizing multivariate financial time series", Journal of Risk 6(2).
"""

import math
from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.covariance.shocks import LARGEST_SHOCK, leading_components, unit_rows

_COMPONENTS, _FEWEST_FOR_COMPONENTS = 3, 10
_LEAST_CORRELATION = 0.1
_LEAST_APART = 0.02  # Two signals that are more alike than this count as one.
_CLIP = 2.0  # So that a few wild days do not decide.
_MARGIN = 1.2  # Standard errors beyond the largest that chance gives among so many pairs.


@dataclass(frozen=True)
class Lags:
    """By asset that follows others."""

    follower: IntArray
    leader: IntArray
    """The single asset that it follows most closely."""
    correlation: FloatArray
    """With its signal of the day before."""
    correction: FloatArray
    """[follower, period]: what synchronises its returns."""


def find_lags(returns: FloatArray, span: IntArray, deviations: FloatArray, shocks: FloatArray) -> Lags:
    """A signal is another asset or, since a weak tie to each of many is a strong one to all, a principal component.

    It counts if it foretells the asset by more than chance would, and by more than the asset foretells it. A
    move that is partly undone the next day, as in a panic, is no late news and does not count.
    """
    assets, periods = returns.shape
    unit = unit_rows(np.clip(shocks, -_CLIP, _CLIP))
    vectors = leading_components(unit, _COMPONENTS) if assets >= _FEWEST_FOR_COMPONENTS else np.empty((assets, 0))
    scores = vectors.T @ unit
    lengths = np.maximum(np.linalg.norm(scores, axis=1), 1e-150)
    signals = np.vstack([unit, scores / lengths[:, None]]).astype(np.float32)
    lagged = signals[:, 1:] @ signals[:, :-1].T

    # With zeros for what is missing, a product is the correlation times overlap / sqrt(count count).
    count = np.append(np.count_nonzero(span, axis=1), np.full(len(scores), periods))
    chance = math.sqrt(2 * math.log(2 * assets)) + _MARGIN, math.sqrt(4 * math.log(2 * assets)) + _MARGIN / 2
    errors = np.append(np.full(assets, chance[1]), np.full(len(scores), chance[0]))
    follower, signal = np.nonzero(np.abs(lagged[:assets]) > (errors / math.sqrt(periods)).astype(np.float32))
    if not len(follower):
        return Lags(follower, signal, np.empty(0), np.empty((0, periods)))
    shorter, longer = np.sort([count[follower], count[signal]], axis=0)
    ahead, behind = lagged[follower, signal].astype(np.float64), np.abs(lagged[signal, follower])
    limit = np.maximum(errors[signal] / np.sqrt(longer), _LEAST_CORRELATION * np.sqrt(shorter / longer))
    real = (np.abs(ahead) > limit) & (np.abs(ahead) - behind > 0.75 * limit)
    suspects, place = np.unique(follower, return_inverse=True)
    same_day = (signals[suspects] @ signals.T)[place, signal]
    real &= (ahead * same_day > 0) | (np.abs(ahead) > np.abs(same_day))

    followers, place = np.unique(follower[real], return_inverse=True)
    weights = np.zeros((len(followers), len(signals)))
    weights[place, signal[real]] = ahead[real] * np.abs(ahead[real])
    weights = weights[:, :assets] + (weights[:, assets:] / lengths) @ vectors.T
    # The leaders' move also holds news that the follower's market has had in time, which that market's move shows.
    fellows = np.zeros_like(weights)
    fellows[:, followers] = (signals[followers] @ signals[followers].T) ** 3
    weights = np.stack([weights, fellows], axis=1).reshape(-1, assets)
    shape = (len(followers), 2, periods)
    news = ((weights / np.sqrt(np.einsum("it,it->i", returns, returns))) @ returns).reshape(shape)
    instruments = (weights @ unit).reshape(shape)[..., :-1] * (span[followers, None, 1:] > 0)

    own = shocks[followers, 1:]
    expected = np.einsum(
        "fk,fkt->ft", _slopes(own, news[..., :-1] / deviations[followers, None, 1:], instruments), news
    )
    before = np.take_along_axis(np.pad(expected, ((0, 0), (1, 0))), np.arange(1, periods + 1) - span[followers], axis=1)
    correlation = (unit_rows(own) * unit_rows(instruments[:, 0])).sum(axis=1)
    others = np.abs(lagged[followers, :assets])
    others[np.arange(len(followers)), followers] = -1
    return Lags(followers, others.argmax(axis=1), correlation, expected - before)


def _slopes(shocks: FloatArray, news: FloatArray, instruments: FloatArray) -> FloatArray:
    """[follower, signal]. Both sides are over the follower's own volatility, and clipped: no crisis sets them alone."""
    cap = 2 * LARGEST_SHOCK * news.std(axis=2, keepdims=True)
    scaled = instruments / np.maximum(np.linalg.norm(instruments, axis=2, keepdims=True), 1e-150)
    products = scaled @ (np.clip(news, -cap, cap) / np.maximum(cap, 1e-150)).transpose(0, 2, 1)
    slopes = np.linalg.pinv(products, rcond=_LEAST_APART) @ (scaled @ shocks[..., None])
    return (slopes / np.maximum(cap, 1e-150))[..., 0]
