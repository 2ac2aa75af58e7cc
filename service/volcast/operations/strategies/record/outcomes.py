"""What came to pass after a strategy's publications, by the data as it stands now."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray, IntArray
from volcast.core.data.batch import Batch, Horizon
from volcast.core.data.daily import DailyTable
from volcast.core.data.panel import PERCENT
from volcast.core.data.proxies import STALE_AFTER_DAYS
from volcast.core.engine.results import Cases, Results
from volcast.core.engine.rolling import run_model
from volcast.core.engine.targets import realized_returns, realized_variance
from volcast.core.evaluation.sample import USUAL_BENCHMARK
from volcast.core.models.registry import MODELS
from volcast.core.portfolio.backtest.halts import moves_as_traded
from volcast.ingest.common.exchanges import sessions_between
from volcast.operations.common.service import Service
from volcast.operations.data.prices import delisted_on
from volcast.operations.forecasting.inputs import FOREVER, Inputs, load_inputs
from volcast.operations.forecasting.planning import month_ends
from volcast.operations.forecasting.requests import ForecastRequest
from volcast.operations.strategies.attendance import frozen_among
from volcast.operations.strategies.definition import Strategy
from volcast.operations.strategies.record.publications import Publication
from volcast.store.tickers import Renamings

BENCHMARK = MODELS[USUAL_BENCHMARK].example(USUAL_BENCHMARK)
_YEAR = 365
Named = Sequence[tuple[list[str], int]]
"""Lists of symbols, each with the version at which they had those tickers."""


def _key(renamings: Renamings, ids: list[str], since: int) -> tuple[object, ...]:
    """Day after day, publications name the same assets, and the same changes of ticker lie ahead of them."""
    return sum(version > since for version, *_ in renamings.steps), "\n".join(ids)


def _today(renamings: Renamings, named: Named) -> list[str]:
    distinct = {_key(renamings, *pair): pair for pair in named}
    return sorted({symbol for pair in distinct.values() for symbol in renamings.follow(*pair)})


def request_for(strategy: Strategy, renamings: Renamings, named: Named) -> ForecastRequest:
    choices = strategy.model_dump(include={"horizons", "proxy", "screen"})
    return ForecastRequest.model_validate({"tickers": _today(renamings, named), "models": [USUAL_BENCHMARK], **choices})


@dataclass(frozen=True)
class Outcomes:
    """The assets that some publications name, at one data version, whether or not they are still members."""

    inputs: Inputs
    renamings: Renamings
    end: int
    """Nothing later is read."""
    tables: dict[str, DailyTable]
    """As stored, of those for which they were asked."""
    _positions: dict[tuple[object, ...], IntArray] = field(default_factory=dict, init=False)

    @staticmethod
    def load(
        service: Service, strategy: Strategy, named: Named, version: int, end: int = FOREVER, with_tables: Named = ()
    ) -> "Outcomes":
        with service.database.read() as connection:
            renamings = Renamings.up_to(connection, version)
            stored = service.load_with_tables(connection, _today(renamings, with_tables), version, strategy.screen)
            tables = {symbol: table for symbol, table, _ in stored}
        request = request_for(strategy, renamings, named)
        return Outcomes(load_inputs(service, request, None, version), renamings, end, tables)

    @cached_property
    def calendar(self) -> DayArray:
        return self.inputs.calendar[self.inputs.calendar <= self.end]

    def positions(self, ids: list[str], since: int) -> IntArray:
        if (key := _key(self.renamings, ids, since)) not in self._positions:
            symbols = self.renamings.follow(ids, since)
            self._positions[key] = np.array([self.inputs.position[symbol] for symbol in symbols], dtype=np.int64)
        return self._positions[key]

    def weights(self, by_id: Mapping[str, float], since: int) -> FloatArray:
        weights = np.zeros(len(self.inputs.ids))
        np.add.at(weights, self.positions(list(by_id), since), list(by_id.values()))
        return weights

    def is_monthly(self, strategy: Strategy, day: int) -> bool:
        """Whether a horizon of 22 days is the next calendar month, as it is in a monthly backtest."""
        return strategy.is_monthly and day in self._month_ends

    @cached_property
    def _month_ends(self) -> set[int]:
        return set(month_ends(self.calendar).tolist())

    def realized(self, name: str, horizons: tuple[Horizon, ...], cases: Cases, monthly: bool) -> FloatArray:
        """`realized` or `realized_return` [case, horizon], as in a backtest. Assets are by their position here."""
        panel, cutoff = self.inputs.study.panel, int(self.calendar.max(initial=0))
        if name == "realized":
            return realized_variance(panel, cases, horizons, monthly, cutoff)
        return realized_returns(panel, cases, horizons, cutoff)

    def cases_of(self, publications: Sequence[Publication]) -> Cases:
        """One publication's after another's."""
        own = [replace(one.cases, asset=self.positions(one.ids, one.entry.data_version)) for one in publications]
        return Cases(*(np.concatenate([getattr(cases, part.name) for cases in own]) for part in fields(Cases)))

    def benchmark_on(self, days: DayArray) -> FloatArray:
        """[day, asset], for publications that were stored without theirs."""
        batch = Batch(self.inputs.study, self.inputs.origins(days, keep_stale=False))
        table = np.full((len(days), len(self.inputs.ids)), np.nan)
        if len(batch):
            results = Results.collect(batch, [run_model(BENCHMARK, batch)])
            table[days.searchsorted(results.cases.as_of), results.cases.asset] = results.forecasts[0].variance[:, 0]
        return table

    def log_returns(self, days: DayArray, with_delistings: bool = True) -> FloatArray:
        """[day, asset]: what a holder earned since the day before in `days`. NaN on the first, and with no price."""
        table = np.full((len(days), len(self.inputs.ids)), np.nan)
        for number, stored in enumerate(self.inputs.study.panel.assets):
            asset = stored.as_known_on(int(days[-1]))
            span = slice(*asset.days.searchsorted([days[0], days[-1]], side="right"))
            moves = moves_as_traded(asset)[span] / PERCENT
            if with_delistings and (last := asset.columns.get("delisting_return")) is not None:
                with np.errstate(divide="ignore"):
                    moves = np.where(np.isnan(last[span]), moves, np.nan_to_num(moves) + np.log1p(last[span]))
            known = ~np.isnan(moves)
            place = days.searchsorted(asset.days[span][known])
            table[place, number] = np.bincount(place, moves[known], len(days))[place]
        return table

    def delisted_by(self, days: DayArray) -> BoolArray:
        """[day, asset]: with a delisting on record, and no trade since."""
        return np.column_stack([delisted_on(asset, days) for asset in self.inputs.study.panel.assets])

    def _moving_days(self, start: int) -> DayArray:
        """From a year before `start`, less the holidays that were filled in and the days on which the feed stuck."""
        days, panel = self.calendar[self.calendar > start - _YEAR], self.inputs.study.panel
        return days[~frozen_among(self.inputs, days) | np.isin(days, panel.days[panel.observed("delisting_return")])]

    def open_days(self, strategy: Strategy, after: int, through: int) -> DayArray:
        """The exchange's sessions. With no schedule it is not known, unless the data had all of them the year before.

        If it is not, they are those on which some asset traded, since any other may have been a holiday.
        """
        moving, calendar = self._moving_days(after), strategy.calendar
        sessions = sessions_between(after, through, calendar)
        earlier = sessions_between(int(moving.min(initial=after)), after, calendar)
        if strategy.schedule or np.isin(earlier, moving).all():
            return sessions
        return np.intersect1d(sessions, moving)

    def sessions(self, starts: DayArray, targets: FloatArray) -> DayArray:
        """The days from the first of `starts` on which at least half of the stocks then held and trading have data.

        So a stray row, or the first of a day's uploads, makes no day of the record. Nor does a repeat of the last day.
        """
        days = self._moving_days(int(starts[0]))
        days = np.union1d(days[days >= starts[0]], starts[:1])
        panel, held = self.inputs.study.panel, targets[np.maximum(starts.searchsorted(days) - 1, 0)] != 0
        rows = panel.last_rows(days, quoted=True)
        last = np.where(rows >= 0, panel.days[rows], -FOREVER)
        before = np.append(np.full(STALE_AFTER_DAYS, days[0]), days)[: len(days)]
        trading = (last >= before[:, None]) & ~self.delisted_by(days)
        # In cash, or with every holding gone, a day is one on which the others trade.
        held[~(held & trading).any(axis=1)] = True
        expected = held & (trading | (last == days[:, None]))
        quoted = (expected & (last == days[:, None])).sum(axis=1)
        return np.union1d(
            days[(quoted > 0) & (2 * quoted >= expected.sum(axis=1))],
            starts[starts <= self.calendar.max(initial=days[-1])],
        )
