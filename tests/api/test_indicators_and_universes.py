import pytest

from tests.support.data import codes, conforming, ok, refused
from volcast.operations.data.indicators import IndicatorAnswer, IndicatorPage, IndicatorStored
from volcast.operations.data.universes import UniversePage, UniverseStored

VINTAGES = """date,available_from,value
2020-01-01,2020-02-15,100
2020-01-01,2020-03-15,101
2020-02-01,2020-03-15,110
2020-02-01,2020-04-15,
2020-03-01,2020-04-15,120
"""


def known(client, name, as_of=None):
    answer = ok(client.get(f"/v1/indicators/{name}", params={"as_of": as_of} if as_of else {}))
    conforming(IndicatorAnswer, answer)
    return [row["value"] for row in answer["observations"]]


def test_an_indicator_is_what_was_known_that_day(store):
    assert (
        conforming(IndicatorStored, ok(store.post("/v1/indicators/Houst", content=VINTAGES)))["frequency"] == "monthly"
    )
    days = ["2020-02-14", "2020-02-15", "2020-03-15", "2020-04-15", None]
    assert [known(store, "HOUST", day) for day in days] == [[], [100], [101, 110], [101, 120], [101, 120]]


@pytest.mark.parametrize(
    ("dates", "lag", "first_known"),
    [
        (["2020-01-06", "2020-01-07", "2020-01-08"], 0, "2020-01-06"),
        (["2020-01-05", "2020-01-12", "2020-01-19"], 0, "2020-01-11"),
        (["2020-01-01", "2020-02-01", "2020-03-01"], 15, "2020-02-15"),
        (["2020-01-01", "2020-04-01", "2020-07-01"], 0, "2020-03-31"),
    ],
)
def test_without_vintages_a_value_is_known_after_its_period_and_the_lag(api, dates, lag, first_known):
    records = [{"date": date, "value": 1 + number} for number, date in enumerate(dates)]
    ok(api.post(f"/v1/indicators/x?publication_lag_days={lag}", json=records))
    day_before = f"{first_known[:8]}{int(first_known[8:]) - 1:02}"
    assert (known(api, "x", day_before), known(api, "x", first_known)) == ([], [1])


def test_indicator_uploads_merge(store):
    ok(
        store.post(
            "/v1/indicators/x?publication_lag_days=5", content="date,value\n2020-01-01,1\n2020-02-01,2\n2020-03-01,3\n"
        )
    )
    update = "date,value\n2020-03-31,30\n2020-04-30,4\n"
    first, again = (ok(store.post("/v1/indicators/X", content=update)) for _ in range(2))
    assert (first["rows_added"], first["rows_revised"], first["publication_lag_days"]) == (1, 1, 5)
    assert (again["rows_added"], again["rows_revised"], again["data_version"]) == (0, 0, first["data_version"])
    assert known(store, "x") == [1, 2, 30, 4]
    refused(store.post("/v1/indicators/x?frequency=quarterly", content=update), "frequency_mismatch")
    assert [row["name"] for row in conforming(IndicatorPage, ok(store.get("/v1/indicators")))["indicators"]] == ["x"]
    ok(store.delete("/v1/indicators/x"))
    refused(store.get("/v1/indicators/x"), "unknown_indicator", status=404)


def test_universes_are_put_read_listed_and_deleted(store):
    members = ["ko", {"symbol": "V", "start": "2008-03-19", "end": None, "sector": "Financials"}]
    answer = ok(store.put("/v1/universes/dow", json={"members": members}))
    conforming(UniverseStored, answer)
    assert answer["members"] == [{"symbol": "KO", "start": None, "end": None, "sector": None}, members[1]]
    assert codes(answer["warnings"]) == {"unknown_ticker"}
    as_file = ok(store.put("/v1/universes/dow", content="symbol,start,sector\nKO,,\nV,2008-03-19,Financials\n"))
    assert (as_file["members"], as_file["data_version"]) == (answer["members"], 1)
    assert [member["symbol"] for member in ok(store.get("/v1/universes/DOW?as_of=2008-03-18"))["members"]] == ["KO"]
    assert conforming(UniversePage, ok(store.get("/v1/universes")))["universes"][0]["size"] == 2
    ok(store.delete("/v1/universes/dow"))
    refused(store.get("/v1/universes/dow"), "unknown_universe", status=404)


def test_a_bad_universe_is_refused(api):
    backwards = {"symbol": "V", "start": "2010-01-01", "end": "2009-01-01"}
    refused(api.put("/v1/universes/u", json={"members": [backwards]}), "invalid_request", "V", "before")
    refused(api.put("/v1/universes/u", json={"members": []}), "invalid_request", "members")
    refused(
        api.put("/v1/universes/u", json={"members": [{"symbol": "V", "sectr": "x"}]}),
        "unknown_field",
        "members[0].sectr",
    )
    refused(api.put("/v1/universes/a%00b", json={"members": ["V"]}), "invalid_name")


def test_revised_values_without_release_dates_never_join_vintages(api):
    second = "date,value\n2020-02-01,55\n2020-03-01,60\n2020-04-01,61\n"
    ok(api.post("/v1/indicators/IP?frequency=monthly", content=VINTAGES))
    before = ok(api.get("/v1/indicators/IP?as_of=2020-04-30"))
    refused(api.post("/v1/indicators/IP", content=second), "mixed_vintages", "available_from", status=409)
    assert ok(api.get("/v1/indicators/IP?as_of=2020-04-30")) == before
    assert ok(api.post("/v1/indicators/IP", content="date,value\n2019-11-01,98\n2019-12-01,99\n"))["rows_added"] == 2
