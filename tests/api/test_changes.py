"""The record of changes, and reverts."""

import gzip
import hashlib
import json
import logging
from pathlib import Path

import numpy as np
import pytest

from tests.api.test_corrections import A, B, last_dates, scaled, stored
from tests.support.data import codes, conforming, finished, ok, refused, table, upload
from tests.support.processes import environment, run
from tests.support.providers import stand_in
from tests.support.services import api_client
from volcast.logs import JsonFormatter
from volcast.operations.data.changes.schemas import ChangeAnswer
from volcast.operations.data.merging import DEMO, store_tables
from volcast.store.backup import back_up, restore
from volcast.store.database import Database
from volcast.store.market import read_tables


def changes(client, **params):
    return ok(client.get("/v1/changes", params=params))["changes"]


def revert(client, version, **body):
    return client.post(f"/v1/changes/{version}/revert", json=body)


def test_each_change_and_log_line_names_its_key_and_never_shows_it(tmp_path, caplog):
    caplog.handler.setFormatter(JsonFormatter())
    caplog.set_level(logging.INFO, "volcast")
    with api_client(tmp_path, api_keys="one-secret:label=desk,two-secret,x-secret:read:label=risk") as client:
        for key, frame in (("one-secret", A), ("two-secret", B)):
            client.headers.update({"X-API-Key": key, "X-Request-ID": f"from-{key[:3]}"})
            upload(client, frame)
        client.headers["X-API-Key"] = "x-secret"
        refused(revert(client, 1), "read_only", status=403)
        record = changes(client)
    fingerprint = "sha256:" + hashlib.sha256(b"two-secret").hexdigest()[:8]
    assert [(row["version"], row["via"], row["key"], row["request_id"], row["symbols"]) for row in record] == [
        (2, "api", fingerprint, "from-two", ["B"]),
        (1, "api", "desk", "from-one", ["A"]),
    ]
    lines = [json.loads(line) for line in caplog.text.splitlines() if '"volcast.requests"' in line]
    assert [line["key"] for line in lines] == ["desk", fingerprint, "risk", "risk"]
    assert "secret" not in caplog.text + str(record)


@pytest.mark.slow
def test_the_command_line_is_named_as_such(api, tmp_path):
    A.to_csv(tmp_path / "a.csv", index=False)
    assert (
        run(environment(tmp_path, database_url=api.service.settings.database), "load", tmp_path / "a.csv").returncode
        == 0
    )
    assert [(row["via"], row["key"]) for row in changes(api)] == [("cli", None)]


@pytest.mark.slow
def test_a_providers_import_names_the_key_that_started_its_job(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with stand_in() as provider, api_client(tmp_path, api_keys="k:label=desk", **provider.settings) as client:
        provider.listed, client.headers["X-API-Key"] = {"IBM"}, "k"
        finished(client, client.post("/v1/imports", json={"tickers": ["IBM"]}))
        assert [(row["via"], row["key"], row["symbols"]) for row in changes(client)] == [("provider", "desk", ["IBM"])]


@pytest.mark.slow
def test_the_record_says_what_each_version_changed(store):
    upload(store, A[:70], B)
    upload(store, A[68:71].assign(close=A.close + np.where(A.index == 69, 0.01, 0)))
    ok(store.put("/v1/universes/u", json={"members": ["A", "B"]}))
    ok(store.put("/v1/universes/u", json={"members": [{"symbol": "A", "end": "2015-03-02"}, "C"]}))
    ok(store.post("/v1/indicators?frequency=daily", content="date,X,Y\n2020-01-02,1,2\n2020-01-03,3,4\n"))
    ok(revert(store, 2, reason="a slip"))

    (asset,) = conforming(ChangeAnswer, ok(store.get("/v1/changes/2")))["asset_changes"]
    assert (asset["cells_added"], asset["cells_revised"], str(asset["first_date"])) == (4, 1, A.date[69])
    assert [(cell["column"], cell["before"], cell["after"]) for cell in asset["replaced"]] == [
        ("close", A.close[69], A.close[69] + 0.01)
    ]
    assert ok(store.get("/v1/changes/4"))["universe_changes"] == [
        {"name": "U", "added": ["C"], "revised": ["A"], "removed": ["B"]}
    ]
    assert [(row["name"], row["rows_added"]) for row in ok(store.get("/v1/changes/5"))["indicator_changes"]] == [
        ("X", 2),
        ("Y", 2),
    ]
    undone = ok(store.get("/v1/changes/6"))
    assert (undone["kind"], undone["reason"], undone["asset_changes"][0]["cells_removed"]) == ("revert", "a slip", 4)
    assert [(row["version"], row["reverted_by"]) for row in changes(store, symbol="a")] == [(6, []), (2, [6]), (1, [])]
    assert [row["version"] for row in changes(store, universe="u") + changes(store, indicator="y")] == [4, 3, 5]

    assert ok(store.get("/v1/changes?limit=4"))["next_cursor"] == "3"
    assert table(store, "/v1/changes", cursor="3").version.tolist() == [2, 1]
    assert ok(store.get("/v1/changes/1?limit=1"))["next_cursor"] == "A"
    assert [row["symbol"] for row in ok(store.get("/v1/changes/1?cursor=A"))["asset_changes"]] == ["B"]
    for version in (0, 7, 10**30):
        refused(revert(store, version), "unknown_version", status=404)
    refused(store.get("/v1/changes?cursor=x"), "invalid_cursor")


def test_an_old_version_is_reverted_around_later_ones(api):
    upload(api, A[:60])
    upload(api, scaled(A[30:32], 1.01), mode="correct")
    upload(api, A[60:])
    upload(api, scaled(A[31:32], 1.02))
    assert refused(revert(api, 2), "revert_conflict", A.date[31], "force", status=409)["versions"] == [4, 3]
    assert ok(revert(api, 2, force=True, dry_run=True))["data_version"] == 4
    assert codes(ok(revert(api, 2, force=True))["warnings"]) == {"partly_reverted"}
    assert stored(api).close.tolist() == (A.close * np.where(A.index == 31, 1.02, 1)).tolist()
    ok(revert(api, 4))
    ok(revert(api, 2))
    assert stored(api).close.tolist() == A.close.tolist()
    assert codes(ok(revert(api, 2))["warnings"]) == {"nothing_to_revert"}


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0.5, 0.99])
def test_a_revert_never_joins_prices_on_two_bases(api, factor):
    upload(api, A[:60])
    ok(api.delete("/v1/assets/A/data", params={"start": A.date[20], "end": A.date[25]}))
    upload(api, scaled(A[55:65], factor))
    upload(api, scaled(A[65:], factor))
    for version in (2, 3):
        refused(revert(api, version), "revert_conflict", "adjustment base", status=409)
    for version in (4, 3, 2):
        ok(revert(api, version))
    assert stored(api).close.tolist() == A.close[:60].tolist()


