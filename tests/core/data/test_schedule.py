from dataclasses import replace

import exchange_calendars
import numpy as np
import pytest

from volcast.core.data.batch import Horizon
from volcast.core.data.events import Event
from volcast.core.data.panel import Asset, Panel
from volcast.core.data.schedule import schedule, sessions_until


def day(text):
    return int(np.datetime64(text, "D").astype(int))


def asset_on(days, *events):
    days = np.asarray(days).astype("datetime64[D]").astype(np.int64)
    return Asset(days, {"returns": np.ones(len(days))}, np.ones(len(days), dtype=bool), events=events)


WEEKDAYS = np.busday_offset("2024-01-01", np.arange(60))


def steps(asset, origin, reach=22):
    panel = Panel([asset])
    return schedule(panel, panel.rows_on(np.array([0]), np.array([day(origin)])), reach)


def test_an_event_counts_from_the_day_it_is_known_until_it_is_withdrawn():
    first = Event(day("2024-02-13"), "earnings", day("2024-01-23"), day("2024-02-01"))
    asset = asset_on(WEEKDAYS, first, Event(day("2024-02-15"), "earnings", day("2024-02-01")))
    expected = {"2024-01-22": [], "2024-01-23": [15], "2024-01-31": [9], "2024-02-01": [10], "2024-02-19": [-2]}
    assert {origin: steps(asset, origin).step.tolist() for origin in expected} == expected


def test_a_weekend_event_belongs_to_the_next_session_and_reaches_the_one_after():
    asset = asset_on(WEEKDAYS, Event(day("2024-02-10"), "earnings", 0))
    horizons = [Horizon(1, 1), Horizon(2, 2), Horizon(3, 5)]
    assert steps(asset, "2024-02-09").within(horizons).tolist() == [[True, True, False]]
    assert steps(asset, "2024-02-12").within(horizons).tolist() == [[True, False, False]]
    assert not steps(asset, "2024-02-13").within(horizons).any()


def test_a_twin_keeps_the_events():
    asset = asset_on(WEEKDAYS, Event(day("2024-02-10"), "fomc", 0))
    events = Panel([replace(asset, undoubted={"returns": np.zeros(60)})]).events
    assert events.offsets.tolist() == [0, 1, 2] and [events.kinds[code] for code in events.kind] == ["fomc"] * 2


@pytest.mark.parametrize(("exchange", "least"), [("XNYS", 0.995), ("XETR", 0.995)])
def test_holidays_to_come_are_foreseen_from_earlier_years(exchange, least):
    panel = Panel([asset_on(exchange_calendars.get_calendar(exchange, "2012-01-01", "2019-12-31").sessions)])
    row = np.arange(800, len(panel.days) - 1)
    assert (sessions_until(panel, row, panel.days[row + 1]) == 1).mean() > least


def test_a_coin_counts_every_day():
    asset = asset_on(np.arange(day("2024-01-01"), day("2024-03-01")), Event(day("2024-02-13"), "halving", 0))
    assert steps(asset, "2024-02-09").step.tolist() == [4]
