"""Databases and API clients. Every test gets databases of its own."""

import atexit
import os
import uuid
from contextlib import ExitStack, contextmanager
from functools import cache

import psycopg
import pytest
from fastapi.testclient import TestClient
from sqlalchemy import make_url

from deploy import servers
from tests.support.cluster import reachable_folder

_LOCAL = "postgresql://postgres@127.0.0.1:5432/postgres"
_ROUTES = []


@cache
def postgres_server():
    """The one that is named; else this machine's, if it lets us in; else one of our own until the tests end."""
    if named := os.environ.get("VOLCAST_TEST_POSTGRES"):
        return named
    try:
        psycopg.connect(_LOCAL, connect_timeout=3).close()
    except psycopg.OperationalError:
        with ExitStack() as own:
            url = own.enter_context(servers.postgres(own.enter_context(reachable_folder()) / "postgres"))
            atexit.register(own.pop_all().close)
        return url
    return _LOCAL


@contextmanager
def postgres_database():
    admin = psycopg.connect(postgres_server(), autocommit=True)
    name = f"volcast_test_{uuid.uuid4().hex}"
    with admin:
        admin.execute(f"CREATE DATABASE {name}")
        try:
            yield make_url(postgres_server()).set(database=name).render_as_string(hide_password=False)
        finally:
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


@contextmanager
def api_client(folder, database_url=None, warm_up=False, **settings):
    """Unless `warm_up`, only the kernels that the test uses are compiled."""
    from volcast.api.app import create_app
    from volcast.operations.common.service import Service
    from volcast.settings import Settings
    from volcast.store.schema import migrate

    service = Service(Settings(data_dir=folder, database_url=database_url, **settings))
    migrate(service.database)
    app = create_app(service, warm_up)
    # FastAPI takes most of a second to prepare an application's routes, and they hold nothing of its service.
    _ROUTES[:] = app.router.routes = _ROUTES or app.router.routes
    with TestClient(app, base_url="http://localhost") as client:
        client.service = service
        yield client


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    if request.param == "sqlite":
        yield f"sqlite:///{tmp_path / 'volcast.db'}"
    else:
        with postgres_database() as url:
            yield url


@pytest.fixture
def store(database_url, tmp_path):
    """A client of an empty service, on each database in turn."""
    with api_client(tmp_path, database_url) as client:
        yield client


@pytest.fixture
def api(tmp_path):
    """A client of an empty service on SQLite."""
    with api_client(tmp_path) as client:
        yield client


@pytest.fixture(scope="session")
def sp500(tmp_path_factory, real_data):
    """A service that holds the 500 stocks' OHLC, as universe `sp500`. Tests must not change it."""
    with api_client(tmp_path_factory.mktemp("sp500")) as client:
        upload = client.post("/v1/market-data", content=(real_data / "sp500_ohlcv.csv.gz").read_bytes())
        client.put("/v1/universes/sp500", json={"members": upload.json()["symbols"]}).raise_for_status()
        yield client
