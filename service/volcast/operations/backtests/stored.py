"""Reading the forecasts, failures and fits that a backtest or a rebalance stored."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
from pydantic import Field

from volcast.core.base.arrays import IntArray
from volcast.core.base.calendar import iso_dates
from volcast.core.base.errors import InputError
from volcast.core.data.proxies import PROXIES
from volcast.operations.backtests.request import Layout
from volcast.operations.common.schemas import Json, Page, Paging, invalid_cursor, listed
from volcast.operations.common.service import Service
from volcast.operations.forecasting.fits import FitSummary, fit_summary
from volcast.operations.forecasting.inputs import FOREVER
from volcast.operations.forecasting.planning import day_of
from volcast.operations.forecasting.requests import ModelChoices
from volcast.operations.forecasting.rows import FailureRow, ForecastRow, failure_rows, forecast_rows
from volcast.store.jobs import Job
from volcast.store.results import DatedFits, Part, read_part

_CASES_AT_ONCE = 200
_MOST_STALE_DAYS = 31  # Before a backtest's origin, an asset's own can lie this far back and no further.


class StoredForecast(ForecastRow):
    as_of: date
    """The origin of the run. The asset's own `origin` is earlier if it had no data that day."""
    realized: float | None
    """The proxy's mean over the horizon, or for monthly origins and 22 days, over the next calendar month.
    Null where the data ends too soon."""
    realized_return: float | None = None
    """With `risk_levels`: the simple return over the horizon's days, or as far as the asset's data goes if it stops."""


class StoredFit(FitSummary):
    as_of: date
    """The origin of the run."""
    fitted_at: date
    """Earlier than `origin` between two refits."""


class ForecastPage(Page):
    forecasts: list[StoredForecast]
    """In order of origin, id, model and horizon."""


class FailurePage(Page):
    failures: list[FailureRow]
    """In order of origin, id and model."""


class FitPage(Page):
    fits: list[StoredFit]
    """In order of origin, id and model. Standard errors are not stored: /v1/fits gives them for any `as_of`."""


class OriginQuery(Paging):
    limit: int = Field(10_000, ge=1, le=100_000)
    """The most rows on a page of JSON. CSV gives all of them."""
    origin: date | None = None
    """Only this origin."""
    start: date | None = None
    """Only origins from this day."""
    end: date | None = None
    """Only origins up to this day."""


class RowQuery(OriginQuery):
    symbol: list[str] = Field([])
    """Only these assets. May be repeated."""
    model: list[str] = Field([])
    """Only these models or combinations. May be repeated."""


