"""What only the other assets of a request, or the stored market, can show."""

import numpy as np
import pandas as pd
import pytest

from tests.support.data import as_series, backtest, forecasts, ok, upload

DATES = pd.bdate_range("2019-01-01", periods=240).strftime("%Y-%m-%d")
COMMON = np.random.default_rng(0).normal(0, 0.01, 240)
COMMON[-5:] = [-0.03, 0.01, -0.04, -0.012, 0.05]


def stock(number, common=COMMON):
    returns = common + np.random.default_rng(number + 1).normal(0, 0.006, 240)
    return pd.DataFrame({"date": DATES, "symbol": f"S{number}", "return": returns})


def doubt(api, frame, peers=None, **request):
    """The warnings, if the first asset alone is suspect; None if none is."""
    series = [as_series(each) for each in (frame, *(map(stock, (1, 2, 3)) if peers is None else peers))]
    answer = forecasts(api, series=series, units="decimal", **{"models": ["hist_1m"], **request})
    first, *others = ("suspect_data" in row["flags"] for row in answer["forecasts"])
    assert not any(others)
    return " ".join(one["detail"] for one in answer["warnings"] if one["code"] == "suspect_data") if first else None


def late(days):
    return stock(0).assign(**{"return": stock(0)["return"].shift(days)}).dropna()


def test_assets_in_step_are_in_no_doubt(api):
    assert doubt(api, stock(0)) is None


@pytest.mark.parametrize("peers", [[1], [1, 2, 3], range(1, 30)])
def test_a_wild_day_that_the_others_have_is_missed(api, peers):
    assert "S0 lacks a wild day" in doubt(api, stock(0).drop(237), map(stock, peers))
    assert doubt(api, stock(0).drop(237), map(stock, peers), screen=False) is None


def test_an_old_gap_and_another_exchanges_holidays_are_no_lost_days(api):
    assert doubt(api, stock(0).drop(100)) is None
    assert doubt(api, stock(0).drop([20, 60, 110, 150, 237])) is None


@pytest.mark.parametrize("days", [1, 2, 5])
def test_returns_that_follow_the_others_late_are_suspect(api, days):
    assert "S0 follows the other assets" in doubt(api, late(days))


def test_a_market_that_closes_earlier_is_in_no_doubt_on_a_calm_day(api):
    assert doubt(api, late(1), as_of=DATES[int(np.abs(COMMON[200:230]).argmin()) + 200]) is None


def test_five_missed_days_of_a_mild_storm_are_suspect(api):
    mild = np.append(COMMON[:-5], [0.017, -0.017, 0.017, -0.017, 0.017])
    assert "S0 ends before" in doubt(api, stock(0, mild)[:-5], [stock(number, mild) for number in (1, 2, 3)])


def test_a_missed_day_that_was_wild_for_some_of_the_others_is_suspect(api):
    calm = np.append(COMMON[:-6], np.zeros(6))
    peers = [stock(number, calm) for number in range(1, 6)]
    assert doubt(api, stock(0, calm)[:-1], peers) is None
    for peer in peers[:2]:
        peer.loc[239, "return"] = -0.02
    assert "S0 ends before" in doubt(api, stock(0, calm)[:-1], peers)


def test_a_last_return_that_misses_a_common_fall_is_suspect(api):
    frame = stock(0)
    frame.loc[239, "return"] /= 15
    assert "S0 barely moves" in doubt(api, frame)
    assert doubt(api, stock(0, 0 * COMMON)) is None


@pytest.mark.parametrize("days", [5, 10])
def test_returns_at_a_tenth_of_their_size_in_a_storm_are_suspect(api, days):
    frame = stock(0)
    frame.loc[240 - days :, "return"] /= 10
    assert "S0 barely moves" in doubt(api, frame)


def test_the_stored_market_is_a_witness_too(api):
    upload(api, stock(9), units="decimal")
    assert doubt(api, stock(0), [], market="S9") is None
    assert "lacks a wild day" in doubt(api, stock(0).drop(237), [], market="S9")
    assert "some days late" in doubt(api, late(3), [], market="S9")


def test_a_backtest_has_the_flags_of_the_live_forecast(api):
    upload(api, stock(0).drop(236), *map(stock, (1, 2, 3)), units="decimal")
    request = {"tickers": ["S0", "S1", "S2", "S3"], "models": ["hist_1m"], "min_observations": 100}
    path = backtest(api, origins="daily", start=DATES[234], **request)
    rows = pd.DataFrame(ok(api.get(f"{path}/forecasts"))["forecasts"])
    assert "suspect_data" in rows["flags"].sum()
    for as_of, stored in rows.groupby("as_of"):
        live = forecasts(api, as_of=as_of, **request)["forecasts"]
        assert stored.sort_values("id")["flags"].tolist() == [row["flags"] for row in live if row["origin"] == as_of]


@pytest.mark.parametrize("span", [3, 5])
def test_most_closes_that_have_become_a_moving_average_are_suspect_without_any_peer(api, span):
    closes = pd.DataFrame(50 * np.exp(np.random.default_rng(0).normal(0, 0.015, (300, 200)).cumsum(axis=0)))
    averaged = pd.concat([closes[:275], closes.rolling(span).mean()[275:]])

    def answer(prices):
        series = [{"id": f"S{name}", "prices": own.round(2).tolist()} for name, own in prices.items()]
        found = forecasts(api, series=series, models=["hist_1m"])
        named = any("moving average" in one["detail"] for one in found["warnings"])
        return np.mean(["suspect_data" in row["flags"] for row in found["forecasts"]]), named

    share, named = answer(averaged)
    assert share > 0.6
    assert named
    assert answer(closes)[0] <= 0.01
