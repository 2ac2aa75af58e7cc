import numpy as np
import pytest

from tests.api.test_corrections import A, B, last_dates, scaled, send, stored
from tests.support.data import codes, forecasts, ok, refused, upload, variances

pytestmark = pytest.mark.slow
RAW = scaled(A, np.where(A.index < 70, 1, 0.25))
DAY = A.date[70]
RETURNS = np.diff(np.log(A.close))


def act(client, kind, symbol="A", date=DAY, **fields):
    return client.post(f"/v1/assets/{symbol}/actions", json={"kind": kind, "date": date, **fields})


def actions(client, symbol="A", **params):
    found = ok(client.get(f"/v1/assets/{symbol}/actions", params=params))["actions"]
    return [{name: value for name, value in action.items() if value is not None} for action in found]


def month(client, symbol="A", **request):
    return variances(client, tickers=[symbol], models=["hist_1m"], **request)[0]


@pytest.mark.parametrize("given", ["prices", "returns"])
def test_a_split_is_taken_out_from_its_own_date_on(api, given):
    upload(
        api, RAW if given == "prices" else RAW[["date", "symbol"]].assign(**{"return": np.log(RAW.close).diff()})[1:]
    )
    earlier = month(api, as_of=A.date[69])
    assert [ok(act(api, "split", ratio=4))["data_version"] for _ in range(2)] == [2, 2]
    assert (month(api), month(api, as_of=A.date[69])) == (pytest.approx(np.mean(RETURNS[-22:] ** 2)), earlier)
    assert actions(api) == [{"kind": "split", "date": DAY, "ratio": 4}]
    assert actions(api, as_of=A.date[69]) == actions(api, data_version=1) == []


def test_a_split_that_the_prices_contradict_is_refused_or_doubted(api):
    upload(api, RAW, B)
    refused(act(api, "split", ratio=0.25), "split_mismatch", "would be 4")
    refused(act(api, "split", date=A.date[68], ratio=4), "split_mismatch", DAY)
    refused(act(api, "split", date="2051-01-02", ratio=4), "invalid_date", A.date[79])
    for ratio in (0, -2, 1, True, "4"):
        assert act(api, "split", ratio=ratio).status_code == 422
    assert codes(ok(act(api, "split", ratio=2))["warnings"]) == {"split_leaves_jump"}
    assert codes(ok(act(api, "split", ratio=4))["warnings"]) == set()
    assert codes(ok(act(api, "split", "B", ratio=4))["warnings"]) == {"split_not_in_prices"}


@pytest.mark.parametrize("ratio", [4, 1.05])
def test_a_split_is_not_taken_out_again_once_the_history_is_adjusted(api, ratio):
    upload(api, scaled(A, np.where(A.index < 70, 1, 1 / ratio)))
    ok(act(api, "split", ratio=ratio))
    upload(api, scaled(A[60:], 1 / ratio))
    assert month(api) == pytest.approx(np.mean(RETURNS[-22:] ** 2))
    np.testing.assert_allclose(stored(api).close, A.close / ratio)


def test_a_change_of_ticker_carries_everything_across_and_back(store):
    upload(store, A[:70], B, A[70:].assign(symbol="NEW"))
    spells = [{"symbol": "A", "start": "2015-02-02", "end": None, "sector": "S"}]
    ok(store.put("/v1/universes/u", json={"members": spells}))
    ok(store.put("/v1/strategies/calm", json={"universe": "u", "market": "A"}))

    def state():
        members, strategy = ok(store.get("/v1/universes/u"))["members"], ok(store.get("/v1/strategies/calm"))
        return last_dates(store), members, strategy["market"]

    before = state()
    assert ok(act(store, "ticker_change", new_symbol="new", dry_run=True))["universes"] == ["u"]
    assert state() == before
    for strategies in (["calm"], []):  # A retry is safe.
        answer = ok(act(store, "ticker_change", new_symbol="new"))
        assert (answer["symbol"], answer["strategies"], answer["data_version"]) == ("NEW", strategies, 3)
    after = ({"B": A.date[79], "NEW": A.date[79]}, [spells[0] | {"symbol": "NEW"}], "NEW")
    assert (state(), stored(store, "NEW").close.tolist()) == (after, A.close.tolist())
    change = {"kind": "ticker_change", "date": DAY, "old_symbol": "A", "new_symbol": "NEW"}
    assert actions(store, "NEW") == actions(store, "A") == [change]
    refused(store.get("/v1/assets/A"), "unknown_ticker", "NEW", status=404)
    refused(send(store, A[5:6]), "ticker_changed", "NEW", status=409)
    assert "ticker_reused" in codes(upload(store, A[75:], dry_run=True)["warnings"])

    ok(store.post("/v1/changes/3/revert"))
    assert (state(), actions(store)) == (before, [])
    ok(store.post("/v1/changes/4/revert"))
    assert (state(), actions(store)) == (after, [change])