@pytest.mark.slow
def test_a_restatement_that_was_never_due_is_reverted_under_later_days(api):
    upload(api, A[:60])
    upload(api, scaled(A[59:60], 0.8), mode="restate")
    upload(api, A[60:], mode="correct")
    ok(revert(api, 2))
    assert stored(api).close.tolist() == A.close.tolist()


@pytest.mark.slow
def test_the_demo_still_makes_way_after_a_revert_or_an_action(api):
    upload(api, B)
    with api.service.database.write() as connection:
        store_tables(connection, {"A": read_tables(connection, ["B"], 1)["B"]}, DEMO)
    upload(api, A[:5])
    ok(revert(api, 3))
    ok(api.post("/v1/assets/A/actions", json={"kind": "accept", "date": A.date[9]}))
    assert (last_dates(api)["A"], changes(api)[-2]["via"]) == (B.date[79], "demo")
    assert "demo_replaced" in codes(upload(api, A[:5])["warnings"])
    assert stored(api).close.tolist() == A.close[:5].tolist()


def test_a_released_store_shows_its_versions_and_can_revert_them(database_url, tmp_path):
    released = Path(__file__).parents[1] / "store" / "released" / "0.1.0.db.gz"
    (tmp_path / "volcast.db").write_bytes(gzip.decompress(released.read_bytes()))
    if not database_url.startswith("sqlite"):
        restore(database := Database(database_url), tmp_path / "volcast.db")
        database.close()
    with api_client(tmp_path, database_url) as client:
        record = changes(client)[::-1]
        assert [(row["kind"], row["symbols"] + row["indicators"] + row["universes"]) for row in record] == [
            ("market_data", ["A", "B", "C", "GONE"]),
            ("market_data", ["A"]),
            ("deletion", ["GONE"]),
            ("indicator", ["VIX"]),
            ("indicator", ["MACRO"]),
            ("universe", ["U"]),
        ]
        assert {(row["via"], row["key"]) for row in record} == {(None, None)}
        assert ok(client.get("/v1/changes/2"))["asset_changes"][0]["cells_revised"] == 20
        for version, symbol in ((2, "A"), (3, "GONE")):
            ok(revert(client, version))
            assert stored(client, symbol).equals(stored(client, symbol, data_version=1))


@pytest.mark.slow
def test_a_backup_carries_the_record_and_the_changes_of_ticker(store, tmp_path):
    upload(store, A)
    ok(
        store.post(
            "/v1/assets/A/actions", json={"kind": "ticker_change", "date": A.date[70], "new_symbol": "Z", "reason": "r"}
        )
    )
    back_up(store.service.database, tmp_path / "backup.db")
    with api_client(tmp_path / "other") as other:
        restore(other.service.database, tmp_path / "backup.db")
        for path in ("/v1/changes", "/v1/changes/2", "/v1/assets/A/actions"):
            assert ok(other.get(path)) == ok(store.get(path))
        assert ok(revert(other, 2))["symbols"] == ["A", "Z"]


@pytest.mark.slow
def test_a_bad_file_is_reverted_under_a_later_dividend(api):
    upload(api, A[:50])
    upload(api, scaled(A[49:51], 1.2), mode="correct")
    upload(api, A[51:60], mode="correct")
    upload(api, scaled(A[55:], 0.99))
    assert ok(revert(api, 2))["warnings"] == []
    np.testing.assert_allclose(stored(api).close, 0.99 * A.close.drop(50), rtol=1e-12)
    assert codes(ok(revert(api, 2))["warnings"]) == {"nothing_to_revert"}
