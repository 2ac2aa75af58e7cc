import hashlib
import hmac
import json
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import pytest

from tests.support.data import finished, ok, refused, rescaled, simulate, table, upload
from tests.support.processes import environment, run, wait_until
from tests.support.services import api_client
from volcast.operations.jobs.worker import run_next_chunk
from volcast.operations.strategies.scheduler import tick

# To 2018-06-29. Good Friday, 2018-03-30, is left out, so that March ends on the 29th.
FRAMES = [
    simulate(912, seed, symbol=symbol)[["date", "symbol", "return", "rv"]].query("date != '2018-03-30'")
    for seed, symbol in enumerate("ABCD")
]
CHOICES = {
    "universe": "u",
    "models": ["hist_1m", "har", "auto"],
    "combinations": [{"alias": "c", "eta": 4}],
    "rule": {"keep": 0.75},
}
MONTHLY = {"frequency": "monthly", "calendar": "XNYS", "start": "2018-02-01"}


def prepare(client, through="2019", **strategy):
    upload(client, *(frame[frame.date <= through] for frame in FRAMES))
    ok(client.put("/v1/universes/u", json={"members": list("ABCD")}))
    return client.put("/v1/strategies/calm", json={**CHOICES, **strategy})


def rebalance(client, as_of):
    return ok(
        client.get(finished(client, client.post("/v1/strategies/calm/rebalances", json={"as_of": as_of}))["result"])
    )


def published(client):
    rows = ok(client.get("/v1/strategies/calm/rebalances"))["rebalances"]
    return [row["as_of"] for row in reversed(rows) if row["status"] == "succeeded"]


def test_a_new_month_reuses_the_history_and_equals_the_live_portfolio(store):
    ok(prepare(store))
    first, second, later = (rebalance(store, day) for day in ("2018-01-31", "2018-02-28", "2018-05-31"))
    assert [list(answer["history"].values()) for answer in (first, second, later)] == [[0, 36], [37, 0], [38, 2]]
    combinations = [{**CHOICES["combinations"][0], "history_start": first["combinations"][0]["history_start"]}]
    live = ok(store.post("/v1/portfolios", json={**CHOICES, "combinations": combinations, "as_of": "2018-05-31"}))
    assert {key: later[key] for key in live} == live

    assert ok(store.get("/v1/strategies/calm/weights")) == later
    assert ok(store.get("/v1/strategies/calm/weights?as_of=2018-04-15")) == second
    rows = table(store, "/v1/strategies/calm/forecasts", as_of="2018-02-28", model="c")
    assert sorted(rows.volatility)[:3] == [row["volatility"] for row in second["weights"]]
    fits = ok(store.get("/v1/strategies/calm/fits?symbol=A&model=har"))["fits"]
    assert [(fit["origin"], len(fit["parameters"])) for fit in fits] == [("2018-05-31", 4)]


def test_a_published_rebalance_never_changes(store):
    ok(prepare(store))
    before = rebalance(store, "2018-03-31")
    assert before["as_of"] == "2018-03-29"
    upload(store, rescaled(FRAMES[0], 3))
    ok(store.put("/v1/strategies/calm", json={**CHOICES, "models": ["hist_1m", "garch"]}))
    assert rebalance(store, "2018-03-29") == before
    refused(store.delete(f"/v1/jobs/{before['job_id']}"), "published", status=409)
    assert rebalance(store, "2018-04-30")["history"]["months_reused"] == 0
    ok(store.delete("/v1/strategies/calm"))
    assert (ok(store.get("/v1/jobs"))["jobs"], ok(store.get("/v1/strategies"))["strategies"]) == ([], [])


def test_what_cannot_be_rebalanced_is_refused(api):
    refused(api.put("/v1/strategies/calm", json=CHOICES), "unknown_universe")
    refused(prepare(api, schedule={"calendar": "MARS"}), "unknown_calendar", "XNYS")
    refused(prepare(api, combinations=[]), "ambiguous_forecast")
    refused(prepare(api, webhook={"url": "http://127.0.0.1:1/hook"}), "webhook_not_allowed")
    ok(prepare(api))
    refused(api.get("/v1/strategies/calm/weights"), "no_rebalance", status=404)
    refused(
        api.post("/v1/strategies/calm/rebalances", json={"as_of": "2018-07-31"}),
        "data_missing",
        "2018-06-29",
        status=409,
    )


