"""Named subsets of the periods, each a mask ``[period]``, for `evaluate_forecasts` to report on separately."""

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray
from volcast.core.base.calendar import period_of, to_date


def volatility_regimes(level: FloatArray, reference: FloatArray | None = None) -> dict[str, BoolArray]:
    """Below the lower quartile of `level` ``[period]``, between the quartiles, and above (Kleen, 2020, Table 1.8).

    `level` is the variance at each origin. Splitting on the outcome instead would reward a forecast that is always high
    in one regime and one that is always low in another. A period whose level is NaN is in no regime. The quartiles
    are those of `reference`, if that is given.
    """
    if np.isnan(level).all():
        return {}
    lower, upper = np.nanquantile(level if reference is None else reference, [0.25, 0.75])
    return {
        "low_volatility": level < lower,
        "normal_volatility": (level >= lower) & (level <= upper),
        "high_volatility": level > upper,
    }


def latest_known_level(realized: FloatArray, horizon_periods: int = 1) -> FloatArray:
    """A `level` from ``[period, asset]`` alone: the median over stocks of the latest outcome known at each origin."""
    level = np.full(len(realized), np.nan)
    known = realized[:-horizon_periods]
    rows = np.flatnonzero(~np.isnan(known).all(axis=1))
    if len(rows):
        level[rows + horizon_periods] = np.nanmedian(known[rows], axis=1)
    return level


def by_year(origins: DayArray) -> dict[str, BoolArray]:
    """One split for each calendar year of `origins` ``[period]``."""
    years = 1970 + period_of(origins, "monthly") // 12
    return {str(year): years == year for year in np.unique(years)}


def by_breaks(origins: DayArray, breaks: DayArray) -> dict[str, BoolArray]:
    """Spans that begin at each of `breaks`, and the one before them, named ``first/last`` by their origins."""
    spans = np.searchsorted(np.sort(breaks), origins, side="right")
    masks = [spans == span for span in np.unique(spans)]
    return {f"{to_date(origins[mask].min())}/{to_date(origins[mask].max())}": mask for mask in masks}
