import io

import numpy as np
import pandas as pd
import pytest

import volcast
from tests.support.data import codes, finished, forecasts, ok, refused

BOOK = {"A0": 0.5, "A1": 0.4, "A2": 0.4, "A3": -0.3}
FIGURES = ("volatility", "value_at_risk", "expected_shortfall")


def risk(client, **request):
    return ok(client.post("/v1/risk", json=request))


def test_the_volatility_is_the_covariances_and_the_parts_add_up(client):
    request = {"universe": "ten", "positions": BOOK, "risk_levels": [0.95, 0.99], "value": 2e6}
    answer = risk(client, **request, horizons=[1, 22])
    for book in answer["risk"]:
        asked = {"universe": "ten", "horizons": [book["horizon_end"]]}
        matrix = np.array(ok(client.post("/v1/covariances", json=asked))["covariance"])[:4, :4]
        weights = np.array(list(BOOK.values()))
        assert book["volatility"] == pytest.approx(np.sqrt(252 * weights @ matrix @ weights))
        for table in ("sectors", "positions"):
            rows = [row for row in answer[table] if row["horizon_end"] == book["horizon_end"]]
            for field in FIGURES:
                assert np.sum([row[field] for row in rows], axis=0) == pytest.approx(book[field], rel=1e-12)
                assert book[f"{field}_amount"] == pytest.approx(2e6 * np.array(book[field]))
        assert [row["share"] for row in rows] == pytest.approx(
            weights * (matrix @ weights) / (weights @ matrix @ weights)
        )
    assert [(row["sector"], row["weight"]) for row in answer["sectors"][:2]] == [
        ("Even", 0.9),
        ("Odd", pytest.approx(0.1)),
    ]


def test_one_position_has_its_own_forecasts_risk(client):
    request = {"tickers": ["A0"], "horizons": [1, 10], "risk_levels": [0.99]}
    for book, row in zip(
        risk(client, positions={"A0": 1}, **request)["risk"], forecasts(client, **request)["forecasts"], strict=True
    ):
        assert [book[field] for field in FIGURES] == [pytest.approx(row[field], rel=1e-3) for field in FIGURES]


def test_weights_values_and_shares_give_the_same_book(client, returns):
    price = 50 * np.exp(returns.loc[:"2021-06-30", "A0"].sum())
    lots = [{"id": "a0", "shares": 3e5 / price}, {"id": "A0", "shares": 1e3, "price": 200}, {"id": "A1", "value": -1e5}]
    in_money = risk(client, positions=lots, as_of="2021-06-30")
    in_weights = risk(client, positions={"A0": 1.25, "A1": -0.25}, as_of="2021-06-30")
    assert (in_money["value"], in_weights["value"]) == (pytest.approx(4e5), None)
    assert in_money["risk"][0]["value_at_risk"] == pytest.approx(in_weights["risk"][0]["value_at_risk"])
    assert in_weights["risk"][0]["value_at_risk_amount"] is None


def test_a_market_neutral_book_is_measured_on_its_gross_and_told(client):
    answer = risk(client, positions=[{"id": "A0", "value": 1e6}, {"id": "A1", "value": -1e6}])
    assert (answer["value"], answer["net"], answer["gross"]) == (2e6, 0, 1)
    assert "value_is_gross" in codes(answer["warnings"])


@pytest.mark.parametrize(("name", "reason"), [("DEAD", "stale"), ("NEW", "too_short"), ("NOWHERE", "unknown_ticker")])
@pytest.mark.parametrize("weight", [0.1, -0.1])
def test_a_late_or_dead_holding_is_named_and_adds_risk(client, name, reason, weight):
    request = {"models": ["hist_12m"], "min_observations": 100, "benchmark": "INDEX", "market_shock": -0.1}
    without, answer = risk(client, positions=BOOK, **request), risk(client, positions=BOOK | {name: weight}, **request)
    assert [(row["id"], row["weight"], row["reason"]) for row in answer["uncovered"]] == [(name, weight, reason)]
    (rest,), (book,) = without["risk"], answer["risk"]
    assert book["covered_volatility"] == pytest.approx(rest["volatility"])
    assert book["volatility"] > rest["volatility"] + 0.1 * 0.2  # No stock here is calmer than 20%.
    assert book["value_at_risk"] > rest["value_at_risk"] and book["tracking_error"] > rest["tracking_error"]
    assert answer["scenarios"][-1]["loss"] > without["scenarios"][-1]["loss"]
    assert "stand_in" in book["flags"] and "uncovered_positions" in codes(answer["warnings"])


