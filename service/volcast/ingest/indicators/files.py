"""A file of macro, VIX, factor or rate series, with their vintages if they have any."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.calendar import Frequency, period_of, period_start, to_date
from volcast.core.base.errors import InputError, Notice
from volcast.core.data.indicator import UNDATED_RELEASE, IndicatorRows
from volcast.ingest.common.notices import listed
from volcast.ingest.common.options import IndicatorOptions
from volcast.ingest.indicators.frequency import settle_frequency
from volcast.ingest.indicators.vintages import releases_from_columns, releases_from_spells, vintage_of
from volcast.ingest.reading.archives import MAX_EXPANDED_BYTES
from volcast.ingest.reading.centuries import settle_centuries
from volcast.ingest.reading.numbers import holds_numbers, read_numbers, sentinel_cells, without_sentinels
from volcast.ingest.reading.roles import Roles
from volcast.ingest.reading.stamps import BLANK, read_stamps
from volcast.ingest.reading.upload import Upload
from volcast.ingest.reading.vocabulary import key

_NEVER = np.iinfo(np.int32).max
_LARGEST = 1e100
_PRECISIONS: dict[str, Frequency] = {"monthly": "monthly", "quarterly": "quarterly"}


@dataclass(frozen=True)
class IndicatorData:
    rows: IndicatorRows
    frequency: Frequency
    understood: dict[str, Any]
    warnings: list[Notice]


def read_indicator(
    content: bytes,
    options: IndicatorOptions,
    stored_frequency: Frequency | None = None,
    default_series: str | None = None,
    max_bytes: int = MAX_EXPANDED_BYTES,
) -> IndicatorData:
    """One series. Of several it is `options.series`, or else the one called `default_series` (the indicator's name)."""
    table = _Table(Upload(content, options, max_bytes), options)
    asked = options.series or default_series or ""
    names = [name for name in table.series if name == asked] or [
        name for name in table.series if key(name) == key(asked) != ""
    ]
    if not names and options.series is None:
        names = [table.usual] if table.usual is not None else list(table.series)
    if len(names) != 1:
        problem = "holds several series" if options.series is None else f"has no one series {options.series!r}"
        raise InputError(
            "ambiguous_series",
            f"The file {problem}. Choose with `series`, from: {listed(table.series)}.",
            series=list(table.series)[:1000],
        )
    return table.read(names[0], options.frequency or stored_frequency)


def read_indicators(
    content: bytes,
    options: IndicatorOptions,
    max_bytes: int = MAX_EXPANDED_BYTES,
    stored_frequency: Callable[[str], Frequency | None] = lambda series: None,
) -> dict[str, IndicatorData]:
    """Every series in the file, by its name there."""
    table = _Table(Upload(content, options, max_bytes), options)
    return {name: table.read(name, options.frequency or stored_frequency(name)) for name in table.series}


class _Table:
    """The series that a file offers, each read only when it is asked for."""

    def __init__(self, upload: Upload, options: IndicatorOptions) -> None:
        self._upload, self._options = upload, options
        self._sheet = upload.only_sheet()
        self._roles = roles = Roles.of(self._sheet, options)
        self._stamps = read_stamps(self._sheet, roles.take_date(), options.date_format)
        if self._stamps.short_years is not None:
            self._stamps = replace(self._stamps, days=settle_centuries(self._stamps.days, self._stamps.short_years))
        self._released = self._optional_days("available_from", UNDATED_RELEASE)
        self._until = self._optional_days("available_until", _NEVER)
        self.series: dict[str, Callable[[], IndicatorRows]] = {}
        self.usual: str | None = None
        self._find_series()
        if not self.series:
            raise roles.missing("value")

    def _optional_days(self, role: str, blank: int) -> IntArray | None:
        if (column := self._roles.take(role)) is None:
            return None
        stamps = read_stamps(self._sheet, column, self._options.date_format, required=False)
        return np.where(stamps.days == BLANK, blank, stamps.last_days)  # A release in a month counts from its end.

    def _find_series(self) -> None:
        roles, sheet = self._roles, self._sheet
        names = roles.take("series")
        names = roles.take("symbol") if names is None else names
        columns = [column for column in roles.free if not roles.is_filler(column)]
        vintages = {column: vintage_of(sheet.headers[column]) for column in columns}
        if names is None and self._released is None and all(vintages.values()):
            grouped: dict[str, list[tuple[int, int]]] = {}
            for column, vintage in vintages.items():
                if vintage:
                    grouped.setdefault(vintage[0] or "value", []).append((vintage[1], column))
            self.series = {name: partial(self._from_vintages, sorted(own)) for name, own in grouped.items()}
            return
        numeric = [column for column in columns if holds_numbers(sheet.columns[column])] or columns
        unnamed = [column for column in columns if roles.meaning(column) not in ("value", "close", "adj_close")]
        if len(columns) > 1 and self._released is None and (dates := list(filter(roles.holds_dates, unnamed))):
            detail = (
                f"`{sheet.label(dates[0])}` holds dates but was not read. If they are release dates, say "
                "`columns=HEADER=available_from`; otherwise each value counts as known at its period's end."
            )
            sheet.warnings.append(Notice("ignored_dates", detail))
        usual = next((at for role in ("value", "close", "adj_close") if (at := roles.take(role)) is not None), None)
        if usual is None and len(numeric) == 1:
            usual = roles.assign(numeric[0], "value")
        if names is not None and usual is not None:
            texts, codes = sheet.distinct(names)
            for text in dict.fromkeys(texts):
                own = [code for code, other in enumerate(texts) if other == text]
                self.series[text] = partial(self._from_column, usual, np.flatnonzero(np.isin(codes, own)))
            return
        for column in sorted({*numeric, *([] if usual is None else [usual])}):
            if (label := sheet.label(column)) in self.series:
                raise InputError("ambiguous_column", f"Two columns are headed `{label}`. Remove one.")
            self.series[label] = partial(self._from_column, column, np.arange(len(sheet.rows)))
        self.usual = None if usual is None else sheet.label(usual)

    def read(self, name: str, claimed: Frequency | None) -> IndicatorData:
        sheet, roles = self._sheet, self._roles
        shared = list(sheet.warnings)
        roles.taken = {at: role for at, role in roles.taken.items() if role not in ("value", "close", "adj_close")}
        rows = self.series[name]()
        if np.isnan(rows.values).all() and (rows.available_from == UNDATED_RELEASE).all():
            raise InputError("no_data", f"Every value of `{name}` is missing. Check the column, and `missing`.")
        written = _PRECISIONS.get(self._stamps.precision)
        if written and claimed in ("daily", "weekly"):
            raise InputError("frequency_mismatch", f"The series is said to be {claimed}, but its dates are {written}.")
        frequency = settle_frequency(rows.days, claimed or (written if len(set(rows.days.tolist())) == 1 else None))
        rows = _in_order(rows)
        roles.report(quiet=True)
        understood = self._upload.understood | {
            "series": name,
            "frequency": frequency,
            "vintages": len(np.unique(rows.available_from[rows.available_from != UNDATED_RELEASE])),
            "first_date": to_date(rows.days[0]).isoformat(),
            "last_date": to_date(rows.days[-1]).isoformat(),
        }
        warnings = self._upload.warnings + _check_releases(rows, frequency)
        sheet.warnings = shared
        return IndicatorData(rows, frequency, understood, warnings)

    def _values(self, columns: list[int]) -> list[FloatArray]:
        sheet, values = self._sheet, []
        for column, numbers in read_numbers(sheet, columns, self._options).items():
            if (wrong := np.abs(numbers.values) > _LARGEST).any():
                raise sheet.refuse("not_finite", column, int(wrong.argmax()), "is not finite. Leave it blank.")
            if numbers.percent:
                sheet.understood["percent_signs"] = "dropped: 1.5% is read as 1.5"
            self._roles.taken[column] = "value"
            values.append(without_sentinels(sheet, column, numbers.values))
        return values

    def _refuse_repeats(self, rows: IntArray, released: IntArray) -> None:
        days = self._stamps.days[rows]
        order = np.lexsort((released, days))
        if (repeated := (np.diff(days[order]) == 0) & (np.diff(released[order]) == 0)).any():
            first, second = order[int(repeated.argmax()) :][:2]
            raise InputError(
                "duplicate_dates",
                f"{to_date(days[first])} comes twice, at {self._sheet.where(rows[first])} and "
                f"{self._sheet.where(rows[second])}. Keep one, or give each its own `available_from`.",
            )

    def _from_column(self, column: int, rows: IntArray) -> IndicatorRows:
        days, values = self._stamps.days[rows], self._values([column])[0][rows]
        released = np.full(len(rows), UNDATED_RELEASE) if self._released is None else self._released[rows]
        self._refuse_repeats(rows, released)
        if self._until is None or (released == UNDATED_RELEASE).any():
            return IndicatorRows(days, released, values)
        return releases_from_spells(days, released, self._until[rows], values)

    def _from_vintages(self, vintages: list[tuple[int, int]]) -> IndicatorRows:
        days = self._stamps.days
        self._refuse_repeats(np.arange(len(days)), np.zeros_like(days))
        released = np.array([day for day, _ in vintages])
        if (repeated := np.diff(released) == 0).any():
            day = to_date(released[repeated.argmax()])
            raise InputError("ambiguous_column", f"Two columns are the vintage of {day}. Remove one.")
        values = np.column_stack(self._values([column for _, column in vintages]))
        rows, changes_only = releases_from_columns(days, released, values)
        self._sheet.understood["layout"] = "a column for each vintage"
        if changes_only:
            detail = "Most vintages leave earlier values blank, so a blank was read as unchanged, not as withdrawn."
            self._sheet.warnings.append(Notice("changes_only", detail))
        return rows


def checked_rows(rows: IndicatorRows, claimed: Frequency | None) -> IndicatorData:
    """Rows that came as numbers and dates, held to what a file's are."""
    if (wrong := np.abs(rows.values) > _LARGEST).any():
        raise InputError("not_finite", f"The value of {to_date(rows.days[wrong.argmax()])} is not finite. Use null.")
    pairs, counts = np.unique([rows.days, rows.available_from], axis=1, return_counts=True)
    if counts.max() > 1:
        detail = f"{to_date(pairs[0, counts.argmax()])} comes twice. Keep one, or give each its own `available_from`."
        raise InputError("duplicate_dates", detail)
    kept = _in_order(replace(rows, values=np.where(coded := sentinel_cells(rows.values), np.nan, rows.values)))
    if not len(kept.days):
        raise InputError("no_data", "Every value is missing.")
    frequency = settle_frequency(rows.days, claimed)
    detail = f"{rows.values[coded.argmax()]:g} is a common code for a missing value, and was read as one."
    notices = [Notice("missing_code", detail)] if coded.any() else []
    return IndicatorData(kept, frequency, {}, notices + _check_releases(kept, frequency))


def _in_order(rows: IndicatorRows) -> IndicatorRows:
    """A missing value is kept only with a release date, which makes it a withdrawal."""
    kept = (rows.available_from != UNDATED_RELEASE) | ~np.isnan(rows.values)
    order = np.flatnonzero(kept)[np.lexsort((rows.available_from[kept], rows.days[kept]))]
    return IndicatorRows(rows.days[order], rows.available_from[order], rows.values[order])


def _check_releases(rows: IndicatorRows, frequency: Frequency) -> list[Notice]:
    dated = rows.available_from != UNDATED_RELEASE
    notices = []
    early = (
        dated
        & ~np.isnan(rows.values)
        & (rows.available_from < period_start(period_of(rows.days, frequency), frequency))
    )
    if early.any():
        index = int(early.argmax())
        detail = (
            f"{int(early.sum())} values are released before their period begins, first {to_date(rows.days[index])} on "
            f"{to_date(rows.available_from[index])}. Unless they are forecasts, that lets a backtest see the future."
        )
        notices.append(Notice("early_release", detail))
    if np.isnan(rows.values).all():
        detail = "Every value is blank, so each row withdraws its period's earlier value. Check the column."
        notices.append(Notice("only_withdrawals", detail))
    if dated.any() and not dated.all():
        detail = f"{int((~dated).sum())} values have no `available_from`. The publication lag decides when they count."
        notices.append(Notice("undated_releases", detail))
    elif dated.all() and len(dated) > 24 and (rows.available_from == rows.available_from[0]).all():
        detail = f"Every value is released on {to_date(rows.available_from[0])}, so none is known before that day."
        notices.append(Notice("single_vintage", detail))
    return notices
