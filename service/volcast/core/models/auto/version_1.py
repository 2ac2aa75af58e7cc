"""Version 1 of `auto`: a log-HAR with lags up to 132 days, pooled over the assets after taking out each one's level."""

from dataclasses import replace

import numpy as np

from volcast.core.base.arrays import BoolArray, IntArray
from volcast.core.base.flags import Flag
from volcast.core.data.proxies import PROXIES
from volcast.core.data.windows import Windows
from volcast.core.estimation.least_squares import Design
from volcast.core.models.base import Fits, Sample
from volcast.core.models.regression.direct import LONG_LAGS, SHORT_LAGS, DirectModel, har_design, lag_names

_ROWS_FOR_LONG_LAGS = 500  # With fewer, the half-yearly mean has hardly moved, and its coefficient is noise.
_NOISE = np.array([{"range": 1, "squared_returns": 2}.get(proxy, 0) for proxy in PROXIES])


class PooledLogHar(DirectModel):
    typical_microseconds = 150
    logs = True

    @property
    def pooled(self) -> bool:
        return True

    @property
    def minimum(self) -> int:
        return max(LONG_LAGS)

    @property
    def regressor_names(self) -> tuple[str, ...]:
        return lag_names(LONG_LAGS)

    def pools(self, sample: Sample) -> tuple[IntArray, BoolArray]:
        """A noisier proxy calls for other coefficients, so each kind is pooled apart."""
        return sample.pools(_NOISE[sample.batch.proxy[sample.cases]])

    def design(self, sample: Sample, windows: Windows, slot: int, fits: Fits) -> Design:
        design = har_design(windows, LONG_LAGS, sample.horizons[slot], logs=True, demeaned=True)
        if ("scarce", slot) not in fits.state:
            pool, member = self.pools(sample)
            fits.state["scarce", slot] = np.bincount(pool, member * design.rows)[pool] < _ROWS_FOR_LONG_LAGS
        scarce = fits.state["scarce", slot]
        if not scarce.any():
            return design
        sample.flag(scarce, Flag.FALLBACK, slot)
        # The long lags drop out as columns of zeros, which frees the days that they needed.
        long = slice(len(SHORT_LAGS), len(LONG_LAGS))
        design.gain[scarce, long] = design.shift[scarce, long] = 0.0
        return replace(
            design,
            regressors=[np.nan_to_num(regressor, neginf=0.0) for regressor in design.regressors],
            first=np.where(scarce, windows.start + max(SHORT_LAGS) - 1, design.first),
        )
