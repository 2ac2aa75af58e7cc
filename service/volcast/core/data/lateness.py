"""Whether a series is behind its usual release at an origin, judged by what was known then."""

import numpy as np

from volcast.core.base.arrays import DayArray
from volcast.core.base.calendar import Frequency, period_end, period_of, period_start, to_date
from volcast.core.base.errors import Notice
from volcast.core.data.indicator import Indicator

# Days after a period's end. They stand in where neither vintages nor a stated lag say when values come out.
_ASSUMED_LAG: dict[Frequency, int] = {"daily": 0, "weekly": 7, "monthly": 30, "quarterly": 45}
# Days by which a release may slip. A daily series is judged by the sessions that it has missed as well.
_GRACE: dict[Frequency, int] = {"daily": 4, "weekly": 2, "monthly": 4, "quarterly": 7}
_RECENT_RELEASES = 24
_USUAL = 0.85  # A quantile of their lags that takes in weekends, and leaves out a rare long delay.
_YEAR = 365


def late_indicator(indicator: Indicator, origin: int, sessions: DayArray) -> list[Notice]:
    """A warning or none. `sessions` are the days on which the assets traded."""
    frequency, periods = indicator.frequency, indicator.known_on(origin).periods
    periods = periods[periods <= period_of(np.array([origin]), frequency)[0]]
    lag = usual_lag(indicator, origin)
    if frequency == "daily":
        return late_days(indicator.name, periods, origin, sessions, lag)
    if not len(periods) or origin <= (due := period_end(periods[-1:] + 1, frequency)[0] + lag) + _GRACE[frequency]:
        return []
    first, last = (to_date(bound(periods[-1:], frequency)[0]) for bound in (period_start, period_end))
    return [_notice(indicator.name, f"{first} to {last}", f"the next was due by {to_date(due)}")]


def late_days(name: str, days: DayArray, origin: int, sessions: DayArray, lag: int = 0) -> list[Notice]:
    """For a daily series with values on `days`. It may skip as many sessions in a row as it has in the past year.

    So the VIX is late after one day beside US stocks, and not over a weekend or a holiday beside a coin.
    """
    if not len(days):
        return []
    recent = days[days > days[-1] - _YEAR]
    skipped = sessions.searchsorted(np.append(recent[1:], origin - lag + 1)) - sessions.searchsorted(recent, "right")
    usual = np.sort(np.append([0, 0], skipped[:-1]))[-2]  # The second longest run, since one outage is no habit.
    if skipped[-1] <= usual and origin - lag - days[-1] <= 1 + _GRACE["daily"]:
        return []
    return [_notice(name, str(to_date(days[-1])), "later days are missing")]


def usual_lag(indicator: Indicator, origin: int) -> int:
    """Days from a period's end to its first release: from the vintages up to the origin, else as stated or assumed."""
    periods, released = indicator.first_releases(origin)
    # A release that brings several periods is timed by the oldest. The first vintage brings the whole history.
    news = np.flatnonzero(released[1:] > np.maximum.accumulate(released)[:-1])[-_RECENT_RELEASES:] + 1
    if len(news):
        lags = released[news] - period_end(periods[news], indicator.frequency)
        return int(np.quantile(lags, _USUAL, method="nearest"))
    stated = indicator.publication_lag_days
    return _ASSUMED_LAG[indicator.frequency] if stated is None else stated


def _notice(name: str, last_period: str, missing: str) -> Notice:
    detail = f"{name} is behind its usual release. The last period used is {last_period}, and {missing}. Update it."
    return Notice("late_covariate", detail)
