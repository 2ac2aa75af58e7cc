"""Carrying what the screen found to the rows that it touches."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.base.calendar import iso_dates
from volcast.core.base.errors import Notice
from volcast.core.base.flags import Flag, Outcome, flag_names
from volcast.core.data import marks
from volcast.core.data.batch import Batch
from volcast.core.data.panel import TRADING_DAYS, Panel
from volcast.core.data.proxies import PROXIES, SCALING_DAYS, is_scaled
from volcast.core.models.base import Model, Sample

MATERIAL, MATERIAL_LATER = 1.07, 1.15
"""A doubt matters if it moves a volatility, or a loss, by more than this factor either way. The first holds for a
month, while the twin's ordinary day may itself be well off what the true day would have given.
"""

_OF_RETURNS = ~(marks.OF_RANGE | marks.OF_RV)
_READ_WITH = {"range": marks.OF_RANGE, "squared_returns": 0}
# A move that was counted for its day's range, or a range without its open, is a fair value, worth a flag for a year.
_FADING = marks.RANGE_MISSES_MOVE | marks.RV_MISSES_MOVE | marks.NO_OPEN
_MONTH, _HALF_YEAR, _DAYS_OF_ERRORS = 22, 132, 1260
_STRETCHES, _SHARE_OF_A_WINDOW = marks.SHRUNKEN | marks.REPLAYED, 0.1
_MAY_OUTLAST = ~(marks.UNPROVEN | marks.EXTREME)  # The others give no flag once they are a week old.
_DATES_NAMED = 3


@dataclass(frozen=True)
class Reach:
    """By case: what a number rests on, as the first row that was read and the marks that concern those columns."""

    first: IntArray
    concern: IntArray

    @staticmethod
    def of(model: Model, sample: Sample) -> "Reach":
        batch, windows = sample.batch, sample.windows
        first, filled = batch.row.copy(), windows.length > 0
        first[filled] = windows.rows[windows.start[filled]]
        if batch.study.quantiles and not model.has_density:  # They rest on five years of the proxy, whatever the model.
            first = np.minimum(first, Reach.of_returns(batch, _DAYS_OF_ERRORS).first)
        elif model.reads == "returns":
            # What an unfinished day lacks cannot move a plain mean over months.
            diluted = (model.family == "historical") & (windows.length > _HALF_YEAR / 2)
            return Reach(first, np.where(diluted, _OF_RETURNS & ~marks.THIN_DAY, _OF_RETURNS))
        scaled = Reach.of_returns(batch, SCALING_DAYS).first
        first = np.where(is_scaled(batch.proxy), np.minimum(first, scaled), first)
        return Reach(
            first, _OF_RETURNS | np.array([_READ_WITH.get(name, marks.OF_RV) for name in PROXIES])[batch.proxy]
        )

    @staticmethod
    def of_returns(batch: Batch, days: int) -> "Reach":
        return Reach(batch.study.panel.start_of_last(batch.row, days), np.full(len(batch), _OF_RETURNS))

    def __or__(self, other: "Reach") -> "Reach":
        return Reach(np.minimum(self.first, other.first), self.concern | other.concern)

    def found(self, batch: Batch) -> IntArray:
        panel = batch.study.panel
        if batch.study.quantiles:  # Past errors are of single days, however old.
            return panel.marks_between(self.first, batch.last_quoted) & self.concern
        last_year = panel.marks_between(np.maximum(self.first, batch.row + 1 - TRADING_DAYS), batch.last_quoted)
        return (panel.marks_between(self.first, batch.last_quoted) & ~_FADING | last_year) & self.concern


def finding_flags(panel: Panel, found: IntArray, first: IntArray, row: IntArray) -> IntArray:
    """Those that need no twin. `found` has the marks that concern each case, from its `first` row to its origin's."""
    lately = partial(panel.marks_lately, row)
    if not np.count_nonzero(found & _MAY_OUTLAST | lately(marks.DAYS_TO_REVERSE)):  # As for most sound series.
        return np.zeros_like(found)
    unproven = (lately(marks.DAYS_TO_REVERSE) & marks.NEW_JUMP) | (lately(2) & marks.STILL)
    unproven |= lately(1) & found & marks.LASTING
    if (found & marks.LINGERING).any():
        unproven |= _lingering(panel, found, first, row)
    unproven |= found & marks.SIZE_SHIFT
    if (found & marks.RV_MISMATCH).any():
        unproven |= lately(marks.DAYS_BETWEEN_RV_CHECKS + _MONTH) & found & marks.RV_MISMATCH
    gaps = (found & marks.SEVERAL_SESSIONS) | (lately(_MONTH) & found & marks.CLOSURE)
    return (found & marks.SCREENED > 0) * Flag.SCREENED | (unproven > 0) * Flag.SUSPECT_DATA | (gaps > 0) * Flag.GAPS


