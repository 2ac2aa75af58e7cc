"""Storing events: what was expected on each day stays as it was."""

import pytest

from tests.support.services import api_client
from volcast.store.backup import back_up, restore
from volcast.store.database import Database

PRICES = "date,symbol,close\n2024-01-31,KO,60\n2024-02-01,KO,61\n"


def post(client, text, **options):
    reply = client.post("/v1/events", content=text, params=options)
    assert reply.status_code == 200, reply.text
    return reply.json()


def dates(client, **query):
    return [row["date"] for row in client.get("/v1/events", params=query).json()["events"]]


def codes(answer):
    return {row["code"] for row in answer["warnings"]}


def test_a_date_that_moves_leaves_one_event_and_the_past_as_it_was(store, tmp_path):
    store.post("/v1/market-data", content=PRICES)
    first = post(store, "date,symbol\n2023-10-24,ko\n2024-02-13,ko\n")
    moved = post(store, '[{"date": "2024-02-15", "symbol": "KO"}]')
    assert (moved["events_added"], moved["events_moved"], codes(moved)) == (0, 1, {"event_moved"})
    assert dates(store) == dates(store, as_of="2024-02-01") == ["2023-10-24", "2024-02-15"]
    assert dates(store, as_of="2024-01-31") == dates(store, data_version=first["data_version"])
    assert dates(store, as_of="2024-01-23") == ["2023-10-24", "2024-02-13"]
    assert dates(store, as_of="2024-01-22") == ["2023-10-24"]
    assert post(store, "date,symbol\n2024-02-15,KO\n")["data_version"] == moved["data_version"]

    change = store.get(f"/v1/changes/{moved['data_version']}").json()
    assert (change["kind"], change["symbols"], change["asset_changes"]) == ("events", ["KO"], [])
    assert change["event_changes"] == [
        {"symbol": "KO", "added": ["2024-02-15"], "revised": ["2024-02-13"], "removed": []}
    ]
    assert len(store.get("/v1/changes?symbol=KO").json()["changes"]) == 3
    assert store.post(f"/v1/changes/{first['data_version']}/revert", json={}).json()["code"] == "revert_conflict"

    back_up(store.service.database, tmp_path / "backup.db")
    restore(copy := Database(url := f"sqlite:///{tmp_path}/copy.db"), tmp_path / "backup.db")
    copy.close()
    with api_client(tmp_path, url) as restored:
        assert dates(restored, withdrawn=True) == ["2023-10-24", "2024-02-13", "2024-02-15"]

    assert store.post(f"/v1/changes/{moved['data_version']}/revert", json={}).json()["symbols"] == ["KO"]
    assert dates(store, withdrawn=True) == ["2023-10-24", "2024-02-13"]


def test_events_follow_a_change_of_ticker_and_its_revert(api):
    api.post("/v1/market-data", content=PRICES)
    post(api, "date,symbol\n2024-02-13,KO\n")
    change = {"kind": "ticker_change", "new_symbol": "COKE", "date": "2024-02-01"}
    version = api.post("/v1/assets/KO/actions", json=change).json()["data_version"]
    assert [row["symbol"] for row in api.get("/v1/events?symbol=KO").json()["events"]] == ["COKE"]
    assert post(api, "date,symbol\n2024-04-30,KO\n", dry_run=True)["symbols"] == ["COKE"]
    api.post(f"/v1/changes/{version}/revert", json={}).raise_for_status()
    assert [row["symbol"] for row in api.get("/v1/events").json()["events"]] == ["KO"]


def test_deleting_calling_off_and_paging(api):
    stored = post(api, "date,symbol,kind\n2024-02-13,KO,\n2024-03-20,KO,FOMC\n2024-02-09,PEP,Earnings call\n")
    assert codes(stored) == {"unknown_ticker"}
    page = api.get("/v1/events?limit=2").json()
    assert [row["kind"] for row in page["events"]] == ["earnings", "fomc"]
    assert dates(api, cursor=page["next_cursor"]) == ["2024-02-09"]
    assert api.delete("/v1/events?symbol=KO&kind=fomc&available_from=2024-03-10").json()["events_deleted"] == 1
    assert dates(api, symbol="KO", as_of="2024-03-09") == ["2024-02-13", "2024-03-20"]
    assert dates(api, symbol="KO", as_of="2024-03-10") == ["2024-02-13"]
    api.delete("/v1/events?symbol=PEP")
    assert dates(api, symbol="PEP", as_of="2024-02-01") == []
    assert dates(api, symbol="PEP", data_version=stored["data_version"]) == ["2024-02-09"]
    assert codes(api.delete("/v1/events?symbol=PEP").json()) == {"nothing_deleted"}
    assert api.get("/v1/events?format=csv").text.splitlines() == [
        "symbol,date,kind,available_from,withdrawn_on",
        "KO,2024-02-13,earnings,2024-01-23,",
    ]


@pytest.mark.parametrize("query", ["notice_days=-1", "symbol=PEP", "nonsense=1"])
def test_bad_options_store_nothing(api, query):
    assert api.post(f"/v1/events?{query}", content="date,symbol\n2024-02-13,KO\n").status_code == 422
    assert dates(api) == []
