"""What the published weights earned: in all, by period and by day."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.base.calendar import iso_dates, to_date
from volcast.core.data.panel import TRADING_DAYS
from volcast.core.portfolio.record.book import Book, drawdowns, run_book
from volcast.operations.strategies.record.dividends import Dividends
from volcast.operations.strategies.record.financing import Financing
from volcast.operations.strategies.record.portfolio import Holdings
from volcast.operations.strategies.record.publications import Publication
from volcast.operations.strategies.record.schemas import DayRecord, PeriodRecord, ReturnRecord

_BASIS_POINT = 1e-4


@dataclass(frozen=True)
class Earnings:
    """Over the sessions of `holdings` after the one at `first`."""

    holdings: Holdings
    publications: Sequence[Publication]
    first: int
    cost_bps: float
    financing: Financing

    @cached_property
    def _book(self) -> Book:
        holdings = self.holdings
        starts = holdings.days.searchsorted(holdings.starts)
        return run_book(holdings.booked, starts, holdings.bought, self.financing.carry)

    @cached_property
    def _net(self) -> FloatArray:
        return self._book.net_returns(self.cost_bps * _BASIS_POINT)

    @cached_property
    def _per_session(self) -> FloatArray:
        """Returns before costs. One that spans several sessions is scaled by the root of their number."""
        return np.asarray(self._book.returns / np.sqrt(np.diff(self.holdings.places, prepend=-1)))

    @cached_property
    def _rebalances(self) -> list[str | None]:
        """By day: that of the weights which were held through it."""
        holdings = self.holdings
        dates = [tenure.rebalance.as_of.isoformat() if tenure.rebalance else None for tenure in holdings.tenures]
        return [dates[tenure] for tenure in np.maximum(holdings.starts.searchsorted(holdings.days) - 1, 0).tolist()]

    @cached_property
    def _forecasts(self) -> tuple[FloatArray, FloatArray]:
        """By day: the volatility last published before it, and the value at risk published for it.

        A rebalance that came late leaves daily runs with the risk of other weights, or of cash. Those do not count.
        """
        days, held = self.holdings.days, np.array([day or "" for day in self._rebalances])
        volatility, limit = np.full((2, len(days)), np.nan)
        for one in self.publications:
            after, rows = int(days.searchsorted(one.day, side="right")), one.risk["horizons"] if one.risk else []
            own = held[after:] == (one.rebalance or "")
            volatility[after:][own] = rows[-1]["volatility"] if rows else np.nan
            if one.risk and rows and rows[0]["horizon_end"] == 1 and own[:1].any() and one.day in days:
                limit[after] = rows[0]["value_at_risk"][int(np.argmax(one.risk["risk_levels"]))] or np.nan
        return volatility, limit

    def summary(self, dividends: Dividends) -> ReturnRecord | None:
        span, book = slice(self.first + 1, None), self._book
        gross, net, predicted = book.returns[span], self._net[span], self._forecasts[0][span]
        if np.isnan(self.holdings.log_returns[span]).all():
            return None
        # The book has a return on any day on which most of its assets trade.
        year = next(
            (float(np.median(p.strategy.years(p.cases))) for p in self.publications[::-1] if p.ids), TRADING_DAYS
        )
        known, falls, turnover = ~np.isnan(predicted), drawdowns(net), float(book.turnover[span].sum())
        expected = float(np.sqrt(np.mean(predicted[known] ** 2))) if known.any() else None
        scaled, sessions = self._per_session[span], int(self.holdings.places[-1] - self.holdings.places[self.first])
        seen = float(scaled[known].std(ddof=1) * np.sqrt(year)) if known.sum() > 1 else None
        return ReturnRecord(
            days=len(gross),
            basis=dividends.basis,
            price_only=dividends.price_only,
            gross_return=float(np.prod(1 + gross) - 1),
            net_return=float(np.prod(1 + net) - 1),
            annual_return=float(np.prod(1 + net) ** (year / sessions) - 1),
            volatility=float(scaled.std(ddof=1) * np.sqrt(year)) if len(gross) > 1 else None,
            predicted_volatility=expected,
            volatility_ratio=seen / expected if seen is not None and expected else None,
            max_drawdown=float(falls.max()),
            drawdown=float(falls[-1]),
            turnover=turnover,
            costs=turnover * self.cost_bps * _BASIS_POINT,
            cost_bps=self.cost_bps,
            bill_rate=self.financing.bill_rate,
            short_fee_bps=self.financing.short_fee_bps,
        )

    def periods(self) -> list[PeriodRecord]:
        days, book, rows = self.holdings.days, self._book, []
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
        net = self._net[span]
        columns = (self._book.returns[span], net, np.cumprod(1 + net), drawdowns(net), self._book.turnover[span])
        table = np.column_stack([*columns, *(forecast[span] for forecast in self._forecasts)]).tolist()
        breaches = (-self._per_session > self._forecasts[1])[span].tolist()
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
                breached=None if np.isnan(limit) else breached,
                rebalance=rebalance,
            )
            for day, rebalance, breached, (gross, after_costs, wealth, fall, turnover, volatility, limit) in zip(
                iso_dates(holdings.days[span]), self._rebalances[span], breaches, table, strict=True
            )
        ]
