"""Whether a forecast has seen the outcome that it is scored against."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from volcast.core.base.arrays import FloatArray

_CLEAR, _FEWEST_PAIRS = 0.3, 100  # A rank correlation of three standard errors or more.
_MOST_PAIRS = 20_000
_RECENT, _FEWEST_RECENT = 10, 5


def looking_ahead(forecasts: FloatArray, realized: FloatArray) -> list[bool]:
    """For each model of ``[model, period, asset]``.

    An honest forecast's change follows the last outcome's surprise, and not the surprise that is yet to come.
    """
    with np.errstate(all="ignore"):
        surprise = realized / _mean_before(realized)
        own, last = surprise[1:].ravel(), surprise[:-1].ravel()
        return [_follows((made[1:] / made[:-1]).ravel(), own, last) for made in forecasts]


def _mean_before(realized: FloatArray) -> FloatArray:
    earlier = np.vstack([np.full((_RECENT, realized.shape[1]), np.nan), realized[:-1]])
    total, count = (
        sliding_window_view(cells, _RECENT, axis=0).sum(axis=-1)
        for cells in (np.nan_to_num(earlier), ~np.isnan(earlier))
    )
    return np.where(count >= _FEWEST_RECENT, total / count, np.nan)


def _follows(change: FloatArray, own: FloatArray, last: FloatArray) -> bool:
    pairs = np.flatnonzero(np.isfinite(change + own + last))
    if len(pairs) < _FEWEST_PAIRS:
        return False
    pairs = pairs[:: 1 + len(pairs) // _MOST_PAIRS]  # More would take time, and tell nothing new.
    _, with_own, with_last = np.corrcoef([_ranks(cells[pairs]) for cells in (change, own, last)])[0]
    return bool(with_own > max(_CLEAR, with_last + _CLEAR))


def _ranks(cells: FloatArray) -> FloatArray:
    """Ties share their mean rank."""
    _, place, count = np.unique(cells, return_inverse=True, return_counts=True)
    return np.asarray((count.cumsum() - count / 2)[place])
