"""The published forecasts of single assets, scored as a backtest's are."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray, IntArray
from volcast.core.data.batch import Horizon
from volcast.core.evaluation.density.calibration import count_breaches, period_means
from volcast.core.portfolio.record.standing import Standing, standing_of
from volcast.core.statistics.losses import Loss, loss_of, takes_logs
from volcast.operations.strategies.record.outcomes import Outcomes
from volcast.operations.strategies.record.publications import ModelForecasts, Publication
from volcast.operations.strategies.record.schemas import Exceedances, ForecastRecord, IntervalRecord

_LENGTH_OF_A_SHORT_MONTH = 0.85  # Of 22 days. Month ends are a horizon apart, though a month may have 19 sessions.


def sessions_apart(horizon: Horizon) -> int:
    """How far apart two origins must be for their outcomes to count as separate."""
    return int(np.ceil(_LENGTH_OF_A_SHORT_MONTH * horizon.end))


def overlap(calendar: DayArray, origins: DayArray, horizon: Horizon) -> int:
    """How many origins one horizon usually spans."""
    spacing = float(np.median(np.diff(calendar.searchsorted(origins)))) if len(origins) > 1 else np.inf
    return 1 if spacing >= sessions_apart(horizon) else int(np.ceil(horizon.end / max(spacing, 1)))


def exceedances(level: float, excess: FloatArray, horizon_periods: int) -> Exceedances:
    """`excess` ``[origin, asset]`` is positive where the limit was passed, and known somewhere."""
    counted = count_breaches(np.where(np.isnan(excess), np.nan, excess > 0), round(1 - level, 15), horizon_periods)
    return Exceedances(
        level=level,
        observations=counted["observations"],
        breaches=counted["count"],
        rate=counted["rate"],
        p_value=counted["rate_p_value"],
    )


@dataclass(frozen=True)
class Scoreboard:
    """Of publications that share a horizon. Tables are ``[publication, asset]``, and NaN is missing."""

    outcomes: Outcomes
    publications: Sequence[Publication]

    @cached_property
    def days(self) -> DayArray:
        return np.array([one.day for one in self.publications])

    @cached_property
    def overlap(self) -> int:
        return overlap(self.outcomes.calendar, self.days, self.publications[0].horizon)

    @cached_property
    def realized(self) -> FloatArray:
        return self._outcome("realized")

    @cached_property
    def benchmark(self) -> FloatArray:
        table = self._table(one.benchmark for one in self.publications)
        if len(lacking := np.flatnonzero([one.benchmark is None for one in self.publications])):
            table[lacking] = self.outcomes.benchmark_on(self.days[lacking])
        return table

    def standing(self, label: str) -> tuple[Standing, int]:
        """And the origins that it rests on."""
        own, benchmark = map(period_means, self._losses(self._variance(label), "qlike"))
        return standing_of(own, benchmark, self.overlap), len(own)

    def records(self, loss: Loss) -> list[ForecastRecord]:
        labels = dict.fromkeys(label for one in reversed(self.publications) for label in one.forecasts)
        return [self._record(label, loss) for label in labels]

    def _record(self, label: str, loss: Loss) -> ForecastRecord:
        variance, horizon = self._variance(label), self.publications[0].horizon
        losses = self._losses(variance, loss)
        own, benchmark = map(period_means, losses)
        standing, scored = standing_of(own, benchmark, self.overlap), ~np.isnan(losses[0])
        return ForecastRecord(
            model=label,
            horizon_start=horizon.start,
            horizon_end=horizon.end,
            published=int((~np.isnan(variance)).sum()),
            observations=int(scored.sum()),
            origins=len(own),
            mean_loss=float(own.mean()) if len(own) else None,
            benchmark_loss=float(benchmark.mean()) if len(own) else None,
            loss_ratio=standing.loss_ratio,
            dm_p_value=standing.p_value,
            realized_over_forecast=float((self.realized / variance)[scored].mean()) if len(own) else None,
            intervals=self._intervals(label),
            value_at_risk=self._value_at_risk(label),
        )

    def _losses(self, variance: FloatArray, loss: Loss) -> tuple[FloatArray, FloatArray]:
        """The model's and the benchmark's, on the cells that they share."""
        usable = (self.realized > 0 if takes_logs(loss) else self.realized >= 0) & (variance > 0) & (self.benchmark > 0)
        realized = np.where(usable, self.realized, np.nan)
        return loss_of(loss, realized, variance), loss_of(loss, realized, self.benchmark)

    def _intervals(self, label: str) -> list[IntervalRecord]:
        own, rows = self._own(label), []
        levels = sorted({level for one in own if one for level in one.quantiles})
        for low, high in ((low, high) for low in levels for high in levels if low < high and np.isclose(low + high, 1)):
            lower, upper = (self._table(one.quantiles.get(end) if one else None for one in own) for end in (low, high))
            if not np.isnan(excess := np.maximum(lower - self.realized, self.realized - upper)).all():
                counted = exceedances(round(high - low, 12), excess, self.overlap)
                rows.append(IntervalRecord(**counted, coverage=1 - counted["rate"]))
        return rows

    def _value_at_risk(self, label: str) -> list[Exceedances]:
        own, rows = self._own(label), []
        for level in sorted({level for one in own if one for level in one.value_at_risk}):
            limits = self._table(one.value_at_risk.get(level) if one else None for one in own)
            if not np.isnan(excess := -self._returns - limits).all():
                rows.append(exceedances(level, excess, self.overlap))
        return rows

    @cached_property
    def _returns(self) -> FloatArray:
        """A delisted stock's waits for its horizon, or the latest origins would be of such stocks alone."""
        calendar = self.outcomes.calendar
        is_over = calendar.searchsorted(self.days, side="right") + self.publications[0].horizon.end <= len(calendar)
        return np.where(is_over[:, None], self._outcome("realized_return"), np.nan)

    def _outcome(self, name: str) -> FloatArray:
        table = np.full((len(self.publications), len(self.outcomes.inputs.ids)), np.nan)
        monthly = np.array([self.outcomes.is_monthly(one.strategy, one.day) for one in self.publications])
        for by_month in np.unique(monthly).tolist():
            cases = self.outcomes.cases_of(
                [self.publications[row] for row in np.flatnonzero(monthly == by_month).tolist()]
            )
            found = self.outcomes.realized(name, self.publications[0].strategy.spans, cases, by_month)
            table[self.days.searchsorted(cases.as_of), cases.asset] = found[:, 0]
        return table

    def _own(self, label: str) -> list[ModelForecasts | None]:
        return [one.forecasts.get(label) for one in self.publications]

    def _variance(self, label: str) -> FloatArray:
        return self._table(one.variance if one else None for one in self._own(label))

    def _table(self, rows: Iterable[FloatArray | None]) -> FloatArray:
        table = np.full((len(self.publications), len(self.outcomes.inputs.ids)), np.nan)
        for row, assets, values in zip(table, self._assets, rows, strict=True):
            row[assets] = np.nan if values is None else values
        return table

    @cached_property
    def _assets(self) -> list[IntArray]:
        return [self.outcomes.positions(one.ids, one.entry.data_version) for one in self.publications]
