import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from volcast.core.daily import DailyTable
from volcast.core.errors import ConflictError
from volcast.ingest.exchanges import exchange
from volcast.ingest.review import review_upload

SESSIONS = exchange("XNYS", 19_000, 19_000).days
DAYS = SESSIONS[SESSIONS > 19_000][:200]
RANDOM = np.random.default_rng(4)
RETURNS = RANDOM.normal(0, 0.012, 200)
CLOSE = 80 * np.exp(RETURNS.cumsum())
RV = RANDOM.gamma(4, 3e-5, 200)
BARS = {"open": CLOSE * 0.997, "high": CLOSE * 1.01, "low": CLOSE * 0.99, "close": CLOSE}
ROW = np.arange(200)


def table(columns, rows=slice(None), factor=1):
    return DailyTable(DAYS[rows], {name: (cells * factor)[rows] for name, cells in columns.items()})


def from_row(row, factor):
    return np.where(row <= ROW, factor, 1)


def append(stored, upload):
    reviewed = review_upload({"X": upload}, {"X": stored})
    return stored.overlaid(reviewed.tables["X"]), [notice.code for notice in reviewed.warnings]


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    start=st.integers(1, 148),
    length=st.integers(2, 100),
    factor=st.sampled_from([0.05, 0.25, 0.5, 2 / 3, 0.95, 0.995, 1.02, 10]),
    names=st.sampled_from([["close"], ["adj_close"], list(BARS), ["close", "adj_close"]]),
)
def test_prices_on_a_new_base_never_make_a_false_return(start, length, factor, names):
    columns = {name: BARS.get(name, CLOSE) for name in names}
    upload = table(columns, slice(start, start + length), factor)
    merged, codes = append(table(columns, slice(150)), upload)
    np.testing.assert_allclose(merged.log_returns()[1:], RETURNS[1 : len(merged)], atol=1e-12)
    assert codes == ["adjustment_changed"]
    again = review_upload({"X": upload}, {"X": merged})
    assert (len(again.tables["X"]), again.warnings) == (len(upload), [])


def test_stored_bars_follow_a_close_on_a_new_base():
    merged, _ = append(table(BARS, slice(150)), table({"close": CLOSE}, slice(140, 200), 0.5))
    np.testing.assert_allclose(merged.columns["high"][:150], BARS["high"][:150] / 2)


@pytest.mark.parametrize("start", [149, 150], ids=["one day shared", "none shared"])
def test_a_dividend_since_the_last_download_makes_no_false_return(start):
    adjusted = CLOSE * np.where(ROW < 170, 0.98, 1)
    stored = table({"close": CLOSE, "adj_close": CLOSE}, slice(150))
    merged, codes = append(stored, table({"close": CLOSE, "adj_close": adjusted}, slice(start, 200)))
    np.testing.assert_allclose(merged.columns["adj_close"], adjusted)
    assert codes == ["adjustment_changed"]


@pytest.mark.parametrize(
    ("rows", "error"), [(slice(90, 91), 1.03), (slice(90, 91), 100), (slice(90, 95), 100), (slice(90), 2)]
)
def test_a_correction_changes_only_its_own_days(rows, error):
    wrong = CLOSE.copy()
    wrong[rows] *= error
    merged, codes = append(table({"close": wrong}), table({"close": CLOSE}, rows))
    np.testing.assert_array_equal(merged.columns["close"], CLOSE)
    assert codes == ["prices_revised"]


def test_with_no_day_shared_the_seam_is_judged_by_its_size():
    stored = table(BARS, slice(150))
    assert append(stored, table(BARS, slice(150, 200)))[1] == []
    assert append(stored, table(BARS, slice(150, 200), 0.85))[1] == ["jump_at_seam"]
    with pytest.raises(ConflictError, match="Include a few stored days"):
        append(stored, table(BARS, slice(150, 200), 0.25))
    crash = table(BARS, slice(147, 200), from_row(150, 0.25))
    assert append(stored, crash)[0].log_returns()[150] == pytest.approx(RETURNS[150] + np.log(0.25))


@pytest.mark.parametrize("rows", [slice(140, 160), slice(150, 156)])
@pytest.mark.parametrize(("name", "cells", "factor"), [("return", RETURNS, 0.01), ("rv", RV, 1e4)])
def test_a_change_of_units_against_the_store_is_flagged(rows, name, cells, factor):
    stored = table({name: cells}, slice(150))
    assert append(stored, table({name: cells}, rows))[1] == []
    assert "units_changed" in append(stored, table({name: cells}, rows, factor))[1]


def test_an_upload_hears_of_its_own_days_and_the_gap_before_them():
    stored = table({"close": CLOSE * np.where(ROW < 20, 2, 1)}, slice(150))
    assert append(stored, table({"close": CLOSE}, slice(153, 200)))[1] == ["missing_days"]


def test_prices_that_stored_returns_outrank_are_flagged():
    assert append(table({"return": -RETURNS}), table({"close": CLOSE}))[1] == ["return_disagrees"]