def test_a_holding_outside_the_universe_is_covered(client):
    answer = risk(client, universe="ten", positions={"A0": 0.5, "A11": 0.5})
    assert (answer["uncovered"], [row["sector"] for row in answer["positions"]]) == ([], ["Even", None])


def test_beta_and_tracking_error_are_those_of_a_regression(client, returns):
    request = {"positions": BOOK, "covariance": "sample"}
    answer = risk(client, **request, benchmark="index", market_shock=-0.02)
    own, index = (returns[list(BOOK)] @ pd.Series(BOOK))[1:], returns.INDEX[1:]
    (book,), beta = answer["risk"], np.polyfit(index, own, 1)[0]
    assert book["beta"] == pytest.approx(beta)
    assert book["tracking_error"] == pytest.approx(np.sqrt(252) * (own - index).std(ddof=0))
    assert answer["scenarios"][-1]["loss"] == pytest.approx(0.02 * beta, rel=0.01)
    assert book["value_at_risk"] == risk(client, **request)["risk"][0]["value_at_risk"]
    (itself,) = risk(client, positions=BOOK, benchmark=BOOK)["risk"]
    assert (itself["beta"], itself["tracking_error"]) == (pytest.approx(1), 0)


def test_a_benchmark_without_data_leaves_the_book_its_risk(client):
    answer = risk(client, positions=BOOK, benchmark="NOWHERE", market_shock=-0.1)
    assert (answer["risk"][0]["beta"], answer["scenarios"][-1]["loss"]) == (None, None)
    assert {"benchmark_uncovered", "scenario_unavailable"} <= codes(answer["warnings"])


def test_a_crisis_is_todays_book_held_through_it(client, returns):
    moves = np.expm1(returns["2020-02-20":"2020-03-23"].sum())
    (covid,) = risk(client, positions=BOOK, value=100)["scenarios"]
    assert (covid["name"], covid["estimated_share"]) == ("covid_2020", 0)
    assert covid["loss_amount"] == pytest.approx(-100 * moves[list(BOOK)] @ pd.Series(BOOK))
    assert risk(client, positions=BOOK, as_of="2020-03-20")["scenarios"] == []
    (early,) = risk(client, positions=BOOK, scenarios=["lehman_2008"])["scenarios"]
    assert (early["loss"], early["estimated_share"]) == (None, 1)


def test_a_crisis_that_holds_an_unadjusted_split_says_so(client, returns):
    closes = 50 * np.exp(returns.A0.cumsum()) / np.where(returns.index >= "2020-03-02", 2, 1)
    series = [{"id": "split", "prices": closes.tolist(), "dates": closes.index.strftime("%F").tolist()}]
    warnings = risk(client, series=series, positions={"split": -1})["warnings"]
    assert any(row["code"] == "suspect_scenario" and "covid_2020" in row["detail"] for row in warnings)


def test_a_stock_that_missed_a_crisis_falls_with_the_benchmark(client, returns):
    falls = returns.INDEX[:"2020-12-01"].rolling(20).sum()
    end = returns.index.get_loc(falls.idxmin())
    period = {"name": "fall", "start": str(returns.index[end - 20].date()), "end": str(falls.idxmin().date())}
    (row,) = risk(client, positions={"LATE": 1}, benchmark="INDEX", scenarios=[period])["scenarios"]
    beta = np.polyfit(returns.INDEX["2021"], returns.LATE["2021"], 1)[0]
    assert (row["loss"], row["estimated_share"]) == (pytest.approx(-np.expm1(beta * falls.min()), rel=0.25), 1)


