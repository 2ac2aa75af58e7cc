from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.ingest.review.test_audit import BARS, CLOSE, DAYS, RETURNS, ROW, RV, from_row, table
from volcast.core.base.errors import ConflictError
from volcast.core.data.daily import DailyTable
from volcast.ingest.review.upload import review_upload


def append(stored, upload, mode=None):
    reviewed = review_upload({"X": upload}, {"X": stored}, mode=mode)
    for fault in reviewed.refused:
        raise ConflictError(fault.code, fault.detail)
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
    try:
        merged, codes = append(table(columns, slice(150)), upload)
    except ConflictError:
        # A small shift on a few days that stop short of the last could as well be a correction.
        assert (0.9 < factor < 1.1, min(length, 150 - start) < 20, start + length <= 150 or start == 148) == (True,) * 3
        merged, codes = append(table(columns, slice(150)), upload, "restate")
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
    assert append(stored, table(BARS, slice(150, 200), 0.85))[1] == ["jump_at_seam", "extreme_return"]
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


ADJUSTED = CLOSE * 0.8 / np.where(ROW < 60, 1.008, 1) / np.where(ROW < 123, 1.007, 1)  # Two dividends.
FORMS = {
    "close": {"close": CLOSE},
    "adj_close": {"adj_close": ADJUSTED},
    "bars": BARS,
    "bars and adj_close": BARS | {"adj_close": ADJUSTED},
}
ERRORS = [sign * size for size in (0.01, 0.02, 0.03, 0.05, 0.1, 0.2, 1 / 3, 0.5) for sign in (1, -1)]


def same(one, other):
    assert one.days.tolist() == other.days.tolist()
    for name, cells in other.columns.items():
        np.testing.assert_array_equal(one.columns[name], cells)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("day", [0, 59, 60, 90, 149], ids=["first", "before ex-date", "ex-date", "middle", "last"])
def test_a_corrected_error_changes_no_other_day(form, day):
    columns = FORMS[form]
    wrong_columns = [
        list(columns),
        *([name] for name in ("close", "adj_close") if name in columns and len(columns) > 1),
    ]
    for error, names, (before, after) in product(ERRORS, wrong_columns, [(0, 0), (1, 0), (0, 1), (1, 1)]):
        slip = np.where(day == ROW, 1 + error, 1)
        stored = table(columns | {name: columns[name] * slip for name in names}, slice(150))
        stop = day + after + 1
        upload = table(columns, slice(max(day - before, 0), stop))
        try:
            merged, _ = append(stored, upload)
        except ConflictError as refusal:
            # Yesterday lowered a little, plus today, is also what a dividend looks like with one day of overlap.
            assert (day, before, after, 0 < error <= 0.03) == (149, 0, 1, True), (error, names)
            assert "mode=correct" in refusal.detail
            merged, _ = append(stored, upload, "correct")
        same(merged, table(columns, slice(max(stop, 150))))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("overlap", [1, 2, 3, 10])
@pytest.mark.parametrize("factor", [1 / 2, 2 / 3, 1 / 20, 8])
def test_a_real_split_joins(form, overlap, factor):
    merged, codes = append(table(FORMS[form], slice(150)), table(FORMS[form], slice(150 - overlap, 160), factor))
    for name, cells in FORMS[form].items():
        np.testing.assert_allclose(merged.columns[name], cells[:160] * factor, rtol=1e-12)
    assert codes == ["adjustment_changed"]


@pytest.mark.parametrize("form", ["adj_close", "bars", "bars and adj_close"])
@pytest.mark.parametrize("overlap", [2, 3, 10])
@pytest.mark.parametrize("dividend", [0.001, 0.007, 0.03])
def test_a_real_dividend_joins(form, overlap, dividend):
    columns = FORMS[form]
    lowered = np.where(ROW < 152, 1 - dividend, 1)
    restated = columns | {name: columns[name] * lowered for name in (BARS if form == "bars" else ["adj_close"])}
    merged, _ = append(table(columns, slice(150)), table(restated, slice(150 - overlap, 160)))
    for name, cells in restated.items():
        np.testing.assert_allclose(merged.columns[name], cells[:160], rtol=1e-12)


def test_where_both_readings_fit_mode_decides():
    stored, upload = table(BARS, slice(150)), table(BARS, slice(149, 151), 0.99)
    with pytest.raises(ConflictError, match=r"mode=correct.*mode=restate"):
        append(stored, upload)
    same(append(stored, upload, "correct")[0], table(BARS, slice(151), from_row(149, 0.99)))
    np.testing.assert_allclose(append(stored, upload, "restate")[0].columns["low"], BARS["low"][:151] * 0.99)


def test_a_day_that_is_both_corrected_and_restated_does_not_set_the_base():
    stored = table(BARS, slice(150), np.where(ROW == 145, 1.1, 1))
    np.testing.assert_allclose(append(stored, table(BARS, slice(145, 160), 0.5))[0].columns["close"], CLOSE[:160] / 2)


def test_an_upload_that_ends_at_a_split_takes_its_jump_out():
    stored = table({"close": CLOSE}, factor=from_row(100, 0.5))
    np.testing.assert_allclose(
        append(stored, table({"close": CLOSE}, slice(95, 100), 0.5))[0].columns["close"], CLOSE / 2
    )


