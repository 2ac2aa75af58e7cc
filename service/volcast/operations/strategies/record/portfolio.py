"""What the published weights earned, and how the published value at risk held."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.base.calendar import iso_dates, to_date
from volcast.core.base.errors import Notice
from volcast.core.data.batch import Horizon
from volcast.core.data.panel import TRADING_DAYS
from volcast.core.evaluation.density.calibration import count_breaches
from volcast.core.portfolio.backtest.halts import without_padding
from volcast.core.portfolio.backtest.settlement import Settlement, settle
from volcast.core.portfolio.record.book import Book, drawdowns, run_book
from volcast.core.portfolio.record.traffic_light import PERIODS, apart, traffic_light
from volcast.operations.common.schemas import listed
from volcast.operations.evaluation.portfolios.accounts import delistings_of, trading_on
from volcast.operations.strategies.record.forecasts import exceedances, overlap, sessions_apart
from volcast.operations.strategies.record.outcomes import Outcomes
from volcast.operations.strategies.record.publications import Publication
from volcast.operations.strategies.record.schemas import DayRecord, PeriodRecord, ReturnRecord, RiskRecord
from volcast.operations.strategies.record.timeline import Tenure

_BASIS_POINT = 1e-4


@dataclass(frozen=True)
class Holdings:
    """The book from its first tenure to the last session with data. `targets` are ``[tenure, asset]``."""

    outcomes: Outcomes
    tenures: Sequence[Tenure]
    targets: FloatArray

    @cached_property
    def starts(self) -> DayArray:
        return np.array([tenure.start for tenure in self.tenures])

    @cached_property
    def days(self) -> DayArray:
        return self.outcomes.sessions(self.starts, self.targets)

    @cached_property
    def log_returns(self) -> FloatArray:
        return self.outcomes.log_returns(self.days)

    @cached_property
    def _settlement(self) -> Settlement:
        """A stock that cannot be traded at a rebalance is sold at its next price, as in a backtest.

        So is one that is cut on a day with no price, however short its halt, or the loss would be in no period.
        """
        inputs, ends = self.outcomes.inputs, self.starts[1:]
        delistings = [one for one in delistings_of(list(inputs.study.panel.assets)) if one.day <= self.days[-1]]
        trading = trading_on(inputs, ends) if len(ends) else np.empty((0, len(inputs.ids)), dtype=np.bool_)
        moves = without_padding(self.outcomes.log_returns(self.days, with_delistings=False).T).T
        before, after = self.targets[:-1], self.targets[1:]
        trading &= ~(np.isnan(moves[self.days.searchsorted(ends)]) & (before * (after - before) < 0))
        moves[0] = 0.0  # Or a stock that is halted from the next day would pass for one that is not yet listed.
        return settle(moves.T, self.days, ends, trading, delistings)

    @cached_property
    def booked(self) -> FloatArray:
        """Log returns ``[day, asset]`` with no gaps, each on the day on which the book takes it."""
        settled = self._settlement.log_returns.T
        return np.where(np.isnan(settled), 0.0, settled)

    @cached_property
    def book(self) -> Book:
        return run_book(self.booked, self.days.searchsorted(self.starts), self.targets)

    def traded_late(self, first: int) -> list[str]:
        """The holdings whose next price or delisting was booked on a rebalance's day after the session at `first`."""
        sold = self._settlement
        gone = np.array([self.outcomes.delisted_by(day) for day in self.starts.tolist()])[1:]
        periods, assets = np.nonzero((sold.halted | (sold.delisted & ~gone)) & (self.targets[:-1] != 0))
        places, ids = self.days.searchsorted(self.starts[periods + 1]), self.outcomes.inputs.ids
        moves = np.expm1(self._settlement.log_returns[assets, places])
        return [
            f"{ids[asset]} on {to_date(self.days[place])} ({move:+.1%})"
            for asset, place, move in zip(assets, places, moves, strict=True)
            if place > first
        ]

    def booked_before(self, start: int) -> list[Notice]:
        """Of holdings whose next price came after the day `start`, but was booked by then."""
        sold, names = self._settlement, []
        for period, asset in np.argwhere((sold.halted | sold.delisted) & (self.targets[:-1] != 0)).tolist():
            place = int(self.days.searchsorted(self.starts[period + 1]))
            moves = without_padding(self.log_returns.T[[asset]])[0]
            later = place + 1 + np.flatnonzero(~np.isnan(moves[place + 1 :]))
            if len(later) and self.days[place] <= start < self.days[later[0]]:
                dates = f"on {to_date(self.days[later[0]])}, booked on {to_date(self.days[place])}"
                names.append(f"{self.outcomes.inputs.ids[asset]} ({np.expm1(moves[later[0]]):+.1%} {dates})")
        detail = (
            "The window starts inside a halt, so it leaves out the move that ended it on the shares that were sold: "
            f"{listed(names)}. Start before the day on which it is booked to count it."
        )
        return [Notice("halt_before_start", detail)] if names else []

    def notices(self) -> list[Notice]:
        """A holding without a price is carried at its last, which hides a loss."""
        last, unpriced = int(self.days[-1]), np.zeros(self.targets.shape[1], dtype=np.bool_)
        gone = self.outcomes.delisted_by(last)
        stops = np.append(self.days.searchsorted(self.starts[1:]), len(self.days) - 1).tolist()
        known_to = np.where(~np.isnan(self.log_returns), np.arange(len(self.days))[:, None], 0).max(axis=0)
        for weights, stop in zip(self.targets, stops, strict=True):
            unpriced |= (weights != 0) & (known_to < stop) & ~gone
        ids = self.outcomes.inputs.ids
        names = [f"{ids[asset]} (after {to_date(self.days[known_to[asset]])})" for asset in np.flatnonzero(unpriced)]
        detail = (
            f"No return is stored for {listed(names)}, which the book held. Each is carried at its last price, which "
            "hides any loss since. Upload the prices, or record the delisting with its return."
        )
        return [Notice("returns_missing", detail)] if names else []