def test_a_dead_holding_makes_its_own_move_in_a_crisis_that_it_lived_through(client, returns):
    answer = risk(client, positions={"A0": 0.5, "DEAD": 0.5})
    (covid,), moves = answer["scenarios"], np.expm1(returns["2020-02-20":"2020-03-23"].sum())
    assert (covid["loss"], covid["estimated_share"]) == (pytest.approx(-moves[["A0", "DEAD"]].mean()), 0)
    assert [row["id"] for row in answer["uncovered"]] == ["DEAD"]


def inline(closes):
    own = {name: closes[name].dropna() for name in closes}
    return [{"id": name, "prices": c.tolist(), "dates": c.index.strftime("%F").tolist()} for name, c in own.items()]


@pytest.mark.parametrize("weight", [0.5, -0.5])
def test_a_late_stock_beside_a_bond_fund_does_not_sit_out_a_crisis(client, returns, weight):
    bond = pd.Series(np.random.default_rng(5).normal(0, 0.002, len(returns)), returns.index)
    closes = 50 * np.exp(returns[["LATE"]].assign(BOND=bond).cumsum())
    answer = risk(client, series=inline(closes), positions={"BOND": 0.5, "LATE": weight}, models=["hist_12m"])
    fall = 2.65 * returns.LATE.std() * np.sqrt(252 * 33 / 365)
    expected = -0.5 * (np.expm1(-fall) + np.expm1(bond["2020-02-20":"2020-03-23"].sum()))
    assert answer["scenarios"][0]["loss"] == pytest.approx(expected, rel=0.2)
    assert any(row["code"] == "scenario_estimated" and "LATE" in row["detail"] for row in answer["warnings"])


@pytest.mark.parametrize(
    "kept",
    [
        lambda days: days.day_of_week == 4,
        lambda days: days.to_period("M") != (days + pd.offsets.BDay()).to_period("M"),
        lambda days: (days < "2020-03-17") | (days > "2020-03-27"),
        lambda days: (days < "2019-10-01") | (days > "2020-02-20"),
    ],
    ids=["weekly", "monthly", "no trough", "no peak"],
)
def test_a_crisis_is_not_measured_between_the_prices_of_other_days(client, returns, kept):
    closes = 50 * np.exp(returns[["A0"]].cumsum())[kept(returns.index)]
    request = {"positions": {"A0": 1}, "models": ["hist_12m"], "min_observations": 12, "scenarios": ["covid_2020"]}
    answer = risk(client, series=inline(closes), **request)
    assert answer["scenarios"][0]["loss"] is None and "scenario_unavailable" in codes(answer["warnings"])


def test_a_holiday_on_a_crisiss_last_day_is_told(client, returns):
    closes = 50 * np.exp(returns[["A0"]].cumsum()).drop(pd.Timestamp("2020-03-23"))
    answer = risk(client, series=inline(closes), positions={"A0": 1})
    assert answer["scenarios"][0]["loss"] == pytest.approx(-np.expm1(returns.A0["2020-02-20":"2020-03-20"].sum()))
    assert "scenario_dates_differ" in codes(answer["warnings"])


def test_a_halted_holding_has_the_move_of_its_halt_to_come(client, returns):
    closes = 50 * np.exp(returns[["A0", "A1"]].cumsum())
    closes.iloc[-24:, 1] = closes.iloc[-25, 1]
    answer = risk(client, series=inline(closes), positions={"A0": 0.5, "A1": 0.5}, horizons=[1])
    _, row = answer["positions"]
    assert row["volatility"] == pytest.approx(0.5 * row["own_volatility"] * np.sqrt(24 + 1))
    assert row["value_at_risk"][0] == pytest.approx(-0.5 * np.expm1(-2.65 * returns.A1.std() * 5), rel=0.25)


def test_a_wild_uncovered_holding_falls_further_than_the_market(client, returns):
    answer = risk(client, positions={"INDEX": 0.5, "NOWHERE": 0.5}, benchmark="INDEX", market_shock=-0.1)
    beta = 0.5 / answer["positions"][0]["own_volatility"]
    assert answer["scenarios"][-1]["loss"] == pytest.approx(0.05 + 0.5 * (1 - 0.9**beta))


