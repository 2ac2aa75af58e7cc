from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.data import forecasts, simulate, upload
from tests.support.services import api_client

FRAME = simulate(100)[["date", "symbol", "return"]]
REQUEST = {"tickers": ["A"], "models": ["hist_1m"]}


def test_a_hit_is_the_same_answer_until_the_next_upload(store):
    upload(store, FRAME.head(99))
    miss = store.post("/v1/forecasts", json=REQUEST)
    hit = store.post("/v1/forecasts", json=dict(reversed(REQUEST.items())))
    assert (miss.headers["X-Cache"], hit.headers["X-Cache"], hit.content) == ("miss", "hit", miss.content)
    same = {"If-None-Match": miss.headers["ETag"]}
    assert store.post("/v1/forecasts", json=REQUEST, headers=same).status_code == 304
    for path, headers in [
        ("/v1/fits", {}),
        ("/v1/forecasts", {"Accept": "text/csv"}),
        ("/v1/forecasts", {"Cache-Control": "no-cache"}),
    ]:
        assert store.post(path, json=REQUEST, headers=headers).headers["X-Cache"] == "miss"

    upload(store, FRAME)
    fresh = store.post("/v1/forecasts", json=REQUEST, headers=same)
    assert (fresh.status_code, fresh.headers["X-Cache"], fresh.json()["as_of"]) == (200, "miss", FRAME.date[99])


def check_answers_under_uploads(uploader, reader):
    """Version v holds the first 60 + v days, so each answer can be checked against the version that it names."""
    upload(uploader, FRAME.head(61))
    uploaded = [1]

    def ask(_):
        marks = set()
        while (floor := uploaded[-1]) < 40:
            response = reader.post("/v1/forecasts", json=REQUEST)
            answer = response.json()
            assert answer["data_version"] >= floor
            expected = (FRAME["return"].head(60 + answer["data_version"]).tail(22) ** 2).mean()
            assert answer["forecasts"][0]["variance"] == pytest.approx(expected, rel=1e-12)
            marks.add(response.headers["X-Cache"])
        return marks

    with ThreadPoolExecutor(4) as threads:
        readers = threads.map(ask, range(4))
        try:
            for day in range(61, 100):
                uploaded.append(upload(uploader, FRAME[day : day + 1])["data_version"])
        finally:
            uploaded.append(40)
        assert set().union(*readers) == {"hit", "miss"}


def test_a_cached_answer_is_never_behind_an_upload(store):
    check_answers_under_uploads(store, store)


def test_a_universe_that_was_kept_laid_out_gives_what_a_fresh_service_gives(api, tmp_path):
    frames = [simulate(300, seed, symbol=f"S{seed}")[["date", "symbol", "close"]] for seed in range(20)]
    frames[3].loc[280, "close"] *= 10  # In doubt on its own day, and screened once it has reversed.
    corrected, asked = frames[5].tail(1).assign(close=lambda last: 1.03 * last.close), {"models": ["hist_1m"]}
    asked["tickers"] = upload(api, *frames)["symbols"]
    with api_client(tmp_path / "other", asset_cache_mb=0) as fresh:
        upload(fresh, *frames)
        for more in (
            {},
            {"as_of": str(frames[3].date[280])[:10]},
            {"horizons": [1]},
            {"screen": False},
            {"window": 99},
        ):
            assert forecasts(api, **asked, **more) == forecasts(fresh, **asked, **more)
        before = forecasts(api, **asked)["forecasts"]
        for client in (api, fresh):
            upload(client, corrected, mode="correct")
        assert before != forecasts(api, **asked)["forecasts"] == forecasts(fresh, **asked)["forecasts"]
