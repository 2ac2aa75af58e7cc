"""One asset's table through every rule, in the order in which each needs the last."""

from dataclasses import dataclass, field

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray, Years
from volcast.core.data import marks
from volcast.core.data.daily import DailyTable
from volcast.core.data.panel import garman_klass
from volcast.core.screening.bars import Bars, Sheet, read_only
from volcast.core.screening.columns import mark_late_returns, mark_misfit_bars, mark_misfit_rv
from volcast.core.screening.holidays import mark_skipped_sessions
from volcast.core.screening.measures import RANGE, RV, Measure, judge_measure, mend_bars
from volcast.core.screening.moves import judge_moves
from volcast.core.screening.padding import drop_filled_zeros, mark_filled_forward, mark_padding
from volcast.core.screening.patterns import mark_patterns
from volcast.core.screening.readings import mark_fallen_rv, mark_low_measure, mark_low_returns
from volcast.core.screening.runs import doubt_adjustments, mark_runs_of_bars, mark_runs_of_returns
from volcast.core.screening.rv_mismatch import rv_mismatch
from volcast.core.screening.sessions import count_sessions
from volcast.core.screening.signs import (
    mark_late_values,
    mark_rebounds,
    mark_shifts_of_ratio,
    mark_thin_and_smooth_days,
)
from volcast.core.screening.stretches import mend_stretches
from volcast.core.screening.units import restore_shrunken_returns, unit_factors

Columns = dict[str, FloatArray]


@dataclass(frozen=True)
class Screened:
    """By row of the table, in decimal units."""

    sheet: Sheet
    years: Years
    traded: BoolArray
    quoted: BoolArray
    """Traded, or padded on a day when it could have been."""
    columns: Columns
    """`returns`, and `moves` if they differ; where the data has them, `range`, `rv`, `rv_negative` and `overnight`."""
    twin: Columns = field(default_factory=dict)
    """Those of the columns that differ without the doubted days."""


def screen_table(table: DailyTable) -> Screened:
    bars, sheet = _begin(table)
    moves, has_data = table.log_returns(), bars.priced | ~np.isnan(bars.rv)
    closed = mark_padding(bars, moves, has_data, sheet)
    mark_filled_forward(bars, moves, sheet)
    is_padded = sheet.marks & marks.PADDED > 0
    padded = is_padded.nonzero()[0]
    traded, quoted = (has_data & ~is_padded, has_data & ~closed) if len(padded) else (has_data, has_data)
    years, sessions = count_sessions(bars, traded, closed, sheet)
    if len(padded):
        _carry_over(moves, padded, bars)

    def unpadded(cells: FloatArray) -> FloatArray:
        cells = cells.copy()
        cells[padded] = np.nan
        return cells

    overnight = table.column("overnight_return") if "rv" in table.columns else None
    if bars.stated.any():
        if "rv" in table.columns or "high" in table.columns:
            drop_filled_zeros(bars, moves, sheet)
            restore_shrunken_returns(bars, moves, sheet)
        factors = unit_factors(moves, bars.stated & ~bars.accepted, marks.RETURN_UNIT, sheet)
        moves, overnight = moves * factors, None if overnight is None else overnight * factors
    rv = unpadded(bars.rv) if "rv" in table.columns else None
    if rv is not None:
        rv *= unit_factors(np.sqrt(rv), ~bars.accepted, marks.RV_UNIT, sheet) ** 2
        bars = bars._replace(rv=read_only(rv.copy()))

    returns, twin_returns = judge_moves(bars, moves, sessions, sheet)
    if {"close", "adj_close"} <= table.columns.keys():
        doubt_adjustments(bars, twin_returns, sheet)
    mark_runs_of_returns(bars, twin_returns, sheet)
    mark_thin_and_smooth_days(bars, twin_returns, sheet)
    mark_late_values(bars, returns, sheet)
    mark_rebounds(bars, twin_returns, sheet)
    mark_patterns(bars, twin_returns, sheet)
    mark_skipped_sessions(bars, twin_returns, sessions, sheet)

    def judged(kind: Measure, sizes: FloatArray, values: FloatArray, beside: FloatArray) -> FloatArray:
        sheet.marks[sizes == 0] |= kind.zero
        given = values.copy()
        mend_stretches(bars, kind, sizes, values, twin_returns, sheet)
        undoubted = judge_measure(bars, kind, sizes, values, returns, twin_returns, sheet)
        mark_shifts_of_ratio(bars, kind, given, undoubted, beside, twin_returns, sheet)
        mark_low_measure(bars, kind, undoubted, twin_returns, sheet)
        return undoubted

    columns, twin = {"returns": returns}, {"returns": twin_returns}
    if returns.tobytes() != moves.tobytes():
        columns["moves"] = moves
    if {"open", "high", "low", "close"} <= table.columns.keys():
        ranges = garman_klass(bars.open, bars.high, bars.low, bars.close)
        columns["range"], spans = unpadded(ranges), unpadded(bars.span)
        mark_misfit_bars(bars, returns, sheet)
        mark_runs_of_bars(bars, sheet)
        mend_bars(bars, columns["range"], sheet)
        # Beside the session's own move, since the nights of a crisis are wild too.
        twin["range"] = judged(RANGE, spans, columns["range"], bars.close / bars.open - 1)
    if rv is not None and overnight is not None:
        columns["rv"], twin["rv"] = rv, judged(RV, np.sqrt(rv), rv, twin_returns)
        mark_misfit_rv(bars, twin["rv"], twin_returns, sheet)
        mark_fallen_rv(bars, twin["rv"], twin_returns, sheet)
        _compare_with_returns(twin_returns, twin["rv"], bars, sheet)
        columns |= _beside_rv(table, bars, columns, overnight, sheet)
        twin["overnight"] = np.where(twin_returns == returns, columns["overnight"], twin_returns / 2)
        if "rv_negative" in columns:
            twin["rv_negative"] = np.where(twin["rv"] == rv, columns["rv_negative"], twin["rv"] / 2)
    # The net comes last and reads what the models will get, so whatever a rule has mended is no longer in question.
    measure = twin.get("rv", twin.get("range", bars.rv))
    if "rv" in twin and "range" in twin:
        measure = np.where(np.isnan(measure), twin["range"], measure)
    mark_low_returns(bars, read_only(measure), twin_returns, sheet)
    if twin.keys() & {"rv", "range"} and "return" in table.columns:
        mark_late_returns(bars, twin["rv"] if "rv" in twin else bars.span**2, twin_returns, sheet)
    doubted = np.bitwise_or.reduce(sheet.marks) & marks.DOUBTED
    return Screened(sheet, years, traded, quoted, columns, twin if doubted else {})


