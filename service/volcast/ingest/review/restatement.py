"""Telling a correction from a restatement, when an upload changes stored prices.

A correction changes its own days. A restatement, after a split or a dividend, multiplies every earlier price by one
factor, so the stored prices that the upload does not cover must move too. The two readings differ only in the returns
at the seams, where those stored prices meet the uploaded ones.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.base.calendar import to_date, weekdays_between
from volcast.core.base.errors import ConflictError
from volcast.core.data.daily import DailyTable
from volcast.core.screening.splits import daily_volatility, split_name

Mode = Literal["correct", "restate"]
BAR = ("open", "high", "low")
UNCHANGED = 1e-5  # In logs. Vendors' single-precision prices wobble by less.
ROUNDING = 2e-3
LIKELY, CERTAIN = math.log(10), math.log(300)
_LEANING = 1.0  # Log odds of nearly 3 to 1.
_SMALL_DIVIDEND, _USUAL_DIVIDEND, _LARGEST_DIVIDEND = 0.009, 0.03, 0.1
_SEVERAL_DAYS, _MANY_DAYS = 3, 20
_NEARBY = 60


@dataclass(frozen=True)
class Evidence:
    shift: float
    """The log of the new price over the stored one."""
    is_split: bool
    """Whether that is a split's ratio."""
    recorded: bool
    """Whether it is the ratio of the splits that are on record for later days."""
    days: int
    """How many shared days in a row have that shift."""
    log_odds: float
    """For a correction, by the seams' returns: positive where it takes a jump out, negative where it puts one in."""
    inside: bool
    """Whether a restatement would move prices that are later than uploaded ones, which no corporate action does."""
    extends: bool
    """Whether the upload has days that are not stored."""
    partial: bool
    """Whether other shared days, or other prices of the same bar, did not shift."""
    unadjusted: bool
    """Whether this is a `close` beside an `adj_close`, so that no dividend moves it."""
    whole_bar: bool
    """Whether the day's open, high and low fell by the same factor, which a slip in one price does not do."""
    everywhere: bool
    """Whether every shared day shifted, if not all by the same factor."""

    def reading(self) -> Mode | None:
        """None where both fit."""
        slight, leaves_jump = abs(self.shift) < ROUNDING, self.log_odds < -LIKELY
        if self.recorded and not self.inside and self.log_odds < LIKELY:
            return "restate"
        if self.log_odds > (CERTAIN if self.days > 1 else LIKELY):
            return "correct"
        if self.log_odds > LIKELY:
            return None
        like_dividend = -_USUAL_DIVIDEND < self.shift < 0 and not self.unadjusted
        if self.log_odds > _LEANING and 1 < self.days < _MANY_DAYS and not (like_dividend or slight):
            return None
        if self._is_restated(leaves_jump):
            return "restate"
        if slight:
            return "correct"
        if self.days > 1:
            return None
        # A stock dividend lowers the whole bar, and one of the shared days may have been corrected besides.
        puts_jump_in = leaves_jump or (self.shift < -_USUAL_DIVIDEND and self.log_odds < 0)
        if self.extends and self.everywhere and not self.inside and puts_jump_in:
            return None
        if self.partial or not self.extends:
            return "correct"
        no_dividend = self.unadjusted or (self.shift > 0 and not self.inside)
        return "correct" if no_dividend and not leaves_jump else None

    def _is_restated(self, leaves_jump: bool) -> bool:
        if self.days >= _SEVERAL_DAYS:
            return leaves_jump or not self.inside or self.days >= _MANY_DAYS
        if leaves_jump and self.is_split:
            return self.days > 1 or self.extends or not self.inside
        if self.inside:
            return False
        # A dividend lowers earlier prices, and comes with a new day.
        lowered = self.extends and self.shift < 0
        if self.days > 1:
            return leaves_jump or lowered
        return lowered and self.whole_bar and self.everywhere and not self.unadjusted and self.shift > -_SMALL_DIVIDEND


@dataclass(frozen=True)
class _Run:
    """Stored prices that the upload does not cover, between two shared rows or beyond the last."""

    rows: IntArray
    edge: int
    """The position among the shared rows of the one whose base it would take: the next, or else the one before."""
    seams: list[tuple[int, int]]
    """The rows at either end of each return that joins it to a shared row."""
    is_first: bool


