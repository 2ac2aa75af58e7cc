"""The cap on a day's size, which keeps one bad price from setting an asset's forecasts for years."""

import math

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.base.compiled import kernel
from volcast.core.data.proxies import PROXIES, SCALING_DAYS, is_scaled, unscalable_rows
from volcast.core.models.base import Sample

BURN_IN = 40
"""The first days of a window, which start the means and are never trained on."""
LARGEST_MOVE = 20.0
"""In usual days. One is the mean size over a span of 100, leaving out days of no move."""

_LEAST_KEPT = 2 / 3


@kernel
def cap(sizes: FloatArray) -> FloatArray:
    """Lower, in place, each root of a variance that is too large for the days before it. NaN stays."""
    opening = sizes[:BURN_IN][sizes[:BURN_IN] > 0]
    usual = np.median(opening) if len(opening) else math.inf  # A median, since the bad price may be among them.
    for day in range(len(sizes)):
        size = sizes[day]
        if size > LARGEST_MOVE * usual:
            size = sizes[day] = LARGEST_MOVE * usual
        if size > 0:
            usual = 0.99 * usual + 0.01 * size if usual < math.inf else size
    return sizes


def winsorised_scale(sample: Sample) -> tuple[FloatArray, BoolArray]:
    """Each case's scale, and whether outliers weigh so much in it that it was taken from the capped days instead."""
    batch = sample.batch
    windows = batch.windows("proxy", SCALING_DAYS).take(sample.cases)
    returns = batch.study.panel.column("returns")
    of_proxy, of_returns = _kept_shares(windows.values, windows.rows, windows.start, windows.end, returns)
    scaled = is_scaled(batch.proxy[sample.cases])
    outlying = (of_proxy < _LEAST_KEPT) | (scaled & (of_returns < _LEAST_KEPT))
    scale = sample.windows.scale.copy()
    for case in np.flatnonzero(outlying & scaled).tolist():
        # The days that the screen left out of the scale must not be taken out of it again.
        days = windows.span(case)
        kept = ~np.isin(
            windows.rows[days], unscalable_rows(batch.study.panel, PROXIES[batch.proxy[sample.cases[case]]])
        )
        bounds = np.array([0]), np.array([np.count_nonzero(kept)])
        shares = _kept_shares(windows.values[days][kept], windows.rows[days][kept], *bounds, returns)
        scale[case] *= shares[1, 0] / shares[0, 0]
    return scale, outlying


@kernel
def _kept_shares(values: FloatArray, rows: IntArray, start: IntArray, end: IntArray, returns: FloatArray) -> FloatArray:
    """[proxy or squared returns, window]: the share of the sum that the cap leaves."""
    shares = np.ones((2, len(start)))
    for window in range(len(start)):
        days = slice(start[window], end[window])
        for series, sizes in enumerate((np.sqrt(values[days]), np.abs(returns[rows[days]]))):
            whole = np.nansum(sizes**2)
            if whole > 0:
                shares[series, window] = np.nansum(cap(sizes) ** 2) / whole
    return shares
