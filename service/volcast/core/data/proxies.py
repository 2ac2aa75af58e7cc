"""Daily variance proxies: which one an asset gets at an origin, and its values."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.base.compiled import summing_kernel
from volcast.core.data import marks
from volcast.core.data.panel import Panel
from volcast.core.data.windows import Windows, pack

Proxy = Literal["rv_scaled", "rv", "range", "squared_returns", "rv_overnight"]
PROXIES: tuple[Proxy, ...] = get_args(Proxy)
Series = Proxy | Literal["returns"]

STALE_AFTER_DAYS = 5
SCALING_DAYS = 1008
_AUTOMATIC = PROXIES[:4]
_ENOUGH_DAYS = 252
_SCALED: dict[Series, str] = {"rv_scaled": "rv", "range": "range"}
_IS_SCALED = np.array([name in _SCALED for name in PROXIES])
_NO_GUIDE_TO_SCALE = {
    "rv": marks.RV_MISSES_MOVE | marks.BAD_RV | marks.HIGH_RV | marks.SPLIT | marks.JUMP,
    "range": marks.RANGE_MISSES_MOVE | marks.BAD_RANGE | marks.WIDE_RANGE | marks.SPLIT | marks.JUMP,
}
_COLUMNS: dict[Series, tuple[str, ...]] = {
    "returns": ("returns",),
    "rv_scaled": ("rv",),
    "rv": ("rv",),
    "range": ("range",),
    "squared_returns": ("returns",),
    "rv_overnight": ("rv", "overnight"),
}
REQUIREMENTS: dict[Series, str] = {
    "returns": "returns or prices",
    "rv_scaled": "`rv` together with returns or prices",
    "rv": "`rv`",
    "range": "`open`, `high`, `low` and `close`",
    "squared_returns": "returns or prices",
    "rv_overnight": "`rv` together with `overnight_return`, or with `open` and `close`",
}


@dataclass(frozen=True)
class Coverage:
    """Where each case's history lies in `observed`, the panel rows that hold a series."""

    observed: IntArray
    first: IntArray
    end: IntArray
    behind: IntArray
    """The asset's days between the last observation and the origin."""

    @staticmethod
    def of(panel: Panel, columns: tuple[str, ...], row: IntArray) -> "Coverage":
        observed = panel.observed(*columns)
        first = observed.searchsorted(panel.offsets)[panel.view_of(row)]
        end = observed.searchsorted(row, side="right")
        behind = row - observed[end - 1] if len(observed) else np.zeros_like(row)
        return Coverage(observed, first, end, behind)

    @property
    def count(self) -> IntArray:
        return self.end - self.first

    @property
    def fresh(self) -> BoolArray:
        return (self.count > 0) & (self.behind <= STALE_AFTER_DAYS)


def is_scaled(proxy: IntArray) -> BoolArray:
    """Of positions in `PROXIES`: those that measure the session, and are scaled to the whole day."""
    return _IS_SCALED[proxy]


def coverage(panel: Panel, series: Series, row: IntArray) -> Coverage:
    return Coverage.of(panel, _COLUMNS[series], row)


def choose_proxies(panel: Panel, row: IntArray, min_observations: int) -> IntArray:
    """For each case, the position in `PROXIES` of the first that it can use, judged on data up to the origin.

    A proxy must be up to date and long enough, so that a month of RV does not displace twenty years of prices.
    """
    if not panel.names & {"rv", "range"}:
        return np.full(len(row), PROXIES.index("squared_returns"))
    counts = []
    for proxy in _AUTOMATIC:
        columns = (*_COLUMNS[proxy], "returns") if proxy in _SCALED else _COLUMNS[proxy]
        covered = Coverage.of(panel, columns, row)
        sound = covered.fresh & ~_mostly_zero(panel, row) if proxy == "range" else covered.fresh
        counts.append(np.where(sound, covered.count, 0))
    count = np.array(counts)
    enough = np.minimum(max(_ENOUGH_DAYS, min_observations), 0.8 * count.max(axis=0))
    usable = (count >= enough) & (count > 0)
    return np.where(usable.any(axis=0), usable.argmax(axis=0), PROXIES.index("squared_returns"))


