"""Whether returns and variances can be in the units claimed for them, and their conversion to decimal logs."""

from typing import NamedTuple

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.base.errors import InputError, Notice
from volcast.core.data.daily import IMPLIED, RETURN_COLUMNS, VARIANCE_COLUMNS, DailyTable
from volcast.core.screening.rv_mismatch import rv_mismatch
from volcast.ingest.common.options import Units

PERCENT_DIVISORS = {**dict.fromkeys(RETURN_COLUMNS, 1e2), **dict.fromkeys(VARIANCE_COLUMNS, 1e4), "rq": 1e8}
PERCENT_DIVISORS |= {"delisting_return": 1e2, IMPLIED: 1e2}

FEW_VALUES = 5
FEW_MISJUDGED = 0.1
"""If more of the assets that come together are in unlikely units, the rest are in doubt too."""
_POINTS = 5.0  # As a decimal, an implied volatility of 500%.
_LARGEST_LOG = 14.0  # Of a price of a million.


class _Bounds(NamedTuple):
    """Limits on the median size of a column's non-zero values, as written."""

    impossible: float  # Not decimal, even for one wild day.
    refused: float
    doubtful: float
    tiny: float  # Too small to be percent.


_RETURN_BOUNDS = _Bounds(1.0, 0.2, 0.08, 0.04)
_VARIANCE_BOUNDS = _Bounds(1.0, 0.1, 0.015, 0.003)
_BOUNDS = {**dict.fromkeys(RETURN_COLUMNS, _RETURN_BOUNDS), **dict.fromkeys(VARIANCE_COLUMNS, _VARIANCE_BOUNDS)}


def judge_units(label: str, columns: dict[str, FloatArray], units: Units | None) -> list[Notice]:
    """Refuse, or warn of, columns whose size as written does not suit `units`."""
    notices = []
    for name, cells in columns.items():
        if name in _BOUNDS and (notice := _judge_size(label, name, cells, units)):
            notices.append(notice)
    if (
        units != "percent"
        and IMPLIED in columns
        and (columns[IMPLIED] > _POINTS).sum() > (columns[IMPLIED] <= _POINTS).sum()
    ):
        detail = f"{label}: `{IMPLIED}` seems to be in percent, and `units` is decimal. Only its movement is used."
        notices.append(Notice("unlikely_units", detail))
    return notices[:1]


def _judge_size(label: str, name: str, cells: FloatArray, units: Units | None) -> Notice | None:
    bounds = _BOUNDS[name]
    sizes = np.abs(cells)
    count = np.count_nonzero(sizes > 0)
    # Counting settles the usual case without the cost of a median.
    usual = sizes > bounds.tiny if units == "percent" else (sizes > 0) & (sizes <= bounds.doubtful)
    if count == 0 or 2 * np.count_nonzero(usual) > count:
        return None
    few = count < FEW_VALUES
    if not few and np.nanmin(cells) == np.nanmax(cells):
        return None  # A constant series has no units to speak of, and the engine names it for what it is.
    median = float(np.median(sizes[sizes > 0]))
    seen = f"{label}: the median size of `{name}` is {median:.3g}"
    if units == "percent":
        if few or median > bounds.tiny or name == "overnight_return":
            return None
        return Notice(
            "unlikely_units", f"{seen}, which is very small for percent. If it is decimal, say units=decimal."
        )
    if units is None and median > (bounds.impossible if few else bounds.refused):
        raise InputError(
            "unlikely_units",
            f"{seen}, which is too large for daily decimal data and is likely percent. "
            "Say units=percent, or units=decimal if it really is decimal.",
        )
    if median > (bounds.doubtful if units is None else bounds.refused):
        return Notice(
            "unlikely_units", f"{seen}, which is very large for decimal. If it is percent, say units=percent."
        )
    return None


def refuse_prices_as_returns(label: str, returns: FloatArray, units: Units | None) -> None:
    """Returns fall about half of the time. The longer a series goes without a fall, the less size it takes to tell."""
    if (returns <= 0).any():
        return
    known = returns[~np.isnan(returns)]
    if len(known) < 3 or known.min() == known.max():
        return
    largest_likely = 20.0 if len(known) < 20 else 0.5 if len(known) < 60 or units == "percent" else 0.05
    if (median := float(np.median(known))) > largest_likely:
        raise InputError(
            "unlikely_units",
            f"{label}: all {len(known)} returns are positive, with a median of {median:.4g}, so they look like prices "
            "or gross returns. Give prices as `close`, or subtract one from gross returns.",
        )


def refuse_logs_as_prices(label: str, name: str, prices: FloatArray) -> None:
    """Prices are quoted to a few decimals. If only their exponentials are, they are logs, which look too calm."""
    _refuse_logs(label, name, prices, 1.0)
    if (prices[-60:] > 100).all():  # 100 times the log, as before taking percent returns.
        _refuse_logs(label, name, prices[-60:] / 100, 100.0)


def _refuse_logs(label: str, name: str, prices: FloatArray, scale: float) -> None:
    if not (small := prices[-60:] < _LARGEST_LOG).any() or len(latest := np.unique(prices[-60:][small])) < 15:
        return
    finest = 1e-6 if (latest.astype(np.float32) == latest).all() else 4e-15
    rounding = next((tick for tick in 10.0 ** -np.arange(13) if _on_grid(latest, tick, 1e-14)), finest)
    for base in (np.e, 10.0):
        quotes = base**latest
        slack = quotes * np.log(base) * rounding
        single = np.spacing(quotes.astype(np.float32)).astype(np.float64)
        if any((slack < tick / 20).all() and _on_grid(quotes, tick, slack) for tick in (1e-2, 1e-4, 1e-6, single)):
            raise InputError(
                "unlikely_prices",
                f"{label}: `{name}` holds logarithms, such as {scale * latest[-1]:.6g} for a price of "
                f"{quotes[-1]:.8g}. Give the prices themselves, or their log returns.",
            )


def _on_grid(values: FloatArray, tick: float | FloatArray, slack: float | FloatArray) -> bool:
    return bool((np.abs(values - np.round(values / tick) * tick) <= slack).all())


def compare_variances(label: str, table: DailyTable) -> list[Notice]:
    """Warn where `rv` cannot be the variance of the returns, whether those are given or follow from prices."""
    if "rv" not in table.columns or not (seen := rv_mismatch(table.log_returns(), table.columns["rv"])):
        return []
    detail = (
        f"{label}: {seen}. It should be a daily variance in the square of the returns' units: not a volatility, and "
        "not annualised."
    )
    return [Notice("rv_mismatch", detail)]