def test_the_scheduler_waits_for_the_close_and_the_data_then_catches_up(database_url, tmp_path):
    with api_client(tmp_path, database_url, embedded_workers=0) as client:
        client.app.state.background.stop(10)

        def state_at(moment):
            for _ in range(6):
                with ThreadPoolExecutor() as schedulers:  # Two at once.
                    list(
                        schedulers.map(
                            lambda _: tick(client.service, datetime(*moment, tzinfo=UTC).timestamp()), range(2)
                        )
                    )
                while run_next_chunk(client.service):
                    pass
            state = ok(client.get("/v1/strategies/calm"))["schedule_state"]
            return state["state"], state["due"], state["missing"]

        ok(prepare(client, "2018-02-27", schedule=MONTHLY))
        assert state_at((2018, 2, 28, 20, 59)) == ("scheduled", "2018-02-28", [])
        upload(client, *(frame[frame.date <= "2018-02-28"] for frame in FRAMES[:3]))
        assert (state_at((2018, 2, 28, 21, 1)), published(client)) == (("waiting_for_data", "2018-02-28", ["D"]), [])
        upload(client, *FRAMES[:3], FRAMES[3][FRAMES[3].date <= "2018-04-10"])
        assert state_at((2018, 6, 15)) == ("scheduled", "2018-06-29", [])
        assert published(client) == ["2018-02-28", "2018-03-29", "2018-04-30", "2018-05-31"]
        assert len(ok(client.get("/v1/jobs"))["jobs"]) == 4
        assert ok(client.get("/v1/strategies/calm/weights"))["excluded"][-1] | {"detail": ""} == {
            "id": "D",
            "reason": "stale",
            "detail": "",
        }
        assert "volcast_missed_rebalances 1.0" in client.get("/metrics").text


def test_a_signed_webhook_is_retried_until_it_arrives(tmp_path):
    received = []

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append((self.headers, self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(500 if len(received) == 1 else 204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        base = f"http://127.0.0.1:{server.server_port}"
        with api_client(
            tmp_path, webhook_urls=f"{base}/hooks", webhook_secret="s3cret", schedule_seconds=0.1
        ) as client:
            for path in ("/other", "/hooksx", "/hooks/../other", "/hooks/%2e%2e/other"):
                refused(prepare(client, webhook={"url": base + path}), "webhook_not_allowed")
            ok(prepare(client, webhook={"url": f"{base}/hooks/desk"}))
            weights = rebalance(client, "2018-01-31")["weights"]
            wait_until(
                lambda: (
                    ok(client.get("/v1/strategies/calm/rebalances"))["rebalances"][0]["webhook_status"] == "delivered"
                )
            )
        server.shutdown()
    headers, body = received[-1]
    signed = hmac.new(b"s3cret", headers["X-Volcast-Timestamp"].encode() + b"." + body, hashlib.sha256)
    assert (len(received), headers["X-Volcast-Signature"], json.loads(body)["weights"]) == (
        2,
        signed.hexdigest(),
        weights,
    )


@pytest.mark.slow
def test_the_commands_need_no_server_and_their_status_tells_the_outcome(tmp_path):
    with api_client(tmp_path) as client:
        ok(prepare(client))
    env = environment(tmp_path)
    done, early, unknown = (
        run(env, "rebalance", *words) for words in (["calm"], ["calm", "--as-of", "2018-08-31"], ["x"])
    )
    assert [result.returncode for result in (done, early, unknown)] == [0, 4, 1]
    assert (len(done.stdout.splitlines()), "2018-06-29" in done.stderr) == (4, True)
    (tmp_path / "request.json").write_text('{"tickers": ["A"], "models": ["har"], "start": "2018-01-01"}')
    assert len(run(env, "backtest", tmp_path / "request.json").stdout.splitlines()) == 7


@pytest.mark.parametrize(
    ("others_end", "a_ends", "word"),
    [
        ("2018-05-21", "2018-05-31", "B, C, D"),
        ("2018-05-30", "2018-05-31", "B, C, D"),
        ("2018-05-29", "2018-05-29", "2018-05-30"),
    ],
)
def test_a_rebalance_by_hand_needs_the_days_data_or_force(api, others_end, a_ends, word):
    ok(prepare(api, others_end))
    upload(api, FRAMES[0][FRAMES[0].date <= a_ends])
    path, request = "/v1/strategies/calm/rebalances", {"as_of": "2018-05-31"}
    refused(api.post(path, json=request), "data_missing", word, "force", status=409)
    assert published(api) == []
    finished(api, api.post(path, json=request | {"force": True}))
    assert published(api) == [a_ends]


def test_a_holiday_is_not_waited_for(api):
    ok(prepare(api, "2018-03-29"))
    assert rebalance(api, "2018-03-31")["as_of"] == "2018-03-29"


def test_months_whose_members_have_changed_are_computed_again(api):
    ok(prepare(api, start="2017-01-01"))
    rebalance(api, "2018-01-31")
    ok(api.put("/v1/universes/u", json={"members": ["A", "B", "C", {"symbol": "D", "end": "2017-06-15"}]}))
    later = rebalance(api, "2018-02-28")
    assert later["history"] == {"months_reused": 5, "months_computed": 8}
    combinations = [{**CHOICES["combinations"][0], "history_start": "2017-01-01"}]
    live = ok(api.post("/v1/portfolios", json={**CHOICES, "combinations": combinations, "as_of": "2018-02-28"}))
    assert {key: later[key] for key in live} == live
