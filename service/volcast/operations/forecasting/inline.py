"""Series sent with a request, made into the same tables as stored ones."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray
from volcast.core.base.calendar import to_day
from volcast.core.base.errors import InputError, Notice
from volcast.core.data.daily import IMPLIED, STORED_COLUMNS, DailyTable
from volcast.core.data.events import Events
from volcast.core.data.indicator import UNDATED_RELEASE, Indicator, IndicatorRows
from volcast.ingest.events.merging import Announcement, kind_of, merge_events
from volcast.ingest.indicators.files import checked_rows
from volcast.ingest.market.conventions import blank_conventions, table_conventions
from volcast.ingest.market.doubts import may_be_simple
from volcast.ingest.market.series import clean_series
from volcast.ingest.market.units import FEW_MISJUDGED
from volcast.operations.common.schemas import listed
from volcast.operations.forecasting.array_lists import ArrayList
from volcast.operations.forecasting.requests import EventInput, SeriesInput, StudyRequest

_COLUMN_OF = {"returns": "return", "prices": "adj_close"} | {name: name for name in STORED_COLUMNS if name != "return"}
_EPOCH_ORDINAL = date(1970, 1, 1).toordinal()
_SINCE_MONDAY = 3  # Day 0 was a Thursday.
UNDATED_END = to_day(date(2019, 12, 31))
"""Where series without dates are taken to end, if nothing else in the request has a date: a month's last weekday."""


def inline_table(
    series: SeriesInput, request: StudyRequest, last_day: int | None, undated_end: int
) -> tuple[DailyTable, list[Notice]]:
    """Rows after `last_day` are dropped unread, so that they cannot even fail a check."""
    label = f"Series {series.id}"
    given = {name: values for name in _COLUMN_OF if (values := getattr(series, name)) is not None}
    if "prices" in given and "adj_close" in given:
        raise InputError("invalid_request", f"{label} has both `prices` and `adj_close`, which are one thing.")
    lengths = {name: len(values) for name, values in {"dates": series.dates, **given}.items() if values is not None}
    if len(set(lengths.values())) > 1:
        sizes = ", ".join(f"`{name}` {length}" for name, length in lengths.items())
        raise InputError(
            "unequal_lengths", f"{label} has lists of unequal length: {sizes}. Use null for a missing day."
        )
    if not given.keys() & {"returns", "prices", "adj_close", "close", "rv"}:
        raise InputError("no_data", f"{label} has none of `returns`, `prices`, `close` and `rv`.")

    columns = {_COLUMN_OF[name]: np.array(values, dtype=np.float64) for name, values in given.items()}
    notices: list[Notice] = []
    if series.dates is not None:
        days = day_numbers(series.dates)
        if last_day is not None and (days > last_day).any():
            known = days <= last_day
            days, columns = days[known], {name: cells[known] for name, cells in columns.items()}
    elif last_day is not None:
        raise InputError("missing_dates", f"{label} has no `dates`, so it cannot be cut at a date. Send them.")
    else:
        if (
            request.screen
            and request.periods_per_year < 300
            and (kept := _without_filled_weekends(columns)) is not None
        ):
            columns = {name: cells[kept] for name, cells in columns.items()}
            detail = f"{label}: the price stands still on two days in every seven, which are left out as weekends."
            notices.append(Notice("screened", detail))
        days = _weekdays_up_to(undated_end, max(map(len, columns.values())))

    columns = {name: cells for name, cells in columns.items() if np.count_nonzero(cells == cells)}
    if not columns:
        cause = "no value up to the origin" if last_day is not None else "no value: it is empty or all missing"
        raise InputError("no_data", f"{label} has {cause}.")
    units, return_type = series.units or request.units, series.return_type or request.return_type
    table, found = clean_series(label, days, columns, units, return_type)
    return table, notices + found


def inline_conventions(
    request: StudyRequest, tables: Mapping[str, DailyTable], unusable: Mapping[str, Notice]
) -> list[Notice]:
    """`tables` are of the series that could be read, by id."""
    series = [one for one in request.series or () if one.id in tables]
    undated = [one.id for one in series if one.dates is None]
    unstated = [] if "return_type" in request.model_fields_set else [one.id for one in series if not one.return_type]
    priceless = {
        name: _written_returns(own)
        for name, own in tables.items()
        if own.columns.keys() & {"return", "close", "adj_close"} == {"return"}
    }
    notices = blank_conventions(priceless) + table_conventions(tables, undated, unstated)
    return notices + (_beside_percent(request, tables, unusable) if unusable and not request.units else [])


