import json

import pytest
from pydantic import TypeAdapter

from tests.support.data import codes, ok, refused, simulate, upload
from volcast.operations.portfolios.live import PortfolioAnswer

# Returns of one size, so that each stock's volatility is known exactly.
SIZES = {"A": 0.01, "B": 0.02, "C": 0.02, "D": 0.04, "E": 0.08}
SECTORS = {"A": "x", "B": "x", "C": "y", "D": "y", "E": "z"}
SERIES = [
    {"id": name, "returns": [size, -size] * 20, "sector": SECTORS[name], "market_cap": [size] * 39 + [None]}
    for name, size in reversed(SIZES.items())
]


def ask(api, **request):
    return api.post("/v1/portfolios", json={"series": SERIES, "models": ["hist_1m"], **request})


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ({}, {"A": 4 / 9, "B": 2 / 9, "C": 2 / 9, "D": 1 / 9}),
        ({"weighting": "equal", "keep": 0.5}, {"A": 0.5, "B": 0.5}),
        ({"weighting": "inverse_variance", "count": 3}, {"A": 4 / 6, "B": 1 / 6, "C": 1 / 6}),
        ({"weighting": "market_cap"}, {"A": 1 / 9, "B": 2 / 9, "C": 2 / 9, "D": 4 / 9}),
        ({"keep": 0.01}, {"A": 1.0}),
        ({"max_weight": 0.3}, {"A": 0.3, "B": 0.28, "C": 0.28, "D": 0.14}),
        ({"max_sector_weight": 0.55}, {"A": 0.55 * 2 / 3, "B": 0.55 / 3, "C": 0.3, "D": 0.15}),
    ],
)
def test_weights_worked_out_on_paper(api, rule, expected):
    answer = ok(ask(api, rule=rule))
    TypeAdapter(PortfolioAnswer).validate_python(answer)
    assert {row["id"]: row["weight"] for row in answer["weights"]} == pytest.approx(expected)
    assert [(row["id"], row["rank"]) for row in answer["weights"]] == [(name, n + 1) for n, name in enumerate(expected)]
    assert {row["id"]: row["reason"] for row in answer["excluded"]} == dict.fromkeys(
        SIZES - expected.keys(), "high_volatility"
    )


@pytest.mark.parametrize("as_list", [False, True])
def test_trades_lead_from_the_holdings_to_the_weights(api, as_list):
    held = {"A": 0.7, "E": 0.2, "GONE": 0.1}
    holdings = [{"id": name, "weight": weight} for name, weight in held.items()] if as_list else held
    answer = ok(ask(api, rule={"weighting": "equal", "count": 2}, holdings=holdings))
    trades = {row["id"]: row["trade"] for row in answer["trades"]}
    assert trades == pytest.approx({"A": -0.2, "B": 0.5, "E": -0.2, "GONE": -0.1})
    assert (answer["turnover"], codes(answer["warnings"])) == (pytest.approx(1.0), {"holdings_outside_request"})


def test_what_cannot_be_met_is_refused(api):
    refused(ask(api, rule={"max_weight": 0.1}), "infeasible_cap", "0.25")
    refused(ask(api, models=["hist_1m", "garch"]), "ambiguous_forecast", "models")
    refused(ask(api, horizons=[1, 22]), "ambiguous_forecast", "horizons")
    refused(ask(api, holdings={"A": 60.0, "B": 40.0}), "unlikely_units", "fractions")
    refused(ask(api, models=["garch"]), "too_short")
    without = [{"id": "A", "returns": SERIES[0]["returns"]}]
    refused(ask(api, series=without, rule={"weighting": "market_cap"}), "missing_market_cap")
    refused(ask(api, series=without, rule={"max_sector_weight": 0.5}), "missing_sector")


def test_a_universe_is_its_members_at_the_origin_and_stale_ones_stay_out(store):
    frames = [simulate(300, seed, symbol=symbol) for seed, symbol in enumerate(["OLD", "LEFT", "NEW", "IN", "SHORT"])]
    upload(store, frames[0].head(280), *frames[1:4], frames[4].tail(10))
    dates = frames[0].date
    spells = [{"symbol": "LEFT", "end": dates[250]}, {"symbol": "NEW", "start": dates[251], "sector": "Energy"}]
    ok(store.put("/v1/universes/u", json={"members": ["OLD", "IN", "SHORT", "NOPE", *spells]}))
    request = {"universe": "U", "models": ["hist_1m"], "rule": {"keep": 1}}
    now = ok(store.post("/v1/portfolios", json=request))
    assert {row["id"]: row["sector"] for row in now["weights"]} == {"NEW": "Energy", "IN": None}
    assert {row["id"]: row["reason"] for row in now["excluded"]} == {
        "OLD": "stale",
        "SHORT": "too_short",
        "NOPE": "unknown_ticker",
    }
    then = ok(store.post("/v1/portfolios", json={**request, "as_of": dates[250]}))
    assert (then["as_of"], {row["id"] for row in then["weights"]}) == (dates[250], {"OLD", "IN", "LEFT"})


def test_spellings_of_a_sector_share_its_cap_and_odd_text_is_refused(api):
    answer = ok(ask(api, rule={"max_sector_weight": 0.55}, sectors={"A": "X", "B": " x ", "C": "Y"}))
    assert sum(row["weight"] for row in answer["weights"][:2]) == pytest.approx(0.55)
    for field in ('"sectors": {"A": "\\ud800"}', '"sectors": {"A": ""}', '"holdings": {"\\ud800": 1}'):
        body = f'{{"series": {json.dumps(SERIES)}, "models": ["hist_1m"], {field}}}'
        assert api.post("/v1/portfolios", content=body, headers={"Content-Type": "application/json"}).status_code == 422


def test_a_company_is_held_once_under_whichever_of_its_tickers(api):
    frames = [
        simulate(300, seed, symbol=symbol)[["date", "symbol", "close"]] for seed, symbol in enumerate(("FB", "KO"))
    ]
    upload(api, *frames)
    change = {"kind": "ticker_change", "date": frames[0].date[250], "new_symbol": "META"}
    ok(api.post("/v1/assets/FB/actions", json=change))
    request = {"models": ["hist_12m"], "rule": {"keep": 1, "weighting": "equal"}}
    for tickers, held in ((["FB", "KO"], "FB"), (["FB", "META", "KO"], "META")):
        answer = ok(api.post("/v1/portfolios", json={"tickers": tickers, **request}))
        assert {row["id"]: row["weight"] for row in answer["weights"]} == {held: 0.5, "KO": 0.5}
        assert "ticker_changed" in {warning["code"] for warning in answer["warnings"]}
    answer = ok(
        api.post("/v1/portfolios", json={"tickers": ["META", "KO"], "holdings": {"FB": 0.5, "KO": 0.5}, **request})
    )
    assert answer["turnover"] == 0