class Overlap:
    """One price column of an upload, `new`, and of the store, `old`, on the same rows."""

    def __init__(self, symbol: str, name: str, new: DailyTable, old: DailyTable) -> None:
        self._symbol, self._name, self._new, self._old = symbol, name, new, old
        self.shifts = np.log(new.columns[name] / old.columns[name])
        self._shared = np.flatnonzero(~np.isnan(self.shifts))
        self._uploaded = int(np.count_nonzero(~np.isnan(new.columns[name])))

    def moves(self, mode: Mode | None, close: FloatArray) -> FloatArray:
        """For each row, the log of the factor that takes its stored prices to the upload's base; 0 to leave them.

        `close` is that column as it will stand, which is settled before `adj_close`.
        """
        moves, shifts = np.zeros(len(self.shifts)), self.shifts[self._shared]
        changed = np.abs(shifts) > UNCHANGED
        if mode == "correct" or not changed.any() or (self._uploaded == 1 and mode is None):
            return moves
        runs = list(self._runs())
        waiting = [run for run in runs if changed[run.edge]]
        while waiting:
            alike = self._like(waiting[0].edge)[[run.edge for run in waiting]]
            together = self._without_mended([run for run, same in zip(waiting, alike, strict=True) if same])
            waiting = [run for run, same in zip(waiting, alike, strict=True) if not same]
            if move := self._move(together, mode, close):
                for run in together:
                    moves[run.rows] = move + (shifts[run.edge] - shifts[together[0].edge])
        if moves.any() or (not runs and (mode == "restate" or (len(shifts) > 1 and np.ptp(shifts) < ROUNDING))):
            moves[self._shared] = np.where(changed, shifts, 0)
        return moves

    def _runs(self) -> Iterator[_Run]:
        shared = self._shared
        alone = np.flatnonzero(np.isnan(self.shifts) & ~np.isnan(self._old.columns[self._name]))
        positions, starts = np.unique(np.searchsorted(shared, alone), return_index=True)
        for position, rows in zip(positions.tolist(), np.split(alone, starts[1:]), strict=False):
            seams = [(int(shared[position - 1]), int(rows[0]))] if position else []
            seams += [(int(rows[-1]), int(shared[position]))] if position < len(shared) else []
            yield _Run(rows, min(position, len(shared) - 1), seams, position == 0)

    def _without_mended(self, runs: list[_Run]) -> list[_Run]:
        """An upload that ends where a split was left in takes that jump out, and only the prices before it move."""
        odds = [self._log_odds([run], self._shift(run.edge)) for run in runs]
        if sum(each for each in odds if each <= CERTAIN) < -CERTAIN:
            return [run for run, each in zip(runs, odds, strict=True) if each <= CERTAIN]
        return runs

    def _move(self, runs: list[_Run], mode: Mode | None, close: FloatArray) -> float:
        shift, days = self._base(runs[0])
        row = int(self._shared[runs[0].edge])
        if self._name == "adj_close" and (told := self._told_by_close(runs, shift, days, close)) is not None:
            return told if mode is None else told or shift
        others = np.array([self._new.column(name)[row] / self._old.column(name)[row] for name in BAR])
        bar = np.append(np.log(others), shift)
        evidence = Evidence(
            shift,
            split_name(shift, 5 * ROUNDING + self._rounding(row)) is not None,
            self._is_recorded(row),
            days,
            self._log_odds(runs, shift),
            inside=not all(run.is_first for run in runs),
            extends=self._uploaded > len(self._shared),
            partial=len(self._shared) > 1 or (self._name == "close" and bool((abs(others - 1) <= UNCHANGED).any())),
            unadjusted=self._name == "close" and not np.isnan(self._new.column("adj_close")[row]),
            whole_bar=bool(np.ptp(bar) <= 2 * self._rounding(row) + UNCHANGED and (bar < -UNCHANGED).all()),
            everywhere=bool((np.abs(self.shifts[self._shared]) > UNCHANGED).all()),
        )
        if (reading := mode or evidence.reading()) is None:
            raise self._ambiguous(row, evidence)
        return shift if reading == "restate" else 0.0

    def _base(self, run: _Run) -> tuple[float, int]:
        """The shift at the run's edge, and on how many days. That day may have been corrected as well as restated."""
        shift, days = self._shift(run.edge), self._agreeing(run.edge)
        inner = run.edge + (1 if run.rows[0] < self._shared[run.edge] else -1)
        if days > 1 or not 0 <= inner < len(self._shared) or abs(usual := self._shift(inner)) <= UNCHANGED:
            return shift, days
        if (more := self._agreeing(inner)) == 1:
            return shift, days
        mended = self._log_odds([run], shift) - self._log_odds([run], usual)
        allowed = LIKELY / 2 if shift - usual > -_USUAL_DIVIDEND else 0
        one_more_action = mended < -LIKELY or (-_LARGEST_DIVIDEND < shift - usual < 0 and mended < allowed)
        return shift if one_more_action else usual, more

    def _told_by_close(self, runs: list[_Run], shift: float, days: int, close: FloatArray) -> float | None:
        """`adj_close` moves as `close` does on all but ex-dates, so a seam can be judged without the market's noise."""
        seams = [seam for run in runs for seam in run.seams]
        wanted = np.array([math.log(close[after] / close[before]) for before, after in seams])
        run, row = runs[0], int(self._shared[runs[0].edge])
        of_close = np.log(close[[row, run.rows[-1]]] / self._old.column("close")[[row, run.rows[-1]]])
        if np.isnan(wanted).any() or np.isnan(of_close).any():
            return None
        if _agree(of_close[0], shift):  # The whole bar changed.
            return shift if abs(of_close[1]) > UNCHANGED else 0.0
        tolerance = min(abs(shift) / 4, ROUNDING)
        if (np.abs(self._returns(seams, 0.0) - wanted) < tolerance).all():
            return 0.0
        move = float(self.shifts[row] - of_close[0] + of_close[1])
        is_action = move < 0 or split_name(move, _LARGEST_DIVIDEND / 4)
        possible = days >= _SEVERAL_DAYS or (all(run.is_first for run in runs) and is_action)
        return move if possible and (np.abs(self._returns(seams, move) - wanted) < tolerance).all() else None

    def _is_recorded(self, row: int) -> bool:
        """Whether each shared day from this row to the last recorded split shifted by the splits that follow it."""
        splits = np.nan_to_num(np.log(new_or_old(self._new, self._old, "split")))
        later = np.append(np.cumsum(splits[:0:-1])[::-1], 0)
        rows = self._shared[(self._shared >= row) & (later[self._shared] != 0)]
        tolerance = np.minimum(np.abs(later[rows]) / 10, ROUNDING + self._rounding(row))
        return bool(later[row] and (np.abs(self.shifts[rows] + later[rows]) < tolerance).all())

    def _shift(self, position: int) -> float:
        return float(self.shifts[self._shared[position]])

    def _like(self, position: int) -> BoolArray:
        """The shared rows that shifted as this one did."""
        return _agree(self.shifts[self._shared], self._shift(position), 2 * self._rounding(self._shared[position]))

    def _rounding(self, row: int) -> float:
        """The most by which prices in whole cents can move the row's shift."""
        prices = np.array([table.columns[self._name][row] for table in (self._new, self._old)])
        return float(np.sum(0.005 / prices, where=np.abs(prices - prices.round(2)) < 1e-9))

    def _agreeing(self, position: int) -> int:
        apart = np.flatnonzero(~self._like(position))
        return int(apart[apart > position].min(initial=len(self._shared)) - apart[apart < position].max(initial=-1) - 1)

    def _returns(self, seams: list[tuple[int, int]], move: float) -> FloatArray:
        """At the seams, if the stored side is multiplied by ``exp(move)``."""
        ends = np.array(seams)
        prices = np.log(self._old.columns[self._name][ends]) + np.nan_to_num(self.shifts[ends], nan=move)
        return np.asarray(prices[:, 1] - prices[:, 0])

    def _log_odds(self, runs: list[_Run], move: float) -> float:
        seams = [seam for run in runs for seam in run.seams]
        before, after = np.array(seams).T
        prices = self._old.columns[self._name][max(after[0] - _NEARBY, 0) : after[0] + _NEARBY]
        elapsed = np.maximum(weekdays_between(self._old.days[before], self._old.days[after]), 1)
        volatility = daily_volatility(np.diff(np.log(prices))) * np.sqrt(elapsed)
        splits = np.nancumsum(np.log(new_or_old(self._new, self._old, "split")))
        split = splits[after] - splits[before]
        readings = (self._returns(seams, each) for each in (0.0, move))
        corrected, restated = (np.minimum(np.abs(returns), np.abs(returns + split)) for returns in readings)
        return log_odds(corrected, restated, volatility)

    def _ambiguous(self, row: int, evidence: Evidence) -> ConflictError:
        days = f"{evidence.days} days from" if evidence.days > 1 else "one day,"
        detail = (
            f"{self._symbol}: `{self._name}` is {math.expm1(evidence.shift):+.2%} from what is stored on {days} "
            f"{to_date(self._old.days[row])}. That fits a correction, and also a restatement after a split or "
            "dividend. Send `mode=correct` to change these cells alone, or `mode=restate` to move the stored history "
            "to this base. A longer overlap with the stored days would also tell."
        )
        return ConflictError("adjustment_unknown", detail, date=str(to_date(self._old.days[row])))


def new_or_old(new: DailyTable, old: DailyTable, name: str) -> FloatArray:
    return np.where(np.isnan(new.column(name)), old.column(name), new.column(name))


def log_odds(one: FloatArray | float, other: FloatArray | float, volatility: FloatArray | float) -> float:
    """The log likelihood ratio of the returns `one` to `other`, as Student's t with four degrees of freedom."""
    return 2.5 * float(np.sum(np.log1p((other / volatility) ** 2 / 4) - np.log1p((one / volatility) ** 2 / 4)))


def _agree(shifts: FloatArray, shift: float, rounding: float = 0.0) -> BoolArray:
    """Within the rounding of prices, which grows as a split makes them smaller."""
    return np.abs(shifts - shift) < max(
        min(abs(shift) / 4, max(ROUNDING, abs(shift) / 100)), min(abs(shift) / 2, rounding)
    )
