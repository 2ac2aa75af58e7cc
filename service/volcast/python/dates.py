"""The days that a pandas index stands for. Whatever could be read in two ways is refused."""

from datetime import date
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from volcast.core.base.arrays import BoolArray, DayArray, IntArray
from volcast.core.base.errors import InputError
from volcast.ingest.market.conventions import FRIDAY, MONDAY, SATURDAY, SUNDAY

if TYPE_CHECKING:
    Labels = pd.Index[Any]
else:
    Labels = pd.Index

_DAY = 86_400
_TICKS_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_SUNDAY_MARKETS = (2 * 3600, 6 * 3600)  # The zones from Cairo to Dhaka, where weeks may run from Sunday to Thursday.
_MOST_HOURS = 50
_AS_NUMBERS = (1800_01_01, 2200_12_31)
_TO_DATETIME = "Convert it with `pd.to_datetime`, stating its `format` or `unit`."


class Stamps(NamedTuple):
    days: DayArray
    """Each on the clock of its own time zone."""
    seconds: IntArray
    """Since that day's midnight."""
    offsets: IntArray
    """Each one's seconds east of UTC, and zero where they name no zone."""

    def take(self, rows: BoolArray | IntArray) -> "Stamps":
        return Stamps(self.days[rows], self.seconds[rows], self.offsets[rows])


def stamps_of(labels: Labels, what: str) -> Stamps | None:
    """None for labels that only count the rows."""
    if not isinstance(labels, pd.DatetimeIndex):
        if (converted := _as_datetimes(labels, what)) is None:
            return None
        labels = converted
    clocks = [labels] if labels.tz is None else [labels.tz_localize(None), labels.tz_convert(None)]
    moments = [clock.values for clock in clocks]
    if np.count_nonzero(blank := np.isnat(moments[0])):
        raise InputError("invalid_date", f"{what} has no date in row {blank.argmax() + 1}. Drop or date it.")
    times = list(map(_seconds, moments))
    wall, utc = times[0], times[-1]
    days = wall // _DAY
    seconds = wall - days * _DAY
    if len(days) > 1 and not np.count_nonzero(wall):
        detail = f"{what} is all within a second of 1970-01-01, as when numbers are taken for nanoseconds."
        raise InputError("invalid_date", f"{detail} {_TO_DATETIME}")
    return Stamps(days, seconds, wall - utc)


def _seconds(moments: NDArray[np.datetime64]) -> IntArray:
    return moments.view(np.int64) // _TICKS_A_SECOND[np.datetime_data(moments.dtype)[0]]


def holds_dates(labels: Labels) -> bool:
    try:
        return stamps_of(labels, "") is not None
    except InputError:
        return False


def _as_datetimes(labels: Labels, what: str) -> pd.DatetimeIndex | None:
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp(how="end").normalize()  # A month's value is known at its end.
    if labels.dtype.kind in "iuf":
        if (
            len(labels) > 12
            and labels.min() > 1800_00
            and labels.max() < 2201_00
            and (labels % 100).isin(range(1, 13)).all()
        ):
            return _as_datetimes(_parsed(labels.astype(np.int64).astype(str), "%Y%m", what).to_period("M"), what)
        if not len(labels) or labels.max() < _AS_NUMBERS[0]:
            return None
        if labels.min() >= _AS_NUMBERS[0] and labels.max() <= _AS_NUMBERS[1]:
            return _parsed(labels.astype(np.int64).astype(str), "%Y%m%d", what)
        raise InputError("invalid_date", f"{what} holds numbers such as {labels[0]}, and no dates. {_TO_DATETIME}")
    if labels.dtype.kind == "M":  # Held by pyarrow.
        return pd.DatetimeIndex(labels.astype(object))
    if all(isinstance(label, date | np.datetime64) for label in labels):  # They may be of several zones.
        return pd.DatetimeIndex([pd.Timestamp(label).tz_localize(None) for label in labels])
    # The offset goes, since the day that counts is the one that is written.
    written = (
        pd.Index(labels.astype(str)).str.strip().str.replace(r"(?<=:\d\d)(\.\d+)?(Z|[+-]\d\d:?\d\d)$", "", regex=True)
    )
    if not (plain := np.asarray(written.str.match(r"\d{4}([-/.]\d\d?[-/.]\d\d?|\d{4})(?!\d)"), dtype=bool)).all():
        detail = f"{what} holds {labels[int(plain.argmin())]!r:.40}, which is no date of the form 2024-12-31."
        raise InputError("invalid_date", f"{detail} Rows are days and columns are assets. {_TO_DATETIME}")
    return _parsed(written, "ISO8601", what)


def _parsed(texts: Labels, form: str, what: str) -> pd.DatetimeIndex:
    parsed = pd.DatetimeIndex(pd.to_datetime(texts, format=form, errors="coerce"))
    if parsed.hasnans:
        raise InputError("invalid_date", f"{what} holds {texts[int(parsed.isna().argmax())]!r:.40}, which is no date.")
    return parsed


def by_market(stamps: Stamps) -> list[Stamps]:
    """Of a long table, where one market's Fridays would hide that another has none. Each has its own time of day."""
    hours = np.unique(stamps.seconds)
    parts = (stamps.take(stamps.seconds == hour) for hour in (hours if 1 < len(hours) <= _MOST_HOURS else ()))
    return [part for part in parts if len(np.unique(part.days % 7)) >= 5]


def refuse_shifted(stamps: Stamps, what: str) -> None:
    """Stamps that were moved to another zone fall on the wrong day, and a day early is a look into the future."""
    if not np.count_nonzero(stamps.seconds):
        return
    weekday, late = stamps.days % 7, stamps.seconds >= 10 * 3600
    evenings, mornings = (np.bincount(weekday[(stamps.seconds > 0) & part], minlength=7) for part in (late, ~late))
    may_trade_sundays = _SUNDAY_MARKETS[0] <= stamps.offsets.min() and stamps.offsets.max() <= _SUNDAY_MARKETS[1]
    western_midnights = stamps.offsets.max() < 0 and not ((stamps.seconds - stamps.offsets) % _DAY).any()
    if not may_trade_sundays and evenings[SUNDAY] > 1 and not evenings[FRIDAY]:
        seen = "Sundays but no Fridays, as when midnights are moved to a zone further west, so each may be a day early"
    elif western_midnights and (evenings[SUNDAY] > 1 or np.ptp(stamps.offsets)):  # No local hour moves in summer.
        seen = "UTC's midnights in a zone further west, so each date may be a day early"
    elif mornings[SATURDAY] > 1 and not (weekday == MONDAY).any():
        seen = "Saturdays but no Mondays, as when closes are written in a zone further east, so each may be a day late"
    else:
        return
    mend = "Use `tz_convert` to put them back in the zone that they came in or, if the dates are right, `normalize()`."
    raise InputError("shifted_dates", f"{what} has {seen}. {mend}")


def as_dates(days: DayArray) -> list[date]:
    dates: list[date] = days.astype("datetime64[D]").tolist()
    return dates
