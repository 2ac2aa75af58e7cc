"""Local clock times as instants, which are UTC microseconds."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from volcast.core.base.arrays import DayArray, IntArray
from volcast.core.base.errors import InputError

SECOND = 1_000_000
MINUTE, DAY = 60 * SECOND, 86_400 * SECOND
UNCLEAR = int(np.iinfo(np.int64).min)
"""The instant of a clock time that daylight saving skips or repeats."""
_QUARTER_HOUR = 15 * MINUTE


def checked_zone(name: str) -> str:
    name = "UTC" if name.strip().upper() in ("UTC", "Z") else name.strip()
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError) as error:
        raise InputError(
            "invalid_option", f"`timezone` {name!r} is not known. Give a name such as America/New_York or UTC."
        ) from error
    return name


def to_instants(local: IntArray, zone: str) -> IntArray:
    """Local clock times as UTC. Clocks change on the quarter hour, so each quarter is looked up once."""
    codes, quarters = pd.factorize(local // _QUARTER_HOUR)
    clock = quarters * _QUARTER_HOUR
    zoned = pd.DatetimeIndex(clock.astype("datetime64[us]")).tz_localize(ZoneInfo(zone), "NaT", "NaT")
    unclear = zoned.isna()
    shifts = np.where(unclear, clock, zoned.tz_convert(None).to_numpy("datetime64[us]").astype(np.int64)) - clock
    instants: IntArray = local + shifts[codes]
    instants[unclear[codes]] = UNCLEAR
    return instants


def at_clock(days: DayArray, clock: int, zone: str) -> IntArray:
    local = days * DAY + clock
    instants = to_instants(local, zone)
    return np.where(instants == UNCLEAR, to_instants(local + 120 * MINUTE, zone) - 120 * MINUTE, instants)
