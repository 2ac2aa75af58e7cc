"""Taking a rebalance back, having one again, and not publishing a wrong one in the first place."""

from datetime import date

import numpy as np
import pytest

from tests.api.test_strategies import FRAMES, MONTHLY, prepare, rebalance
from tests.support.data import codes, fake_vix, finished, ok, refused, upload, upload_indicator
from tests.support.strategies import idle_client, settle
from tests.support.webhooks import receiver
from volcast.core.base.calendar import to_day
from volcast.core.data.daily import DailyTable
from volcast.operations.backtests import parts
from volcast.operations.data.merging import store_tables
from volcast.operations.strategies import reuse

PATH = "/v1/strategies/calm"
QUICK = {"models": ["hist_1m", "hist_12m"], "start": "2017-07-01"}


def withdraw(client, day, **body):
    return client.post(f"{PATH}/rebalances/{day}/withdraw", json={"reason": "A slip.", **body})


def record(client):
    return [(row["as_of"], row["in_force"]) for row in reversed(ok(client.get(f"{PATH}/rebalances"))["rebalances"])]


def correct(client, day):
    upload(client, FRAMES[0][FRAMES[0].date == day].assign(rv=9e-4))


def assert_reproduced(client, answer):
    live = ok(client.post("/v1/portfolios", json=answer["request"]))
    assert {key: answer[key] for key in live} == live


def test_the_record_keeps_both_and_the_day_can_be_published_again(store):
    ok(prepare(store, **QUICK))
    january, wrong = rebalance(store, "2018-01-31"), rebalance(store, "2018-02-28")
    answer = ok(withdraw(store, "2018-02-28"))
    assert (answer["job_id"], answer["withdrawal_reason"]) == (wrong["job_id"], "A slip.")
    assert (answer["last_rebalance"], ok(store.get(PATH))["last_rebalance"]) == ("2018-01-31", "2018-01-31")
    assert ok(store.get(f"{PATH}/weights")) == january
    kept = ok(store.get(ok(store.get(f"/v1/jobs/{wrong['job_id']}"))["result"]))
    assert (kept["weights"], kept["warnings"][0]["code"]) == (wrong["weights"], "withdrawn")
    refused(store.delete(f"/v1/jobs/{wrong['job_id']}"), "published", status=409)
    refused(withdraw(store, "2018-02-28"), "already_withdrawn", status=409)

    correct(store, "2018-02-27")
    right = rebalance(store, "2018-02-28")
    assert right["weights"] != wrong["weights"]
    assert record(store) == [("2018-01-31", True), ("2018-02-28", False), ("2018-02-28", True)]
    refused(withdraw(store, "2018-02-28", job_id=wrong["job_id"]), "already_withdrawn", status=409)
    cursor, paged = "", []
    while cursor is not None:
        page = ok(store.get(f"{PATH}/rebalances", params={"limit": 1, "cursor": cursor}))
        cursor, paged = page["next_cursor"], paged + [row["job_id"] for row in page["rebalances"]]
    assert paged == [right["job_id"], wrong["job_id"], january["job_id"]]


def test_only_what_was_published_is_withdrawn_and_only_with_a_reason(api):
    ok(prepare(api, **QUICK))
    rebalance(api, "2018-03-31")
    refused(withdraw(api, "2018-03-31"), "no_rebalance", "2018-03-31", status=404)
    refused(withdraw(api, "2018-03-29", reason=" "), "invalid_request", "reason")
    ok(withdraw(api, "2018-03-29"))
    refused(api.get(f"{PATH}/weights"), "no_rebalance", status=404)
    assert rebalance(api, "2018-04-30")["history"]["months_reused"] == 0


def test_the_schedule_never_repeats_withdrawn_weights_and_the_webhook_hears_all(tmp_path):
    with receiver() as hook, idle_client(tmp_path, **hook.settings) as client:
        ok(prepare(client, "2018-03-29", **QUICK, schedule=MONTHLY, webhook={"url": hook.url}))
        settle(client, "2018-04-01")
        ok(withdraw(client, "2018-03-29"))
        upload(client, *(frame[frame.date <= "2018-04-03"] for frame in FRAMES))  # It changes nothing up to that day.
        state = settle(client, "2018-04-04")
        assert (state["due"], "was withdrawn" in state["detail"]) == ("2018-03-29", True)
        correct(client, "2018-03-28")
        assert settle(client, "2018-04-04")["due"] == "2018-04-30"

        ok(withdraw(client, "2018-03-29"))
        upload(client, *(frame[frame.date.between("2018-04-04", "2018-04-30")] for frame in FRAMES))
        assert settle(client, "2018-05-01")["due"] == "2018-05-31"
        assert record(client) == [("2018-02-28", True), *[("2018-03-29", False)] * 2, ("2018-04-30", True)]
    told = [(notice["event"].removeprefix("rebalance."), notice["as_of"]) for notice in hook.notices]
    march = [("published", "2018-03-29"), ("withdrawn", "2018-03-29")]
    assert told == [("published", "2018-02-28"), *march, *march, ("published", "2018-04-30")]
    february, published, withdrawn = hook.notices[:3]
    assert (withdrawn["job_id"], withdrawn["reason"]) == (published["job_id"], "A slip.")
    assert withdrawn["in_force"] == {"as_of": "2018-02-28", "job_id": february["job_id"]}


@pytest.mark.slow
def test_weights_that_were_withdrawn_before_their_delivery_are_never_sent(tmp_path):
    status = [500]
    with receiver(lambda _: status[0]) as hook, idle_client(tmp_path, schedule_seconds=1e-6, **hook.settings) as client:
        ok(prepare(client, "2018-02-28", **QUICK, schedule=MONTHLY, webhook={"url": hook.url}))
        settle(client, "2018-03-01")
        ok(withdraw(client, "2018-02-28"))
        status[0] = 204
        settle(client, "2018-03-01")
    assert (len(hook.received), [notice["event"] for notice in hook.notices]) == (2, ["rebalance.withdrawn"])


