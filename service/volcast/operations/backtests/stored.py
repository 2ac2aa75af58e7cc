"""Reading the forecasts, failures and fits that a backtest or a rebalance stored."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import NotRequired

import numpy as np
from pydantic import Field

from volcast.core.base.arrays import IntArray
from volcast.core.base.calendar import iso_dates
from volcast.core.base.errors import InputError
from volcast.operations.backtests.request import Layout
from volcast.operations.common.answers import Answer, IsoDate
from volcast.operations.common.schemas import Item, Page, Paging, invalid_cursor, listed
from volcast.operations.common.service import Service
from volcast.operations.forecasting.fits import FitSummary, fit_summary
from volcast.operations.forecasting.inputs import FOREVER
from volcast.operations.forecasting.planning import day_of
from volcast.operations.forecasting.requests import ModelChoices
from volcast.operations.forecasting.risk import nulls_for_nan
from volcast.operations.forecasting.rows import FailureRow, ForecastRow, failure_rows, forecast_rows
from volcast.store.jobs import Job
from volcast.store.results import DatedFits, Part
from volcast.store.shards import joined, read_shards

_CASES_AT_ONCE = 200
_MOST_STALE_DAYS = 31  # Before a backtest's origin, an asset's own can lie this far back and no further.


class _Realized(Answer):
    as_of: IsoDate
    """The origin of the run. The asset's own `origin` is earlier if it had no data that day."""
    realized: float | None
    """The proxy's mean over the horizon, or for monthly origins and 22 days, over the next calendar month.
    Null where the data ends too soon."""
    realized_return: NotRequired[float | None]
    """With `risk_levels`: the simple return over the horizon's days, or as far as the asset's data goes if it stops."""


class StoredForecast(ForecastRow, _Realized):
    pass


class StoredFit(FitSummary):
    as_of: IsoDate
    """The origin of the run."""
    fitted_at: IsoDate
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

    def bounds(self, slack: int = 0) -> tuple[int, int]:
        """The first and last day that it allows, where `origin` stands for `slack` more days too."""
        first, last = day_of(self.origin, -FOREVER), day_of(self.origin, FOREVER) + slack
        return max(first, day_of(self.start, first)), min(last, day_of(self.end, last))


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
        symbols = self._chosen("symbol", query.symbol, self.layout.ids) if query.symbol else []
        assets = [self.layout.ids.index(name) for name in symbols]
        exact, (earliest, latest) = day_of(query.origin, FOREVER), query.bounds(_MOST_STALE_DAYS)

        def read() -> Iterator[tuple[int, Part]]:
            for number, (start, stop) in list(enumerate(self.layout.parts))[first:]:
                days = self.layout.origins[start:stop]
                if start < self.layout.first_reported or days[-1] < earliest or days[0] > latest:
                    continue
                with self.service.database.read() as connection:
                    part = joined(read_shards(connection, self.job.id, number, self.layout.shards, labels, with_fits))
                cases = part.results.cases
                keep = self.layout.shown(cases) & (earliest <= cases.as_of) & (cases.as_of <= latest)
                keep &= np.isin(cases.asset, assets) if assets else True
                keep &= (cases.as_of == exact) | (cases.day == exact) if query.origin else True
                yield number, _taken(part, np.flatnonzero(keep))

        return read()

    def forecast_rows(self, part: Part) -> list[StoredForecast]:
        results = part.results
        rows = forecast_rows(results, self.layout.ids, self.request.spans, self.request.years(results.cases))
        case, _, horizon = np.nonzero(np.stack([~np.isnan(one.variance) for one in results.forecasts], axis=1))
        realized, *returns = nulls_for_nan(np.array([part.outcomes[n][case, horizon] for n in self.outcome_fields]))
        days = iso_dates(results.cases.as_of[case])
        outcomes: list[_Realized] = [
            {"as_of": day, "realized": value} for day, value in zip(days, realized, strict=True)
        ]
        for outcome, value in zip(outcomes, returns[0] if returns else (), strict=False):
            outcome["realized_return"] = value
        return [{**row, **outcome} for row, outcome in zip(rows, outcomes, strict=True)]

    def failure_rows(self, part: Part) -> list[FailureRow]:
        return failure_rows(part.results, self.layout.ids, self.request.spans)

    def fit_rows(self, part: Part) -> list[StoredFit]:
        cases, rows, spans = part.results.cases, list[StoredFit](), self.request.spans
        models = {model.label: model for model in self.request.models}
        fitted = {label: (part.results.by_label(label).failure < 0, iso_dates(d.day)) for label, d in part.fits.items()}
        for case, (origin, as_of) in enumerate(zip(iso_dates(cases.day), iso_dates(cases.as_of), strict=True)):
            for label, (succeeded, days) in fitted.items():
                name, model, fits = self.layout.ids[cases.asset[case]], models[label], part.fits[label].fits
                for slot in np.flatnonzero(succeeded[case] if model.direct else succeeded[case].any()).tolist():
                    summary = fit_summary(name, model, origin, cases.proxy[case], spans[slot], fits, (case, slot))
                    rows.append({**summary, "as_of": as_of, "fitted_at": days[case]})
        return rows

    def forecast_page(self, query: RowQuery) -> ForecastPage:
        rows, cursor = self._page(self.forecast_rows, query)
        return {"forecasts": rows, "next_cursor": cursor}

    def failure_page(self, query: RowQuery) -> FailurePage:
        rows, cursor = self._page(self.failure_rows, query)
        return {"failures": rows, "next_cursor": cursor}

    def fit_page(self, query: RowQuery) -> FitPage:
        rows, cursor = self._page(self.fit_rows, query, with_fits=True)
        return {"fits": rows, "next_cursor": cursor}

    def _page(
        self, rows_of: Callable[[Part], list[Item]], query: RowQuery, with_fits: bool = False
    ) -> tuple[list[Item], str | None]:
        try:
            first_part, first_case, skip = (int(number) for number in (query.cursor or "0.0.0").split("."))
            if min(first_part, first_case, skip) < 0:
                raise ValueError
        except ValueError:
            raise invalid_cursor() from None
        rows: list[Item] = []
        for number, case, piece in self.pieces(query, with_fits, first_part, first_case):
            some, room = rows_of(piece), query.limit - len(rows)
            rows += some[skip : skip + room]
            if len(some) > skip + room:
                return rows, f"{number}.{case}.{skip + room}"
            skip = 0
        return rows, None

    def pieces(
        self, query: RowQuery, with_fits: bool = False, first_part: int = 0, first_case: int = 0
    ) -> Iterator[tuple[int, int, Part]]:
        """A few cases at a time, each piece with the numbers of its part and its first case."""
        return (
            (number, case, _taken(part, np.arange(len(part.results.cases))[case : case + _CASES_AT_ONCE]))
            for number, part in self.parts(query, with_fits, first_part)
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
