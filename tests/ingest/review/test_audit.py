import numpy as np
import pytest

from volcast.core.base.calendar import to_date
from volcast.core.data.daily import DailyTable
from volcast.ingest.common.exchanges import exchange
from volcast.ingest.review.audit import audit_table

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


def findings(daily, **options):
    return {finding["code"]: finding["dates"] for finding in audit_table(daily, **options)}


def dates(*rows):
    return [to_date(DAYS[row]) for row in rows]


def test_sound_data_has_no_findings():
    assert findings(table(BARS | {"return": RETURNS, "rv": RV, "rv_negative": RV / 2})) == {}


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"close": CLOSE * from_row(90, 1 / 2)}, {"likely_split": dates(90)}),
        ({"close": CLOSE * from_row(90, 10)}, {"likely_split": dates(90)}),
        ({"close": CLOSE * from_row(90, 1 / 2), "adj_close": CLOSE}, {}),
        (
            {"close": CLOSE * from_row(90, 1 / 2), "volume": np.where(ROW == 90, 2e7, 1e6)},
            {"extreme_return": dates(90)},
        ),
        ({"close": CLOSE, "adj_close": CLOSE * from_row(90, 1.2)}, {"adjustment_jump": dates(90)}),
        ({"close": np.where((ROW > 50) & (ROW < 57), CLOSE[50], CLOSE)}, {"stale_run": dates(*range(51, 57))}),
        (BARS | {"high": np.where(ROW == 3, 1, BARS["high"])}, {"high_below_low": dates(3)}),
        (BARS | {"open": np.where(ROW == 3, 1, BARS["open"])}, {"outside_range": dates(3)}),
        ({"rv": RV, "rv_negative": RV * np.where(ROW == 8, 2, 0.5)}, {"semivariance_above_rv": dates(8)}),
        ({"rv": RV * from_row(105, 1e4)}, {"units_changed": dates(*range(105, 200))}),
    ],
)
def test_faults_are_found_on_their_days(columns, expected):
    assert findings(table(columns)) == expected


def test_gaps_are_judged_by_the_exchange_calendar():
    assert findings(table(BARS, np.delete(ROW, [20, 21]))) == {"missing_days": dates(20, 21)}
    assert findings(table(BARS, np.delete(ROW, [20, 21])), calendar=None) == {}
    assert list(findings(table(BARS, slice(None, None, 5)))) == ["not_daily"]
    week = np.arange("2023-07-03", "2023-07-08", dtype="datetime64[D]").astype(np.int64)
    assert [str(day) for day in findings(DailyTable(week, {"close": CLOSE[:5]}))["off_calendar"]] == ["2023-07-04"]