def risk_records(holdings: Holdings, publications: Sequence[Publication]) -> list[RiskRecord]:
    """Each value at risk against the loss of the weights that it was published for, had they been left to drift.

    A halt's move counts where the book takes it. On its own day, the published weights may no longer hold the stock.
    """
    days, returns = holdings.days, holdings.booked
    found: dict[tuple[Horizon, float], list[tuple[int, float, float, float]]] = defaultdict(list)
    for one in (one for one in publications if one.weights and one.day >= days[0]):
        origin = int(days.searchsorted(one.day, side="right")) - 1
        weights = holdings.outcomes.weights(one.weights, one.entry.data_version)
        for row in one.risk["horizons"] if one.risk else ():
            horizon = Horizon(row["horizon_start"], row["horizon_end"])
            if one.risk and origin + horizon.end < len(days):
                loss = -weights @ np.expm1(returns[origin + horizon.start : origin + horizon.end + 1].sum(axis=0))
                limits = zip(one.risk["risk_levels"], row["value_at_risk"], row["expected_shortfall"], strict=True)
                for level, limit, shortfall in limits:
                    if limit is not None:
                        found[horizon, level].append((origin, loss, limit, shortfall or np.nan))
    return [_risk_record(days, *key, np.array(rows)) for key, rows in sorted(found.items())]


def _risk_record(days: DayArray, horizon: Horizon, level: float, rows: FloatArray) -> RiskRecord:
    origins, (losses, limits, shortfalls) = rows[:, 0].astype(np.int64), rows.T[1:]
    breached, chance = losses > limits, round(1 - level, 15)
    separate = breached[apart(origins, origins + sessions_apart(horizon))]
    tests, lit = count_breaches(separate[:, None].astype(np.float64), chance), separate[-PERIODS:]
    kupiec, independence, both = tests["kupiec"], tests["independence"], tests["conditional_coverage"]
    ratios = (losses / shortfalls)[breached & (shortfalls > 0)]
    return RiskRecord(
        **exceedances(level, (losses - limits)[:, None], overlap(days, days[origins], horizon)),
        horizon_start=horizon.start,
        horizon_end=horizon.end,
        breach_dates=iso_dates(days[origins[breached]]),
        kupiec_p_value=kupiec["p_value"] if kupiec else None,
        independence_p_value=independence["p_value"] if independence else None,
        conditional_coverage_p_value=both["p_value"] if both else None,
        shortfall_ratio=float(ratios.mean()) if len(ratios) else None,
        traffic_light=traffic_light(int(lit.sum()), len(lit), chance),
        light_observations=len(lit),
        light_breaches=int(lit.sum()),
    )


