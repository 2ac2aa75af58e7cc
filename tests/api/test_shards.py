"""A run that is divided by assets gives what one process gives. Here "large" is more than eight assets."""

from hashlib import blake2b

import numpy as np
import pandas as pd
import pytest
from sqlalchemy import select, update

from tests.support.data import codes, fake_vix, ok, refused, simulate, table, upload, upload_indicator
from tests.support.strategies import idle_client
from volcast.core.data.panel import Asset
from volcast.operations.forecasting import inputs
from volcast.operations.forecasting.draw import Draw
from volcast.operations.jobs.worker import run_next_chunk
from volcast.store import jobs as stored
from volcast.store.database import JOB_LOCK
from volcast.store.job_tables import chunks, result_blocks

DAYS, WHOLE, SHARD = 420, 10_000, 7
DATES = pd.bdate_range("2015-01-01", periods=DAYS).strftime("%Y-%m-%d")
MODELS = ["auto", "gjr_garch"]
REQUEST = {"universe": "all", "models": MODELS, "pool_size": 9, "horizons": [1, 22]}


def assets():
    """Shards of six: the third has stopped, and the last has nothing that a model can use."""
    frames = {
        f"S{n:02}": simulate(DAYS, n, symbol=f"S{n:02}").drop(
            columns=["return", "overnight_return", "rv", "rv_negative"]
        )
        for n in range(29)
    }
    prices = ["open", "high", "low", "close"]
    for n, frame in enumerate(frames.values()):
        frame.loc[DAYS - 1, prices] *= 1.08 + n / 1000  # A storm, which those that lag have missed.
        frame.loc[DAYS - 8 :, prices] *= 0.87 + n / 1000  # And a crash, which S10 lacks.
    frames["S10"] = frames["S10"].drop(DAYS - 8)
    frames["S01"] = frames["S01"][:-1]
    frames["S02"].loc[DAYS - 30 :, prices] /= 2
    frames["S03"] = frames["S03"][["date", "symbol", "close"]]
    frames["S07"].loc[DAYS - 50, prices] *= 10
    frames["S08"] = frames["S08"][100:]
    frames["S20"].loc[DAYS - 20 :, prices] /= 3
    frames["S21"] = pd.concat([frames["S21"][:-70], frames["S21"][-5:]])
    for n in range(12, 18):
        frames[f"S{n}"] = frames[f"S{n}"][: -(12 if n % 2 else 2)]
    for n in range(24, 29):
        frames[f"S{n}"] = frames[f"S{n}"][-15:]
    # It alone trades on the Saturday that ends April 2016.
    saturday = frames["S09"][frames["S09"].date == "2016-04-29"].assign(date="2016-04-30")
    frames["S09"] = pd.concat([frames["S09"], saturday.assign(**{c: saturday[c] * 1.004 for c in prices})])
    return frames


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch, idle_client(tmp_path_factory.mktemp("shards"), cache_mb=0) as client:
        patch.setattr(inputs, "MANY_ASSETS", 8)
        patch.setattr(inputs, "PEERS", 7)
        frames = assets()
        upload(client, *frames.values())
        upload_indicator(client, "VIX", fake_vix(simulate(DAYS))[:-3])
        reports = [f"{day},{name}" for name in ("S00", "S22") for day in [*DATES[20::63], "2016-08-17"]]
        ok(
            client.post(
                "/v1/events", content="\n".join(["date,symbol", *reports, *(f"{d},S19" for d in DATES[:200:63])])
            )
        )
        members = [{"symbol": name} for name in [*frames, "UNKNOWN"]]
        members[4]["end"], members[5]["start"] = "2016-05-15", "2016-06-15"
        ok(client.put("/v1/universes/all", json={"members": members}))
        ok(client.put("/v1/universes/few", json={"members": ["S00", "S06", "S10", "S19"]}))
        yield client


def work(client, response):
    job = ok(response)["id"]
    done = sum(iter(lambda: run_next_chunk(client.service, job), False))
    answer = ok(client.get(f"/v1/jobs/{job}"))
    assert answer["status"] == "succeeded", answer
    return answer, done


def as_job(client, request):
    return client.post("/v1/forecasts", json=request, headers={"Prefer": "respond-async"})


def both(client, run):
    """What `run` gives in one process, and in shards."""
    answers = []
    for size in (WHOLE, SHARD):
        client.service.settings.shard_assets = size
        answers.append(run())
    return answers


