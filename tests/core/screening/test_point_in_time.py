"""Whatever the screen says at an origin, it would have said with no later data."""

import numpy as np
import pandas as pd
import pytest

from tests.support.data import as_series, backtest, forecasts, ok, simulate, upload
from tests.support.faults import (
    FORMS,
    KINDS,
    STATED,
    filled_forward,
    in_form,
    new_base,
    no_opens,
    old_unit,
    padded,
    shrunken_returns,
    spike,
    table_of,
)
from volcast.core.screening.assets import asset_of


def messy(seed):
    """Several faults on top of one another, from the first days on, and an odd calendar now and then."""
    random, form = np.random.default_rng(seed), list(FORMS)[seed % len(FORMS)]
    frame = in_form(simulate(130, seed), form)
    if seed % 5 == 0:
        gaps = [[7] * 40 + [1] * 90, [1] * 130, random.integers(1, 9, 130), [30] * 5 + [3] * 125][seed // 5 % 4]
        frame = frame.assign(date=(np.datetime64("2015-01-01") + np.cumsum(gaps)).astype(str))
    if seed % 7 == 0:
        frame = padded(frame, 1, 20)
    for kind in random.choice(np.array([n for n, kind in enumerate(KINDS) if form in kind.forms]), 4):
        put, _, sizes, _ = KINDS[kind]
        frame = put(frame, int(random.integers(1, len(frame))), sizes[random.integers(len(sizes))])
    row, later = random.integers(len(frame) // 3, len(frame), 2).tolist()
    if form in ("closes", "returns") and seed % 4 < 2:
        frame = filled_forward(frame, row // 2, int(random.choice([2, 5, 21])))
    if form in STATED:
        frame = shrunken_returns(frame, row, 0.01)
    return table_of(spike(no_opens(frame, row, 3), later, 1.1))


def up_to(asset, rows):
    quoted = asset.has_data if asset.quoted is None else asset.quoted
    years = np.full((rows, 2), 252) if asset.years is None else asset.years[:rows]
    twin, marked = (asset.twin or asset).columns, asset.marked.rows < rows
    columns = {name: (cells[:rows], twin[name][:rows]) for name, cells in asset.columns.items() if name != "moves"}
    marks = asset.marked.rows[marked], asset.marked.marks[marked]
    return columns, asset.moves[:rows], asset.has_data[:rows], quoted[:rows], years, marks


@pytest.mark.parametrize("seeds", [range(30), pytest.param(range(30, 250), marks=pytest.mark.slow)], ids=len)
def test_every_day_is_judged_as_it_would_have_been_then(seeds):
    for seed in seeds:
        table, screen = messy(seed), seed % 11 > 0
        before = {name: cells.copy() for name, cells in table.columns.items()}
        whole = asset_of(table, screen)
        np.testing.assert_equal(table.columns, before)
        for rows, day in enumerate(table.days.tolist(), start=1):
            if (known := whole.as_known_on(day)) is whole:
                then = asset_of(table.between(None, day), screen)
                np.testing.assert_equal(up_to(known, rows), up_to(then, rows), f"seed {seed}, row {rows - 1}")


def test_a_spike_is_not_known_to_be_one_until_it_has_reversed(api):
    clean = in_form(simulate(300), "closes")
    upload(api, spike(clean, 280, 10, days=3))
    for last, flag in ((280, "suspect_data"), (282, "suspect_data"), (283, "screened")):
        (row,) = forecasts(api, tickers=["A"], models=["hist_1m"], as_of=clean.date[last])["forecasts"]
        assert row["flags"] == [flag]
        assert (row["variance"] > np.log(10) ** 2 / 22) == (flag == "suspect_data")


@pytest.mark.parametrize("origins", ["daily", "monthly"])
def test_a_backtests_row_equals_the_live_one_and_ignores_later_data(api, origins):
    frames = [simulate(520, seed, symbol=symbol) for seed, symbol in enumerate("ABCDE")]
    end = int(np.flatnonzero(frames[0].date == "2016-09-30")[0])
    frames = [
        spike(in_form(frames[0], "closes"), end - 1, 0.1, days=3),
        padded(in_form(frames[1], "closes"), end - 2, 30),
        new_base(in_form(frames[2], "bars"), end - 100, 0.5),
        old_unit(in_form(frames[3], "returns"), end - 2, 0.01),
        in_form(frames[4], "rv"),
    ]
    upload(api, *frames, units="decimal")
    request = {"models": ["auto", "gjr_garch", "panel_har"], "min_observations": 300, "risk_levels": [0.95]}
    request |= {"quantiles": [0.9], "combinations": [{"alias": "mix", "history_start": "2016-05-31"}]}
    span = {"start": frames[0].date[end - 2], "end": frames[0].date[end + 4 if origins == "daily" else 519]}
    path = backtest(api, tickers=list("ABCDE"), origins=origins, **span, **request)
    stored = pd.DataFrame(ok(api.get(f"{path}/forecasts"))["forecasts"])
    assert {"screened", "suspect_data"} <= set(stored["flags"].sum())
    assert {"screened", "suspect_data"} <= {warning["code"] for warning in ok(api.get(path))["warnings"]}
    for as_of, rows in stored.groupby("as_of"):
        cut = [as_series(frame[frame.date <= as_of], units="decimal") for frame in frames]
        live = {(row["id"], row["model"]): row for row in forecasts(api, series=cut, **request)["forecasts"]}
        for row in rows.to_dict("records"):
            same = live[row["id"], row["model"]]
            assert (row["origin"], row["flags"]) == (same["origin"], same["flags"])
            for name in ("variance", "value_at_risk", "volatility_quantiles"):
                assert row[name] == pytest.approx(same[name], rel=1e-9), (as_of, row["id"], row["model"], name)
