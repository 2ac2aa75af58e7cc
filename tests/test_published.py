"""The papers' tables, over HTTP, to the tolerances in `tests.support.published`."""

import pytest

from tests.support import published
from tests.support.services import api_client

ROLLING = ("Conrad and Kleen, Table 6", "Cipollini, Gallo and Palandri")
TITLES = [pytest.param(title, marks=[pytest.mark.slow] * (title in ROLLING)) for title in published.TABLES]


@pytest.fixture(scope="module")
def client(tmp_path_factory, real_data):
    with api_client(tmp_path_factory.mktemp("published"), embedded_workers=1) as client:
        published.load(client, real_data)
        yield client


@pytest.mark.parametrize("title", TITLES)
def test_the_table_is_reproduced(client, real_data, title):
    figures = list(published.TABLES[title](client, real_data))
    assert figures
    assert [figure for figure in figures if not figure.holds] == []