def lapsed(panel: Panel, row: IntArray, proxy: IntArray) -> BoolArray:
    """The cases that had a better proxy than their `proxy` until some day of the last year."""
    found = np.zeros(len(row), dtype=np.bool_)
    for better in (name for name in _AUTOMATIC if _SCALED.get(name) in panel.names):
        covered = Coverage.of(panel, (_SCALED[better], "returns"), row)
        stopped = (covered.count >= _ENOUGH_DAYS) & ~covered.fresh & (covered.behind <= _ENOUGH_DAYS)
        found |= stopped & (proxy > _AUTOMATIC.index(better))
    return found


def _mostly_zero(panel: Panel, row: IntArray) -> BoolArray:
    """Some feeds fill the open, high and low with the close, and that is no range."""
    if "range" not in panel.names:
        return np.zeros(len(row), dtype=np.bool_)
    zeros, first = panel.zeros("range", marks.ZERO_RANGE), panel.start_of_last(row, _ENOUGH_DAYS)
    return 2 * (zeros.searchsorted(row, side="right") - zeros.searchsorted(first)) > row + 1 - first


def daily_values(panel: Panel, series: Series, rows: IntArray) -> FloatArray:
    """Before scaling."""
    if not len(rows):
        return np.empty(0)
    values = panel.column(_COLUMNS[series][0])[rows]
    if series == "squared_returns":
        return values**2
    return values + panel.column("overnight")[rows] ** 2 if series == "rv_overnight" else values


def scale_factors(panel: Panel, series: Series, row: IntArray) -> FloatArray:
    """Squared returns over the intraday measure, summed on up to 1,008 days that have both (Hansen and Lunde, 2005).

    One for a series that is not scaled; NaN where no day has both. Days that the screen mended or doubts are left
    out, since one of them could set the scale for four years.
    """
    if series not in _SCALED:
        return np.ones(len(row))
    both = Coverage.of(panel, (_SCALED[series], "returns"), row)
    if not len(both.observed):
        return np.full(len(row), np.nan)
    start = np.maximum(both.first, both.end - SCALING_DAYS)
    odd = unscalable_rows(panel, series)
    places = both.observed.searchsorted(odd)
    places = places[both.observed[np.minimum(places, len(both.observed) - 1)] == odd]
    columns = panel.column("returns"), panel.column(_SCALED[series])
    return _sum_ratios(*columns, both.observed, start, both.end, places, *map(places.searchsorted, (start, both.end)))


def unscalable_rows(panel: Panel, series: Series) -> IntArray:
    return panel.rows_marked(_NO_GUIDE_TO_SCALE[_SCALED[series]])


def series_windows(panel: Panel, series: Series, row: IntArray, length: int) -> Windows:
    """The last `length` observations up to each row."""
    if np.count_nonzero(row[1:] < row[:-1]):
        order = np.argsort(row, kind="stable")
        return series_windows(panel, series, row[order], length).take(np.argsort(order))
    covered = coverage(panel, series, row)
    rows, start, end = pack(covered.observed, np.maximum(covered.first, covered.end - length), covered.end)
    scale = scale_factors(panel, series, row)
    return Windows(daily_values(panel, series, rows), panel.days[rows], rows, start, end, scale)


@summing_kernel
def _sum_ratios(
    returns: FloatArray,
    measure: FloatArray,
    rows: IntArray,
    start: IntArray,
    end: IntArray,
    odd: IntArray,
    odd_start: IntArray,
    odd_end: IntArray,
) -> FloatArray:
    """Over ``rows[start:end]``, without the positions ``odd[odd_start:odd_end]`` unless they are most of them."""
    ratios = np.empty(len(start))
    for case in range(len(start)):
        squared = measured = 0.0
        first, few = start[case], 2 * (odd_end[case] - odd_start[case]) < end[case] - start[case]
        for skip in range(odd_start[case] if few else odd_end[case], odd_end[case] + 1):
            stop = odd[skip] if skip < odd_end[case] else end[case]
            own = rows[first:stop]
            for day in range(len(own)):
                squared += returns[np.uint64(own[day])] ** 2
                measured += measure[np.uint64(own[day])]
            first = stop + 1
        ratios[case] = squared / measured if measured > 0 else (0.0 if end[case] > start[case] else np.nan)
    return ratios
