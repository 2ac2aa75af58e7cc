"""Several models' forecasts for the wanted cases of a batch, as arrays."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray, IntArray
from volcast.core.base.errors import Notice
from volcast.core.data.batch import Batch, Horizon
from volcast.core.data.proxies import PROXIES
from volcast.core.engine.events import CountedEvents
from volcast.core.engine.explanation import Explanation
from volcast.core.engine.rolling import ModelRun
from volcast.core.engine.tails import Tails


@dataclass(frozen=True)
class Cases:
    asset: IntArray
    as_of: DayArray
    """The origin that was asked for."""
    day: DayArray
    """The asset's own last day by then."""
    proxy: IntArray
    periods_per_year: IntArray
    """The asset's own, as its dates up to the origin show it."""

    def __len__(self) -> int:
        return len(self.asset)

    def take(self, index: IntArray) -> "Cases":
        return Cases(*[own[index] for own in vars(self).values()])


@dataclass(frozen=True)
class Forecasts:
    """One model's, by [case, horizon]. Where `failure` is a position in `reasons`, the variance is NaN."""

    label: str
    variance: FloatArray
    unclipped: FloatArray
    flags: IntArray
    failure: IntArray
    reasons: list[Notice]
    intraday: BoolArray
    """By case: whether the basis is the trading session alone."""
    quantiles: FloatArray | None = None
    """[case, horizon, level] of the variance that will be realized."""
    events: CountedEvents | None = None
    tails: Tails | None = None
    """With `events` and risk levels: its own, in place of those that the models share."""
    explanation: Explanation | None = None
    """Of a live forecast. It is stored only while a job joins its shards."""

    @staticmethod
    def joined(parts: Sequence["Forecasts"]) -> "Forecasts":
        """One after another. They must share their `reasons`."""
        names = ["variance", "unclipped", "flags", "failure", "intraday"]
        names += ["quantiles"] * (parts[0].quantiles is not None)
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        events, tails = [part.events for part in parts if part.events], [part.tails for part in parts if part.tails]
        return Forecasts(
            label=parts[0].label,
            reasons=parts[0].reasons,
            events=CountedEvents.joined(events) if events else None,
            tails=Tails.joined(tails) if tails else None,
            explanation=None,
            **arrays,
        )

    def take(self, index: IntArray) -> "Forecasts":
        return Forecasts(
            self.label,
            self.variance[index],
            self.unclipped[index],
            self.flags[index],
            self.failure[index],
            self.reasons,
            self.intraday[index],
            None if self.quantiles is None else self.quantiles[index],
            self.events and self.events.take(index),
            self.tails and self.tails.take(index),
            self.explanation and self.explanation.take(index),
        )

    @property
    def event_factor(self) -> FloatArray | None:
        return self.events.factor if self.events else None


@dataclass(frozen=True)
class Results:
    """Cases in order of origin and then asset."""

    cases: Cases
    forecasts: list[Forecasts]
    tails: Tails | None = None
    """With risk levels: what turns any of the forecasts into value at risk and expected shortfall."""

    @staticmethod
    def collect(batch: Batch, runs: Sequence[ModelRun]) -> "Results":
        order = wanted_in_order(batch)
        cases = Cases(batch.asset, batch.origins.days[batch.origin], batch.day, batch.proxy, batch.years[:, 0])
        return Results(cases.take(order), [_forecasts(run, batch).take(order) for run in runs])

    def take(self, index: IntArray) -> "Results":
        forecasts = [forecasts.take(index) for forecasts in self.forecasts]
        return Results(self.cases.take(index), forecasts, self.tails and self.tails.take(index))

    def by_origin(self) -> Iterator[tuple[int, "Results"]]:
        for origin in np.unique(self.cases.as_of).tolist():
            yield origin, self.take(np.flatnonzero(self.cases.as_of == origin))

    def flags_by_case(self) -> IntArray:
        """Those of all the case's forecasts that did not fail."""
        return np.bitwise_or.reduce([one.flags * (one.failure < 0) for one in self.forecasts], axis=(0, 2))

    def losses(self, forecasts: Forecasts, horizons: Sequence[Horizon]) -> tuple[FloatArray, FloatArray]:
        """One model's value at risk and expected shortfall [case, horizon, level]."""
        tails = forecasts.tails or self.tails
        assert tails, "no risk level was asked for"
        return tails.losses(tails.deviations(forecasts.variance, forecasts.intraday, horizons))

    def by_label(self, label: str) -> Forecasts:
        return next(forecasts for forecasts in self.forecasts if forecasts.label == label)


def wanted_in_order(batch: Batch) -> IntArray:
    wanted = batch.wanted.nonzero()[0]
    return wanted if len(batch.origins.days) == 1 else wanted[np.argsort(batch.origin[wanted], kind="stable")]


def _forecasts(run: ModelRun, batch: Batch) -> Forecasts:
    intraday = (batch.proxy == PROXIES.index("rv")) & run.model.forecasts_proxy
    outcome = run.outcome
    label, reasons = run.model.label, outcome.reasons
    arrays = run.variance, run.unclipped, outcome.flags, outcome.failure
    return Forecasts(label, *arrays, reasons, intraday, run.quantiles, run.events, explanation=run.explanation)
