"""From a table to the asset that models read. Stored, inline, file and provider data all come this way."""

from dataclasses import replace

import numpy as np

from volcast.core.base.arrays import Years
from volcast.core.data.daily import DailyTable
from volcast.core.data.marks import DELISTED
from volcast.core.data.panel import PERCENT, TRADING_DAYS, Asset, Marked, Pending, delistings, unscreened_columns
from volcast.core.screening.bars import Sheet
from volcast.core.screening.idle import halts_with_income, without_repeats_after_delisting
from volcast.core.screening.implied import implied_columns, without_lone_implied
from volcast.core.screening.lost_moves import LOST_MOVE, lost_moves
from volcast.core.screening.screen import Columns, own_years, screen_table
from volcast.core.screening.split_in_halt import with_splits_at_next_trade

_VARIANCES = ("range", "rv", "rv_negative")


def asset_of(table: DailyTable, screen: bool = True) -> Asset:
    """The table is never altered. Without `screen` its values are taken as they are, but its year is still its own."""
    table = without_repeats_after_delisting(with_splits_at_next_trade(without_lone_implied(table)))
    if not screen:
        asset = Asset.from_table(table)
        asset.columns.update(_ratios(table) | _lost(table) | halts_with_income(table) | implied_columns(table))
        # The move across a long halt is no daily return, but a holder earns it.
        if not np.array_equal(moves := PERCENT * table.log_returns(), asset.moves, equal_nan=True):
            asset.columns["moves"] = moves
        years, sheet = own_years(table)
        return replace(asset, years=_unless_usual(years), pending=_pending(table, sheet, screen))
    screened = screen_table(table)
    marks, implied = screened.sheet.marks, implied_columns(table, screened.sheet.settled_at)
    if "delisting_return" in table.columns:
        marks[delistings(table).rows] |= DELISTED
    rows = marks.nonzero()[0]
    return Asset(
        table.days.astype(np.int64),
        _in_percent(screened.columns)
        | unscreened_columns(table)
        | _ratios(table)
        | _lost(table)
        | halts_with_income(table)
        | implied,
        screened.traded,
        None if screened.quoted is screened.traded else screened.quoted,
        _unless_usual(screened.years),
        Marked(rows, marks[rows]),
        _in_percent(screened.twin),
        _pending(table, screened.sheet, screen),
    )


def _ratios(table: DailyTable) -> Columns:
    """Of bipower variation and the root of quarticity to `rv`, and in logs of the close to the middle of its range
    and, in percent, to the open.

    They are free of units and splits, and whoever reads them judges them.
    """
    given, ratios = table.columns, {}
    for name, power in (("bpv", 1), ("rq", 0.5)):
        if {name, "rv"} <= given.keys():
            ratios[f"{name}_ratio"] = given[name] ** power / np.where(given["rv"] > 0, given["rv"], np.nan)
    if {"high", "low", "close"} <= given.keys():
        high, low, close = given["high"], given["low"], given["close"]
        sound = (low > 0) & (low < high) & (low <= close) & (close <= high)
        ratios["close_in_range"] = np.log(close * close / np.where(sound, high * low, np.nan)) / 2
        ratios["close_in_range"][(close < 0.999 * low) | (close > 1.001 * high)] = np.inf  # Beyond any rounding.
    if {"open", "close"} <= given.keys():
        ratios["session_return"] = PERCENT * np.log(given["close"] / given["open"])
    return ratios


def _lost(table: DailyTable) -> Columns:
    if not len(rows := lost_moves(table)):
        return {}
    return {LOST_MOVE: np.bincount(rows, minlength=len(table)).astype(np.float64)}


def _in_percent(columns: Columns) -> Columns:
    return {name: (PERCENT**2 if name in _VARIANCES else PERCENT) * cells for name, cells in columns.items()}


def _unless_usual(years: Years) -> Years | None:
    return years if np.count_nonzero(years != TRADING_DAYS) else None


def _pending(table: DailyTable, sheet: Sheet, screen: bool) -> Pending | None:
    if not np.count_nonzero(sheet.settled_at):
        return None
    waiting = np.maximum.accumulate(sheet.settled_at) > np.arange(len(table))
    first, settled = table.days[np.flatnonzero(np.diff(waiting, prepend=False))].astype(np.int64).reshape(-1, 2).T
    known = table.between(None, int(settled.max(initial=table.days[0])))
    # A copy, so that the rest of the table need not be kept.
    known = DailyTable(known.days.copy(), {name: cells.copy() for name, cells in known.columns.items()})
    size = known.days.nbytes * (1 + len(known.columns))
    return Pending(first, settled, lambda day: asset_of(known.between(None, day), screen), size)
