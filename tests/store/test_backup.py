import pytest

from tests.api.test_strategies import prepare, rebalance
from tests.support.data import backtest, fake_vix, ok, rescaled, simulate, upload, upload_indicator
from tests.support.processes import environment, run
from tests.support.services import api_client, postgres_database
from volcast.core.base.errors import VolcastError
from volcast.store.backup import back_up


def test_a_backup_restores_everything_into_the_other_kind_of_database(store, database_url, tmp_path):
    ok(prepare(store))
    upload(store, rescaled(simulate(50)[["date", "symbol", "return"]], 2))
    upload_indicator(store, "VIX", fake_vix(simulate(50)))
    rebalance(store, "2018-01-31")
    study = backtest(store, universe="u", models=["har"])
    paths = [
        "/v1/assets/A/data",
        "/v1/assets/A/data?data_version=1",
        "/v1/indicators/VIX",
        "/v1/universes/u",
        "/v1/jobs",
    ]
    paths += ["/v1/strategies", "/v1/strategies/calm/weights", study, f"{study}/forecasts", f"{study}/fits"]
    file = tmp_path / "backups" / "monday.db"
    assert run(environment(tmp_path, database_url=database_url), "backup", file).returncode == 0
    assert [path.name for path in file.parent.iterdir()] == ["monday.db"]

    with postgres_database() as postgres:
        url = postgres if database_url.startswith("sqlite") else f"sqlite:///{tmp_path / 'restored.db'}"
        env = environment(tmp_path, database_url=url)
        results = [run(env, "restore", name) for name in (__file__, file, file)]
        assert [result.returncode for result in results] == [1, 0, 1]
        assert ("invalid_backup" in results[0].stderr, "database_not_empty" in results[2].stderr) == (True, True)
        with api_client(tmp_path, url) as restored:
            assert [ok(restored.get(path)) for path in paths] == [ok(store.get(path)) for path in paths]


def test_a_backup_of_nothing_or_to_nowhere_is_refused(api, tmp_path):
    with pytest.raises(VolcastError, match="VOLCAST_DATA_DIR"):
        back_up(api.service.database, tmp_path / "empty.db")
    upload(api, simulate(50))
    with pytest.raises(VolcastError, match="cannot be written"):
        back_up(api.service.database, tmp_path / "volcast.db" / "inside")
