"""What is often written to mean something else is warned of alike, whichever way it comes in."""

import numpy as np
import pandas as pd
import pytest

import volcast
from tests.support.services import api_client
from volcast.core.base.errors import InputError
from volcast.core.data.daily import DailyTable
from volcast.ingest.market.lookalikes import are_differences
from volcast.ingest.market.units import refuse_logs_as_prices
from volcast.ingest.review.upload import review_upload

DAYS = pd.bdate_range("2023-06-01", periods=300)
MOVES = pd.Series(np.random.default_rng(3).normal(0, 0.01, 300), DAYS)
PRICES = 50 * np.exp(MOVES.cumsum())
OPEN_DAYS = PRICES.drop(pd.to_datetime(["2023-12-25", "2024-01-01"]))
EVERY_DAY = pd.date_range("2023-06-01", periods=700)
TEL_AVIV = PRICES.set_axis(EVERY_DAY[~EVERY_DAY.day_of_week.isin([4, 5])][-300:])
CASES = {
    "weeks": ("close", PRICES.set_axis(pd.date_range("2015-01-05", periods=300, freq="W-MON")), ["period_start_dates"]),
    "a crash": ("return", MOVES.mask(DAYS[50] == DAYS, -0.3), ["return_type_unstated"]),
    "a halt": ("return", PRICES.drop(DAYS[280:283]).reindex(DAYS).pct_change(), ["lost_returns"]),
    "a holiday beside a halt": ("return", MOVES.drop(DAYS[[100, 280, 281]]).reindex(DAYS), []),
    "Mondays": ("return", MOVES[DAYS.day_of_week > 0], ["lost_returns"]),
    "tomorrow's": ("return", MOVES.shift(-1), ["early_returns"]),
    "a day early": ("close", OPEN_DAYS.shift(-1, freq="D"), ["shifted_dates"]),
    "a day late": ("close", OPEN_DAYS.shift(1, freq="D"), ["shifted_dates"]),
    "a market that trades on Sundays": ("close", TEL_AVIV, []),
    "a mistyped century": ("close", PRICES.shift(5218 * 7, freq="D"), ["future_dates"]),
    "gross returns": ("close", 1 + MOVES, ["unlikely_prices"]),
    "cumulative returns": ("close", (1 + MOVES + 0.006).cumprod() - 1, ["unlikely_prices"]),
    "a steep rise": ("close", (1 + MOVES + 0.01).cumprod(), []),
}
CODES = {code for *_, codes in CASES.values() for code in codes} | {"unlikely_units", "split_mismatch"}
CODES |= {"unlikely_returns"}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with api_client(tmp_path_factory.mktemp("conventions")) as client:
        yield client


def told(answer):
    return [row["code"] for row in answer.raise_for_status().json()["warnings"] if row["code"] in CODES]


def inline(column, values, **fields):
    cells = [None if np.isnan(value) else value for value in values]
    series = {"dates": list(values.index.astype(str)), "returns" if column == "return" else column: cells}
    return {"series": [series], "models": ["hist_1m"], **fields}


@pytest.mark.parametrize(("column", "values", "codes"), CASES.values(), ids=CASES)
def test_an_upload_and_an_inline_series_are_warned_alike(service, column, values, codes):
    content = values.rename(column).to_csv(index_label="date")
    assert told(service.post("/v1/market-data?symbol=A&dry_run=true", content=content)) == codes
    assert told(service.post("/v1/forecasts", json=inline(column, values))) == codes


@pytest.mark.parametrize("case", [case for case in CASES if case != "a mistyped century"])
def test_a_forecast_from_the_store_repeats_what_the_upload_was_told(service, case):
    column, values, codes = CASES[case]
    case = case.replace("'", "")
    told(service.post("/v1/market-data", params={"symbol": case}, content=values.rename(column).to_csv()))
    assert told(service.post("/v1/forecasts", json={"tickers": [case], "models": ["hist_1m"]})) == codes


@pytest.mark.parametrize(("first", "then"), [("close", "adj_close"), ("adj_close", "close"), ("return", "close")])
def test_every_forecast_after_a_change_of_column_says_that_a_move_is_lost(service, first, then):
    def send(column, values):
        return told(service.post(f"/v1/market-data?symbol={first}", content=values.rename(column).to_csv()))

    def forecast(**fields):
        return service.post("/v1/forecasts", json={"tickers": [first], "models": ["hist_1m"], **fields})

    before = (MOVES if first == "return" else PRICES)[:-5]
    assert (send(first, before), send(then, PRICES[-5:])) == ([], ["lost_returns"])
    assert told(forecast()) == told(forecast(screen=False)) == ["lost_returns"]
    assert "gaps" in forecast().json()["forecasts"][0]["flags"]
    assert told(forecast(as_of=str(DAYS[-6].date()))) == []
    body = inline(first, before.reindex(DAYS))
    body["series"][0] |= inline(then, PRICES[-5:].reindex(DAYS))["series"][0]
    assert told(service.post("/v1/forecasts", json=body)) == ["lost_returns"]
    assert send(then, PRICES[-6:]) == told(forecast()) == []
    assert forecast().json()["forecasts"][0]["variance"] == pytest.approx((MOVES[-22:] ** 2).mean())


def stored_codes(service, symbol, **fields):
    return told(service.post("/v1/forecasts", json={"tickers": [symbol], "models": ["hist_1m"], **fields}))


