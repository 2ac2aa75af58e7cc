"""Imports, and the fetching that requests and strategies do unasked."""

import io
import logging
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from tests.support.data import codes, conforming, ended, finished, forecasts, ok, refused, upload, variances
from tests.support.providers import KEY, prices, sessions, stand_in
from tests.support.services import api_client
from volcast.core.data.daily import DailyTable
from volcast.operations.data.merging import DEMO, store_tables
from volcast.operations.imports.schemas import ImportAnswer
from volcast.operations.jobs.worker import run_next_chunk
from volcast.operations.strategies.scheduler import tick

SPENT = 429, "", ("Retry-After", "3600")
MONTH = {"models": ["hist_1m"]}


@pytest.fixture
def provider(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("volcast.ingest.providers.fred._SECONDS_BETWEEN_CALLS", 0)
    with stand_in() as server:
        yield server


@pytest.fixture
def client(provider, tmp_path):
    with api_client(tmp_path, **provider.settings) as client:
        yield client


def month_variance(symbol, last=None):
    return np.mean(np.diff(np.log(prices(symbol).adj_close[:last]))[-22:] ** 2)


def imported(client, **request):
    answer = ok(client.get(finished(client, client.post("/v1/imports", json=request))["result"]))
    conforming(ImportAnswer, answer)
    return answer


def statuses(answer):
    return [report["status"] for report in answer["tickers"]]


def names(provider):
    return [name for name, _ in provider.asked]


def test_providers_are_off_until_turned_on(api):
    refused(api.post("/v1/imports", json={"tickers": ["KO"]}), "provider_off", "VOLCAST_PRICE_PROVIDER", status=409)
    refused(api.post("/v1/imports", json={"indicators": ["HOUST"]}), "provider_off", "VOLCAST_FRED_KEY", status=409)
    refused(api.post("/v1/imports", json={}), "invalid_request", "tickers")
    refused(api.post("/v1/imports", json={"tickers": ["KO"], "url": "x"}), "unknown_field", "url")


def test_an_import_backs_off_reports_each_ticker_and_resumes(provider, database_url, tmp_path, caplog):
    tickers = ["KO", "NOPE", "PG", *(f"T{number}" for number in range(12))]
    provider.listed |= set(tickers[3:])
    busy = [(429, "", ("Retry-After", "0"))]
    provider.refusals = lambda name: SPENT if name == "PG" else busy.pop() if busy else None
    with (
        caplog.at_level(logging.DEBUG),
        api_client(tmp_path, database_url, embedded_workers=1, **provider.settings) as client,
    ):
        first = imported(client, tickers=tickers, indicators=["HOUST"])
        assert statuses(first) == ["imported", "failed"] + ["pending"] * 13
        assert (first["complete"], first["indicators"][0]["added"]) == (False, 3)
        assert names(provider) == ["KO", "KO", "NOPE", "PG", "HOUST"]
        provider.refusals, provider.asked = lambda name: None, []
        assert statuses(imported(client, tickers=tickers)) == ["up_to_date", "failed"] + ["imported"] * 13
        assert names(provider) == tickers[1:]
        assert variances(client, tickers=["PG"], **MONTH) == pytest.approx(month_variance("PG"))
    assert "api_key=***" in caplog.text
    assert KEY not in caplog.text


def test_an_import_that_gets_nothing_fails_with_the_cause(client, provider):
    provider.refusals = lambda name: (403, {"detail": f"Invalid token {KEY}"})
    job = ended(client, client.post("/v1/imports", json={"tickers": ["KO", "PG"]}))
    assert (job["status"], job["error"]["code"]) == ("failed", "provider_key_refused")
    assert (statuses(job["error"]), KEY in str(job)) == (["pending"] * 2, False)


def test_vintages_are_imported_and_never_mixed_with_revised_values(client):
    imported(client, indicators=["houst"])
    known = [ok(client.get("/v1/indicators/HOUST", params={"as_of": day})) for day in ("2020-03-14", "2020-03-15")]
    assert [[row["value"] for row in each["observations"]] for each in known] == [[1], [2, 3]]
    ok(client.post("/v1/indicators/own?frequency=monthly", content="date,value\n2020-01-01,2\n"))
    job = ended(client, client.post("/v1/imports", json={"indicators": [{"series": "HOUST", "name": "own"}]}))
    assert job["error"]["code"] == "history_mismatch"


def test_a_second_import_fetches_only_new_vintages(client, provider):
    imported(client, indicators=["HOUST"])
    assert imported(client, indicators=["HOUST"])["indicators"][0]["status"] == "up_to_date"
    provider.releases[2:] = [("2020-02-01", "2020-03-15", "2020-04-14", "3"), ("2020-02-01", "2020-04-15", None, "4")]
    report = imported(client, indicators=["HOUST"])["indicators"][0]
    assert (report["added"], report["revised"], provider.spans) == (1, 0, ["2020-02-15", "2020-04-15"])
    known = [ok(client.get("/v1/indicators/HOUST", params={"as_of": day})) for day in ("2020-04-14", "2020-04-15")]
    assert [[row["value"] for row in each["observations"]] for each in known] == [[2, 3], [2, 4]]


def test_a_day_that_yahoo_fills_in_later_is_asked_for_again(provider, tmp_path, monkeypatch):
    monkeypatch.setattr("volcast.ingest.providers.client._NEXT_REQUESTS", Unpaced())
    provider.unfilled = {sessions()[-1]}
    with api_client(tmp_path, **provider.settings | {"price_provider": "yahoo"}) as client:
        assert imported(client, tickers=["KO"])["tickers"][0]["last_date"] == sessions()[-2]
        # As an earlier release stored such a day.
        ok(client.post("/v1/market-data?symbol=KO", content=f"date,volume\n{sessions()[-1]},1000\n"))
        provider.unfilled = set()
        assert imported(client, tickers=["KO"])["tickers"][0]["status"] == "imported"
        assert variances(client, tickers=["KO"], **MONTH) == pytest.approx(month_variance("KO"))


class Unpaced(dict):
    def __setitem__(self, address, turn):
        pass


def test_a_delisted_symbol_is_not_fetched(client, provider):
    upload(client, prices("KO")[:-30].assign(delisting_return=[np.nan] * 269 + [-0.3]))
    assert statuses(imported(client, tickers=["KO"])) == ["up_to_date"]
    assert [row["id"] for row in forecasts(client, tickers=["KO", "PG"], **MONTH)["forecasts"]][-1] == "PG"
    assert names(provider) == ["PG"]


def test_a_request_for_an_earlier_version_fetches_nothing(client, provider):
    version = upload(client, prices("KO")[:-3])["data_version"]
    assert forecasts(client, tickers=["KO"], data_version=version, **MONTH)["as_of"] == sessions()[-4]
    assert provider.asked == []


def test_a_ticker_list_alone_is_enough_and_is_fetched_once(client, provider):
    with ThreadPoolExecutor(4) as threads:
        answers = list(threads.map(lambda _: variances(client, tickers=["KO", "PG"], **MONTH), range(4)))
    np.testing.assert_allclose(answers, [[month_variance("KO"), month_variance("PG")]] * 4)
    assert names(provider) == ["KO", "PG"]
    assert client.post("/v1/forecasts", json={"tickers": ["KO", "PG"], **MONTH}).headers["x-cache"] == "hit"


def test_backtests_jobs_and_rebalances_fetch_first(client, provider):
    provider.listed |= {"A", "B", "LEFT"}
    finished(client, client.post("/v1/backtests", json={"tickers": ["KO"], "min_observations": 100, **MONTH}))
    finished(client, client.post("/v1/fits", json={"tickers": ["PG"], **MONTH}, headers={"Prefer": "respond-async"}))
    ok(client.put("/v1/universes/u", json={"members": ["A", "B", {"symbol": "LEFT", "end": "2001-01-01"}]}))
    ok(client.put("/v1/strategies/s", json={"universe": "u", **MONTH}))
    finished(client, client.post("/v1/strategies/s/rebalances"))
    assert ok(client.get("/v1/strategies/s/weights"))["as_of"] == sessions()[-1]
    assert names(provider) == ["KO", "PG", "A", "B"]


def test_newly_adjusted_prices_join_old_ones_without_a_false_return(client, provider):
    upload(client, prices("KO")[:-8])
    assert variances(client, tickers=["KO"], as_of=sessions()[-9], **MONTH) == pytest.approx(month_variance("KO", -8))
    assert provider.asked == []
    provider.scale = 0.25
    assert variances(client, tickers=["KO"], **MONTH) == pytest.approx(month_variance("KO"))
    assert provider.asked == [("KO", str(date.fromisoformat(sessions()[-9]) - timedelta(14)))]


@pytest.mark.slow
@pytest.mark.parametrize("base", [1, 0.99, 0.25])
@pytest.mark.parametrize(("wrong", "error"), [([-4], 1.004), ([-4], 0.9), ([-5, -4], 1.02), ([-8, -7, -6], 1.03)])
def test_a_providers_corrections_change_their_own_days_on_any_base(client, provider, wrong, error, base):
    stored = prices("KO")
    stored.loc[stored.index[wrong], "adj_close"] *= error
    upload(client, stored[:-3])
    provider.scale = base
    assert statuses(imported(client, tickers=["KO"])) == ["imported"]
    rows = ok(client.get("/v1/assets/KO/data"))["rows"]
    np.testing.assert_allclose([row["adj_close"] for row in rows], base * prices("KO").adj_close)


def stored_prices(client):
    return pd.read_csv(io.StringIO(client.get("/v1/assets/KO/data", headers={"Accept": "text/csv"}).text)).adj_close


def correct(client, row, factor, base=1.0):
    bar = prices("KO").iloc[[row]].assign(adj_close=lambda frame: frame.adj_close * factor * base)
    return upload(client, bar.assign(close=bar.adj_close), mode="correct")


@pytest.mark.slow
@pytest.mark.parametrize("bases", [(1, 1), (0.99, 0.99), (1, 0.25), (0.5, 0.495)])
@pytest.mark.parametrize(("row", "factor"), [(-5, 1.1), (-8, 0.997), (-7, 0.5)])
def test_a_users_correction_outlasts_the_following_days_imports(client, provider, row, factor, bases):
    provider.ends["KO"] = sessions()[-5]
    imported(client, tickers=["KO"])
    correct(client, row, factor)
    for provider.ends["KO"], provider.scale in zip((sessions()[-3], sessions()[-1]), bases, strict=True):
        report = imported(client, tickers=["KO"])["tickers"][0]
        assert "correction_kept" in codes(report["warnings"])
    expected = prices("KO").adj_close.to_numpy() * bases[-1]
    expected[row] *= factor
    np.testing.assert_allclose(stored_prices(client), expected, rtol=1e-9)

    imported(client, tickers=["KO"], full_history=True)
    np.testing.assert_allclose(stored_prices(client), prices("KO").adj_close * bases[-1], rtol=1e-9)


def test_a_deleted_day_stays_out_but_a_deleted_end_and_a_reverted_correction_follow_the_provider(client, provider):
    provider.ends["KO"] = sessions()[-2]
    imported(client, tickers=["KO"])
    ok(client.post(f"/v1/changes/{correct(client, -4, 1.1)['data_version']}/revert"))
    for day in sessions()[-6], sessions()[-2]:
        ok(client.delete("/v1/assets/KO/data", params={"start": day, "end": day}))
    provider.ends, provider.scale = {}, 0.5
    assert "correction_kept" in codes(imported(client, tickers=["KO"])["tickers"][0]["warnings"])
    np.testing.assert_allclose(stored_prices(client), prices("KO").adj_close.drop(294) / 2, rtol=1e-9)


def test_a_history_that_a_user_restated_still_joins_the_providers(client, provider):
    provider.ends["KO"] = sessions()[-3]
    imported(client, tickers=["KO"])
    upload(client, prices("KO")[:-2].assign(adj_close=lambda frame: frame.adj_close * 3))
    provider.ends = {}
    assert "correction_kept" not in codes(imported(client, tickers=["KO"])["tickers"][0]["warnings"])
    np.testing.assert_allclose(stored_prices(client), prices("KO").adj_close, rtol=1e-9)


def test_the_demo_makes_way_for_the_whole_history(client, provider):
    with client.service.database.write() as connection:
        store_tables(connection, {"KO": DailyTable(np.arange(9000, 9005), {"adj_close": np.arange(1.0, 6)})}, DEMO)
    forecasts(client, tickers=["KO"], **MONTH)
    assert ok(client.get("/v1/assets/KO"))["rows"] == len(sessions())


def test_another_asset_of_the_same_name_is_left_alone(client):
    upload(client, prices("MINE")[:-8].assign(symbol="V"))
    answer = forecasts(client, tickers=["V"], **MONTH)
    assert (answer["as_of"], answer["data_version"]) == (sessions()[-9], 1)
    assert "another asset" in answer["warnings"][0]["detail"]


def test_prices_are_not_fetched_past_the_last_realized_variance(client, provider):
    upload(client, prices("KO")[:-2].assign(rv=np.linspace(1e-4, 2e-4, 298)))
    answer = forecasts(client, tickers=["KO"], **MONTH)
    assert (answer["as_of"], codes(answer["warnings"]), provider.asked) == (sessions()[-3], {"not_refreshed"}, [])


def test_a_cached_answer_does_not_keep_late_data_from_being_fetched(client, provider, monkeypatch):
    provider.ends["KO"], request = sessions()[-2], {"tickers": ["KO", "NOPE"], **MONTH}
    first, cached = (client.post("/v1/forecasts", json=request) for _ in range(2))
    fresh = client.post("/v1/forecasts", json=request, headers={"Cache-Control": "no-cache"})
    assert (cached.headers["x-cache"], cached.content, fresh.content) == ("hit", first.content, first.content)
    assert [warning["code"] for warning in first.json()["warnings"]] == ["not_refreshed"] * 2
    assert names(provider) == ["KO", "NOPE"]

    provider.ends, clock = {}, SimpleNamespace(time=time.time, monotonic=lambda: time.monotonic() + 16 * 60)
    monkeypatch.setattr("volcast.operations.runtime.refresh.time", clock)
    later = client.post("/v1/forecasts", json=request, headers={"If-None-Match": first.headers["etag"]})
    assert ok(later)["as_of"] == sessions()[-1]
    assert names(provider) == ["KO", "NOPE", "KO"]


def test_a_halted_provider_is_left_alone_and_starts_no_job_on_part_of_the_data(client, provider):
    upload(client, prices("KO")[:-3])
    provider.refusals = lambda name: SPENT
    answer = forecasts(client, tickers=["KO", "PG"], **MONTH)
    assert "limit is spent" in answer["warnings"][0]["detail"]
    assert codes(answer["failures"]) == {"unknown_ticker"}
    refused(client.post("/v1/forecasts", json={"tickers": ["PG"]}), "data_pending", "limit is spent", status=503)
    refused(client.post("/v1/backtests", json={"tickers": ["KO", "PG"]}), "data_pending", "PG", status=503)
    assert names(provider) == ["KO"]


def test_a_fetch_that_takes_too_long_goes_on_as_a_job(provider, tmp_path):
    provider.refusals = lambda name: time.sleep(0.3 * (name == "KO"))
    with api_client(tmp_path, max_request_seconds=0.2, embedded_workers=0, **provider.settings) as client:
        request = {"tickers": ["KO", "PG", "V"], **MONTH}
        problems = [refused(client.post("/v1/forecasts", json=request), "data_pending", status=503) for _ in range(2)]
        assert problems[0]["job_id"] == problems[1]["job_id"]
        while run_next_chunk(client.service):
            pass
        assert len(variances(client, **request)) == 3
    assert names(provider) == ["KO", "PG", "V"]


def test_a_read_only_key_causes_no_fetch(provider, tmp_path):
    reader, writer = ({"X-API-Key": letter * 32} for letter in "rw")
    with api_client(tmp_path, api_keys=f"{'w' * 32},{'r' * 32}:read", **provider.settings) as client:
        content, request = prices("KO")[:-3].to_csv(index=False), {"tickers": ["KO"], **MONTH}
        assert ok(client.post("/v1/market-data?dry_run=true", content=content, headers=reader))["cells_added"] == 297
        ok(client.post("/v1/market-data", content=content, headers=writer))
        answer = ok(client.post("/v1/forecasts", json=request, headers=reader))
        assert (answer["data_version"], codes(answer["warnings"])) == (1, {"not_refreshed"})
        for path, body in (("/v1/imports", {"tickers": ["KO"]}), ("/v1/backtests", request)):
            assert client.post(path, json=body, headers=reader).status_code == 403
        assert provider.asked == []
        assert ok(client.post("/v1/forecasts", json=request, headers=writer))["as_of"] == sessions()[-1]


def test_an_imported_indicator_is_kept_up_to_date(client, provider):
    provider.ends["VIXCLS"] = sessions()[-3]
    imported(client, indicators=[{"series": "VIXCLS", "name": "VIX", "vintages": False}])
    provider.ends = {}
    client.post("/v1/forecasts", json={"tickers": ["KO"], "models": ["har_vix"]})
    assert ok(client.get("/v1/indicators/VIX"))["last_date"] == sessions()[-1]


def test_a_schedule_fetches_and_waits_without_hammering_the_provider(provider, tmp_path, monkeypatch):
    monkeypatch.setattr("volcast.operations.runtime.background.tick", lambda service: None)
    due = max(day for day in sessions() if day[:7] < sessions()[-3][:7])
    start, provider.ends = time.time(), dict.fromkeys(("KO", "PG"), sessions()[sessions().index(due) - 1])
    provider.refusals = lambda name: SPENT if name == "PG" else None
    with api_client(tmp_path, embedded_workers=0, **provider.settings) as client:

        def state_after(minutes):
            for _ in range(3):
                tick(client.service, start + 60 * minutes)
                while run_next_chunk(client.service):
                    pass
            return ok(client.get("/v1/strategies/s"))["schedule_state"]

        ok(client.put("/v1/universes/u", json={"members": ["KO", "PG"]}))
        ok(client.put("/v1/strategies/s", json={"universe": "u", "schedule": {"start": due}, **MONTH}))
        monkeypatch.setattr("volcast.store.jobs.now", lambda connection: start + 60 * clock[0])
        clock = [0]
        assert "limit is spent" in state_after(0)["detail"]
        provider.refusals = lambda name: None
        for clock[0], rounds in ((14, 1), (16, 2), (45, 2)):
            assert (state_after(clock[0])["state"], len(provider.asked)) == ("waiting_for_data", 2 * rounds)
        provider.ends, clock[0] = {}, 47
        state_after(47)
        assert ok(client.get("/v1/strategies/s/weights", params={"as_of": due}))["as_of"] == due
        assert len(provider.asked) == 6


@pytest.mark.parametrize("uploaded", [False, True])
def test_a_rebalance_waits_for_the_providers_final_prices(provider, tmp_path, monkeypatch, uploaded):
    monkeypatch.setattr("volcast.operations.runtime.background.tick", lambda service: None)
    due = max(day for day in sessions() if day[:7] < sessions()[-3][:7])
    with api_client(tmp_path, embedded_workers=0, **provider.settings) as client:

        def state_at(clock):
            now = pd.Timestamp(f"{due} {clock}", tz="America/New_York").timestamp()
            monkeypatch.setattr("volcast.operations.runtime.refresh.time", SimpleNamespace(time=lambda: now))
            for _ in range(3):
                tick(client.service, now)
                while run_next_chunk(client.service):
                    pass
            return ok(client.get("/v1/strategies/s"))["schedule_state"]

        for symbol in ("KO", "PG"):
            upload(client, prices(symbol)[: sessions().index(due) + uploaded])
        ok(client.put("/v1/universes/u", json={"members": ["KO", "PG"]}))
        ok(client.put("/v1/strategies/s", json={"universe": "u", "schedule": {"start": due}, **MONTH}))
        state = state_at("18:00")
        if not uploaded:
            assert (state["state"], state["missing"], provider.asked) == ("waiting_for_data", ["KO", "PG"], [])
            assert "are final at" in state["detail"]
            refused(client.post("/v1/strategies/s/rebalances", json={"as_of": due}), "data_pending", status=503)
            state_at("20:01")
        assert ok(client.get("/v1/strategies/s/weights"))["as_of"] == due