def _lingering(panel: Panel, found: IntArray, first: IntArray, row: IntArray) -> IntArray:
    """A few odd days weigh for a month, and in a short window for as long as it has them."""
    weighing = np.where(row - first < _HALF_YEAR, found, found & panel.marks_lately(row, _MONTH)) & marks.LINGERING
    weighing &= ~marks.SKIPPED | panel.marks_lately(row, _MONTH // 2)
    weighing |= panel.marks_lately(row, TRADING_DAYS) & found & marks.CAPPED  # What it cut off may be most of a year's.
    rows, start = panel.rows_marked(_STRETCHES), np.maximum(first, row + 1 - SCALING_DAYS)
    long = rows.searchsorted(row, side="right") - rows.searchsorted(start) > _SHARE_OF_A_WINDOW * (row + 1 - start)
    return weighing | long * (found & _STRETCHES)


def flag_market(sample: Sample) -> None:
    """What was found in the stored market concerns every row that was forecast with it."""
    batch = sample.batch
    panel, row = batch.market_rows
    row = np.maximum(row, 0)
    first = panel.start_of_last(row, sample.window_length)
    found = panel.marks_between(first, row)
    flags = finding_flags(panel, found, first, row) & ~Flag.GAPS | (found & marks.DOUBTED > 0) * Flag.SUSPECT_DATA
    sample.outcome.flags[:] |= flags[batch.group, None]
    last = int(batch.group_day.argmax())
    for flag in (Flag.SCREENED, Flag.SUSPECT_DATA):
        for notice in describe_findings("The market", panel, flag, int(first[last]), int(row[last])):
            sample.outcome.warn(notice.code, notice.detail)


def flag_indices(model: Model, sample: Sample) -> None:
    """A volatility index that was mended in the last month concerns every row that was forecast with it."""
    batch, study = sample.batch, sample.batch.study
    names = {covariate.key for covariate in model.named_covariates}
    if "vix" in model.needs or (model.family == "auto" and study.vix):
        names.add((study.vix or "VIX").upper())
    for name in sorted(names):
        flag_index(batch, sample.outcome, name, sample.cases)


def flag_index(batch: Batch, outcome: Outcome, name: str, cases: IntArray) -> None:
    if (days := batch.study.mended_indices.get(name)) is None:
        return
    start, stop = days.searchsorted(batch.day[cases] - 31), days.searchsorted(batch.day[cases], side="right")
    outcome.flags[cases[stop > start]] |= Flag.SCREENED
    if (own := (stop > start) & batch.wanted[cases]).any():
        when = ", ".join(iso_dates(days[start[own].min() : stop[own].max()][-_DATES_NAMED:]))
        cause = "a value is zero, repeated, in another unit or too far from the day before"
        outcome.warn("screened", f"{name}: On {when}, {cause} (it is converted, or left out).")


def unclosed_bars(batch: Batch) -> IntArray:
    """By case, the flags for bars that follow its origin, up to the day asked for, but have no close.

    They are `gaps`, and `suspect_data` too if such a bar shows a wild day.
    """
    panel, flags = batch.study.panel, np.zeros(len(batch), dtype=np.int64)
    if not panel.all_marks & marks.NO_CLOSE:
        return flags
    cases = np.flatnonzero(np.isin(batch.row + 1, panel.rows_marked(marks.NO_CLOSE)))
    row, asked = batch.row[cases], batch.origins.days[batch.origin[cases]]
    ends = panel.offsets[panel.view_of(row) + 1]
    later = [
        panel.days[one + 1 : end].searchsorted(day, "right") for one, end, day in zip(row, ends, asked, strict=True)
    ]
    found = panel.marks_between(row + 1, row + np.array(later, dtype=np.int64))
    flags[cases] = (found & marks.NO_CLOSE > 0) * Flag.GAPS | (found & marks.LOW_RETURNS > 0) * Flag.SUSPECT_DATA
    return flags


def differs(own: FloatArray, twin: FloatArray, factor: FloatArray | float = MATERIAL) -> BoolArray:
    """Of volatilities or losses. A number that the twin lacks is in doubt too."""
    return ~np.isnan(own) & ~((own <= factor * twin) & (twin <= factor * own))


def material_factors(batch: Batch, cases: IntArray) -> FloatArray:
    return np.where(batch.study.panel.marks_lately(batch.row[cases], _MONTH) & marks.DOUBTED, MATERIAL, MATERIAL_LATER)


def lately_mended(batch: Batch, reach: Reach) -> BoolArray:
    """The cases with a stand-in among the last month's values."""
    return batch.study.panel.marks_lately(batch.row, _MONTH) & reach.concern & marks.SCREENED > 0


def describe_findings(
    name: str,
    panel: Panel,
    flag: Flag,
    first: int,
    last: int,
    concern: int = -1,
    dated: bool = True,
    ever: bool = False,
) -> list[Notice]:
    """The warning behind `screened` or `suspect_data`, if the rows from `first` to `last` call for one.

    What was too new to judge is named only if it is recent, unless the warning is for every origin there `ever` was.
    """
    start, stop = panel.marked.rows.searchsorted([first, last + 1])
    rows, found = panel.marked.rows[start:stop], panel.marked.marks[start:stop] & concern
    if flag == Flag.SCREENED:
        found = found & marks.SCREENED
    else:
        fresh = np.full(len(rows), marks.UNPROVEN | marks.LINGERING)
        if not ever:  # An alarm that is over says nothing of the last day's forecast.
            origin = panel.rows_on(panel.view_of(np.array([last])), panel.days[last : last + 1])
            unproven = marks.UNPROVEN & (~marks.ALARMS | panel.marks_between(origin, origin))
            fresh = (rows > last - 2 * marks.DAYS_TO_REVERSE) * unproven | (rows > last - _HALF_YEAR) * marks.LINGERING
            fresh |= (rows > last - TRADING_DAYS) * marks.CAPPED | (rows > last - SCALING_DAYS) * _STRETCHES
        found = found & (marks.DOUBTED | marks.SIZE_SHIFT | marks.RV_MISMATCH | fresh)
    present, sentences = int(np.bitwise_or.reduce(found, initial=0)), []
    columns = [name for name in panel.names & {"range", "rv"} if (panel.column(name)[first : last + 1] > 0).any()]
    for mark, wording in marks.WORDING.items():
        if mark & present:
            own = rows[(found & mark) > 0]
            shown = own[-_DATES_NAMED:]
            days = (
                iso_dates(panel.days[shown]) if dated else [f"entry {n + 1}" for n in shown - panel.first_rows(shown)]
            )
            when = ", ".join(days) + (f" and {len(own) - len(shown)} earlier days" if len(own) > len(shown) else "")
            sentences.append(
                f"On {when}, {wording.seen_in(columns)}" + (f" ({wording.done})." if wording.done else ".")
            )
    if not sentences:
        return []
    if flag == Flag.SUSPECT_DATA:
        sentences.append("It was left in. Correct the data, or accept the finding if it is real.")
    notices = [Notice(flag_names(flag)[0], f"{name}: {' '.join(sentences)}")]
    mismatch = Notice("rv_mismatch", f"{name}: `rv` should be a daily variance: not a volatility, and not annualised.")
    return [*notices, mismatch] if present & marks.RV_MISMATCH else notices
