"""Warnings for data that is sound as it stands, but is often written to mean something else."""

from collections.abc import Container, Iterable, Mapping
from datetime import date

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.base.calendar import iso_dates, to_date, to_day
from volcast.core.base.errors import Notice
from volcast.core.data.daily import IMPLIED, DailyTable
from volcast.core.data.panel import Asset
from volcast.core.screening.implied import without_lone_implied
from volcast.core.screening.lost_moves import LOST_MOVE, QUOTES, lost_moves
from volcast.ingest.common.notices import listed
from volcast.ingest.market.lookalikes import are_period_means, forgets_level, is_rolling, starts_from_nothing

LARGE_FALL = 0.2  # From here on, a simple return read as a log is a fifth or more too small in variance.
_TEN_SHORT_WEEKS = 40
FRIDAY, SATURDAY, SUNDAY, MONDAY = 1, 2, 3, 4  # As day numbers modulo seven.
_MANY_GAPS, _MONTH, _YEAR = 5, 22, 252
_OVER_A_DIVIDEND = 0.02
_EARLY_RETURNS = Notice(
    "early_returns",
    "The newest row of the returns is empty and the oldest is not, as after `shift(-1)`, or `pct_change` on prices "
    "that ran from newest to oldest. If so, each return is a day early, and in the second case has the wrong "
    "sign: give the prices instead. If that day is only missing, drop its row.",
)
_LOST = (
    "`pct_change` and `diff` give no return for the day after an empty row, such as a halt or another asset's trading "
    "day. Those moves are then missing, and the forecast may be far too low. Give the prices instead."
)
_DOUBTS = {
    "falls": (
        "return_type_unstated",
        "The returns of {} were read as log returns, and hold a fall of over 20%. If they are simple returns, as "
        '`pct_change` gives, the forecast is too low. Say `return_type="simple"` or `"log"`.',
    ),
    "early": (
        "early_returns",
        "The newest row of the returns of {} was empty and the oldest was not, as after `shift(-1)`, or `pct_change` "
        "on prices that ran from newest to oldest. If so, each return is a day early. If not, drop that row.",
    ),
    "reopenings": (
        "lost_returns",
        "The returns of {} are empty for two rows or more at a time, and of late never for one. " + _LOST,
    ),
    "weekdays": ("lost_returns", "The returns of {} fall on only four days of the week. " + _LOST),
    "levelless": (
        "unlikely_prices",
        "The prices of {} barely depend on the day before's. Are they returns, or one plus those?",
    ),
    "cumulative": (
        "unlikely_prices",
        "The prices of {} start a few days' moves from zero, as cumulative returns do. If that is what they are, the "
        "forecast is wrong: add one to them (100 to percent), or take `exp` of a sum of log returns.",
    ),
    "averaged": (
        "unlikely_prices",
        "The weekly or monthly moves of {} follow the one before, as those of averages do, such as `resample().mean()` "
        "gives. If they are averages, the variance is about a third too low. Give each period's last price.",
    ),
    "rolling": (
        "rolling_rv",
        "The `rv` of {} barely changes from day to day, as a variance over a rolling window does. The forecast would "
        "then lag, and may be far off. Give each day's own realized variance, or leave `rv` out.",
    ),
    "differences": (
        "unlikely_returns",
        "The returns of {} look like changes of a price in money, as `diff` gives, and not in percent. If so, the "
        "volatility is wrong by a factor of the price over 100. Give the prices instead.",
    ),
}
"""By kind, the code and the wording. Stores hold these kinds, so none may be renamed."""


def doubt_notice(kind: str, names: Iterable[str]) -> Notice:
    code, wording = _DOUBTS[kind]
    return Notice(code, wording.format(listed(names)))


def _doubted(kind: str, names: list[str]) -> list[Notice]:
    return [doubt_notice(kind, names)] if names else []


def table_conventions(
    tables: Mapping[str, DailyTable], undated: Iterable[str], unstated: Iterable[str]
) -> list[Notice]:
    """Of cleaned tables. `undated` have made-up dates, and the returns of `unstated` were only presumed to be logs."""
    unmatched = _unmatched_implied(tables)
    tables = {name: without_lone_implied(own) for name, own in tables.items()}  # Its days would hide the asset's.
    dated = {name: tables[name].days for name in sorted(tables.keys() - set(undated))}
    returns = {name: own.columns["return"] for name, own in tables.items() if has_only_returns(own)}
    short = [name for name, own in returns.items() if name in dated and lacks_a_weekday(dated[name][~np.isnan(own)])]
    odd: dict[str | None, list[str]] = {}
    for name, own in tables.items():
        odd.setdefault(price_doubt(own), []).append(name)
    return [
        *_future_dates(dated),
        *_period_starts(dated),
        *_shifted_weeks(dated),
        *_changed_columns({name: own.days[lost_moves(own)] for name, own in tables.items()}, dated),
        *_doubted("weekdays", short),
        *_large_falls({name: returns[name] for name in unstated if name in returns}),
        *(notice for kind in ("levelless", "cumulative", "averaged") for notice in _doubted(kind, odd.get(kind, []))),
        *_doubted("rolling", [name for name, own in tables.items() if has_rolling_rv(own)]),
        *unmatched,
    ]


