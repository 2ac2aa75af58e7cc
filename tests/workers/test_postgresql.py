"""PostgreSQL as others set it up: behind a pooler, with other defaults, and shared with another application."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psycopg
import pytest

from deploy import servers
from tests.support.cluster import reachable_folder
from tests.support.data import finished, ok, simulate, upload
from tests.support.services import api_client, postgres_database
from volcast.core.base.errors import UnavailableError, VolcastError
from volcast.store import database as databases
from volcast.store.database import JOB_LOCK, Database
from volcast.store.schema import migrate

STORE_TESTS = (
    "store",
    "api/test_jobs.py",
    "api/test_market_data.py",
    "api/test_strategies.py",
    "api/test_withdrawals.py",
)


@pytest.fixture(scope="module")
def pooled():
    """Through PgBouncer in transaction mode, to a server whose default is `serializable`."""
    with reachable_folder() as folder, servers.postgres(folder / "postgres") as url:
        with psycopg.connect(url, autocommit=True) as connection:
            connection.execute("ALTER ROLE volcast SET default_transaction_isolation = 'serializable'")
        with servers.pgbouncer(folder, url) as through:
            yield through


@pytest.mark.slow
def test_writers_at_once_all_succeed_through_pgbouncer(pooled, tmp_path):
    frames = [simulate(40, symbol=f"S{number}")[["date", "symbol", "return"]] for number in range(52)]
    with api_client(tmp_path, pooled) as client, ThreadPoolExecutor(8) as writers:

        def write(frame):
            version, request = (
                upload(client, frame)["data_version"],
                {"tickers": [frame.symbol[0]], "models": ["hist_1m"]},
            )
            finished(client, client.post("/v1/forecasts", json=request, headers={"Prefer": "respond-async"}))
            return version

        assert sorted(writers.map(write, frames)) == list(range(1, 53))


@pytest.mark.slow
def test_the_store_tests_pass_through_pgbouncer(pooled):
    paths = [Path(__file__).parents[1] / name for name in STORE_TESTS]
    command = [sys.executable, "-m", "pytest", "-q", "-k", "postgresql", "-m", "not slow", *paths]
    env = os.environ | {"VOLCAST_TEST_POSTGRES": pooled, "CI": "true"}
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-5000:]


def test_a_process_that_is_paused_with_the_lock_loses_it(monkeypatch):
    with postgres_database() as url:
        paused, other = Database(url), Database(url)
        monkeypatch.setitem(databases._IDLE_SECONDS, JOB_LOCK, 0.1)
        with pytest.raises(UnavailableError), paused.write(JOB_LOCK) as held:
            monkeypatch.undo()
            with other.write(JOB_LOCK) as connection:
                assert connection.exec_driver_sql("SELECT 1").scalar() == 1
            held.exec_driver_sql("SELECT 1")
        paused.close()
        other.close()


@pytest.mark.parametrize("revision", ["3f2a9c1b7d4e", "0002"])
def test_another_applications_migrations_are_left_alone(database_url, tmp_path, revision):
    with (database := Database(database_url)).write() as connection:
        connection.exec_driver_sql(f"CREATE TABLE alembic_version AS SELECT '{revision}' AS version_num")
        connection.exec_driver_sql("CREATE TABLE jobs (title text)")
    with pytest.raises(VolcastError, match="Another application has tables named as Volcast's: jobs"):
        migrate(database)
    with database.write() as connection:
        connection.exec_driver_sql("ALTER TABLE jobs RENAME TO vacancies")
    assert migrate(database)[0] is None
    with api_client(tmp_path, database_url) as client:
        assert ok(client.get("/v1/jobs"))["jobs"] == []
    with database.read() as connection:
        assert connection.exec_driver_sql("SELECT * FROM alembic_version").all() == [(revision,)]
    database.close()
