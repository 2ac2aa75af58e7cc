"""Warnings for data that is sound as it stands, but is often written to mean something else."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.base.errors import Notice
from volcast.ingest.common.notices import listed
from volcast.ingest.common.options import MarketDataOptions

if TYPE_CHECKING:
    from volcast.ingest.market.files import MarketData

_LARGE_FALL = 0.2  # From here on, a simple return read as a log is a fifth or more too small in variance.
_TEN_SHORT_WEEKS = 40
_MONDAY = 4  # As a day number modulo seven.
EARLY_RETURNS = Notice(
    "early_returns",
    "The newest row of the returns is empty and the oldest is not, as after `shift(-1)`, or `pct_change` on prices "
    "that ran from newest to oldest. If so, each return is a day early, and in the second case has the wrong "
    "sign: give the prices instead. If that day is only missing, drop its row.",
)


def file_conventions(data: "MarketData", options: MarketDataOptions) -> list[Notice]:
    """For Python and the command line, where nobody looks at how a file was `understood`."""
    notices = period_starts({symbol: table.days for symbol, table in data.tables.items()})
    alone = {
        symbol: own
        for symbol, own in data.tables.items()
        if "return" in own.columns and not {"close", "adj_close"} & {*own.columns}
    }
    notices += lost_weekdays({symbol: own.days[~np.isnan(own.columns["return"])] for symbol, own in alone.items()})
    notices += [EARLY_RETURNS] if data.returns_end_blank else []
    says_log = any(re.search(r"log.?ret", header, re.IGNORECASE) for header in data.understood.get("columns", ()))
    if data.understood["return_type"] == "simple" or "return_type" in options.model_fields_set or says_log:
        return notices
    return notices + large_falls({symbol: own.columns["return"] for symbol, own in alone.items()})


def lost_weekdays(calendars: Mapping[str, DayArray]) -> list[Notice]:
    """Of the days with a return. Beside an asset that trades at weekends, differences leave every Monday empty."""
    latest = {name: days[-_TEN_SHORT_WEEKS:] for name, days in calendars.items() if len(days) >= _TEN_SHORT_WEEKS}
    short = [name for name, days in latest.items() if days[-1] - days[0] < 12 * 7 and len({*(days % 7).tolist()}) == 4]
    return lost_returns(short, "fall on only four days of the week")


def lost_returns(names: list[str], seen: str) -> list[Notice]:
    detail = (
        f"The returns of {listed(names)} {seen}. `pct_change` and `diff` give no return for the day after an empty "
        "row, such as another asset's trading day. Those moves are then missing, and the forecast may be far too low. "
        "Give the prices instead."
    )
    return [Notice("lost_returns", detail)] if names else []


def large_falls(returns: Mapping[str, FloatArray], scale: float = 1) -> list[Notice]:
    """Of returns that were taken for logs without being told so. `scale` is 100 for percent."""
    falls = {name: float(np.fmin.reduce(own, initial=0.0)) / scale for name, own in returns.items()}
    if not (falls := {name: fall for name, fall in falls.items() if -1 < fall < -_LARGE_FALL}):
        return []
    name = min(falls, key=falls.__getitem__)
    detail = (
        f"The returns were read as log returns, and for {listed(falls)} that matters: if {name}'s {falls[name]:.1%} is "
        f"a simple return, as `pct_change` gives, its log is {np.log1p(falls[name]):.1%}, and the forecast is too low. "
        'Say `return_type="simple"` or `"log"`.'
    )
    return [Notice("return_type_unstated", detail)]


def period_starts(calendars: Mapping[str, DayArray]) -> list[Notice]:
    """A weekly or monthly bar that is dated at its start holds a close from after its date."""
    if not (early := [name for name, days in calendars.items() if _starts_periods(days)]):
        return []
    detail = (
        f"The dates of {listed(early)} are the starts of weeks or months, as in Yahoo's bars and after "
        '`resample("MS")`. If each value is that of its period\'s end, it is used before it was known: at `as_of`, at '
        "a backtest's origins and beside other data. Date it at the end."
    )
    return [Notice("period_start_dates", detail)]


def _starts_periods(days: DayArray) -> bool:
    """Nine in ten will do, since a vendor's last bar may bear today's date."""
    if len(days) < 10 or days[-1] - days[0] < 6 * (len(days) - 1):
        return False
    dates = days.astype("datetime64[D]")
    opens_month = (dates - dates.astype("datetime64[M]")).astype(np.int64) < 4  # After a weekend and a holiday.
    return bool(max(opens_month.mean(), (days % 7 == _MONDAY).mean()) >= 0.9)
