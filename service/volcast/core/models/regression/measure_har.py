"""HAR with a further realized measure.

HARQ (Bollerslev, Patton and Quaedvlieg, 2016, "Exploiting the errors", Journal of Econometrics 192) adds
``sqrt(RQ[t]) RV[t]``, so that a day which was measured badly counts less. HAR-J (Andersen, Bollerslev and Diebold,
2007, "Roughing it up", Review of Economics and Statistics 89) adds the jump, ``max(RV[t] - BPV[t], 0)``.

Each measure is read as its ratio to `rv`, so it follows what the screen made of that day's `rv`, and the proxy's scale.
"""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.base.flags import Flag
from volcast.core.data.windows import Windows
from volcast.core.estimation.least_squares import Design
from volcast.core.models.base import Fits, Sample
from volcast.core.models.regression.direct import har_design, lag_names
from volcast.core.models.regression.har import LaggedModel

_ROUNDING, _CHANCE_TIES, _UNUSUAL = 1e-12, 0.01, 1.5
_RARE_JUMP = 1 / 3  # Of the median ratio of BPV to RV. About one day in 1,000 of the Dow's stocks is lower.


class MeasureHar(LaggedModel):
    typical_microseconds = 150
    measure: ClassVar[str]
    regressor: ClassVar[str]
    possible: ClassVar[tuple[float, float]]
    """How far a day's ratio can lie from the window's median. Beyond that it is a fault, and the median stands in."""

    @property
    def needs(self) -> tuple[str, ...]:
        return ("proxy", self.measure)

    @property
    def regressor_names(self) -> tuple[str, ...]:
        return (*lag_names(self.spans), self.regressor)

    def prepared(self, sample: Sample) -> Windows:
        return sample.windows.separate()

    def ratios(self, sample: Sample, windows: Windows) -> tuple[FloatArray, FloatArray]:
        """Beside the windows' values, and each window's median."""
        ratios = replace(sample, windows=windows).companion(
            f"{self.measure}_ratio", f"`rv` and `{self.measure}`", self.label
        )
        medians, mended = np.ones(len(windows)), np.zeros(len(windows), dtype=np.bool_)
        rv = sample.batch.study.panel.column("rv")[windows.rows]
        for case in range(len(windows)):
            own = ratios[windows.span(case)]
            if len(known := own[own > 0]):
                medians[case] = np.median(known)
            impossible = (own < self.possible[0] * medians[case]) | (own > self.possible[1] * medians[case])
            impossible |= _carried_forward(own * rv[windows.span(case)], own / medians[case])
            own[impossible | np.isnan(own)], mended[case] = medians[case], impossible.any()
        sample.flag(mended, Flag.SCREENED)
        if (mended & sample.usable() & sample.batch.wanted[sample.cases]).any():
            detail = (
                f"On some days `{self.measure}` repeats the day before's or is out of all proportion to `rv`, and "
                f"{self.label} takes their usual ratio. Check that the two are up to date and in like units."
            )
            sample.outcome.warn("screened", detail)
        return ratios, medians

    def with_regressor(self, sample: Sample, windows: Windows, slot: int, factor: FloatArray) -> Design:
        extra = factor * windows.values * np.repeat(windows.scale, windows.length)
        return har_design(windows, self.spans, sample.horizons[slot], logs=False, extra=[extra])


class Harq(MeasureHar):
    measure, regressor, possible = "rq", "quarticity", (1 / 4, 12.0)
    summaries: ClassVar = {"harq": "HAR in which the last day counts less when its quarticity is high"}

    name: Literal["harq"]

    def design(self, sample: Sample, windows: Windows, slot: int, fits: Fits) -> Design:
        rv = np.nan_to_num(sample.batch.study.panel.column("rv")[windows.rows])
        return self.with_regressor(sample, windows, slot, self.ratios(sample, windows)[0] * rv)


class HarJ(MeasureHar):
    measure, regressor, possible = "bpv", "jump", (1 / 30, 3.0)
    summaries: ClassVar = {"har_j": "HAR with the last day's jump, the part of RV that bipower variation lacks"}

    name: Literal["har_j"]

    def design(self, sample: Sample, windows: Windows, slot: int, fits: Fits) -> Design:
        ratios, medians = self.ratios(sample, windows)
        detail = f"{self.label} needs `bpv` in the units of `rv`, and on a typical day the two are far apart."
        sample.reject((medians < 0.2) | (medians > 2), "missing_input", detail)
        rare = sample.usable()
        rare[rare] = ratios[windows.end[rare] - 1] < _RARE_JUMP * medians[rare]
        sample.flag(rare, Flag.SUSPECT_DATA)
        if (rare & sample.batch.wanted[sample.cases]).any():
            detail = (
                f"On the last day `bpv` is under a third of its usual share of `rv`, and {self.label} reads the rest "
                "as a jump. So large a jump is rare, and it can move the forecast far. Check that day's `bpv`."
            )
            sample.outcome.warn("suspect_data", detail)
        return self.with_regressor(sample, windows, slot, np.maximum(1 - ratios, 0))


def _carried_forward(measure: FloatArray, relative_ratio: FloatArray) -> BoolArray:
    """Days that repeat the one before. Beside a fresh `rv`, a stale bipower variation makes all of a rise a jump.

    Rounded values repeat by chance, so among those only the last day counts, and only if its ratio is unusual.
    """
    repeats = np.append(False, np.abs(np.diff(measure)) < _ROUNDING * measure[1:])
    if not repeats.any():
        return repeats
    others = np.sort(measure[~repeats & (measure > 0)])
    if np.count_nonzero(np.diff(others) < _ROUNDING * others[1:]) > _CHANCE_TIES * len(others):
        repeats[:-1] = False
        repeats[-1] &= not 1 / _UNUSUAL < relative_ratio[-1] < _UNUSUAL
    return repeats
