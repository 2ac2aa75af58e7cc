"""Real crashes are left alone, few real rows are in doubt, and a broken model does not pick the portfolio."""

import numpy as np
import pandas as pd
import pytest

from tests.support.data import as_series, backtest, codes, forecasts, ok, table

MODELS = ["auto", "hist_1m", "gjr_garch", "har", "log_har"]
DOUBTS = {"screened", "suspect_data"}


def with_and_without(client, **request):
    return (forecasts(client, **request, risk_levels=[0.99], screen=screen)["forecasts"] for screen in (True, False))


@pytest.mark.parametrize("columns", [["close"], ["open", "high", "low", "close", "volume"]], ids=["closes", "bars"])
@pytest.mark.parametrize(
    "as_of", ["1987-10-19", "1987-10-21", "1987-11-30", "2020-03-13", "2020-03-16", "2020-03-17", "2020-04-30"]
)
def test_the_indexs_crashes_are_left_alone(api, real_data, as_of, columns):
    frame = pd.read_csv(real_data / "index_ohlcv.csv.gz").query("symbol == 'GSPC' and date <= @as_of").tail(1050)
    series = [as_series(frame[["date", "symbol", *columns]])]
    screened, raw = with_and_without(api, series=series, models=MODELS, horizons=[1, 22])
    assert screened == raw
    assert not DOUBTS & {flag for row in screened for flag in row["flags"]}


def test_a_real_rally_stated_as_returns_is_no_change_of_unit(api, real_data):
    coin = pd.read_csv(real_data / "markets/crypto.csv.gz").query("symbol == 'XRP' and date <= '2017-04-20'")
    frame = coin[["date", "symbol"]].assign(**{"return": np.log(coin.close).diff()}).tail(900)
    for last in (-17, None):
        screened, raw = with_and_without(api, series=[as_series(frame[:last])], models=["hist_12m"])
        assert screened[0]["variance"] == raw[0]["variance"]


@pytest.mark.slow
def test_the_largest_true_falls_and_march_2020_are_left_alone(sp500, real_data):
    prices = pd.read_csv(real_data / "sp500_ohlcv.csv.gz")
    prices["move"] = np.log(prices.adj_close).groupby(prices.symbol).diff()
    seasoned = prices[prices.groupby("symbol").cumcount() > 150]
    falls = seasoned.query("not (symbol == 'JCI' and date == '2007-07-02')").nsmallest(30, "move")  # A bad adjustment.
    for fall in falls.itertuples():
        later = prices.date[fall.Index + 10]
        for as_of in (fall.date, later):
            screened, raw = with_and_without(sp500, tickers=[fall.symbol], models=["hist_1m", "gjr_garch"], as_of=as_of)
            assert [row["variance"] for row in screened] == [row["variance"] for row in raw], fall
            assert screened[0]["variance"] > fall.move**2 / 22
            assert "suspect_data" not in screened[0]["flags"], fall
        assert fall.date not in {
            day
            for finding in ok(sp500.get(f"/v1/assets/{fall.symbol}"))["findings"]
            for day in finding["dates"]
            if finding["code"] != "extreme_return"
        }

    request = {"universe": "sp500", "models": ["hist_1m"], "as_of": "2020-03-31"}
    screened, raw = (forecasts(sp500, **request, screen=screen)["forecasts"] for screen in (True, False))
    assert [row["variance"] for row in screened] == [row["variance"] for row in raw]
    assert not DOUBTS & {flag for row in screened for flag in row["flags"]}


@pytest.mark.slow
def test_a_model_that_has_broken_down_does_not_pick_the_portfolio(sp500):
    """The paper's floor gives 98.6% of the weight to negative forecasts. That portfolio realized 31%."""
    request = {"universe": "sp500", "models": ["har_lr"], "as_of": "2020-04-30", "risk_levels": [0.99]}
    answer, floored = (ok(sp500.post("/v1/portfolios", json=request | {"paper_floor": on})) for on in (False, True))
    on_floor = sum(row["weight"] for row in floored["weights"] if "clipped" in row["flags"])
    assert on_floor == pytest.approx(0.986, abs=0.005)
    assert "flagged_weight" in codes(floored["warnings"])
    assert answer["volatility"] == pytest.approx(0.31, rel=0.25)
    assert {"model_broke_down", "flagged_weight"} <= codes(answer["warnings"])
    assert answer["flagged_weight"] == pytest.approx(sum(row["weight"] for row in answer["weights"] if row["flags"]))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bonds", "crypto", "futures", "fx", "india"])
def test_few_rows_of_a_real_market_are_suspect(api, real_data, name):
    symbols = ok(api.post("/v1/market-data", content=(real_data / f"markets/{name}.csv.gz").read_bytes()))["symbols"]
    rows = table(api, f"{backtest(api, tickers=symbols)}/forecasts")
    assert set(rows.periods_per_year) == {365 if name == "crypto" else 252}
    assert rows["flags"].fillna("").str.contains("suspect_data").mean() < 0.02


@pytest.mark.slow
def test_few_rows_of_the_500_stocks_are_suspect(sp500):
    rows = table(sp500, f"{backtest(sp500, universe='sp500', models=['hist_12m', 'har'])}/forecasts")
    assert (rows["flags"].fillna("").str.contains("suspect_data").groupby(rows.model).mean() < 0.02).all()
