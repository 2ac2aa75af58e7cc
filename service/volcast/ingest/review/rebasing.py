"""Joining new prices to stored ones that were adjusted to another base, without making a false return.

Vendors restate all earlier prices after each split or dividend. New prices laid over part of an old download would meet
the old ones at a seam, and the return across the seam would hold the whole adjustment.
"""

import math

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray
from volcast.core.base.calendar import to_date, weekdays_between
from volcast.core.base.errors import ConflictError, Notice
from volcast.core.data.daily import DailyTable, days_of
from volcast.core.screening.split_in_halt import with_splits_at_next_trade
from volcast.core.screening.splits import daily_volatility, split_name, split_tolerance
from volcast.ingest.market.conventions import column_conventions
from volcast.ingest.review.restatement import BAR, LIKELY, ROUNDING, UNCHANGED, Mode, Overlap, log_odds, new_or_old

_LARGE = 0.1
_RECENT = 60
_SHORT_GAP = 10  # Weekdays. Across a longer one, stored prices may themselves be on two bases unseen.


def reconcile(
    symbol: str, upload: DailyTable, stored: DailyTable, mode: Mode | None = None
) -> tuple[DailyTable, list[Notice]]:
    """What to write in place of `upload`, and a warning for every price that it changes.

    Where the days in common show a new base, the stored prices that the upload does not cover are added to it, moved to
    that base, which leaves each of their returns as it was. Where the evidence fits a correction as well, or no day is
    shared and the seam has the size of a split, a `ConflictError` asks for `mode`.
    """
    if _is_quiet_new_day(upload, stored):
        return upload, []
    days = days_of(stored, upload)
    new, old = upload.on(days), stored.on(days)
    written, notices = DailyTable(days, dict(new.columns)), []
    for name in ("close", "adj_close"):
        if name not in new.columns or name not in old.columns:
            continue
        overlap = Overlap(symbol, name, new, old)
        if np.isnan(overlap.shifts).all() and name == "adj_close" and mode != "correct":
            moves = _implied_by_close(new, old)
        else:
            moves = overlap.moves(mode, new_or_old(written, old, "close"))
        if moved := _moved(name, new, old, moves):
            written.columns.update(moved)
            notices.append(_rebased(symbol, name, days[moves != 0], moves[moves != 0]))
        elif (np.abs(overlap.shifts) > UNCHANGED).any():
            notices.append(_revised(symbol, name, new, old, overlap.shifts))
    merged = DailyTable(days, old.columns | {name: new_or_old(written, old, name) for name in written.columns})
    notices += _check_blind_seams(symbol, new, old, merged, refuse=mode != "correct")
    notices += column_conventions(symbol, new, old, merged)
    return written.take(written.holds(written.columns)), notices


def _is_quiet_new_day(upload: DailyTable, stored: DailyTable) -> bool:
    """One later row with prices near the last ones has no base to compare, and no seam to doubt."""
    if len(upload) != 1 or upload.days[0] <= stored.days[-1] or "split" in upload.columns:
        return False
    names = upload.columns.keys() & {"close", "adj_close"}
    return all(abs(math.log(upload.columns[name][0] / stored.column(name)[-1])) < _LARGE / 2 for name in names)


def _moved(name: str, new: DailyTable, old: DailyTable, moves: FloatArray) -> dict[str, FloatArray]:
    """The columns that move, with the upload's own cells in place."""
    columns = {}
    for each in (name, *(BAR if name == "close" else ())) if moves.any() else ():
        # Some vendors adjust the close and leave the rest of the bar as it was traded.
        shifts = np.abs(np.log(new.column(each) / old.column(each))[moves != 0])
        stays = each != name and (shifts <= UNCHANGED).any() and not (shifts > UNCHANGED).any()
        rows = (moves != 0) & ~np.isnan(old.column(each)) & np.isnan(new.column(each))
        if rows.any() and not stays:
            columns[each] = np.where(rows, old.columns[each] * np.exp(moves), new.column(each))
    if name == "close" and (rows := (moves != 0) & (old.column("dividend") > 0) & ~new.holds(["dividend"])).any():
        columns["dividend"] = np.where(rows, old.columns["dividend"] * np.exp(moves), new.column("dividend"))
    return columns


def _rebased(symbol: str, name: str, days: DayArray, moves: FloatArray) -> Notice:
    detail = (
        f"{symbol}: `{name}` is on another adjustment base than what is stored, as after a split or dividend. Stored "
        f"prices from {to_date(days[0])} to {to_date(days[-1])} were multiplied by {math.exp(moves[0]):.6g} to match, "
        "in a new version; their returns are unchanged. If the upload was a correction, revert that version and send "
        "it with `mode=correct`."
    )
    return Notice("adjustment_changed", detail)


