"""What each release stored opens whole, and can be carried on from."""

import gzip
import json
from pathlib import Path

import pytest

from tests.store.released.make import CHOICES
from tests.support.data import finished, ok
from tests.support.services import api_client
from volcast.store.backup import restore
from volcast.store.database import Database

STORES = sorted((Path(__file__).parent / "released").glob("*.db.gz"))


def as_far_as(new, old):
    """Without the fields that were added since."""
    if isinstance(new, dict) and isinstance(old, dict):
        return {name: as_far_as(new[name], old[name]) for name in new.keys() & old.keys()}
    if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
        return [as_far_as(*pair) for pair in zip(new, old, strict=True)]
    return pytest.approx(new, rel=1e-12) if isinstance(new, float) else new


@pytest.mark.parametrize("file", STORES, ids=lambda file: file.name)
def test_a_released_store_answers_as_it_did(file, database_url, tmp_path):
    (tmp_path / "volcast.db").write_bytes(gzip.decompress(file.read_bytes()))
    if not database_url.startswith("sqlite"):
        restore(database := Database(database_url), tmp_path / "volcast.db")
        database.close()
    answers = json.loads(gzip.decompress(file.with_name(file.name.replace(".db", ".json")).read_bytes()))
    with api_client(tmp_path, database_url, job_retention_days=0) as client:
        for path, old in answers.items():
            assert as_far_as(ok(client.get(path)), old) == old, path
        job = finished(client, client.post("/v1/strategies/calm/rebalances", json={"as_of": "2016-03-31"}))
        # The history starts where that release began it. Month ends that came from other code are made anew.
        answer, before = (
            ok(client.get(path)) for path in (job["result"], "/v1/strategies/calm/weights?as_of=2016-03-30")
        )
        assert answer["combinations"][0]["history_start"] == before["combinations"][0]["history_start"]
        assert sum(answer["history"].values()) == sum(before["history"].values()) + 1
        assert (answer["history"]["months_reused"] > 0) == (answer["code_version"] == before["code_version"])

        # Its own rebalance, even with no benchmark stored, is part of the record.
        record, page = ok(client.get("/v1/strategies/calm/performance")), client.get("/v1/strategies/calm/report")
        assert ([row["rebalance"] for row in record["periods"]], page.status_code) == (
            ["2016-02-29", "2016-03-31"],
            200,
        )
        assert {row["model"]: row["observations"] for row in record["forecasts"]}["mix"] == 3
        assert "Portfolio volatility" in client.get("/v1/strategies/calm/report?as_of=2016-03-01").text


def test_a_strategy_stays_on_the_version_of_auto_that_it_was_stored_with(tmp_path):
    (tmp_path / "volcast.db").write_bytes(gzip.decompress(STORES[0].read_bytes()))

    def put(**auto):
        ok(client.put("/v1/strategies/calm", json=CHOICES | {"models": ["hist_1m", "har", {"name": "auto", **auto}]}))
        return ok(client.get("/v1/strategies/calm"))["models"][-1]["version"]

    with api_client(tmp_path, job_retention_days=0) as client:
        assert [put(), put(version=3)] == [2, 3]