def has_only_returns(table: DailyTable) -> bool:
    return table.columns.keys() & {"return", "close", "adj_close"} == {"return"}


def has_rolling_rv(table: DailyTable) -> bool:
    return "rv" in table.columns and is_rolling(table.columns["rv"])


def stored_conventions(assets: Mapping[str, Asset], last_day: int | None) -> list[Notice]:
    """What stored data still shows up to that day. Whoever reads a forecast may never have seen the upload's answer."""
    dated, lost = {}, {}
    for name, asset in assets.items():
        days = dated[name] = asset.days[: None if last_day is None else asset.days.searchsorted(last_day, "right")]
        if LOST_MOVE in asset.columns:
            lost[name] = days[asset.columns[LOST_MOVE][: len(days)] > 0]
    return _period_starts(dated) + _shifted_weeks(dated) + _changed_columns(lost)


def _changed_columns(lost: Mapping[str, DayArray], dated: Container[str] | None = None) -> list[Notice]:
    places = [
        name + (f" (last on {to_date(days[-1])})" if dated is None or name in dated else "")
        for name, days in lost.items()
        if len(days)
    ]
    if not places:
        return []
    detail = (
        f"A day's move is missing for {listed(places)}, so the forecast may be far too low. Its price is in a column "
        "that the day before lacks, as when `adj_close` follows `close`. Give both days in one column, or its `return`."
    )
    return [Notice("lost_returns", detail)]


def _future_dates(calendars: Mapping[str, DayArray]) -> list[Notice]:
    tomorrow = to_day(date.today()) + 1
    if not (late := {name: int(days[-1]) for name, days in calendars.items() if len(days) and days[-1] > tomorrow}):
        return []
    detail = f"The dates of {listed(late)} run into the future, up to {to_date(max(late.values()))}."
    return [Notice("future_dates", f"{detail} Check them, and the order of day and month.")]


def _unmatched_implied(tables: Mapping[str, DailyTable]) -> list[Notice]:
    traded = {name: own.holds(own.columns.keys() - {IMPLIED}) for name, own in tables.items() if IMPLIED in own.columns}
    implied = {name: tables[name].holds([IMPLIED]) for name, rows in traded.items() if rows.sum() >= _MONTH}
    if not (apart := [name for name, rows in implied.items() if rows.any() and not rows[traded[name]].any()]):
        return []
    detail = (
        f"The implied volatility of {listed(apart)} has no date in common with the other data, as after "
        '`resample("W")`, which dates a week on its Sunday. It is read only on the days that the asset traded.'
    )
    return [Notice("unmatched_implied", detail)]


def blank_conventions(returns: Mapping[str, tuple[DayArray, FloatArray]]) -> list[Notice]:
    """What the empty rows of returns, oldest first, say of how they were computed."""
    paired = [name for name, (days, own) in returns.items() if lacks_reopenings(days, own)]
    return [_EARLY_RETURNS] * end_blank([own for _, own in returns.values()]) + _doubted("reopenings", paired)


def end_blank(returns: list[FloatArray]) -> bool:
    """Differences leave the oldest row empty. If every asset's newest is instead, they were taken the other way."""
    if not all(np.isnan(own).any() for own in returns):
        return False
    ends = [np.isnan(own[[0, -2, -1]]).tolist() for own in returns if len(own) >= 3]
    return all(newest for *_, newest in ends) and [False, False, True] in ends


def lacks_reopenings(days: DayArray, returns: FloatArray) -> bool:
    """Most holidays last a day. If no gap does, the day after each may have been lost with it, and so may a halt's."""
    if len(known := np.flatnonzero(~np.isnan(returns))) == len(returns):
        return False
    gaps = np.diff(known) - 1
    if len(np.unique(days % 7)) > len(np.unique(days[known] % 7)):
        return False  # Each weekend is a gap.
    if (recent := gaps[-_YEAR:]).any():  # A lone blank of years ago says nothing of how these were computed.
        return not (recent == 1).any()
    return not (gaps == 1).any() and bool(np.count_nonzero(gaps == 2) >= _MANY_GAPS)


def lacks_a_weekday(days: DayArray) -> bool:
    """Of the days with a return. Beside an asset that trades at weekends, differences leave every Monday empty."""
    days = days[-_TEN_SHORT_WEEKS:]
    return len(days) == _TEN_SHORT_WEEKS and days[-1] - days[0] < 12 * 7 and len({*(days % 7).tolist()}) == 4