def test_a_doubt_lasts_until_it_is_corrected_or_settled(service):
    def send(values, **options):
        answer = service.post("/v1/market-data", params={"symbol": "D", **options}, content=values.to_csv())
        return answer.raise_for_status().json()["data_version"]

    returns, doubted = CASES["a crash"][1].rename("return"), ["return_type_unstated"]
    first = send(returns[:-1])
    assert send(returns[:-1]) == first
    send(returns[-3:])
    assert stored_codes(service, "D") == doubted
    assert stored_codes(service, "D", as_of=str(DAYS[49].date())) == []
    corrected = send(returns, return_type="simple")
    assert (stored_codes(service, "D"), stored_codes(service, "D", data_version=first)) == ([], doubted)
    service.post(f"/v1/changes/{corrected}/revert", json={"reason": "They were logs."}).raise_for_status()
    assert stored_codes(service, "D") == doubted
    send(returns, return_type="log")
    assert stored_codes(service, "D") == []
    assert service.get(f"/v1/changes/{first}").json()["details"] is None


@pytest.mark.filterwarnings("ignore::volcast.VolcastWarning")
@pytest.mark.parametrize(("case", "symbol"), [("a halt", "HALT"), ("tomorrow's", "NEXT")])
def test_the_blanks_of_a_frame_reach_the_store(service, case, symbol):
    client, (_, returns, codes) = volcast.Client(str(service.base_url), http=service), CASES[case]
    warnings = client.upload(returns=returns.rename(symbol))["warnings"]
    assert [row["code"] for row in warnings if row["code"] in CODES] == stored_codes(service, symbol) == codes
    client.upload(returns=MOVES.rename(symbol))
    assert stored_codes(service, symbol) == []


def test_price_differences_are_not_taken_for_percent(service):
    changes = PRICES.round(2).diff()
    assert told(service.post("/v1/forecasts", json=inline("return", changes, units="percent"))) == ["unlikely_returns"]
    answer = service.post("/v1/market-data?symbol=DIFF&units=percent", content=changes.rename("return").to_csv())
    assert told(answer) == stored_codes(service, "DIFF") == ["unlikely_returns"]


def test_differences_are_told_from_returns_however_those_were_rounded():
    single, long = PRICES.astype(np.float32), np.random.default_rng(0).normal(0.001, 0.01, 2520)
    differences = [single.diff(), PRICES.round(6).diff(), np.diff(20 * np.exp(long.cumsum())).round(2)]
    returns = [100 * long, (100 * MOVES).round(2), 100 * MOVES.round(4), 100 * ((1 + MOVES).round(4) - 1)]
    returns += [100 * single.pct_change(), 100 * np.log(single).diff(), (100 * MOVES).round()]
    assert [are_differences(np.asarray(own, float)) for own in differences + returns] == [True] * 3 + [False] * 7


def test_a_calm_series_beside_others_in_percent_is_doubted(service):
    series = [{"id": name, "returns": list(size * MOVES)} for name, size in (("stock", 100), ("bills", 5))]
    assert told(service.post("/v1/forecasts", json={"series": series, "models": ["hist_1m"]})) == ["unlikely_units"]


def test_a_running_factor_is_no_split_in_an_inline_series_either(service):
    body = inline("close", PRICES)
    body["series"][0]["split"] = [1.02] * len(DAYS)
    assert told(answer := service.post("/v1/forecasts", json=body)) == ["split_mismatch"]
    assert answer.json()["forecasts"][0]["variance"] == pytest.approx((MOVES[-22:] ** 2).mean())


def test_a_stated_return_type_is_not_doubted(service):
    assert not told(service.post("/v1/forecasts", json=inline(*CASES["a crash"][:2], return_type="log")))


@pytest.mark.parametrize(
    "logs",
    [
        np.log(PRICES.round(2)),
        np.log10(PRICES.round(4)),
        np.log(PRICES.round(2)).round(6),
        np.log(PRICES.astype(np.float32).astype(float)),
        np.log(PRICES.round(2).astype(np.float32)).astype(float),
    ],
)
def test_logs_of_quoted_prices_are_refused(logs):
    with pytest.raises(InputError, match="holds logarithms"):
        refuse_logs_as_prices("A", "close", logs.to_numpy())


def test_low_prices_are_not_taken_for_logs():
    random, refused = np.random.default_rng(0), []
    for level in (1e-9, 1e-5, 0.01, 0.7, 1.1, 4, 7.8):
        for digits in (2, 3, 4, 5, 8, 12, 17):
            for size in (1e-5, 1e-3, 0.05):
                try:
                    refuse_logs_as_prices(
                        "A", "close", (level * np.exp(random.normal(0, size, 60).cumsum())).round(digits)
                    )
                except InputError:
                    refused.append((level, digits, size))
    assert not refused


def table(column, values):
    return DailyTable(values.index.to_numpy().astype("datetime64[D]").astype(np.int64), {column: values.to_numpy()})


@pytest.mark.parametrize(
    ("stored", "sent", "codes"),
    [
        (("close", PRICES[:-1]), ("adj_close", PRICES[-1:]), ["lost_returns"]),
        (("adj_close", PRICES[:-5]), ("close", PRICES[-5:]), ["lost_returns"]),
        (("return", MOVES[:-1]), ("close", PRICES[-1:]), ["lost_returns"]),
        (("close", PRICES[:-1]), ("adj_close", PRICES[-2:]), []),
        (("close", PRICES[:-1]), ("return", MOVES[-1:]), []),
        (("close", PRICES), ("adj_close", 1.05 * PRICES[-3:-2]), ["price_not_replaced"]),
        (("adj_close", PRICES), ("close", 1.05 * PRICES[-3:-2]), ["price_not_replaced"]),
        (("adj_close", PRICES), ("close", 1.05 * PRICES), []),
    ],
)
def test_an_upload_in_another_column_than_the_stored_one_says_what_it_leaves_out(stored, sent, codes):
    reviewed = review_upload({"KO": table(*sent)}, {"KO": table(*stored)}, None)
    assert [notice.code for notice in reviewed.warnings] == codes
