"""Faults that widen their own bar, so that the range seems to bear out the move."""

import numpy as np
import pytest

from tests.support.data import simulate
from volcast.core.data import marks
from volcast.core.data.daily import DailyTable
from volcast.core.screening.screen import screen_table

CLEAN = simulate(400)
PRICES = ("open", "high", "low", "close")
TRUE = np.diff(np.log(CLEAN.close))
DAY = 350


def bars(volume=True):
    columns = {name: CLEAN[name].to_numpy(copy=True) for name in PRICES}
    return columns | {"volume": 1e6 + 1e3 * (np.arange(400) % 7)} if volume else columns


def screened(columns, rows=400):
    days = CLEAN.date.to_numpy().astype("datetime64[D]").astype(np.int64)
    return screen_table(DailyTable(days[:rows], {name: cells[:rows] for name, cells in columns.items()}))


def size(returns):
    return np.sqrt(np.nanmean(returns**2))


def bad_last_trade(columns, factor):
    columns["open"][DAY + 1] = columns["close"][DAY] = factor * columns["close"][DAY]
    stacked = np.array([columns[name] for name in PRICES])
    return columns | {"high": stacked.max(axis=0), "low": stacked.min(axis=0)}


def new_base_within_the_day(columns, factor):
    for name in PRICES:
        columns[name][DAY + (name in ("open", "high" if factor < 1 else "low")) :] *= factor
    return columns


@pytest.mark.parametrize(("factor", "volume"), [(0.5, True), (10, True), (0.1, False), (0.01, False)])
def test_an_impossible_last_trade_that_is_also_the_next_open_is_mended(factor, volume):
    found = screened(bad_last_trade(bars(volume), factor))
    assert size(found.columns["returns"]) == pytest.approx(size(TRUE), rel=0.03)
    assert np.nanmean(found.columns["range"]) == pytest.approx(screened(bars()).columns["range"].mean(), rel=0.05)


@pytest.mark.parametrize(("factor", "volume"), [(1.15, True), (0.75, False)])
def test_a_smaller_one_is_doubted(factor, volume):
    found = screened(bad_last_trade(bars(volume), factor))
    assert size((found.twin or found.columns)["returns"]) == pytest.approx(size(TRUE), rel=0.03)


@pytest.mark.parametrize(("factor", "volume"), [(0.5, True), (2 / 3, False), (5, True)])
def test_a_split_within_a_bar_is_doubted(factor, volume):
    columns = new_base_within_the_day(bars(volume), factor)
    assert screened(columns, DAY + 1).sheet.marks[DAY] & (marks.SPLIT | marks.NEW_JUMP)
    assert size(screened(columns).twin["returns"]) == pytest.approx(size(TRUE), rel=0.03)


def test_a_change_of_unit_within_a_bar_is_doubted_until_a_calm_week_has_passed():
    columns = new_base_within_the_day(bars(), 0.01)
    at_first, later = screened(columns, DAY + 3), screened(columns)
    assert at_first.columns["returns"][DAY] < -4
    assert at_first.sheet.marks[DAY] & marks.DOUBTED
    assert later.columns["returns"][1:] == pytest.approx(TRUE)
    assert later.sheet.settled_at[DAY] == DAY + 5


def test_a_spike_in_a_storm_shows_by_its_gaps():
    columns = bars()
    columns["high"][DAY : DAY + 2] *= 1.05
    for name in PRICES:
        columns[name][DAY] *= 1.25
        columns[name][DAY + 1 :] *= 0.88  # A real fall on the way back.
    assert (screened(columns).sheet.marks[DAY : DAY + 2] & marks.JUMP).all()


@pytest.mark.parametrize("kept", [["close"], PRICES], ids=["closes", "bars"])
def test_a_late_close_does_not_take_a_crash_out_of_the_adjusted_close(kept):
    columns = bars()
    for name in PRICES:
        columns[name][DAY:] *= 0.8
    columns = {name: columns[name] for name in kept} | {"adj_close": 0.9 * columns["close"]}
    columns["close"][DAY] = columns["close"][DAY - 1]
    assert screened(columns).columns["returns"][DAY] == pytest.approx(TRUE[DAY - 1] + np.log(0.8))


def test_a_split_on_the_day_of_a_crash_shows_in_the_nights_gap():
    columns = bars()
    for name in PRICES:
        columns[name][DAY:] *= 0.5
        columns[name][DAY + (name in ("open", "high")) :] *= 0.75
    assert screened(columns).sheet.marks[DAY] & marks.SPLIT


def test_a_tenfold_last_trade_is_mended_though_a_real_rally_follows():
    columns = bars()
    for name in PRICES:
        columns[name][DAY + 1 :] *= 1.35
    returns = screened(bad_last_trade(columns, 10)).columns["returns"]
    assert np.abs(returns[DAY : DAY + 2]).max() < 0.3
