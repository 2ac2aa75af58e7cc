import gzip
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from sqlalchemy import func, select

from tests.support.data import conforming, ok, refused, rescaled, simulate, upload, variances
from tests.support.services import api_client
from volcast.core.screening.screen import screen_table
from volcast.operations.data.assets import AssetPage, DataPage
from volcast.operations.data.market_data import UploadAnswer
from volcast.store.tables import market_blocks

FRAME = simulate(60)[["date", "symbol", "return", "rv"]]
CSV = FRAME.to_csv(index=False)


def rows(client, symbol="A", **params):
    return pd.DataFrame(ok(client.get(f"/v1/assets/{symbol}/data", params=params))["rows"])


@pytest.mark.parametrize(
    "body",
    [
        {"content": CSV},
        {"content": gzip.compress(CSV.encode())},
        {"json": FRAME.to_dict("records")},
        {"files": {"file": ("a.csv.gz", gzip.compress(CSV.encode()))}},
        {"content": FRAME.drop(columns="symbol").to_csv(index=False), "params": {"symbol": "a"}},
    ],
    ids=["csv", "gzip", "json", "multipart", "symbol"],
)
def test_every_form_of_body_stores_the_same_numbers(store, body):
    answer = conforming(UploadAnswer, ok(store.post("/v1/market-data", **body)))
    assert (answer["rows"], answer["symbols"], answer["cells_added"], answer["data_version"]) == (60, ["A"], 120, 1)
    pd.testing.assert_frame_equal(rows(store), FRAME.drop(columns="symbol"), check_exact=True)


def test_the_same_data_again_changes_nothing_even_in_other_units(store):
    upload(store, FRAME)
    for answer in (upload(store, FRAME), upload(store, rescaled(FRAME, 100), units="percent")):
        assert (answer["cells_added"], answer["cells_revised"], answer["data_version"]) == (0, 0, 1)


def test_cells_merge_and_earlier_versions_stay(store):
    upload(store, FRAME)
    before = variances(store, tickers=["A"], models=["hist_1m"])
    patch = pd.DataFrame({"date": FRAME.date[58:], "symbol": "A", "return": [np.nan, 0.05], "volume": [7.0, np.nan]})
    answer = upload(store, patch)
    assert (answer["cells_added"], answer["cells_revised"], answer["data_version"]) == (1, 1, 2)
    now = rows(store)
    assert now["return"][58:].tolist() == [FRAME["return"][58], 0.05]
    assert (now.rv.tolist(), now.volume.dropna().to_dict()) == (FRAME.rv.tolist(), {58: 7.0})
    pd.testing.assert_frame_equal(rows(store, data_version=1), FRAME.drop(columns="symbol"))
    after = variances(store, tickers=["A"], models=["hist_1m"])
    assert after == pytest.approx(before + (0.05**2 - FRAME["return"][59] ** 2) / 22)


def test_daily_appends_keep_few_blocks_and_every_version(store):
    for day in range(40):
        upload(store, FRAME[day : day + 1])
    for version in (1, 7, 16, 33, 40):
        assert rows(store, data_version=version).rv.tolist() == FRAME.rv[:version].tolist()
    with store.service.database.read() as connection:
        assert connection.scalar(select(func.count()).where(market_blocks.c.replaced_in.is_(None))) <= np.log2(40)


def test_uploads_at_the_same_time_lose_nothing(store):
    with ThreadPoolExecutor(6) as threads:
        answers = list(threads.map(lambda part: upload(store, FRAME[part::12]), range(12)))
    assert sorted(answer["data_version"] for answer in answers) == list(range(1, 13))
    assert rows(store).rv.tolist() == FRAME.rv.tolist()


def test_another_process_sees_an_upload_at_once(store, database_url, tmp_path):
    upload(store, FRAME.head(50))
    with api_client(tmp_path, database_url) as other:
        variances(other, tickers=["A"], models=["hist_1m"])
        upload(store, FRAME)
        assert variances(other, tickers=["A"], models=["hist_1m"]) == pytest.approx(
            (FRAME["return"].tail(22) ** 2).mean()
        )


def test_a_refused_upload_stores_nothing(store):
    bad = FRAME.assign(symbol="Z", rv=FRAME.rv.mask(FRAME.index == 30, -1e-4))
    refused(
        store.post("/v1/market-data", content=pd.concat([FRAME, bad]).to_csv(index=False)), "negative_variance", "Z"
    )
    refused(store.post("/v1/market-data?unit=percent", content=CSV), "unknown_field", "unit")
    refused(store.post("/v1/market-data", files={"file": CSV}, data={"units": "percent"}), "invalid_upload", "query")
    assert ok(store.get("/v1/assets"))["assets"] == []


def test_an_upload_over_the_limit_is_refused(tmp_path):
    with api_client(tmp_path, max_upload_mb=1) as client:
        for content in (b"x" * 2**21, (b"x" * 2**19 for _ in range(4))):
            refused(client.post("/v1/market-data", content=content), "too_large", "1 MB", status=413)


def test_assets_are_listed_paged_and_deleted(store):
    symbols = ["A", "BRK-B", "BRK.B", "EUR/USD", "NA", "^GSPC"]
    upload(store, *(FRAME.assign(symbol=symbol) for symbol in reversed(symbols)))
    first = conforming(AssetPage, ok(store.get("/v1/assets?limit=4")))
    second = conforming(AssetPage, ok(store.get("/v1/assets", params={"limit": 4, "cursor": first["next_cursor"]})))
    assert ([asset["symbol"] for asset in first["assets"] + second["assets"]], second["next_cursor"]) == (symbols, None)
    asset = ok(store.get("/v1/assets/eur/usd"))
    assert (asset["rows"], asset["last_date"], asset["columns"]) == (60, FRAME.date[59], {"return": 60, "rv": 60})
    page = conforming(DataPage, ok(store.get("/v1/assets/EUR/USD/data", params={"start": FRAME.date[10], "limit": 30})))
    assert (
        rows(store, "EUR/USD", cursor=page["next_cursor"], end=FRAME.date[44]).date.tolist()
        == FRAME.date[40:45].tolist()
    )

    assert ok(store.delete("/v1/assets/A")) == {"deleted": "A", "data_version": 2}
    refused(store.get("/v1/assets/A"), "unknown_ticker", status=404)
    assert len(rows(store, data_version=1)) == 60
    upload(store, FRAME.tail(3))
    assert len(rows(store)) == 3


def test_an_upload_is_screened_once_and_as_it_is_stored(api, monkeypatch):
    def counted(table):
        screened.append(len(table))
        return screen_table(table)

    frame, screened, request = simulate(400), [], {"tickers": ["A"], "models": ["har"]}
    upload(api, frame.head(300))
    monkeypatch.setattr("volcast.core.screening.assets.screen_table", counted)
    upload(api, frame.tail(100))
    warm = variances(api, **request)
    assert screened == [400]
    with api_client(api.service.settings.data_dir) as cold:
        assert variances(cold, **request) == warm
