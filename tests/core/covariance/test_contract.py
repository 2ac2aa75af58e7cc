"""What every covariance model promises, on data that is hard for it. The truth is that of the simulation."""

import numpy as np
import pandas as pd
import pytest

from tests.support.covariance import correlated, correlations, covariance_of, dated, notice_codes, stocks
from volcast.core.covariance.registry import COVARIANCES

each_model = pytest.mark.parametrize("method", COVARIANCES)


def prices(returns):
    return 100 * np.exp(returns.cumsum())


def correlation(found):
    return correlations(found.matrix())[0, 1]


@each_model
@pytest.mark.parametrize(("assets", "days"), [(1, 20), (2, 20), (3, 300), (40, 39), (40, 41), (70, 30)])
def test_the_matrix_is_symmetric_and_positive_definite_with_twins_and_gaps(method, assets, days):
    frame = stocks(assets, days)[0]
    if assets > 2:
        frame["A1"] = frame.A0
        frame.iloc[: days // 4, 2] = np.nan
    found = covariance_of(frame, method)
    matrix = found.matrix()
    assert matrix.shape == (assets, assets) and (matrix == matrix.T).all()
    assert np.isfinite(np.linalg.cholesky(matrix)).all()
    assert ("twins" in notice_codes(found)) == (assets > 2)


@each_model
def test_nothing_after_the_origin_is_read(method):
    frame, variance = stocks(25, 400)[0], np.full(25, 3e-4)
    frame.iloc[:100, 3] = np.nan
    frame.iloc[299:301, 4] = [0.9, -0.9]  # At the origin this is not yet known to be a spike.
    early = covariance_of(frame[:300], method, variance).matrix()
    assert (covariance_of(frame, method, variance, as_of=frame.index[299]).matrix() == early).all()


@each_model
def test_units_do_not_matter(method):
    frame = stocks(25, 300)[0]
    assert covariance_of(frame / 4, method).matrix() == pytest.approx(covariance_of(frame, method).matrix() / 16, 1e-4)


def late_listing(frame):
    return frame.assign(A1=frame.A1[-200:])


def halted(frame):
    frame.iloc[-300:-100, 1] = frame.iloc[-301, 1]
    return frame


def thinly_traded(frame):
    return frame.assign(A1=frame.A1.sample(frac=0.5, random_state=1))


def padded_when_untraded(frame):
    return thinly_traded(frame).ffill()


def own_holidays(frame):
    return frame.apply(lambda own: own.sample(frac=0.93, random_state=int(own.name[1:]))).sort_index()


@pytest.mark.parametrize("method", ["auto", "sample", "dcc"])
@pytest.mark.parametrize("assets", [2, 12])
@pytest.mark.parametrize("fault", [late_listing, halted, thinly_traded, padded_when_untraded, own_holidays])
def test_missing_days_do_not_make_an_asset_look_unrelated_or_calm(method, assets, fault):
    found = covariance_of(fault(prices(correlated(0.8, assets=assets))), method, np.full(assets, 1e-4), column="close")
    assert correlation(found) == pytest.approx(0.8, abs=0.06)
    assert np.sqrt(found.matrix()[1, 1]) == pytest.approx(0.01, rel=0.12)


@pytest.mark.parametrize("method", ["auto", "sample"])
def test_where_no_history_is_complete_the_first_to_be_filled_keep_their_tie(method):
    whole = prices(correlated(0.8, assets=12))
    ours, right = (
        correlations(covariance_of(f, method, column="close").matrix()) for f in (own_holidays(whole), whole)
    )
    assert ours == pytest.approx(right, abs=0.025)


def test_stated_returns_with_missing_days_are_each_their_own_days():
    assert correlation(covariance_of(thinly_traded(correlated(0.8, assets=5)))) == pytest.approx(0.8, abs=0.05)


def test_assets_that_list_together_keep_their_own_tie():
    frame = stocks(30)[0].join(correlated(0.7, 250, assets=4).add_prefix("new"))
    block = correlations(covariance_of(frame).matrix())[30:, 30:]
    assert block[np.triu_indices(4, 1)] == pytest.approx(np.full(6, 0.7), abs=0.1)


@pytest.mark.parametrize("method", ["auto", "sample"])
def test_a_coins_weekends_count_beside_a_stock(method):
    every_day = prices(dated(correlated(0.6, 1800).to_numpy(), freq="D"))
    frame = every_day.assign(A1=every_day.A1[every_day.index.day_of_week < 5])
    found = covariance_of(frame, method, [1e-4, 1.4e-4], column="close")
    assert (found.periods_per_year, notice_codes(found)) == (252, {"mixed_calendars"})
    assert 252 * found.matrix()[0, 0] == pytest.approx(365e-4, rel=0.07)
    assert correlation(found) == pytest.approx(0.6, abs=0.05)


def closing_apart(assets, common, seed=0):
    """The second half of the assets closes when 40% of each day's news is out."""
    random = np.random.default_rng(seed)
    early, late = np.sqrt([[0.4], [0.6]]) * random.normal(size=(2, 1261))
    news = np.repeat([(early + late)[1:], early[1:] + late[:-1]], assets // 2, axis=0).T
    return dated(0.01 * (np.sqrt(common) * news + np.sqrt(1 - common) * random.normal(size=(1260, assets))))


@pytest.mark.parametrize(("assets", "common"), [(2, 0.8), (10, 0.6), (60, 0.3)])
def test_markets_that_close_at_different_hours_are_synchronised(assets, common):
    frame = closing_apart(assets, common)
    found, standard = covariance_of(frame), covariance_of(frame, "sample")
    across = np.s_[: assets // 2, assets // 2 :]
    assert correlations(standard.matrix())[across].mean() == pytest.approx(0.4 * common, abs=0.05)
    assert correlations(found.matrix())[across].mean() == pytest.approx(common, rel=0.15)
    assert "asynchronous" in notice_codes(found) & notice_codes(standard)


@pytest.mark.parametrize("shift", [-1, 1])
@pytest.mark.parametrize("assets", [2, 30])
def test_a_series_dated_a_day_off_keeps_its_correlation_and_is_named(shift, assets):
    frame = correlated(0.8, assets=assets)
    found = covariance_of(frame.assign(A1=frame.A1.shift(shift)))
    assert correlation(found) == pytest.approx(0.8, abs=0.1)
    assert any(notice.code == "suspect_data" and "A1" in notice.detail for notice in found.notices)


def test_a_series_that_lately_slipped_by_a_day_is_named():
    frame = correlated(0.95, assets=3)
    frame.iloc[-65:, 1] = frame.A1.shift()[-65:]
    assert any(notice.code == "suspect_data" and "A1" in notice.detail for notice in covariance_of(frame).notices)


@pytest.mark.parametrize(("assets", "days"), [(2, 130), (8, 1260), (150, 300)])
def test_sound_data_raises_no_warning(assets, days):
    assert not any(covariance_of(stocks(assets, days, seed)[0]).notices for seed in range(5))


def test_an_asset_that_cannot_take_part_is_named_and_the_rest_go_on():
    frame = correlated(0.5, 300, assets=6)
    frame["A2"], frame["A3"] = frame.A2[-10:], frame.A3[::5]
    found = covariance_of(frame, variance=[1e-4, 1e-4, 1e-4, 5e-4, np.nan, 1e-4])
    reasons = {name: notice.code for name, notice in found.excluded.items()}
    assert reasons == {"A2": "too_short", "A3": "mixed_frequency", "A4": "no_forecast"}
    assert (found.kept.tolist(), found.ids) == ([0, 1, 5], ["A0", "A1", "A5"])
    assert covariance_of(frame, variance=np.full(6, np.nan)).matrix().shape == (0, 0)


def test_a_daily_series_joins_weekly_ones_and_other_weekdays_do_not():
    daily = prices(correlated(0.7, 2000, assets=4))
    fridays, wednesdays = (daily[daily.index.day_of_week == day] for day in (4, 2))
    frame = pd.concat([fridays.A0, daily.A1, fridays.A2, wednesdays.A3], axis=1, sort=True)
    found = covariance_of(frame, column="close")
    assert (found.periods_per_year, list(found.excluded)) == (52, ["A3"])
    assert correlation(found) == pytest.approx(0.7, abs=0.07)
    assert found.matrix()[1, 1] == pytest.approx(252 / 52 * 1e-4, rel=0.1)