def test_a_bar_that_the_vendor_leaves_unadjusted_does_not_follow_the_close():
    merged, _ = append(table(BARS, slice(150)), table(BARS | {"close": CLOSE * 0.995}, slice(140, 160)))
    np.testing.assert_allclose(merged.columns["close"], CLOSE[:160] * 0.995)
    np.testing.assert_array_equal(merged.columns["high"], BARS["high"][:160])


@pytest.mark.parametrize("rows", [slice(150, 151), slice(150, 155)])
@pytest.mark.parametrize(
    ("name", "day", "error"), [("adj_close", 150, 0.93), ("close", 150, 1.07), ("close", 149, 0.95)]
)
def test_one_wrong_price_at_a_seam_rescales_nothing(rows, name, day, error):
    columns = {"close": CLOSE, "adj_close": CLOSE}
    columns[name] = CLOSE * np.where(day == ROW, error, 1)
    same(append(table(columns, slice(150)), table(columns, rows))[0], table(columns, slice(rows.stop)))


def test_a_recorded_split_or_mode_lets_a_seam_through():
    stored, upload = table(BARS, slice(150)), table(BARS, slice(150, 151), 0.25)
    assert "jump_at_seam" in append(stored, upload, "correct")[1]
    merged, codes = append(stored.overlaid(DailyTable(DAYS[[150]], {"split": np.array([4.0])})), upload)
    np.testing.assert_allclose(merged.log_returns()[1:], RETURNS[1:151])
    assert codes == []


@pytest.mark.parametrize("factor", [1 / 3, 1 / 7])
def test_a_split_joins_though_cents_round_its_ratio(factor):
    cheap = CLOSE / 30
    upload = table({"close": (cheap * factor).round(2)}, slice(145, 160))
    merged, codes = append(table({"close": cheap.round(2)}, slice(150)), upload)
    np.testing.assert_allclose(merged.columns["close"], cheap[:160] * factor, rtol=0.03)
    assert "adjustment_changed" in codes


@pytest.mark.parametrize("dividend", [0.001, 0.005, 0.008])
def test_a_small_dividend_joins_on_one_whole_bar(dividend):
    upload = table(BARS, slice(149, 151), np.where(ROW < 150, 1 - dividend, 1))
    merged, codes = append(table(BARS, slice(150)), upload)
    np.testing.assert_allclose(merged.columns["low"][:150], BARS["low"][:150] * (1 - dividend))
    assert codes == ["adjustment_changed"]


CALM = 50 * np.exp(0.01 * (ROW % 2))


@pytest.mark.parametrize("days", [2, 3, 5])
@pytest.mark.parametrize("names", [["close"], ["close", "adj_close"]])
def test_days_that_were_all_too_high_do_not_rescale_the_history(days, names):
    columns = dict.fromkeys(names, CALM)
    error = np.exp(0.045 - np.log(CALM[150 - days] / CALM[149 - days]))  # A stored jump of three deviations.
    stored, upload = table(columns, slice(150), from_row(150 - days, error)), table(columns, slice(150 - days, 151))
    try:
        merged, _ = append(stored, upload)
    except ConflictError:
        merged, _ = append(stored, upload, "correct")
    same(merged, table(columns, slice(151)))


def test_an_unusual_split_beside_a_correction_is_not_read_as_two_corrections():
    stored, upload = table(BARS, slice(150), np.where(ROW == 149, 1.05, 1)), table(BARS, slice(148, 151), 0.8)
    with pytest.raises(ConflictError, match="mode=restate"):
        append(stored, upload)
    np.testing.assert_allclose(append(stored, upload, "restate")[0].columns["close"], CLOSE[:151] * 0.8)


@pytest.mark.parametrize("ratio", [1.05, 1.25])
@pytest.mark.parametrize("form", ["close", "bars and adj_close"])
def test_a_recorded_split_explains_one_shared_day(form, ratio):
    raw = table(FORMS[form], slice(153), from_row(150, 1 / ratio))
    stored = raw.overlaid(DailyTable(DAYS[[150]], {"split": np.array([ratio])}))
    merged, _ = append(stored, table(FORMS[form], slice(149, 154), 1 / ratio))
    for name, cells in FORMS[form].items():
        np.testing.assert_allclose(merged.columns[name], cells[:154] / ratio)


def test_an_error_of_a_later_splits_size_is_still_corrected():
    raw, split = table({"close": CLOSE}, factor=from_row(150, 1 / 1.02)), {"split": np.array([1.02])}
    stored = raw.overlaid(table({"close": CLOSE}, slice(90, 91), 1.02)).overlaid(DailyTable(DAYS[[150]], split))
    same(append(stored, table({"close": CLOSE}, slice(90, 92)))[0], raw)


@pytest.mark.parametrize("missing", [99, 100], ids=["the eve", "the day"])
def test_a_missing_day_is_filled_in_beside_a_crash_that_is_stored_already(missing):
    crashed = {"close": CLOSE * from_row(100, 2 / 3)}
    stored, day = table(crashed, missing != ROW), slice(missing, missing + 1)
    merged, codes = append(stored, table(crashed, day))
    np.testing.assert_array_equal(merged.columns["close"], crashed["close"])
    assert "jump_at_seam" not in codes
    with pytest.raises(ConflictError, match="may be a split"):  # On another base than either neighbour.
        append(stored, table(crashed, day, 4))