def in_order(answer):
    """Warnings come in no fixed order."""
    return answer | {"warnings": sorted(answer["warnings"], key=str)}


def blocks(client, job):
    with client.service.database.read() as connection:
        return set(connection.scalars(select(result_blocks.c.part).where(result_blocks.c.job_id == job)))


@pytest.mark.parametrize(
    "more",
    [
        {"vix": "VIX", "risk_levels": [0.99], "explain": True},
        pytest.param(
            {"as_of": "2016-05-02", "quantiles": [0.1, 0.9], "pool": "few", "pool_size": None}, marks=pytest.mark.slow
        ),
    ],
)
def test_a_forecast_job_in_shards_gives_the_same_answer_to_the_bit(client, more):
    (whole, one), (divided, several) = both(client, lambda: work(client, as_job(client, REQUEST | more)))
    expected = in_order(ok(client.get(whole["result"])))
    assert (one, several) == (1, 6)
    assert in_order(ok(client.get(divided["result"]))) == expected
    assert in_order(ok(client.post("/v1/forecasts", json=REQUEST | more))) == expected
    assert not blocks(client, divided["id"])
    if "vix" in more:
        assert {"stale_data", "late_covariate", "screened", "pooled_on_draw"} <= codes(expected["warnings"])
        assert any("S10, S21 lacks a wild day" in row["detail"] for row in expected["warnings"])
        assert {row["id"] for row in expected["forecasts"] if row.get("events")} == {"S00", "S22"}
        assert "explanation" in expected["forecasts"][0] and "events_overdue" in codes(expected["warnings"])
        assert any("S01, S12" in row["detail"] and "moved a lot" in row["detail"] for row in expected["warnings"])
        assert codes(expected["failures"]) == {"too_short", "unknown_ticker"}


@pytest.mark.slow
def test_panel_models_and_the_market_average_agree_to_rounding(client):
    request = REQUEST | {"models": ["panel_har", "har_market", {"name": "auto", "version": 1}]}
    whole, divided = both(client, lambda: table_of(client, request))
    pd.testing.assert_frame_equal(divided, whole, rtol=1e-9, atol=0)


def table_of(client, request):
    return pd.DataFrame(ok(client.post("/v1/forecasts", json=request))["forecasts"])


@pytest.mark.slow
def test_a_backtest_in_shards_is_the_same_and_equals_the_live_forecast(client):
    request = REQUEST | {"start": "2016-04-01", "min_observations": 200, "quantiles": [0.9]}
    (whole, _), (divided, count) = both(client, lambda: work(client, client.post("/v1/backtests", json=request)))
    assert count > 5 * 4
    for name in ("forecasts", "failures", "fits"):
        ours, theirs = (table(client, f"{job['result']}/{name}") for job in (divided, whole))
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
    ours, theirs = (in_order(ok(client.get(job["result"]))) for job in (divided, whole))
    assert ours["first_origin"] == "2016-04-30"
    assert all(ours[name] == theirs[name] for name in ("warnings", "forecast_count", "origin_count"))

    rows = pd.DataFrame(ok(client.get(f"{divided['result']}/forecasts?origin=2016-06-30"))["forecasts"])
    live = table_of(client, REQUEST | {"as_of": "2016-06-30", "min_observations": 200, "quantiles": [0.9]})
    live = live[live.id.isin(rows.id)].reset_index(drop=True)
    pd.testing.assert_frame_equal(rows[live.columns], live, check_exact=True)


@pytest.mark.slow
def test_parameters_are_kept_between_refits_in_shards(client):
    request = REQUEST | {"start": DATES[-4], "origins": "daily", "refit_every": 3, "min_observations": 200}
    jobs = both(client, lambda: work(client, client.post("/v1/backtests", json=request))[0])
    whole, divided = (table(client, f"{job['result']}/forecasts") for job in jobs)
    pd.testing.assert_frame_equal(divided, whole, check_exact=True)