def test_shares_are_not_quietly_valued_at_a_bad_last_price(client, returns):
    def request(factor, day=-1, **price):
        closes = 50 * np.exp(returns[["A0"]].cumsum())
        closes.iloc[day] *= factor
        return {"series": inline(closes), "positions": [{"id": "A0", "shares": 10, **price}]}

    for factor in (0.01, 100):
        refused(client.post("/v1/risk", json=request(factor)), "missing_price", "another unit")
    assert risk(client, **request(100, price=7))["value"] == 70
    assert risk(client, **request(100, day=-9))["value"] == pytest.approx(500 * np.exp(returns.A0.sum()))
    assert "suspect_price" in codes(risk(client, **request(0.25))["warnings"])


@pytest.mark.filterwarnings("ignore::volcast.VolcastWarning")
def test_an_optimum_keeps_its_allowance_when_it_is_handed_on_in_python(returns):
    given = {"returns": returns.iloc[:, :6], "horizons": 1, "models": "hist_12m"}
    held = volcast.portfolio(**given, rule={"weighting": "minimum_variance"})
    (book,) = volcast.risk(**given, positions=held).answer["risk"]
    assert book["allowance"] > 1.02 and book["volatility"] == pytest.approx(held.answer["volatility"])


def test_it_works_as_csv_and_as_a_job(client):
    request = {"positions": [{"id": "A0", "value": 70}, {"id": "A1", "value": 30}], "horizons": [1, 5]}
    answer = risk(client, **request)
    job = finished(client, client.post("/v1/risk", json=request, headers={"Prefer": "respond-async"}))
    assert ok(client.get(job["result"])) == answer
    table = pd.read_csv(io.StringIO(client.post("/v1/risk?format=csv", json=request).text))
    assert table.kind.tolist() == ["book"] * 2 + ["sector"] * 2 + ["position"] * 4 + ["scenario"]
    assert (table.allowance[0], table.estimated_share.iloc[-1]) == (1, 0)
    expected = [row["value_at_risk_amount"][0] for row in answer["risk"]]
    assert table["value_at_risk_amount_0.99"][:2].tolist() == pytest.approx(expected)
    refused(client.get(job["result"], params={"format": "parquet"}), "invalid_request", "covariance")


def test_inline_series_in_shares(client, returns):
    closes = 50 * np.exp(returns[["A0", "A1"]].cumsum())
    series = [{"id": name, "prices": closes[name].tolist()} for name in closes]
    answer = risk(client, series=series, positions=[{"id": "A0", "shares": 10}], benchmark="A1")
    assert (answer["value"], answer["scenarios"]) == (pytest.approx(10 * closes.A0.iloc[-1]), [])
    assert 0 < answer["risk"][0]["beta"] < 1


@pytest.mark.parametrize(
    ("request_", "code", "word"),
    [
        ({"positions": {"A0": 60, "A1": 40}}, "unlikely_units", "fractions"),
        ({"positions": {"A0": 0}}, "invalid_request", "nothing"),
        ({"positions": {}}, "invalid_request", "positions"),
        ({"positions": [{"id": "A0", "weight": 1, "value": 5}]}, "invalid_request", "exactly one"),
        ({"positions": [{"id": "A0", "weight": 1}, {"id": "A1", "value": 5}]}, "invalid_request", "`value`"),
        ({"positions": [{"id": "A0", "value": 1}, {"id": "NOWHERE", "shares": 5}]}, "missing_price", "NOWHERE"),
        ({"positions": {"A0": 1}, "market_shock": -0.1}, "invalid_request", "benchmark"),
        ({"positions": {"DEAD": 1}, "tickers": ["A0"]}, "risk_unavailable", "DEAD"),
        ({"positions": {"A0": 1}, "scenarios": ["tulips"]}, "invalid_request", "covid_2020"),
    ],
)
def test_refusals(client, request_, code, word):
    refused(client.post("/v1/risk", json=request_), code, word)
