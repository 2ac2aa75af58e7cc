"""Indicators from FRED, with every vintage that ALFRED has of them."""

from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.base.calendar import Frequency, to_date, to_day
from volcast.core.base.errors import InputError, NotFoundError, Notice
from volcast.core.data.indicator import UNDATED_RELEASE, Indicator, IndicatorRows
from volcast.ingest.indicators.files import IndicatorData
from volcast.ingest.indicators.frequency import settle_frequency
from volcast.ingest.indicators.vintages import releases_from_spells
from volcast.ingest.providers.client import Client, Patience

ADDRESS = "https://api.stlouisfed.org"

VINTAGES_A_CALL = 2000
_PAGE_SIZES = {"vintage_dates": 10_000, "observations": 100_000}
_SECONDS_BETWEEN_CALLS = 0.5  # 120 a minute.
_FREQUENCIES: dict[str, Frequency] = {"D": "daily", "W": "weekly", "M": "monthly", "Q": "quarterly"}
_ALL_TIME = {"realtime_start": "1776-07-04", "realtime_end": "9999-12-31"}

Spells = tuple[DayArray, DayArray, DayArray, FloatArray]
"""Each observation's date, the first and last day on which a value held, and that value."""


class _NoVintagesError(Exception):
    """The series is in FRED but not in ALFRED."""


class Fred:
    def __init__(self, address: str, key: str, patience: Patience | None = None) -> None:
        self._client = Client("FRED", address, key, None, patience, _SECONDS_BETWEEN_CALLS)
        self._key = key

    def close(self) -> None:
        self._client.close()

    def indicator(self, series: str, vintages: bool = True) -> IndicatorData:
        """The series with each value's release date; without `vintages`, today's values with none."""
        with self._client.reading():
            about = self._get("/fred/series", series, {})["seriess"][0]
            if about["frequency_short"] not in _FREQUENCIES:
                raise InputError("unknown_frequency", f"{series} is not daily, weekly, monthly or quarterly at FRED.")
            released = self._vintage_dates(series) if vintages else []
            rows = self._releases(series, released) if released else self._latest(series)
            understood = {"provider": "fred", "series": series, "title": about["title"], "units": about["units"]}
        if not len(rows.days):
            raise NotFoundError("unknown_series", f"FRED has no values for {series}.")
        frequency = settle_frequency(rows.days, _FREQUENCIES[about["frequency_short"]])
        warnings = []
        if vintages and not released:
            detail = f"ALFRED has no vintages of {series}. These are today's values, so set `publication_lag_days`."
            warnings.append(Notice("no_vintages", detail))
        elif released and rows.available_from.min() - rows.days.min() > 366:
            detail = (
                f"{series} reaches back to {to_date(rows.days.min())}, but its first vintage is of {released[0]}, so "
                "nothing of it is known before that day. For earlier origins, import it without vintages."
            )
            warnings.append(Notice("late_first_vintage", detail))
        return IndicatorData(rows, frequency, understood | {"vintages": len(released)}, warnings)

    def later_releases(self, series: str, stored: Indicator) -> IndicatorRows:
        """What the vintages after the last stored one added, revised or withdrew. Most days that is one small call."""
        since = int(stored.rows.available_from.max())
        known, first = stored.known_on(None), to_date(since).isoformat()
        with self._client.reading():
            # FRED takes a span with no vintage for an error, so this one starts at the last that is stored.
            released = [day for day in self._vintage_dates(series, first) if day > first]
            if not released:
                return IndicatorRows(known.days[:0], known.days[:0], known.values[:0])
            # Every value that still holds comes again. Spells for the stored ones make it news only if it differs.
            until = to_day(date.fromisoformat(released[0])) - 1
            held = known.days, np.full(len(known.days), since), np.full(len(known.days), until), known.values
            rows = self._releases(series, released, held)
        news = rows.available_from > since
        return IndicatorRows(rows.days[news], rows.available_from[news], rows.values[news])

    def _vintage_dates(self, series: str, first: str = _ALL_TIME["realtime_start"]) -> list[str]:
        try:
            span = _ALL_TIME | {"realtime_start": first}
            return sorted(self._pages("/fred/series/vintagedates", "vintage_dates", series, span))
        except _NoVintagesError:
            return []

    def _releases(self, series: str, released: list[str], earlier: Spells | None = None) -> IndicatorRows:
        # FRED clips each value's spell to the range asked for, so the ranges must abut for the spells to be joined.
        starts = released[::VINTAGES_A_CALL]
        ends = [(date.fromisoformat(start) - timedelta(days=1)).isoformat() for start in starts[1:]]
        parts = [earlier] if earlier else []
        for start, end in zip(starts, [*ends, _ALL_TIME["realtime_end"]], strict=True):
            rows = self._observations(series, {"realtime_start": start, "realtime_end": end})
            spans = _days(rows, "realtime_start"), _days(rows, "realtime_end")
            parts.append((_days(rows, "date"), *spans, _values(rows)))
        days, first, last, values = (np.concatenate(each) for each in zip(*parts, strict=True))
        return releases_from_spells(days, first, last, values)

    def _latest(self, series: str) -> IndicatorRows:
        rows = [row for row in self._observations(series, {}) if row["value"] != "."]
        return IndicatorRows(_days(rows, "date"), np.full(len(rows), UNDATED_RELEASE), _values(rows))

    def _observations(self, series: str, span: dict[str, str]) -> list[dict[str, str]]:
        return list(self._pages("/fred/series/observations", "observations", series, span))

    def _pages(self, path: str, name: str, series: str, span: dict[str, str]) -> Iterator[Any]:
        offset = 0
        while True:
            page = self._get(path, series, {**span, "limit": _PAGE_SIZES[name], "offset": offset})
            yield from page[name]
            offset += len(page[name])
            if offset >= page["count"]:
                return
            if not page[name]:
                raise self._client.unexpected(f"the list stops at {offset} of {page['count']} entries.")

    def _get(self, path: str, series: str, parameters: dict[str, str | int]) -> Any:
        reply = self._client.get(path, {"series_id": series, "api_key": self._key, "file_type": "json", **parameters})
        if reply.status == 200:
            return reply.body
        said = str(reply.body.get("error_message", "") if isinstance(reply.body, dict) else reply.body)
        if "api_key" in said:
            raise self._client.key_refused()
        if "not exist in ALFRED" in said and path.endswith("vintagedates"):
            raise _NoVintagesError
        if "does not exist" in said or "series_id" in said:
            raise NotFoundError("unknown_series", f"FRED has no series {series!r}. Check its id.")
        raise self._client.unexpected(f"status {reply.status}. {said}")


def _days(rows: list[dict[str, str]], name: str) -> DayArray:
    return np.array([row[name] for row in rows], dtype="datetime64[D]").astype(np.int64)


def _values(rows: list[dict[str, str]]) -> FloatArray:
    return np.array([np.nan if row["value"] == "." else float(row["value"]) for row in rows])
