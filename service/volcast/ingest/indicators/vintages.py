"""Vintages laid out as a column for each release, or as spells of validity, turned into dated releases."""

import re
from datetime import date

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.base.calendar import Frequency, period_end, period_of, to_day
from volcast.core.data.indicator import IndicatorRows
from volcast.ingest.reading.date_text import full_year, read_date

_DAY_SUFFIX = re.compile(r"(.*?)[ _.]?((?:19|20)\d\d-?\d\d-?\d\d)(?:T00:00:00)?")
_PERIOD_SUFFIX = re.compile(r"(.*?)[ _.]?((?:19|20)?\d\d):?([MQ])(\d\d?)", re.IGNORECASE)


def vintage_of(header: str) -> tuple[str, int] | None:
    """The series and release day in a header such as `GDP_20240125`, `GDP24M1` or `GDP24Q1`.

    A vintage named by its month or quarter counts from that period's last day, so that it is never used too early.
    """
    if (found := _DAY_SUFFIX.fullmatch(header[:100])) and (reading := read_date(found[2], None)):
        return found[1], reading.day
    if found := _PERIOD_SUFFIX.fullmatch(header[:100]):
        frequency: Frequency = "monthly" if found[3] in "Mm" else "quarterly"
        month = int(found[4]) * (1 if frequency == "monthly" else 3)
        if 1 <= month <= 12:
            day = np.array([to_day(date(full_year(found[2]), month, 1))])
            return found[1], int(period_end(period_of(day, frequency), frequency)[0])
    return None


def releases_from_columns(days: DayArray, released: DayArray, values: FloatArray) -> tuple[IndicatorRows, bool]:
    """The changes from each vintage to the next, from `values[observation, vintage]` with vintages in order.

    A blank after a value withdraws it, unless most vintages have such blanks: then the file lists only what each
    release changed, and the second result is True.
    """
    present = ~np.isnan(values)
    before = np.column_stack([np.full(len(days), np.nan), values[:, :-1]])
    withdrawn = ~present & ~np.isnan(before)
    changes_only = len(released) > 2 and bool(withdrawn[:, 1:].any(axis=0).mean() > 0.5)
    changed = present & (values != before)
    observation, vintage = np.nonzero(changed if changes_only else changed | withdrawn)
    return IndicatorRows(days[observation], released[vintage], values[observation, vintage]), changes_only


def releases_from_spells(days: DayArray, first: DayArray, last: DayArray, values: FloatArray) -> IndicatorRows:
    """Releases from values that each held from `first` through `last`.

    A spell that no other follows at once ends in a withdrawal, unless it runs to the end of what was asked for. Spells
    cut in two by the borders of a query are joined.
    """
    order = np.lexsort((first, days))
    days, first, last, values = days[order], first[order], last[order], values[order]
    followed = np.append((days[1:] == days[:-1]) & (first[1:] <= last[:-1] + 1), False)
    ended = ~followed & (last < last.max())
    days, first = np.append(days, days[ended]), np.append(first, last[ended] + 1)
    values = np.append(values, np.full(np.count_nonzero(ended), np.nan))
    order = np.lexsort((first, days))
    days, first, values = days[order], first[order], values[order]
    before = np.append(np.nan, np.where(days[1:] == days[:-1], values[:-1], np.nan))
    news = (values != before) & ~(np.isnan(values) & np.isnan(before))
    return IndicatorRows(days[news], first[news], values[news])