@dataclass(frozen=True)
class StoredRun:
    """A job that succeeded, with what is needed to read its parts."""

    service: Service
    job: Job
    request: ModelChoices
    layout: Layout

    @cached_property
    def origins(self) -> IntArray:
        return np.array(self.layout.origins[self.layout.first_reported :])

    @property
    def outcome_fields(self) -> tuple[str, ...]:
        return ("realized", "realized_return") if self.request.risk_levels else ("realized",)

    def labels(self, query: RowQuery) -> list[str]:
        return self._chosen("model", query.model, self.request.labels)

    def parts(self, query: RowQuery, with_fits: bool = False, first: int = 0) -> Iterator[tuple[int, Part]]:
        """The reported parts from number `first`, cut down to what the query asks for. Checks the query at once."""
        labels = self.labels(query)
        assets = (
            [self.layout.ids.index(name) for name in self._chosen("symbol", query.symbol, self.layout.ids)]
            if query.symbol
            else []
        )
        exact = day_of(query.origin, FOREVER)
        earliest = exact if query.origin else day_of(query.start, -FOREVER)
        latest = exact + _MOST_STALE_DAYS if query.origin else day_of(query.end, FOREVER)

        def read() -> Iterator[tuple[int, Part]]:
            for number, (start, stop) in list(enumerate(self.layout.parts))[first:]:
                days = self.layout.origins[start:stop]
                if start < self.layout.first_reported or days[-1] < earliest or days[0] > latest:
                    continue
                with self.service.database.read() as connection:
                    part = read_part(connection, self.job.id, number, labels, with_fits)
                cases = part.results.cases
                keep = self.layout.shown(cases) & (earliest <= cases.as_of) & (cases.as_of <= latest)
                keep &= np.isin(cases.asset, assets) if assets else True
                keep &= (cases.as_of == exact) | (cases.day == exact) if query.origin else True
                yield number, _taken(part, np.flatnonzero(keep))

        return read()

    def forecast_rows(self, part: Part) -> list[Json]:
        request = self.request
        outcomes = {name: part.outcomes[name] for name in self.outcome_fields}
        years = request.years(part.results.cases)
        return forecast_rows(part.results, self.layout.ids, request.spans, years, outcomes=outcomes)

    def failure_rows(self, part: Part) -> list[Json]:
        return failure_rows(part.results, self.layout.ids, self.request.spans)

    def fit_rows(self, part: Part) -> list[Json]:
        cases, rows = part.results.cases, []
        direct = {model.label for model in self.request.models if model.direct}
        fitted = {label: (part.results.by_label(label).failure < 0, iso_dates(d.day)) for label, d in part.fits.items()}
        for case, (origin, as_of) in enumerate(zip(iso_dates(cases.day), iso_dates(cases.as_of), strict=True)):
            for label, (succeeded, days) in fitted.items():
                slots = np.flatnonzero(succeeded[case] if label in direct else succeeded[case].any())
                for slot in slots.tolist():
                    start, end = self.request.spans[slot] if label in direct else (None, None)
                    row = {"id": self.layout.ids[cases.asset[case]], "model": label, "origin": origin, "as_of": as_of}
                    row |= {"fitted_at": days[case], "proxy": PROXIES[cases.proxy[case]]}
                    rows.append(
                        {
                            **row,
                            "horizon_start": start,
                            "horizon_end": end,
                            **fit_summary(part.fits[label].fits, case, slot),
                        }
                    )
        return rows

    def page(self, table: str, query: RowQuery) -> Json:
        """Of `forecasts`, `failures` or `fits`."""
        try:
            first_part, first_case, skip = (int(number) for number in (query.cursor or "0.0.0").split("."))
            if min(first_part, first_case, skip) < 0:
                raise ValueError
        except ValueError:
            raise invalid_cursor() from None
        rows: list[Json] = []
        for number, case, some in self.batches(table, query, first_part, first_case):
            room = query.limit - len(rows)
            rows += some[skip : skip + room]
            if len(some) > skip + room:
                return {table: rows, "next_cursor": f"{number}.{case}.{skip + room}"}
            skip = 0
        return {table: rows, "next_cursor": None}

    def batches(
        self, table: str, query: RowQuery, first_part: int = 0, first_case: int = 0
    ) -> Iterator[tuple[int, int, list[Json]]]:
        """The table's rows, a few cases at a time, each batch with its part and its first case."""
        makers: dict[str, Callable[[Part], list[Json]]] = {
            "forecasts": self.forecast_rows,
            "failures": self.failure_rows,
            "fits": self.fit_rows,
        }
        return (
            (
                number,
                case,
                makers[table](_taken(part, np.arange(len(part.results.cases))[case : case + _CASES_AT_ONCE])),
            )
            for number, part in self.parts(query, table == "fits", first_part)
            for case in range(first_case if number == first_part else 0, len(part.results.cases), _CASES_AT_ONCE)
        )

    @staticmethod
    def _chosen(field: str, asked: Sequence[str], known: Sequence[str]) -> list[str]:
        names = {name if name in known or field == "model" else name.strip().upper() for name in asked}
        if unknown := sorted(names - set(known)):
            code = "unknown_model" if field == "model" else "unknown_ticker"
            raise InputError(code, f"`{field}`: {unknown[0]!r:.80} is not in this run, which has {listed(known)}.")
        return [name for name in dict.fromkeys(known) if name in names or not names]


def _taken(part: Part, index: IntArray) -> Part:
    fits = {label: DatedFits(dated.fits[index], dated.day[index]) for label, dated in part.fits.items()}
    outcomes = {name: table[index] for name, table in part.outcomes.items()}
    return Part(part.results.take(index), outcomes, part.notes, fits)
