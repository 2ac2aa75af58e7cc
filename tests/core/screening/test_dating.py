import numpy as np
import pandas as pd
import pytest

from volcast.core.screening.dating import misdated, misdated_notice

DAYS = pd.bdate_range("2018-01-01", periods=1001).to_numpy("datetime64[D]").astype(np.int64)


def book(correlation, assets=4):
    shocks = np.random.default_rng(0).standard_t(4, (assets + 1, 1000))
    return list(np.sqrt(correlation) * shocks[0] + np.sqrt(1 - correlation) * shocks[1:])


@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.99])
def test_series_on_the_same_dates_are_not_misdated(correlation):
    assert misdated([DAYS[1:]] * 40, book(correlation, 40)) == []


@pytest.mark.parametrize("late", [DAYS[1:], DAYS[:-1] + 1], ids=["a session", "a calendar day"])
@pytest.mark.parametrize(("correlation", "sign"), [(0.5, 1), (0.99, 1), (0.9, -1)])
def test_a_series_that_is_a_day_late_is_found(late, correlation, sign):
    first, *others = book(correlation)
    (pair,) = misdated([late, *[DAYS[:-1]] * 3], [sign * first, *others])
    assert (pair.late, pair.next_day) == (0, pytest.approx(sign * correlation, abs=0.2))
    assert misdated_notice([pair], "ABCD").detail.startswith(f"A moves with {'ABCD'[pair.early]} of the day before")


def test_a_shift_that_began_lately_is_found():
    first, second = book(0.9, 2)
    second[-70:] = second[-71:-1].copy()
    assert [pair[:2] for pair in misdated([DAYS[1:]] * 2, [first, second])] == [(0, 1)]