def untyped_series(request: StudyRequest, unusable: Mapping[str, Notice]) -> list[str]:
    """The ids of those whose returns have no stated type, and may be simple."""
    return [
        one.id
        for one in request.series or ()
        if one.returns is not None
        and not (one.return_type or "return_type" in request.model_fields_set or one.id in unusable)
        and may_be_simple(inline_table(one, request, None, UNDATED_END)[0])
    ]


def _beside_percent(
    request: StudyRequest, tables: Mapping[str, DailyTable], unusable: Mapping[str, Notice]
) -> list[Notice]:
    """Among series in percent, the calmest pass for decimals, and are read a hundredfold."""
    unstated = [one.id for one in request.series or () if not one.units]
    refused = [name for name in unstated if name in unusable and unusable[name].code == "unlikely_units"]
    passed = [name for name in unstated if name in tables and tables[name].columns.keys() & {"return", "rv"}]
    if not passed or len(refused) <= FEW_MISJUDGED * len(unstated):
        return []
    detail = (
        f"The units of {listed(refused)} cannot be decimal. {listed(passed)} passed as decimal, but if that is only "
        "for being calm, the volatility is a hundred times too high. Say `units`."
    )
    return [Notice("unlikely_units", detail)]


def _written_returns(table: DailyTable) -> tuple[DayArray, FloatArray]:
    """Less the last rows if they hold only implied volatility, which is often known a day before the return."""
    lone = table.holds([IMPLIED]) & ~table.holds(table.columns.keys() - {IMPLIED})
    end = len(table) - int(lone[::-1].argmin())
    return table.days[:end], table.columns["return"][:end]


def inline_events(series: SeriesInput, warnings: list[Notice]) -> Events:
    """They pass the same checks as an upload."""
    label, sent = f"Series {series.id}", []
    if series.dates is None:
        raise InputError("missing_dates", f"{label} has `events` but no `dates` to place them among. Send them.")
    for given in series.events or ():
        one = given if isinstance(given, EventInput) else EventInput(date=given)
        known = to_day(one.available_from) if one.available_from else None
        sent.append(Announcement(to_day(one.date), kind_of(one.kind), known))
    merged = merge_events(label, (), sent)
    warnings += merged.notices
    return merged.events


def _weekdays_up_to(last: int, count: int) -> DayArray:
    weeks, weekday = divmod(last + _SINCE_MONDAY, 7)
    numbers = np.arange(1 - count, 1) + (5 * weeks + min(weekday, 4))
    return numbers + 2 * (numbers // 5) - _SINCE_MONDAY


def _without_filled_weekends(columns: dict[str, FloatArray]) -> BoolArray | None:
    """The entries to keep, if a series without dates has one for every day of the year."""
    prices = columns.get("adj_close", columns.get("close"))
    if "return" in columns:
        still = columns["return"] == 0
    elif prices is not None:
        still = np.append(False, prices[1:] == prices[:-1])
    else:
        return None
    if np.count_nonzero(still) < max(len(still) / 4, 8):
        return None
    weekday = np.arange(len(still)) % 7
    shares = np.bincount(weekday, still) / np.bincount(weekday)
    closed = shares > 0.95
    return ~(closed[weekday] & still) if closed.sum() == 2 and shares[~closed].max() < 0.5 else None


def inline_indicators(request: StudyRequest, warnings: list[Notice]) -> dict[str, Indicator]:
    """The covariates that carry their own values, by key. They pass the same checks as an upload."""
    indicators = {}
    for covariate in (covariate for model in request.models for covariate in model.named_covariates):
        if covariate.dates is not None and covariate.values is not None:
            days, values = day_numbers(covariate.dates), np.array(covariate.values, dtype=np.float64)
            released = [to_day(day) if day else UNDATED_RELEASE for day in covariate.available_from or ()]
            rows = IndicatorRows(days, np.array(released or [UNDATED_RELEASE] * len(days)), values)
            try:
                data = checked_rows(rows, covariate.frequency)
            except InputError as error:
                raise InputError(error.code, f"Covariate {covariate.label}: {error.detail}") from error
            lag = covariate.publication_lag_days
            indicators[covariate.key] = Indicator(covariate.label, data.frequency, lag, data.rows)
            warnings += [Notice(each.code, f"Covariate {covariate.label}: {each.detail}") for each in data.warnings]
    return indicators


def day_numbers(dates: Sequence[date]) -> DayArray:
    if isinstance(dates, ArrayList):
        return dates.array.astype(np.int64)
    return np.fromiter(map(date.toordinal, dates), np.int64, len(dates)) - _EPOCH_ORDINAL
