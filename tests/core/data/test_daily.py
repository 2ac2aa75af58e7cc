import numpy as np
import pytest

from volcast.core.data.daily import DailyTable

RETURNS = np.array([np.nan, 0.01, -0.02, 0.03, 0.005])
PRICES = 50 * np.exp(np.nancumsum(RETURNS))
DAYS = np.arange(5)


def split_on_day_3(ratio):
    return np.where(DAYS == 3, ratio, np.nan), PRICES / np.where(DAYS >= 3, ratio, 1)


@pytest.mark.parametrize("ratio", [4, 1.5, 1.05, 0.1])
def test_a_split_is_taken_out_of_raw_prices_once(ratio):
    split, raw = split_on_day_3(ratio)
    for prices in ({"close": raw}, {"close": raw, "adj_close": raw}, {"close": raw, "adj_close": PRICES / ratio}):
        np.testing.assert_allclose(DailyTable(DAYS, prices | {"split": split}).log_returns(), RETURNS)


@pytest.mark.parametrize("name", ["close", "adj_close"])
def test_a_split_leaves_adjusted_prices_alone(name):
    np.testing.assert_allclose(DailyTable(DAYS, {name: PRICES, "split": split_on_day_3(4)[0]}).log_returns(), RETURNS)


def test_a_split_on_a_day_without_a_price_applies_to_the_next_price():
    split, raw = split_on_day_3(2)
    returns = DailyTable(DAYS, {"close": np.where(DAYS == 3, np.nan, raw), "split": split}).log_returns()
    np.testing.assert_allclose(returns, [np.nan, 0.01, -0.02, np.nan, 0.035])


@pytest.mark.parametrize("ratio", [1.05, 1.1, 1 / 1.1])
@pytest.mark.parametrize("names", [["close"], ["close", "adj_close"]])
def test_a_small_split_leaves_adjusted_prices_alone(ratio, names):
    table = DailyTable(DAYS, dict.fromkeys(names, PRICES) | {"split": split_on_day_3(ratio)[0]})
    np.testing.assert_allclose(table.log_returns(), RETURNS)


@pytest.mark.parametrize("is_raw", [True, False])
def test_the_open_tells_a_small_split_from_the_sessions_move(is_raw):
    split, raw = split_on_day_3(1.03)
    sign = 1 if is_raw else -1  # Either way, the close alone would mislead.
    close = 50 * np.exp(np.nancumsum(sign * RETURNS)) * (raw / PRICES if is_raw else 1)
    opening = close * np.exp(0.001 - sign * RETURNS)
    bars = {"open": opening, "high": np.fmax(opening, close), "low": np.fmin(opening, close), "close": close}
    np.testing.assert_allclose(DailyTable(DAYS, bars | {"split": split}).log_returns(), sign * RETURNS)
