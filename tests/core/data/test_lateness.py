"""A forecast says which covariate is behind its usual release, and where it stops."""

import numpy as np
import pandas as pd
import pytest

from tests.support.data import as_series, fake_vix, forecasts, simulate, upload, upload_indicator
from volcast.core.data.indicator import UNDATED_RELEASE, Indicator, IndicatorRows
from volcast.core.data.lateness import late_indicator

FRAME = simulate(700, seed=1)
VIX_MIDAS = {"name": "garch_midas", "covariates": [{"indicator": "VIX", "transform": "daily_vol"}]}
VRP_MIDAS = {"name": "garch_midas", "covariates": [{"derived": "vrp"}]}
MONTH_ENDS = pd.date_range("2015-01-31", "2019-12-31", freq="ME")
WEEKDAYS = pd.bdate_range("2018-01-01", "2020-06-30")


def days(dates):
    return np.asarray(dates, dtype="datetime64[D]").astype(np.int64)


def late(frequency, dates, origin, released=None, lag=None, sessions=WEEKDAYS):
    available = np.full(len(dates), UNDATED_RELEASE) if released is None else days(released)
    indicator = Indicator("X", frequency, lag, IndicatorRows(days(dates), available, np.ones(len(dates))))
    return [notice.detail for notice in late_indicator(indicator, int(days(origin)), days(sessions))]


def warned(api, **request):
    return [row["detail"] for row in forecasts(api, **request)["warnings"] if row["code"] == "late_covariate"]


@pytest.mark.parametrize(
    ("lag", "on_time", "behind"), [(3, "2020-02-05", "2020-02-10"), (45, "2020-03-18", "2020-03-23")]
)
@pytest.mark.parametrize("told_by", ["vintages", "stated lag"])
def test_a_monthly_series_is_judged_by_its_own_lag(told_by, lag, on_time, behind):
    timing = {"released": MONTH_ENDS + pd.Timedelta(days=lag)} if told_by == "vintages" else {"lag": lag}
    assert not late("monthly", MONTH_ENDS, on_time, **timing)
    (detail,) = late("monthly", MONTH_ENDS, behind, **timing)
    assert "2019-12-01 to 2019-12-31" in detail


def test_neither_a_first_vintage_nor_one_delay_nor_later_releases_set_the_usual_lag():
    released = (MONTH_ENDS + pd.Timedelta(days=10)).to_numpy().copy()
    released[:40], released[45] = released[39], released[46]
    released[54:] += np.timedelta64(60, "D")  # From July 2019.
    assert not late("monthly", MONTH_ENDS, "2019-08-09", released)
    assert late("monthly", MONTH_ENDS, "2019-08-20", released) == late(
        "monthly", MONTH_ENDS[:54], "2019-08-20", released[:54]
    )
    assert "2019-06-30" in late("monthly", MONTH_ENDS, "2019-08-20", released)[0]


def test_a_series_of_unknown_timing_is_given_a_typical_lag():
    assert not late("monthly", MONTH_ENDS, "2020-02-28")
    assert late("monthly", MONTH_ENDS, "2020-03-16")
    assert not late("quarterly", MONTH_ENDS[2::3], "2020-04-30")
    assert late("weekly", pd.date_range("2019-01-04", "2019-12-27", freq="W-FRI"), "2020-01-17")


def test_a_daily_series_may_keep_its_own_holidays_and_weekends():
    own = WEEKDAYS.drop(["2019-05-27", "2019-09-02", "2019-11-28", "2019-12-25", "2020-01-01", "2020-01-20"])
    assert not late("daily", own, "2020-01-20")
    assert not late("daily", own, "2020-01-20", sessions=pd.date_range("2018-01-01", "2020-06-30"))
    assert "2020-03-13" in late("daily", own[own <= "2020-03-13"], "2020-03-17")[0]
    assert "2020-03-13" in late("daily", own[own <= "2020-03-13"], "2020-03-16", sessions=own)[0]


def test_a_daily_series_that_comes_out_weekly_is_late_only_when_a_week_is_missed():
    mondays = WEEKDAYS + pd.offsets.Week(weekday=0)
    until = WEEKDAYS <= "2020-03-06"
    assert not late("daily", WEEKDAYS[until], "2020-03-13", mondays[until])
    assert late("daily", WEEKDAYS[until], "2020-03-18", mondays[until])


def test_every_model_of_the_vix_warns_and_only_when_it_is_late(api):
    vix, request = fake_vix(FRAME), {"series": [as_series(FRAME)], "vix": "VIX"}
    models = ["auto", "har_vix", "har_vix_lr", VIX_MIDAS, VRP_MIDAS]
    upload_indicator(api, "VIX", vix[:-3])
    for model in models:
        (detail,) = warned(api, models=[model], **request)
        assert "VIX" in detail
        assert vix.date.iloc[-4] in detail
        assert not warned(api, models=[model], as_of=vix.date.iloc[-4], **request)
    assert not warned(api, models=["har"], **request)
    upload_indicator(api, "VIX", vix)
    assert not warned(api, models=models[:4], **request)


def test_a_late_market_is_named_too(api):
    upload(api, simulate(700, seed=2, symbol="INDEX")[:-2])
    (detail,) = warned(api, series=[as_series(FRAME)], models=["har_market", "factor_garch"], market="INDEX")
    assert FRAME.date.iloc[-3] in detail
