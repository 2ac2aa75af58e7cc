import numpy as np
import pytest

from tests.support.data import as_series, forecasts, refused, simulate

FRAME = simulate(1100)
OHLC = ["open", "high", "low", "close"]
GARMAN_KLASS = 0.5 * np.log(FRAME.high / FRAME.low) ** 2 - (2 * np.log(2) - 1) * np.log(FRAME.close / FRAME.open) ** 2


def last_value(api, frame, **request):
    (row,) = forecasts(api, series=[as_series(frame)], models=["no_change"], **request)["forecasts"]
    return row


def scaled(measure):
    return measure * (FRAME["return"] ** 2).tail(1008).sum() / measure.tail(1008).sum()


@pytest.mark.parametrize(
    ("proxy", "expected"),
    [
        ("rv", FRAME.rv),
        ("rv_scaled", scaled(FRAME.rv)),
        ("rv_overnight", FRAME.rv + FRAME.overnight_return**2),
        ("range", scaled(GARMAN_KLASS)),
        ("squared_returns", FRAME["return"] ** 2),
    ],
)
def test_each_proxy_has_its_definition(api, proxy, expected):
    for frame in (FRAME, FRAME.drop(columns=["return", "overnight_return"])):
        row = last_value(api, frame, proxy=proxy, window=50)
        assert row["variance"] == pytest.approx(expected.iloc[-1], rel=1e-9)
        assert row["basis"] == ("intraday" if proxy == "rv" else "close_to_close")


@pytest.mark.parametrize(
    ("columns", "proxy"),
    [(["return", "rv", *OHLC], "rv_scaled"), (["rv"], "rv"), (OHLC, "range"), (["close"], "squared_returns")],
)
def test_an_asset_gets_the_first_proxy_that_it_can(api, columns, proxy):
    assert last_value(api, FRAME[["date", "symbol", *columns]])["proxy"] == proxy


def test_rv_that_is_too_new_or_has_stopped_gives_way(api):
    assert last_value(api, FRAME.assign(rv=FRAME.rv.where(FRAME.index > 1080)))["proxy"] == "range"
    stopped = FRAME.assign(rv=FRAME.rv.where(FRAME.index < 1000))
    assert last_value(api, stopped)["proxy"] == "range"
    assert last_value(api, stopped, as_of=FRAME.date[999])["proxy"] == "rv_scaled"
    request = {"series": [as_series(stopped)], "proxy": "rv"}
    refused(api.post("/v1/forecasts", json=request), "stale_input", FRAME.date[999])


def test_a_proxy_without_its_columns_is_refused(api):
    request = {"series": [as_series(FRAME[["symbol", "return"]])], "proxy": "range"}
    refused(api.post("/v1/forecasts", json=request), "missing_input", "`high`")


def test_a_price_change_across_a_long_halt_is_no_daily_return(api):
    frame = FRAME[["date", "symbol", "close"]].drop(index=range(1000, 1090))
    without_it = pytest.approx((FRAME["return"][[*range(987, 1000), *range(1091, 1100)]] ** 2).mean())
    (row,) = forecasts(api, series=[as_series(frame)], models=["hist_1m"])["forecasts"]
    assert (row["variance"], row["flags"]) == (without_it, ["gaps"])

    frame.loc[1090:, "close"] /= 3
    (row,) = forecasts(api, series=[as_series(frame)], models=["hist_1m"], screen=False)["forecasts"]
    assert (row["variance"], row["flags"]) == (without_it, ["gaps"])
    # A crash on reopening counts, but for what the other 90 sessions could explain at four deviations each.
    (row,) = forecasts(api, series=[as_series(frame)], models=["hist_1m"])["forecasts"]
    others = (FRAME["return"][[*range(988, 1000), *range(1091, 1100)]] ** 2).sum()
    crash = np.log(frame.close[1090] / frame.close[999]) ** 2 - 90 * 16 * (FRAME["return"][900:1000] ** 2).mean()
    assert row["variance"] == pytest.approx((others + crash) / 22, rel=0.1)
    assert {"gaps", "screened"} <= set(row["flags"])
