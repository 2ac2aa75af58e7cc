"""From a live run to the covariance of its assets. Both routes of this package begin here."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from volcast.core.base.arrays import IntArray
from volcast.core.base.calendar import weekdays_between
from volcast.core.base.errors import InputError, Notice
from volcast.core.base.labels import Label
from volcast.core.covariance.forecast import Covariance, forecast_covariance
from volcast.core.covariance.registry import CovarianceOption
from volcast.core.data.marks import DELISTED
from volcast.core.data.proxies import STALE_AFTER_DAYS
from volcast.core.engine.results import Forecasts, wanted_in_order
from volcast.operations.common.schemas import Json, listed
from volcast.operations.common.service import Service
from volcast.operations.forecasting.limits import check_limit
from volcast.operations.forecasting.live import LiveAnswer, LiveRun, run_live
from volcast.operations.forecasting.requests import ForecastRequest, ModelChoices
from volcast.operations.forecasting.rows import missing_rows, nothing_computed
from volcast.operations.forecasting.tickers import Naming


def check_one_model(request: ModelChoices, reason: str) -> None:
    if len(request.combinations or request.models) > 1:
        raise InputError("ambiguous_forecast", f"{reason} Give one entry in `models`, or one in `combinations`.")


class JointRequest(ForecastRequest):
    covariance: CovarianceOption = Field("auto", validate_default=True)
    """How the assets' forecasts are joined: a name, or an object with a `name` and its options."""
    sectors: dict[Label, Label] | None = None
    """Sectors by id, which sharpen `auto`'s correlations. They win over those of the universe or the series."""

    @model_validator(mode="after")
    def _one_model(self) -> Self:
        check_one_model(self, "A covariance rests on one variance forecast.")
        return self


class JointAnswer(LiveAnswer):
    model: str
    """The model or combination that forecast the variances."""
    method: Json
    """The request's `covariance`, with every option as it was used."""
    parameters: dict[str, float]
    """What the method estimated: `a` and `b` of `dcc`, `shrinkage` of `ledoit_wolf`, or the weights in `auto`."""
    periods: int
    """The periods of returns that the covariance rests on."""
    periods_per_year: float
    """What annualises: the request's, or else the year of the asset with the fewest periods, which horizons count."""


@dataclass(frozen=True)
class Joint:
    """`ids` and `forecasts` are by case of the run."""

    run: LiveRun
    ids: list[str]
    forecasts: Forecasts
    found: Covariance
    excluded: dict[str, Notice]
    """Every asset of the request that the covariance lacks."""
    known_as: dict[str, str]
    """The run's id for each name that the request uses."""
    sectors: dict[str, str | None]
    notices: list[Notice]

    @property
    def year(self) -> float:
        request = self.run.request
        return float(self.found.periods_per_year if request.own_year else request.periods_per_year)

    def answer(self, *notices: Notice) -> JointAnswer:
        return {
            "model": self.forecasts.label,
            "method": self.found.model.model_dump(mode="json"),
            "parameters": self.found.fit.parameters,
            "periods": self.found.history.periods,
            "periods_per_year": self.year,
            **self.run.answer(*self.notices, *self.found.notices, *notices),
        }


def run_joint(
    service: Service, request: JointRequest, version: int | None, names: Iterable[str] = (), keep_halted: bool = False
) -> Joint:
    """`names` are any ids in the request besides those of `sectors`."""
    run = run_live(service, request, version)
    cases, forecasts = run.results.cases, run.results.by_label(request.labels[-1])
    check_limit(service.settings, "matrix_cells", len(cases) ** 2, "cells in its covariance")
    service.refuse_if_slow(request.covariance.seconds(len(cases), len(request.spans)))

    ids = [run.inputs.ids[asset] for asset in cases.asset.tolist()]
    naming = Naming.of(service, run, names, request.sectors)

    behind = run.batch.behind[wanted_in_order(run.batch)]
    halted = periods_halted(run) * (behind & keep_halted)
    behind &= halted == 0
    # The move of the days without a trade is still to come.
    pent_up = 1 + halted[:, None] / [horizon.days for horizon in request.spans]
    variance = np.where(behind[:, None], np.nan, forecasts.variance * pent_up)
    own_sectors = [naming.sectors.get(name) for name in ids]
    found = forecast_covariance(
        request.covariance,
        run.inputs.study,
        cases,
        variance,
        forecasts.intraday,
        ids,
        own_sectors,
        forecasts.event_factor,
    )
    excluded = run.missing | found.excluded | _without_forecast(ids, forecasts, behind.tolist())
    if not len(found.kept):
        raise nothing_computed(missing_rows(excluded, [forecasts.label]))
    notices = list(naming.notices)
    if still := [f"{ids[case]} ({halted[case]})" for case in found.kept[halted[found.kept] > 0].tolist()]:
        detail = (
            f"Still quoted, but with no trade for so many periods: {listed(still)}. The variance of those periods is "
            "added to the forecast that the covariance is given."
        )
        notices.append(Notice("halted", detail))
    return Joint(run, ids, forecasts, found, excluded, naming.known_as, naming.sectors, notices)


def periods_halted(run: LiveRun) -> IntArray:
    """By case: the padded rows since its last trade, if the feed quotes it up to the origin and it is not delisted."""
    order, panel = wanted_in_order(run.batch), run.batch.study.panel
    row, quoted = run.batch.row[order], run.batch.last_quoted[order]
    current = weekdays_between(panel.days[quoted], panel.days[quoted].max(keepdims=True)) <= STALE_AFTER_DAYS
    return np.where(current & (panel.marks_between(row, quoted) & DELISTED == 0), quoted - row, 0)


def _without_forecast(ids: list[str], forecasts: Forecasts, behind: list[bool]) -> dict[str, Notice]:
    reasons = {}
    for name, failure, late in zip(ids, forecasts.failure.max(axis=1).tolist(), behind, strict=True):
        if late:
            detail = f"{name} is halted, delisted or more than five trading days behind the latest origin."
            reasons[name] = Notice("stale", detail)
        elif failure >= 0:
            reasons[name] = Notice(forecasts.reasons[failure].code, f"{name}: {forecasts.reasons[failure].detail}")
    return reasons
