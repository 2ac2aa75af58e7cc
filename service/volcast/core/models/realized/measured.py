"""The base of models of returns that are driven by an intraday measure."""

from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.models.base import Model, Sample


@dataclass(frozen=True)
class Paired:
    """One window: returns with mean zero and variance one, and the measure divided by the same variance."""

    returns: FloatArray
    measure: FloatArray
    mean: float
    variance: float
    days: DayArray


class MeasuredModel(Model):
    """The measure is `rv` as given, or for an asset without it, the range or squared returns, unscaled."""

    reads = "proxy"

    @property
    def needs(self) -> tuple[str, ...]:
        return ("returns", "proxy")

    @property
    def forecasts_proxy(self) -> bool:
        return False

    @property
    def minimum(self) -> int:
        return 150

    def paired(self, sample: Sample, floored: bool) -> dict[int, Paired]:
        """For the usable cases. Days without a return are left out."""
        returns, windows = sample.companion("returns", "returns or prices", self.label), sample.windows
        if sample.batch.study.proxy == "rv_overnight":
            windows = windows.with_values(sample.batch.study.panel.column("rv")[windows.rows], windows.scale)
        measures = windows.floored(sample.noisy) if floored else windows
        pairs = {}
        for case in np.flatnonzero(sample.usable()).tolist():
            own = returns[windows.span(case)]
            days = windows.days[windows.span(case)][~np.isnan(own)]
            measure, own = measures.values[measures.span(case)][~np.isnan(own)], own[~np.isnan(own)]
            mean, variance = float(own.mean()), float(own.var())
            if variance > 1e-16 * mean**2 and measure.any():
                pairs[case] = Paired((own - mean) / np.sqrt(variance), measure / variance, mean, variance, days)
            else:
                detail = f"The returns or the measure are constant over the window of {self.label}."
                sample.outcome.reject(sample.cases[case : case + 1], "constant_series", detail)
        return pairs
