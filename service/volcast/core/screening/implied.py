"""The screen for an asset's own implied volatility, of which only the movement need be right.

A fall lowers a forecast, so a steep one counts only once the next value bears it out. A rise counts at once, and is
taken out if the next value takes it back. Nothing else rests on later days.
"""

import math

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray, IntArray
from volcast.core.base.compiled import kernel
from volcast.core.data.daily import IMPLIED, DailyTable
from volcast.core.data.marks import Wording

FINDING = "implied_finding"
"""An asset's column, with one of the codes below on each row where something was found."""
NOT_POSITIVE, OTHER_UNIT, UNCONFIRMED, SPIKE, FROZEN, NEW_LEVEL, STEEP_RISE, REPEATED = range(1, 9)
WORDING = {
    NOT_POSITIVE: Wording("bad_implied_volatility", f"`{IMPLIED}` is zero or negative", "it is left out"),
    OTHER_UNIT: Wording("units_changed", f"`{IMPLIED}` changes its unit a hundredfold", "it is converted"),
    UNCONFIRMED: Wording(
        "implied_volatility_jump",
        f"`{IMPLIED}` is too far from the value before it to be taken alone",
        "it is left out",
    ),
    SPIKE: Wording("implied_volatility_jump", f"`{IMPLIED}` jumps and comes straight back", "it is left out"),
    FROZEN: Wording("stale_implied_volatility", f"`{IMPLIED}` stands still", "it is left out"),
    REPEATED: Wording("stale_implied_volatility", f"`{IMPLIED}` repeats the value before it", "it is left out"),
    NEW_LEVEL: Wording(
        "units_changed", f"`{IMPLIED}` has settled at a level that suggests another measure", "it is joined to the old"
    ),
    STEEP_RISE: Wording("implied_volatility_jump", f"`{IMPLIED}` more than doubles from one row to the next"),
}

# In logs. The VIX has at most risen 2.2 times in a day, and fallen 1.6 times.
STEEP, _DOUBLE, _LARGEST_FALL, _LARGEST_RISE = math.log(1.5), math.log(2), math.log(3), math.log(4)
_DAYS_TO_SETTLE, _LONG_GAP = 5, 10
_MOST_FOR_A_FALL = 1.5  # Of the leeway, so that a halving is always seen.
_WEEKLY, _MONTHLY = 5, 26  # The fewest days between such rows.
_LARGEST_OVER_GAP = math.log(10)  # The VIX rose sixfold in a month of 2020. A daily figure is a sixteenth of a year's.
_REPEATS, _RARE_REPEATS, _ENOUGH_SEEN = 3, 0.03, 60  # A weekend that is filled forward has two repeats.


def implied_columns(table: DailyTable, settled_at: IntArray | None = None) -> dict[str, FloatArray]:
    """Positive, or missing. With the sheet's `settled_at`, which it adds to, they are screened."""
    if IMPLIED not in table.columns:
        return {}
    values = np.array(table.columns[IMPLIED], dtype=np.float64)
    if settled_at is None:
        return {IMPLIED: np.where(values > 0, values, np.nan)}
    findings = _mend(values, _leeway(table.days), table.column("accepted") > 0, settled_at)
    return {IMPLIED: values, FINDING: findings} if not np.isnan(findings).all() else {IMPLIED: values}


def without_lone_implied(table: DailyTable) -> DailyTable:
    """A day with nothing but an implied volatility is none of the asset's, as when only its options trade."""
    if IMPLIED not in table.columns:
        return table
    lone = table.holds([IMPLIED]) & ~table.holds(table.columns.keys() - {IMPLIED})
    return table.take(~lone) if lone.any() and not lone.all() else table


def _leeway(days: DayArray) -> FloatArray:
    """By row: what a day's limits are multiplied by, in logs, since a value moves further between weekly rows."""
    apart = np.diff(days, prepend=days[:1].repeat(2))
    spacing = np.minimum(apart[1:], apart[:-1])  # One gap among daily rows is no slower series.
    return np.select([spacing >= _MONTHLY, spacing >= _WEEKLY], [2.0, 1.5], 1.0)


@kernel
def _mend(values: FloatArray, leeway: FloatArray, accepted: BoolArray, settled_at: IntArray) -> FloatArray:
    """In place. `last` and `before` are the logs of the last two sound values, in the first one's unit."""
    findings = np.full(len(values), np.nan)
    last = before = waiting = previous = np.nan
    shift, last_row, days_waiting, run, repeats, seen = 0.0, 0, 0, 0, 0, 0
    for row in range(len(values)):
        given = values[row]
        if np.isnan(given):
            continue
        values[row] = np.nan
        if not 0 < given < np.inf:
            findings[row] = NOT_POSITIVE
            continue
        run = run + 1 if given == previous else 0
        is_rare = seen >= _ENOUGH_SEEN and repeats < _RARE_REPEATS * seen
        previous, repeats, seen = given, repeats + (run == 1), seen + 1
        if run >= (1 if is_rare else _REPEATS) and not accepted[row]:
            findings[row] = FROZEN if run > 1 else REPEATED
            continue

        own = shift if accepted[row] else _nearest_unit(math.log(given) - last, shift)
        value = math.log(given) + own
        change, recent = value - last, row - last_row <= _LONG_GAP
        wider = leeway[row]
        is_spike = (
            recent and last - before > wider * STEEP and value - before < (last - before) / 4 and not accepted[last_row]
        )
        if is_spike and value - before > -STEEP:
            values[last_row], findings[last_row] = np.nan, SPIKE
            settled_at[last_row] = max(settled_at[last_row], row)
            last, change = before, value - before

        beyond = change < -_LARGEST_FALL or change > min(wider * _LARGEST_RISE, _LARGEST_OVER_GAP)
        impossible = beyond if recent else abs(change) > _LARGEST_OVER_GAP
        if (impossible or change < -min(wider, _MOST_FOR_A_FALL) * STEEP) and not accepted[row]:
            days_waiting = days_waiting + 1 if abs(value - waiting) < abs(change) / 2 else 1
            waiting = value
            if days_waiting < (_DAYS_TO_SETTLE if impossible else 2):
                findings[row] = UNCONFIRMED
                continue
            if impossible:
                own, value, findings[row] = own - change, last, NEW_LEVEL
        elif own != shift:
            findings[row] = OTHER_UNIT
        elif change > wider * _DOUBLE and recent and not accepted[row]:
            findings[row] = STEEP_RISE
        values[row] = given * math.exp(own)
        before, last, last_row, shift, waiting = last if recent else np.nan, value, row, own, np.nan
    return findings


@kernel
def _nearest_unit(change: float, shift: float) -> float:
    """The log of the factor for a value that is `change` from the last without one. `shift` is the factor in use."""
    if -_LARGEST_FALL <= change + shift <= _LARGEST_RISE:
        return shift
    for other in (0.0, shift - math.log(100), shift + math.log(100)):
        if -_LARGEST_FALL <= change + other <= _LARGEST_RISE:
            return other
    return shift