@dataclass(frozen=True)
class Earnings:
    """Over the sessions of `holdings` after the one at `first`."""

    holdings: Holdings
    publications: Sequence[Publication]
    first: int
    cost_bps: float

    @cached_property
    def _net(self) -> FloatArray:
        return self.holdings.book.net_returns(self.cost_bps * _BASIS_POINT)

    @cached_property
    def _forecasts(self) -> tuple[FloatArray, FloatArray]:
        """By day: the volatility last published before it, and the value at risk published for it."""
        days = self.holdings.days
        volatility, limit = np.full((2, len(days) + 1), np.nan)
        for one in self.publications:
            after, rows = int(days.searchsorted(one.day, side="right")), one.risk["horizons"] if one.risk else []
            volatility[after:] = rows[-1]["volatility"] if rows else np.nan
            if one.risk and rows and rows[0]["horizon_end"] == 1:
                limit[after] = rows[0]["value_at_risk"][int(np.argmax(one.risk["risk_levels"]))] or np.nan
        return volatility[:-1], limit[:-1]

    def summary(self) -> ReturnRecord | None:
        span, book = slice(self.first + 1, None), self.holdings.book
        gross, net, predicted = book.returns[span], self._net[span], self._forecasts[0][span]
        if np.isnan(self.holdings.log_returns[span]).all():
            return None
        # The book has a return on any day on which most of its assets trade.
        year = next(
            (float(np.median(p.strategy.years(p.cases))) for p in self.publications[::-1] if p.ids), TRADING_DAYS
        )
        known, falls, turnover = ~np.isnan(predicted), drawdowns(net), float(book.turnover[span].sum())
        expected = float(np.sqrt(np.mean(predicted[known] ** 2))) if known.any() else None
        seen = float(gross[known].std(ddof=1) * np.sqrt(year)) if known.sum() > 1 else None
        return ReturnRecord(
            days=len(gross),
            gross_return=float(np.prod(1 + gross) - 1),
            net_return=float(np.prod(1 + net) - 1),
            annual_return=float(np.prod(1 + net) ** (year / len(net)) - 1),
            volatility=float(gross.std(ddof=1) * np.sqrt(year)) if len(gross) > 1 else None,
            predicted_volatility=expected,
            volatility_ratio=seen / expected if seen is not None and expected else None,
            max_drawdown=float(falls.max()),
            drawdown=float(falls[-1]),
            turnover=turnover,
            costs=turnover * self.cost_bps * _BASIS_POINT,
            cost_bps=self.cost_bps,
        )

    def periods(self) -> list[PeriodRecord]:
        days, book, rows = self.holdings.days, self.holdings.book, []
        borders = np.maximum(np.append(days.searchsorted(self.holdings.starts), len(days) - 1), self.first).tolist()
        for tenure, start, stop in zip(self.holdings.tenures, borders, borders[1:], strict=False):
            if stop > start:
                rebalance, span = tenure.rebalance, slice(start + 1, stop + 1)
                rows.append(
                    PeriodRecord(
                        rebalance=rebalance.as_of.isoformat() if rebalance else None,
                        job_id=rebalance.job_id if rebalance else None,
                        withdrawn=bool(rebalance and rebalance.withdrawn_at),
                        start=to_date(days[start]).isoformat(),
                        end=to_date(days[stop]).isoformat(),
                        gross_return=float(np.prod(1 + book.returns[span]) - 1),
                        net_return=float(np.prod(1 + self._net[span]) - 1),
                        turnover=float(book.turnover[stop]),
                    )
                )
        return rows

    def days(self) -> list[DayRecord]:
        holdings, span = self.holdings, slice(self.first + 1, None)
        net, held = self._net[span], holdings.starts.searchsorted(holdings.days[span]) - 1
        dates = [tenure.rebalance.as_of.isoformat() if tenure.rebalance else None for tenure in holdings.tenures]
        columns = (holdings.book.returns[span], net, np.cumprod(1 + net), drawdowns(net), holdings.book.turnover[span])
        table = np.column_stack([*columns, *(forecast[span] for forecast in self._forecasts)]).tolist()
        return [
            DayRecord(
                date=day,
                gross_return=gross,
                net_return=after_costs,
                wealth=wealth,
                drawdown=fall,
                turnover=turnover,
                cost=turnover * self.cost_bps * _BASIS_POINT,
                predicted_volatility=None if np.isnan(volatility) else volatility,
                value_at_risk=None if np.isnan(limit) else limit,
                breached=None if np.isnan(limit) else -gross > limit,
                rebalance=dates[tenure],
            )
            for day, tenure, (gross, after_costs, wealth, fall, turnover, volatility, limit) in zip(
                iso_dates(holdings.days[span]), held.tolist(), table, strict=True
            )
        ]