def _revised(symbol: str, name: str, new: DailyTable, old: DailyTable, shifts: FloatArray) -> Notice:
    revised = np.abs(shifts) > UNCHANGED
    detail = (
        f"{symbol}: `{name}` differs from what is stored on {int(revised.sum())} days, first "
        f"{to_date(new.days[revised][0])}, by up to {np.abs(np.expm1(shifts[revised])).max():.2%}. It was replaced."
    )
    if name == "close" and (revised & np.isnan(new.column("adj_close")) & ~np.isnan(old.column("adj_close"))).any():
        detail += " Returns come from the stored `adj_close`, which did not change. If that is wrong too, send it."
    return Notice("prices_revised", detail)


def _implied_by_close(new: DailyTable, old: DailyTable) -> FloatArray:
    """With no day in common: `adj_close` over `close` only rises with time, so a fall at the seam is a new base.

    One wrong price makes a fall too, so the ratio must be steady before the seam, and hold or climb back after it.
    """
    moves = np.zeros(len(new))
    ratios = [np.log(table.columns["adj_close"] / table.column("close")) for table in (old, new)]
    earlier, later = (np.flatnonzero(~np.isnan(ratio)) for ratio in ratios)
    if not len(earlier) or len(later) < 2 or earlier[-1] > later[0]:
        return moves
    before, after = ratios[0][earlier[-2:]], ratios[1][later]
    fall = float(after[0] - before[-1])
    if fall > -ROUNDING or abs(after[0] - before[0]) < ROUNDING or after[1] < after[0] - ROUNDING:
        return moves
    seam = math.log(new.columns["adj_close"][later[0]] / old.columns["adj_close"][earlier[-1]])
    volatility = daily_volatility(np.diff(np.log(old.columns["adj_close"][earlier[-_RECENT:]])))
    odds = log_odds(seam, seam - fall, volatility)
    # If only the first row is on the new base, the second is an ex-date, when `close` drops and `adj_close` does not.
    plain, adjusted = (np.diff(np.log(new.columns[name][later[:2]])) for name in ("close", "adj_close"))
    odds = max(odds, log_odds(plain, adjusted, volatility)) if after[1] > after[0] + ROUNDING else odds
    # After a reverse split in an unadjusted `close` the ratio falls too, but `adj_close` runs on smoothly.
    if odds < (LIKELY if fall > -_LARGE else 0):
        moves[: later[0]] = fall
    return moves


def _was_stored(old: DailyTable, name: str, before: int, after: int, move: float) -> bool:
    """Whether the upload fills a gap across which the stored prices make this move already: it only dates it."""
    rows = np.flatnonzero(old.holds([name]))
    ends = np.append(rows[rows <= before][-1:], rows[rows >= after][:1])
    if len(ends) < 2 or weekdays_between(old.days[ends[:1]], old.days[ends[1:]])[0] > _SHORT_GAP:
        return False
    first, last = old.without_splits(name)[ends]
    return abs(math.log(last / first) - move) < abs(move) / 2


def _check_blind_seams(symbol: str, new: DailyTable, old: DailyTable, merged: DailyTable, refuse: bool) -> list[Notice]:
    """Judge by its size each return that runs between a price only in the upload and one only in the store."""
    returns, notices = with_splits_at_next_trade(merged).log_returns(), []
    settled: BoolArray = merged.holds(("return", "accepted"))
    for name in ("adj_close", "close"):
        sides = np.isnan(old.column(name)).astype(np.int8) - np.isnan(new.column(name))
        rows = np.flatnonzero(~np.isnan(merged.column(name)))
        earlier, later = rows[:-1], rows[1:]
        seams = (sides[earlier] * sides[later] == -1) & ~settled[later] & (np.abs(returns[later]) > _LARGE)
        settled[later[later == earlier + 1]] = True
        for before, row in zip(earlier[seams].tolist(), later[seams].tolist(), strict=True):
            nearby = np.delete(returns[max(row - _RECENT, 0) : row + _RECENT], min(row, _RECENT))
            elapsed = max(int(weekdays_between(merged.days[[before]], merged.days[[row]])[0]), 1)
            volatility = daily_volatility(nearby) * math.sqrt(elapsed)
            if abs(returns[row]) < 5 * volatility or _was_stored(old, name, before, row, returns[row]):
                continue
            seen = (
                f"{symbol}: `{name}` goes from {merged.columns[name][before]:g} on {to_date(merged.days[before])} to "
                f"{merged.columns[name][row]:g} on {to_date(merged.days[row])}, where the upload meets what is stored"
            )
            mend = "Include a few stored days in the upload, so that the bases can be compared, or give its `return`."
            if refuse and (abs(returns[row]) > math.log(2) or split_name(returns[row], split_tolerance(volatility))):
                detail = (
                    f"{seen}. That may be a split. If so, record it with POST /v1/assets/{symbol}/actions, or send a "
                    f"`split` column. If the move is real, send `mode=correct`. {mend}"
                )
                raise ConflictError("adjustment_unknown", detail, date=str(to_date(merged.days[row])))
            notices.append(Notice("jump_at_seam", f"{seen}. If the move is not real, the bases differ. {mend}"))
    return notices
