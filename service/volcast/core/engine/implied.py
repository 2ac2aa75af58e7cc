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
_LONGEST_HARMLESS_GAP, _DAYS_TO_CATCH_UP = 4, 10
_DATES_NAMED = 3


def implied_flags(panel: Panel, row: IntArray) -> IntArray:
    """`screened` for a month after a value was changed or left out, `suspect_data` on the day of a steep rise, and
    `gaps` for a quarter after the values stop and for ten days after they come back from a gap of a week.
    """

    def lately(rows: IntArray, days: int) -> BoolArray:
        return rows.searchsorted(row, side="right") > rows.searchsorted(panel.start_of_last(row, days))

    sound, found = panel.observed(IMPLIED), panel.observed(FINDING)
    # The origin's own value matters most, on the first day of a crash. If the screen took it out, the screen says so.
    late = ~lately(sound, _LATE_AFTER) | ~(lately(sound, 1) | lately(found, 1))
    after_gap = np.flatnonzero(np.diff(sound) > _LONGEST_HARMLESS_GAP + 1) + 1
    resumed = sound[after_gap][sound[after_gap - 1] >= panel.first_rows(sound[after_gap])]
    flags = ((lately(sound, _GONE_AFTER) & late) | lately(resumed, _DAYS_TO_CATCH_UP)) * Flag.GAPS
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