@pytest.mark.slow
def test_a_strategy_in_shards_publishes_the_same_weights_risk_and_daily_forecasts(client):
    def run():
        path = f"/v1/strategies/s{client.service.settings.shard_assets}"
        ok(client.put(path, json={"universe": "all", "pool_size": 9, "rule": {"keep": 0.3}}))
        refusal = client.post(f"{path}/daily-runs", json={}).json()
        work(client, client.post(f"{path}/rebalances", json={"as_of": "2016-06-30"}))
        job, count = work(client, client.post(f"{path}/daily-runs", json={"as_of": "2016-07-05"}))
        assert blocks(client, job["id"]) == {0}
        risk, weights = ok(client.get(f"{path}/risk")), ok(client.get(f"{path}/weights"))
        rows = ok(client.get(f"{path}/forecasts?as_of=2016-07-05"))["forecasts"]
        return count, refusal["missing"], weights["weights"], weights["excluded"], risk["risk"], rows

    (one, *whole), (several, *divided) = both(client, run)
    assert (one, several) == (1, 6)
    assert divided == whole
    assert whole[0] and whole[3]["horizons"] and any(row["realized"] for row in whole[4])


@pytest.mark.slow
def test_a_lost_shard_is_redone_and_a_cancelled_job_leaves_nothing(client):
    service = client.service
    service.settings.shard_assets = SHARD
    job = ok(response := as_job(client, REQUEST))["id"]
    with service.database.write(JOB_LOCK) as connection:
        stored.claim_chunk(connection, 1000, job)
    service.settings.shard_assets = WHOLE  # A worker's own setting has no say.
    assert sum(iter(lambda: run_next_chunk(service, job), False)) == 4
    with service.database.write(JOB_LOCK) as connection:
        connection.execute(update(chunks).values(leased_until=0))
    redone, count = work(client, response)
    assert count == 2
    assert ok(client.get(redone["result"]))["forecasts"] == ok(client.post("/v1/forecasts", json=REQUEST))["forecasts"]

    service.settings.shard_assets = SHARD
    job = ok(as_job(client, REQUEST))["id"]
    assert run_next_chunk(service, job) and blocks(client, job) == {0}
    ok(client.post(f"/v1/jobs/{job}/cancel"))
    assert not run_next_chunk(service, job) and not blocks(client, job)


@pytest.mark.parametrize(
    ("path", "more", "named"),
    [
        ("backtests", {"combinations": [{"alias": "mix"}]}, "`combinations`"),
        ("backtests", {"models": ["panel_har"], "pool_size": None}, "`pool_size`"),
        ("forecasts", {"models": ["har_market"], "pool_size": None}, "har_market"),
        ("portfolios", {"models": ["auto"], "horizons": [22], "risk_levels": [0.99]}, "`risk_levels`"),
        ("fits", {}, "all its assets at once"),
    ],
)
def test_what_cannot_be_divided_is_refused_by_name_beyond_the_limit(client, monkeypatch, path, more, named):
    client.service.settings.shard_assets = SHARD
    monkeypatch.setattr(client.service.settings, "max_loaded_days", 20 * DAYS)
    response = client.post(f"/v1/{path}", json=REQUEST | more)
    refused(response, "too_large", "VOLCAST_MAX_LOADED_DAYS", named, status=413)


def test_a_drawn_pool_is_that_of_a_universe_of_the_drawn_members(client):
    trading = [f"S{n:02}" for n in range(24) if n not in (4, 21)]
    trading.sort(key=lambda name: int.from_bytes(blake2b(name.encode(), digest_size=8).digest(), "little", signed=True))
    ok(client.put("/v1/universes/drawn", json={"members": trading[:9]}))
    request = REQUEST | {"as_of": "2016-06-30", "models": ["auto"]}
    drawn, named = table_of(client, request), table_of(client, request | {"pool": "drawn", "pool_size": None})
    assert drawn.variance.tolist() == named.variance.tolist()


def test_the_draw_reads_nothing_later_and_loads_few():
    random, origin = np.random.default_rng(0), 500
    days = [np.flatnonzero(np.repeat(random.random(10) < 0.6, 100)) for _ in range(400)]
    ids, loaded = [f"A{n}" for n in range(400)], []
    full = [Asset(own, {}, np.ones(len(own), dtype=bool)) for own in days]
    known = [Asset(own.days[own.days <= origin], {}, own.has_data[own.days <= origin]) for own in full]
    draw, everyone = Draw.among(ids, full), np.ones(400, dtype=bool)
    counting = Draw(ids, draw.first_day, draw.last_day, lambda chosen: loaded.extend(chosen) or draw.load(chosen))
    drawn = list(counting.first(50, everyone, origin))
    assert drawn == list(Draw.among(ids, known).first(50, everyone, origin))
    assert len(drawn) == 50 and len(loaded) < 120
    assert all(known[asset].days[-1] >= origin - 1 for asset in drawn)
