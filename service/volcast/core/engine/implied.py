"""Carrying what was found in an implied volatility to the rows of the models that read it."""

import numpy as np

from volcast.core.base.arrays import BoolArray, IntArray
from volcast.core.base.calendar import iso_dates
from volcast.core.base.errors import Notice
from volcast.core.base.flags import Flag
from volcast.core.data.daily import IMPLIED
from volcast.core.data.panel import Panel
from volcast.core.screening.implied import FINDING, REPEATED, STEEP_RISE, WORDING

DAYS_FLAGGED = 22
_LATE_AFTER, _GONE_AFTER = 2, 63
_DATES_NAMED = 3


def implied_flags(panel: Panel, row: IntArray) -> IntArray:
    """`screened` for a month after a value was changed or left out, `suspect_data` on the day of a steep rise, and
    `gaps` for a quarter after the values stop.
    """

    def lately(rows: IntArray, days: int) -> BoolArray:
        return rows.searchsorted(row, side="right") > rows.searchsorted(panel.start_of_last(row, days))

    sound, found = panel.observed(IMPLIED), panel.observed(FINDING)
    flags = (lately(sound, _GONE_AFTER) & ~lately(sound, _LATE_AFTER)) * Flag.GAPS
    if len(found):
        code = panel.column(FINDING)[found]
        rises, repeats = code == STEEP_RISE, code == REPEATED  # One repeat is mostly chance, and matters for a day.
        flags |= (lately(found[~rises & ~repeats], DAYS_FLAGGED) | lately(found[repeats], 1)) * Flag.SCREENED
        flags |= lately(found[rises], 1) * Flag.SUSPECT_DATA
    return flags


def describe_implied(name: str, panel: Panel, flag: Flag, first: int, last: int, dated: bool = True) -> list[Notice]:
    """The warning behind `screened` or `suspect_data`, if the rows from `first` to `last` call for one."""
    if FINDING not in panel.names:
        return []
    findings, sentences = panel.column(FINDING)[first : last + 1], []
    for code, wording in WORDING.items():
        if (code == STEEP_RISE) == (flag == Flag.SUSPECT_DATA) and len(
            rows := first + np.flatnonzero(findings == code)
        ):
            shown = rows[-_DATES_NAMED:]
            days = (
                iso_dates(panel.days[shown]) if dated else [f"entry {n + 1}" for n in shown - panel.first_rows(shown)]
            )
            when = ", ".join(days) + (f" and {len(rows) - len(shown)} earlier days" if len(rows) > len(shown) else "")
            sentences.append(f"On {when}, {wording.cause} ({wording.done or 'it was left in'}).")
    return [Notice(str(flag.name).lower(), f"{name}: {' '.join(sentences)}")] if sentences else []