def own_years(table: DailyTable) -> tuple[Years, Sheet]:
    """As `Screened.years`, for data that is taken as it is."""
    bars, sheet = _begin(table)
    return count_sessions(bars, bars.priced | ~np.isnan(bars.rv), np.zeros(len(table), dtype=np.bool_), sheet)[0], sheet


def _begin(table: DailyTable) -> tuple[Bars, Sheet]:
    return Bars.of(table), Sheet(np.zeros(len(table), dtype=np.int64), np.zeros(len(table), dtype=np.int64))


def _carry_over(moves: FloatArray, padded: IntArray, bars: Bars) -> None:
    """In place: what the price drifted on padded rows goes to the next real move."""
    drift = np.zeros(len(moves))
    drift[padded] = np.where(bars.stated[padded], 0.0, np.nan_to_num(moves[padded]))
    moves[padded] = np.nan
    real = np.flatnonzero(~np.isnan(moves))
    moves[real] += np.diff(drift.cumsum()[real], prepend=0.0)


def _compare_with_returns(returns: FloatArray, rv: FloatArray, bars: Bars, sheet: Sheet) -> None:
    """After a quarter and half a year, and then yearly, on the last four years. It is a fault of the whole column."""
    rows, step = np.flatnonzero(~np.isnan(returns + rv)), marks.DAYS_BETWEEN_RV_CHECKS
    returns, rv = returns[rows], rv[rows]
    for count in (step // 4, step // 2, *range(step, len(rows) + 1, step)):
        days = slice(max(count - 4 * step, 0), count)
        if count <= len(rows) and not bars.accepted[rows[count - 1]] and rv_mismatch(returns[days], rv[days]):
            sheet.marks[rows[count - 1]] |= marks.RV_MISMATCH


def _beside_rv(table: DailyTable, bars: Bars, columns: Columns, overnight: FloatArray, sheet: Sheet) -> Columns:
    """The night's return and the semivariance, kept in step with the return and the `rv` of which they are parts."""
    returns, rv, raw = columns["returns"], columns["rv"], table.columns["rv"]
    if {"open", "close"} <= table.columns.keys():
        overnight = np.where(np.isnan(overnight), returns - np.log(bars.close / bars.open), overnight)
    # What the night leaves of the day's return was made in the session, whose `rv` must be able to hold it.
    impossible = (np.abs(returns - overnight) > 0.05 + 10 * np.sqrt(rv)) & ~bars.accepted
    impossible &= np.abs(overnight) > np.abs(returns)
    mended = impossible | ((sheet.marks & (marks.SPIKE | marks.PRICE_UNIT)) > 0) & ~np.isnan(overnight)
    beside = {"overnight": np.where(mended, returns / 2, overnight)}
    if "rv_negative" in table.columns:
        falls = table.columns["rv_negative"]
        excess = (falls > 1.5 * raw) & ~bars.accepted
        with np.errstate(invalid="ignore", divide="ignore"):
            scaled = np.where((raw > 0) & ~excess, falls * (rv / raw), rv / 2)
        beside["rv_negative"] = np.where((rv == raw) & ~excess, falls, scaled)
        sheet.marks[excess] |= marks.BAD_SEMIVARIANCE
    sheet.marks[impossible] |= marks.BAD_RV
    return beside