def store_a_stray_row(client, symbol):
    """As a store of 0.1.0 may hold one: an upload would now challenge it."""
    row = DailyTable(np.array([to_day(date(2019, 2, 28))]), {"return": np.array([0.01])})
    with client.service.database.write() as connection:
        store_tables(connection, {symbol: row}, "upload")


@pytest.mark.parametrize("strays", ["A", "AB"])
def test_a_row_a_year_ahead_is_published_only_by_force(api, strays):
    ok(prepare(api, "2018-02-26", **QUICK))
    for symbol in strays:
        store_a_stray_row(api, symbol)
    for body in ({}, {"as_of": "2019-02-28"}):
        problem = refused(api.post(f"{PATH}/rebalances", json=body), "data_missing", "2019-02-28", "force", status=409)
        assert problem["missing"] == [name for name in "ABCD" if name not in strays]
    # Nor does that row make the missing 27th and 28th pass for holidays.
    refused(api.post(f"{PATH}/rebalances", json={"as_of": "2018-02-28"}), "data_missing", "2018-02-27", status=409)
    assert rebalance(api, "2018-02-26")["as_of"] == "2018-02-26"
    finished(api, api.post(f"{PATH}/rebalances", json={"force": True}))
    assert ok(withdraw(api, "2019-02-28"))["last_rebalance"] == "2018-02-26"


@pytest.mark.slow
def test_members_that_are_yet_to_list_or_are_delisted_are_not_waited_for(api):
    ok(prepare(api, "2018-02-20", **QUICK))
    upload(api, FRAMES[0], *(FRAMES[1][FRAMES[1].date > "2018-04"].assign(symbol=name) for name in "EFG"))
    ok(api.put("/v1/universes/u", json={"members": list("ABCDEFG")}))
    refused(api.post(f"{PATH}/rebalances", json={"as_of": "2018-02-28"}), "data_missing", "B, C, D", status=409)
    for symbol in "BCD":
        ok(api.post(f"/v1/assets/{symbol}/actions", json={"kind": "delisting", "date": "2018-02-21", "return": -0.3}))
    assert [row["id"] for row in rebalance(api, "2018-02-28")["weights"]] == ["A"]


def test_a_day_on_which_most_of_the_universe_was_shut_gives_way_to_the_day_before(by_hand):
    ok(prepare(by_hand, "2018-02-27", **QUICK, schedule=MONTHLY))
    upload(by_hand, FRAMES[0][FRAMES[0].date <= "2018-02-28"])
    assert settle(by_hand, "2018-03-01")["missing"] == ["B", "C", "D"]
    upload(by_hand, *(frame[frame.date == "2018-03-01"] for frame in FRAMES))
    assert (settle(by_hand, "2018-03-02")["due"], record(by_hand)) == ("2018-03-29", [("2018-02-27", True)])
    assert "session_missing" in codes(ok(by_hand.get(f"{PATH}/weights"))["warnings"])


def test_a_correction_renews_the_month_ends_from_its_day_on(api):
    ok(prepare(api, **QUICK))
    before = rebalance(api, "2018-01-31")
    correct(api, "2017-10-31")
    after = rebalance(api, "2018-02-28")
    assert after["history"] == {"months_reused": 3, "months_computed": 4}  # July to September; October to January.
    for answer in (before, after):
        assert_reproduced(api, answer)


@pytest.mark.slow
def test_a_corrected_indicator_renews_them_too(api):
    vix = fake_vix(FRAMES[0])
    upload_indicator(api, "VIX", vix)
    ok(prepare(api, **QUICK | {"models": ["hist_1m", "har_vix"]}))
    rebalance(api, "2018-01-31")
    upload_indicator(api, "VIX", vix.assign(value=vix.value.mask(vix.date == "2017-12-01", 30.0)))
    after = rebalance(api, "2018-02-28")
    assert after["history"] == {"months_reused": 5, "months_computed": 2}
    assert_reproduced(api, after)


@pytest.mark.slow
def test_month_ends_from_other_options_or_other_code_are_not_used(api, monkeypatch):
    ok(prepare(api, **QUICK))
    rebalance(api, "2018-01-31")
    ok(prepare(api, **QUICK, screen=False))
    with monkeypatch.context() as old_worker:
        computed = parts.run_model
        old_worker.setattr(parts, "code_version", lambda: "older")
        old_worker.setattr(
            parts, "run_model", lambda model, batch: computed(model.model_copy(update={"window": 30}), batch)
        )
        answer = rebalance(api, "2018-02-28")
    assert answer["history"]["months_reused"] == 0
    assert_reproduced(api, answer)
    monkeypatch.setattr(reuse, "code_version", lambda: "newer")
    assert rebalance(api, "2018-03-29")["history"]["months_reused"] == 0


@pytest.mark.slow
def test_what_only_the_risk_doubts_does_not_reach_a_later_months_quantiles(api):
    """A day that looks like a split lies in the years that the risk reads, and before the model's month."""
    levels = {"quantiles": np.linspace(0.02, 0.98, 49).tolist(), "risk_levels": [0.99]}
    ok(prepare(api, models=["hist_1m"], combinations=[], rule={"keep": 1}, **levels))
    upload(api, FRAMES[0][FRAMES[0].date == "2017-06-01"].assign(**{"return": np.log(0.5)}))
    flags = {row["id"]: row["flags"] for row in rebalance(api, "2018-01-31")["weights"]}
    assert "suspect_data" in flags["A"]
    assert_reproduced(api, rebalance(api, "2018-03-29"))
