"""A client that compiles only the kernels that its test uses."""

from threading import Event

import pytest

from tests.support.services import api_client


@pytest.fixture
def client(tmp_path, monkeypatch):
    done = Event()
    done.set()
    monkeypatch.setattr("volcast.api.app.compile_in_background", lambda _: done)
    with api_client(tmp_path) as opened:
        yield opened