def column_conventions(symbol: str, new: DailyTable, old: DailyTable, merged: DailyTable) -> list[Notice]:
    """Of an upload, what is stored, and both, on the same days. No return runs from one column to another."""
    rows = np.flatnonzero(merged.holds(QUOTES))
    sent, kept = (own.holds(QUOTES)[rows] for own in (new, old))
    seams = rows[1:][(sent[1:] | sent[:-1]) & (kept[1:] | kept[:-1])]
    notices = _changed_columns({symbol: merged.days[np.intersect1d(seams, lost_moves(merged))]})
    for name, other in (("close", "adj_close"), ("adj_close", "close")):
        beside = new.holds([name]) & ~new.holds([other]) & old.holds([other]) & ~old.holds([name])
        differs = beside & (np.abs(np.log(new.column(name) / old.column(other))) > _OVER_A_DIVIDEND)
        if differs.any() and beside.sum() < _MONTH:  # A longer run is a second column, and no correction.
            detail = (
                f"{symbol}: `{name}` on {listed(iso_dates(merged.days[differs]))} was stored beside a different "
                f"`{other}`, which it does not replace and which still gives returns. To correct that, send `{other}`."
            )
            notices.append(Notice("price_not_replaced", detail))
    return notices


def _large_falls(returns: Mapping[str, FloatArray]) -> list[Notice]:
    """Of returns that were taken for logs without being told so."""
    falls = {name: float(np.fmin.reduce(own, initial=0.0)) for name, own in returns.items()}
    if not (falls := {name: fall for name, fall in falls.items() if -1 < fall < -LARGE_FALL}):
        return []
    name = min(falls, key=falls.__getitem__)
    detail = (
        f"The returns were read as log returns, and for {listed(falls)} that matters: if {name}'s {falls[name]:.1%} is "
        f"a simple return, as `pct_change` gives, its log is {np.log1p(falls[name]):.1%}, and the forecast is too low. "
        'Say `return_type="simple"` or `"log"`.'
    )
    return [Notice("return_type_unstated", detail)]


def price_doubt(table: DailyTable) -> str | None:
    if (prices := table.columns.get("adj_close", table.columns.get("close"))) is None:
        return None
    if forgets_level(prices):
        return "levelless"
    if are_period_means(table.days, prices):
        return "averaged"
    # A month's step is often an eighth of a real price.
    return "cumulative" if starts_from_nothing(prices) and table.days[_MONTH] - table.days[0] < 3 * _MONTH else None


def _shifted_weeks(calendars: Mapping[str, DayArray]) -> list[Notice]:
    """Dates that were cut from stamps in another zone keep no hour to show it, but their week has moved."""
    weeks = {name: {*(days[-20:] % 7).tolist()} for name, days in calendars.items() if len(days) >= 20}
    short = {name: week for name, week in weeks.items() if len(week) == 5}
    early = [name for name, week in short.items() if not week & {FRIDAY, SATURDAY} and _lacks_an_eve(calendars[name])]
    late = [name for name, week in short.items() if not week & {SUNDAY, MONDAY}]
    notices = []
    if early:
        detail = (
            f"The weeks of {listed(early)} run from Sunday to Thursday, with holidays on their eves. Each date may be "
            "a day early, as when Asian midnights are written in UTC, and be used before it was known."
        )
        notices.append(Notice("shifted_dates", detail))
    if late:
        detail = (
            f"The weeks of {listed(late)} run from Tuesday to Saturday, so each date may be a day late, as when closes "
            "are written in a zone further east. Date them by the market's own clock."
        )
        notices.append(Notice("shifted_dates", detail))
    return notices


def _lacks_an_eve(days: DayArray) -> bool:
    """Markets that are shut at weekends shut on 25 December or 1 January, so a day early they always lack its eve."""
    first, last = days[[0, -1]].astype("datetime64[D]").astype("datetime64[Y]").astype(np.int64)
    new_years = np.arange(first + 1, last + 2).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64)
    for eves in (new_years - 8, new_years - 1):
        due = eves[(days[0] < eves) & (eves < days[-1]) & ~np.isin(eves % 7, (FRIDAY, SATURDAY))]
        if len(due) and not np.isin(due, days).any():
            return True
    return False


def _period_starts(calendars: Mapping[str, DayArray]) -> list[Notice]:
    """A weekly or monthly bar that is dated at its start holds a close from after its date."""
    if not (early := [name for name, days in calendars.items() if _starts_periods(days)]):
        return []
    detail = (
        f"The dates of {listed(early)} are the starts of weeks or months, as in Yahoo's bars and after "
        '`resample("MS")`. If each value is that of its period\'s end, it is used before it was known: at `as_of`, at '
        "a backtest's origins and beside other data. Date it at the end."
    )
    return [Notice("period_start_dates", detail)]


def _starts_periods(days: DayArray) -> bool:
    """Nine in ten will do, since a vendor's last bar may bear today's date."""
    if len(days) < 10 or days[-1] - days[0] < 6 * (len(days) - 1):
        return False
    dates = days.astype("datetime64[D]")
    opens_month = (dates - dates.astype("datetime64[M]")).astype(np.int64) < 4  # After a weekend and a holiday.
    return bool(max(opens_month.mean(), (days % 7 == MONDAY).mean()) >= 0.9)
