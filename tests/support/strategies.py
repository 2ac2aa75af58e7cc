"""A service whose scheduler and workers are the test itself."""

from contextlib import contextmanager

import pandas as pd
import pytest

from tests.support.data import ok
from tests.support.services import api_client


@contextmanager
def idle_client(folder, database_url=None, **settings):
    with api_client(folder, database_url, embedded_workers=0, **settings) as client:
        client.app.state.background.stop(10)
        yield client


@pytest.fixture
def by_hand(tmp_path):
    with idle_client(tmp_path) as client:
        yield client


def settle(client, moment, name="calm"):
    """Tick and work at that moment until there is nothing left to do, and return the strategy's state."""
    from volcast.operations.jobs.worker import run_next_chunk
    from volcast.operations.strategies.scheduler import tick

    while True:
        tick(client.service, pd.Timestamp(moment, tz="UTC").timestamp())
        if not sum(iter(lambda: run_next_chunk(client.service), False)):
            return ok(client.get(f"/v1/strategies/{name}"))["schedule_state"]