def test_a_change_of_ticker_never_splices_two_companies(api):
    upload(api, A[:70], B)
    refused(act(api, "ticker_change", new_symbol="B"), "symbol_taken", A.date[69], status=409)
    refused(act(api, "ticker_change", new_symbol="Z", date="2199-01-01"), "invalid_date")
    refused(act(api, "ticker_change", new_symbol="Z", date="2001-01-01"), "invalid_date")
    # A becomes Z, and another company takes the ticker A on the same day.
    upload(api, A[70:].assign(symbol="Z"), B[70:].assign(symbol="A"), mode="correct")
    assert codes(ok(act(api, "ticker_change", new_symbol="Z"))["warnings"]) == {"ticker_reused"}
    assert (stored(api, "Z").close.tolist(), stored(api).close.tolist()) == (A.close.tolist(), B.close[70:].tolist())


def test_a_delisting_is_recorded_once_with_its_return(api):
    upload(api, A[:70])
    earlier = month(api)
    for wrong in ({}, {"return": -1.5}, {"return": -30}):
        assert act(api, "delisting", **wrong).status_code == 422
    ok(act(api, "delisting", date=A.date[75], **{"return": -0.3}))
    ok(act(api, "delisting", **{"return": -1}))
    assert actions(api) == [{"kind": "delisting", "date": DAY, "return": -1}]
    assert (last_dates(api), month(api, as_of=A.date[69])) == ({"A": A.date[69]}, earlier)
    assert "after_delisting" not in codes(upload(api, A[69:70].assign(date=A.date[71]))["warnings"])  # Padding.
    assert "after_delisting" in codes(upload(api, A[72:73])["warnings"])


def test_forecasts_and_weights_follow_each_action(api):
    upload(api, RAW[["date", "symbol", "close"]], B)
    ok(api.put("/v1/universes/u", json={"members": ["A", "B"]}))
    request = {"universe": "u", "models": ["hist_1m"]}

    def flags(**fields):
        return {row["id"]: row["flags"] for row in forecasts(api, **request, **fields)["forecasts"]}

    def held(**fields):
        answer = ok(api.post("/v1/portfolios", json=request | {"rule": {"keep": 1.0}} | fields))
        return sorted(row["id"] for row in answer["weights"])

    assert "suspect_data" in flags()["A"]
    ok(act(api, "accept"))
    assert "suspect_data" not in flags()["A"]
    assert ok(api.get("/v1/assets/A?calendar=none"))["findings"] == []
    assert "suspect_data" in flags(data_version=2)["A"]

    before = month(api, "B")
    ok(act(api, "split", "B", "2015-05-01", ratio=2))  # Announced, and yet to come.
    ok(act(api, "ticker_change", "B", new_symbol="Z"))
    assert (month(api, "Z"), month(api, "B"), held()) == (before, before, ["A", "Z"])
    refused(act(api, "delisting", date=A.date[77], **{"return": -0.5}), "invalid_date", A.date[79], "DELETE")
    ok(api.delete("/v1/assets/A/data", params={"start": A.date[78]}))
    ok(act(api, "delisting", date=A.date[77], **{"return": -0.5}))
    assert (held(), held(as_of=A.date[76])) == (["Z"], ["A", "Z"])


def test_a_file_may_hold_actions_alone(api):
    upload(api, RAW)
    ok(api.post("/v1/market-data", content=f"date,symbol,split\n{DAY},A,4\n{DAY},LATER,2\n"))
    upload(api, B.assign(symbol="LATER"))
    assert month(api) == pytest.approx(np.mean(RETURNS[-22:] ** 2))
    assert actions(api, "LATER") == [{"kind": "split", "date": DAY, "ratio": 2}]


def test_an_acceptance_lapses_when_its_value_changes(api):
    upload(api, RAW)
    refused(act(api, "accept", date="2015-01-03"), "no_data", "2015-01-03")
    ok(act(api, "accept"))
    upload(api, scaled(RAW, 0.5))  # A new base changes no return.
    assert actions(api) == [{"kind": "accept", "date": DAY}]
    assert "action_lapsed" in codes(upload(api, scaled(RAW[70:71], 50))["warnings"])
    assert actions(api) == []


def test_a_small_split_is_not_taken_out_of_adjusted_prices(api):
    upload(api, A)
    assert codes(ok(act(api, "split", ratio=1.1))["warnings"]) == {"split_not_in_prices"}
    assert month(api) == pytest.approx(np.mean(RETURNS[-22:] ** 2))


@pytest.mark.parametrize("by_file", [False, True])
def test_a_split_that_is_dated_again_counts_once(api, by_file):
    upload(api, RAW.drop(69))
    ok(act(api, "split", date=A.date[69], ratio=4))
    ok(send(api, RAW[70:71].assign(split=4)) if by_file else act(api, "split", ratio=4))
    assert actions(api) == [{"kind": "split", "date": DAY, "ratio": 4}]


def test_a_universe_with_both_tickers_holds_the_company_once(api):
    upload(api, A, B)
    ok(act(api, "ticker_change", new_symbol="NEW"))
    assert "ticker_changed" in codes(ok(api.put("/v1/universes/u", json={"members": ["A", "B", "NEW"]}))["warnings"])
    answer = ok(api.post("/v1/portfolios", json={"universe": "u", "models": ["hist_1m"], "rule": {"keep": 1.0}}))
    assert sorted(row["id"] for row in answer["weights"]) == ["B", "NEW"]
