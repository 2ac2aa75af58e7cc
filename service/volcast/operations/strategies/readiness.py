"""The day of a rebalance, and whether its data is in. People trade on what is published, so it waits."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from volcast.core.base.calendar import Frequency, to_date, to_day, weekdays_between
from volcast.core.base.errors import ConflictError, Notice
from volcast.core.data.proxies import STALE_AFTER_DAYS
from volcast.ingest.common.exchanges import calendar_notice, sessions_between
from volcast.operations.common.schemas import listed
from volcast.operations.forecasting.inputs import FOREVER, Inputs
from volcast.operations.forecasting.planning import day_of
from volcast.operations.strategies.attendance import WAITED_DAYS, Attendance, last_trade
from volcast.operations.strategies.definition import Strategy

_MEND = "Upload it, or go ahead without it by `force`."
_BRIEF = {"daily": 1, "weekly": 7}  # With the days of a period.
_LONGEST_GAP = 3  # Sessions by which the rebalance may precede the day asked for.
_LONGEST_HOLIDAY = 10  # The same where holidays are not known: Shanghai shuts for up to seven weekdays.


class SomeMissingError(ConflictError):
    """Most of the day's data is in, but not all."""


@dataclass(frozen=True)
class Dating:
    origin: int
    covers: int
    """The day asked for, if the data has gone past it: no later rebalance could stand for that day."""
    warnings: list[Notice]


def date_rebalance(inputs: Inputs, strategy: Strategy, as_of: date | None, force: bool) -> Dating:
    """Its day is the last with data by `as_of`. It is refused if sessions are missing between the two."""
    quoted = inputs.calendar[inputs.calendar <= day_of(as_of, FOREVER)]
    if not len(days := quoted[quoted <= last_trade(inputs, day_of(as_of, FOREVER))]):
        raise ConflictError("data_missing", f"No member of {strategy.universe} has data by then. Upload it first.")
    calendar, recent = strategy.calendar, days[: -_LONGEST_HOLIDAY - 2 : -1].tolist()
    origin = next((day for day in recent if not _is_filled_holiday(inputs, day, calendar)), recent[0])
    if as_of is None:
        return Dating(origin, origin, [])

    asked = to_day(as_of)
    members = Attendance.on(inputs, asked)
    # Once later days are in, a day without data is one on which the market was shut, whatever the calendar says.
    has_moved_on = members.has_moved_on
    if has_moved_on and not force:
        origin = next((day for day in recent if Attendance.on(inputs, day).is_broad), origin)
    skipped = sessions_between(origin, min(asked, origin + 62), calendar)
    unknown = calendar_notice(asked, calendar)
    ends = f"The data of {strategy.universe} {'stops' if has_moved_on else 'ends'} on {to_date(origin)}"
    ends += " (later rows only repeat that day)" if quoted[-1] > days[-1] == origin else ""
    missing = members.names(~members.traded_since(asked, asked))
    # A daily or weekly schedule would otherwise stop for good at a hole that is longer than its period.
    may_pass = has_moved_on and (force or strategy.frequency in _BRIEF)
    if len(skipped) > (_LONGEST_HOLIDAY if unknown and has_moved_on else _LONGEST_GAP) and not may_pass:
        mend = _MEND if has_moved_on else "Upload the rest."
        raise ConflictError("data_missing", f"{ends}, well before {as_of}. {mend}", missing=missing)
    warnings = [unknown] if unknown else []
    if len(skipped):
        detail = f"{ends}, and lacks the {calendar} session of {to_date(skipped[0])}."
        if not (force or has_moved_on):
            raise ConflictError("data_missing", f"{detail} {_MEND}", missing=missing)
        warnings.append(Notice("session_missing", f"{detail} The rebalance is dated the earlier day."))
    return Dating(origin, asked if has_moved_on else origin, warnings)


def _is_filled_holiday(inputs: Inputs, day: int, calendar: str) -> bool:
    return Attendance.on(inputs, day).is_frozen and not len(sessions_between(day - 1, day, calendar))


def require_data(inputs: Inputs, strategy: Strategy, day: int, frequency: Frequency, waits: bool = True) -> None:
    """Most of the universe must have the day's data, and so must the rest, the market and daily indicators at first.

    Nothing that ended over a month before is waited for. And once most members are more than five days past the
    day, those still absent are taken to be halted or delisted, and the rebalance goes ahead without them.

    A daily or weekly run waits only for those that had data a period before, and only until most have a later day.
    Unless it `waits`, most of the universe is enough.
    """
    members, study = Attendance.on(inputs, day), inputs.study
    present = members.present
    if not members.mostly(present):
        missing = members.names(~present & members.counted) or [f"universe {strategy.universe}"]
        detail = (
            f"Half or more of {strategy.universe} has no data on {to_date(day)}: {listed(missing)}. "
            "If that date is a slip, delete it or give `as_of`. If they no longer trade, end their membership. "
            "Otherwise upload their data, or go ahead without it by `force`."
        )
        raise ConflictError("data_missing", detail, missing=missing)
    if members.is_frozen:
        missing = members.names(members.counted & ~members.traded_since(day, day))
        detail = (
            f"The data of {to_date(day)} only repeats the day before for {listed(missing)}, as from a feed that has "
            "stuck. Upload the real prices, or go ahead without them by `force`."
        )
        raise ConflictError("data_missing", detail, missing=missing)
    if np.median(weekdays_between(members.then[present], members.latest[present])) > STALE_AFTER_DAYS:
        return
    if not waits or (frequency in _BRIEF and members.has_moved_on):
        return
    recent = (members.then > day - WAITED_DAYS) | (members.then == -FOREVER)
    if frequency in _BRIEF:
        earlier = inputs.calendar[inputs.calendar <= day - _BRIEF[frequency]]
        recent = members.then >= earlier.max(initial=-FOREVER)
    missing = members.names(recent & (members.latest < day))
    if (market := study.market) and strategy.market:
        missing += [] if (market.days[market.has_data] >= day).any() else [strategy.market]
    for indicator in (one for key, one in study.indicators.items() if key != inputs.spare_indicator):
        if indicator.frequency == "daily" and indicator.rows.days.max() < day and not indicator.publication_lag_days:
            missing.append(indicator.name)
    if missing := list(dict.fromkeys(missing)):
        detail = f"The data of {to_date(day)} is missing for {listed(missing)}. {_MEND}"
        raise SomeMissingError("data_missing", detail, missing=missing)
