"""The screen, for series that are read whole at every origin. No value may rest on a verdict that came later."""

from collections.abc import Iterator

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.base.errors import Notice
from volcast.core.base.flags import Flag
from volcast.core.data import marks
from volcast.core.data.daily import DailyTable, differing
from volcast.core.data.panel import PERCENT, Asset, Panel
from volcast.core.engine.doubts import describe_findings

OF_MEASURES = marks.OF_RV | marks.PADDED | marks.SIZE_SHIFT
OF_RETURNS = ~(marks.OF_RANGE | marks.OF_RV)


def screened_measure(table: DailyTable, asset: Asset, values: FloatArray) -> FloatArray:
    """A realized measure in percent squared, in step with each day's `rv` as the screen judged it on that day."""
    values = PERCENT**2 * values
    if "rv" not in table.columns:
        return values
    raw, rv = PERCENT**2 * table.columns["rv"], asset.columns["rv"].copy()
    for row, then in _unsettled(asset):
        rv[row] = then.columns["rv"][row]
    share = np.divide(values, raw, out=np.where(np.isnan(values), np.nan, 1.0), where=raw > 0)
    return np.where(differing(rv, raw), rv * share, values)


def days_of_hindsight(asset: Asset) -> DayArray:
    """Days on which the returns so far were not yet screened as they are in the end, as before a spike reverses."""
    returns = asset.columns["returns"]
    rows = [row for row, then in _unsettled(asset) if differing(then.columns["returns"], returns[: row + 1]).any()]
    return asset.days[rows]


def screen_notices(symbol: str, asset: Asset, concern: int, last_day: int | None) -> list[Notice]:
    if last_day is not None and last_day < asset.days[0]:
        return []
    known = asset if last_day is None else asset.as_known_on(last_day)
    last = int(np.searchsorted(known.days, known.days[-1] if last_day is None else last_day, side="right")) - 1
    flags, panel = (Flag.SCREENED, Flag.SUSPECT_DATA), Panel([known])
    return [notice for flag in flags for notice in describe_findings(symbol, panel, flag, 0, last, concern)]


def _unsettled(asset: Asset) -> Iterator[tuple[int, Asset]]:
    """Each row on whose day some verdict was still open, with the asset as it was known then."""
    for span in zip(asset.pending.first, asset.pending.settled, strict=True) if asset.pending else ():
        for row in range(*np.searchsorted(asset.days, span).tolist()):
            yield row, asset.as_known_on(int(asset.days[row]))
