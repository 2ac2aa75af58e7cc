"""What the book held and what its stocks returned, and how the published value at risk held."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray, IntArray
from volcast.core.base.calendar import iso_dates, to_date
from volcast.core.base.errors import Notice
from volcast.core.data.batch import Horizon
from volcast.core.evaluation.density.calibration import count_breaches
from volcast.core.portfolio.backtest.halts import is_weekday, last_trade_by, without_padding
from volcast.core.portfolio.backtest.settlement import Delisting, Settlement, paid_out, settle
from volcast.core.portfolio.record.traffic_light import FEWEST_PERIODS, PERIODS, apart, overlapping_light
from volcast.operations.common.schemas import listed
from volcast.operations.evaluation.portfolios.accounts import delistings_of, trading_on
from volcast.operations.strategies.definition import Strategy
from volcast.operations.strategies.record.forecasts import exceedances, overlap, sessions_apart
from volcast.operations.strategies.record.outcomes import Outcomes
from volcast.operations.strategies.record.publications import Publication
from volcast.operations.strategies.record.schemas import RiskRecord
from volcast.operations.strategies.record.timeline import Tenure

_LEAD_DAYS = 6  # Enough to see a padded halt that began before the book's first day.


@dataclass(frozen=True)
class Holdings:
    """The book from its first tenure to the last session with data. `targets` are ``[tenure, asset]``."""

    outcomes: Outcomes
    tenures: Sequence[Tenure]
    targets: FloatArray
    strategy: Strategy

    @cached_property
    def starts(self) -> DayArray:
        return np.array([tenure.start for tenure in self.tenures])

    @cached_property
    def days(self) -> DayArray:
        return self.outcomes.sessions(self.starts, self.targets)

    @cached_property
    def passed_over(self) -> DayArray:
        """Days on which the market is known to have been open, but which are not among `days`."""
        return np.setdiff1d(self.outcomes.open_days(self.strategy, int(self.days[0]), int(self.days[-1])), self.days)

    @cached_property
    def places(self) -> IntArray:
        """Of `days`, among the market's sessions."""
        return np.arange(len(self.days)) + self.passed_over.searchsorted(self.days)

    @cached_property
    def log_returns(self) -> FloatArray:
        return self.outcomes.log_returns(self.days)

    @cached_property
    def _moves(self) -> tuple[DayArray, FloatArray]:
        """From a few days before the first: the days, and the log returns ``[day, asset]`` from trade to trade."""
        calendar = self.outcomes.calendar
        days = np.append(calendar[calendar < self.days[0]][-_LEAD_DAYS:], self.days)
        moves = without_padding(self.outcomes.log_returns(days, with_delistings=False).T).T
        for asset, day, _ in self._delistings:  # Unchanged prices that lead up to one are a halt, however few.
            since = last_trade_by(self.outcomes.inputs.study.panel.assets[asset], day)
            moves[(since < days) & (days <= day) & (moves[:, asset] == 0), asset] = np.nan
        moves[0] = 0.0  # Or a stock that is halted from the next day would pass for one that is not yet listed.
        return days, moves

    @cached_property
    def _delistings(self) -> list[Delisting]:
        return [one for one in delistings_of(list(self.outcomes.inputs.study.panel.assets)) if one.day <= self.days[-1]]

    @cached_property
    def _priced(self) -> BoolArray:
        """``[tenure, asset]``, at its start. A weekend, on which a month of coins may end, is no halt."""
        days, moves = self._moves
        since = np.maximum.accumulate(np.where(is_weekday(days), np.arange(len(days)), 0))
        places = days.searchsorted(self.starts).tolist()
        return np.array([~np.isnan(moves[since[place] : place + 1]).all(axis=0) for place in places])

    @cached_property
    def _bought_last(self) -> BoolArray:
        """``[tenure, asset]``: at the close of its last day of trading, since its delisting was not yet on record."""
        is_last = np.zeros(self.targets.shape, dtype=np.bool_)
        for asset, day, _ in self._delistings:
            is_last[self.starts == day, asset] = True
        return np.asarray(is_last & self._priced & (self.targets != 0))

    @cached_property
    def _tradable(self) -> BoolArray:
        return self._priced & trading_on(self.outcomes.inputs, self.starts) | self._bought_last

    @cached_property
    def _settlement(self) -> Settlement:
        """A stock with no price at a rebalance is traded at its next, and that move is booked on the rebalance's day.

        The shares held before bear it, and those bought then do not. But those bought at a last close bear the
        delisting that follows it.
        """
        days, moves = self._moves
        delistings = [
            one._replace(day=one.day + int(self._bought_last[self.starts == one.day, one.asset].any()))
            for one in self._delistings
        ]
        settled = settle(
            paid_out(moves.T, days, self.starts, delistings), days, self.starts, self._tradable, delistings
        )
        return replace(settled, log_returns=settled.log_returns[:, -len(self.days) :])

    @cached_property
    def bought(self) -> FloatArray:
        """The `targets`, with cash in place of a stock that had made its last trade before."""
        gone = self.outcomes.delisted_by(self.starts) | self._settlement.delisted
        return np.where(gone & ~self._tradable & ~self._settlement.halted, 0.0, self.targets)

    def revived(self, first: int) -> list[str]:
        """The holdings whose moves after `first` are left out, because they follow a delisting."""
        (days, moves), names = self._moves, []
        for asset, day, _ in self._delistings:
            later = days[(days > max(day, self.days[first])) & (np.abs(moves[:, asset]) > 0)][:1]
            tenure = int(self.starts.searchsorted(later[0])) - 1 if len(later) else -1
            if (
                tenure >= 0
                and self.targets[tenure, asset]
                and (self.starts[tenure] <= day or not self.bought[tenure, asset])
            ):
                names.append(f"{self.outcomes.inputs.ids[asset]} from {to_date(later[0])}")
        return names

    @cached_property
    def booked(self) -> FloatArray:
        """Log returns ``[day, asset]`` with no gaps, each on the day on which the book takes it."""
        settled = self._settlement.log_returns.T
        return np.where(np.isnan(settled), 0.0, settled)

    @cached_property
    def _late_trades(self) -> list[tuple[int, int, bool]]:
        """The place in `days` of each rebalance at which an asset had no price, and whether it was held before."""
        sold, before = self._settlement, np.vstack([0 * self.targets[:1], self.targets[:-1]]) != 0
        late = sold.halted | (sold.delisted & ~self.outcomes.delisted_by(self.starts))
        cells, places = np.argwhere(late & (before | (self.targets != 0))).tolist(), self.days.searchsorted(self.starts)
        return [(int(places[tenure]), asset, bool(before[tenure, asset])) for tenure, asset in cells]

    def traded_late(self, first: int) -> list[str]:
        """What was traded at its next price or its delisting, where that bears on the days after `first`."""
        ids, moves = self.outcomes.inputs.ids, np.expm1(self.booked)
        return [
            f"{ids[asset]} on {to_date(self.days[place])} ({moves[place, asset]:+.1%})"
            for place, asset, was_held in self._late_trades
            if place > first or (place == first and not was_held)
        ]

    def booked_before(self, start: int) -> list[Notice]:
        """Of holdings whose next price came after the day `start`, but was booked by then."""
        names = []
        for place, asset, was_held in self._late_trades:
            moves = without_padding(self.log_returns.T[[asset]])[0]
            later = place + 1 + np.flatnonzero(~np.isnan(moves[place + 1 :]))
            if was_held and len(later) and self.days[place] <= start < self.days[later[0]]:
                dates = f"on {to_date(self.days[later[0]])}, booked on {to_date(self.days[place])}"
                names.append(f"{self.outcomes.inputs.ids[asset]} ({np.expm1(moves[later[0]]):+.1%} {dates})")
        detail = (
            f"The window starts inside a halt, so it leaves out the move that ended it: {listed(names)}. Start before "
            "the day on which it is booked to count it."
        )
        return [Notice("halt_before_start", detail)] if names else []

    def since(self, first: int) -> FloatArray:
        """The `targets` from that in force after the session at `first`."""
        return self.targets[int(self.starts.searchsorted(self.days[first], side="right")) - 1 :]

    def notices(self, first: int) -> list[Notice]:
        """A holding without a price is carried at its last, which hides a loss."""
        unpriced, (gone,) = np.zeros(self.targets.shape[1], dtype=np.bool_), self.outcomes.delisted_by(self.days[-1:])
        stops = np.append(self.days.searchsorted(self.starts[1:]), len(self.days) - 1).tolist()
        known_to = np.where(~np.isnan(self.log_returns), np.arange(len(self.days))[:, None], 0).max(axis=0)
        for weights, stop in zip(self.since(first)[::-1], stops[::-1], strict=False):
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
    A loss that spans more sessions than its horizon, since some have no data, is scaled by the root of their number.
    """
    days, returns, places = holdings.days, holdings.booked, holdings.places
    found: dict[tuple[Horizon, float], list[tuple[int, float, float, float]]] = defaultdict(list)
    for one in (one for one in publications if one.weights and one.day in days):
        origin = int(days.searchsorted(one.day))
        weights = holdings.outcomes.weights(one.weights, one.entry.data_version)
        for row in one.risk["horizons"] if one.risk else ():
            horizon = Horizon(row["horizon_start"], row["horizon_end"])
            first, last = places.searchsorted(places[origin] + np.array([horizon.start, horizon.end])).tolist()
            if one.risk and last < len(days):
                stretch = (places[last] - places[first - 1]) / (horizon.end - horizon.start + 1)
                loss = -weights @ np.expm1(returns[first : last + 1].sum(axis=0)) / np.sqrt(stretch)
                limits = zip(one.risk["risk_levels"], row["value_at_risk"], row["expected_shortfall"], strict=True)
                for level, limit, shortfall in limits:
                    if limit is not None:
                        found[horizon, level].append((origin, loss, limit, shortfall or np.nan))
    return [_risk_record(days, *key, np.array(rows)) for key, rows in sorted(found.items())]


def _risk_record(days: DayArray, horizon: Horizon, level: float, rows: FloatArray) -> RiskRecord:
    origins, (losses, limits, shortfalls) = rows[:, 0].astype(np.int64), rows.T[1:]
    breached, chance = losses > limits, round(1 - level, 15)
    chosen = apart(origins, origins + sessions_apart(horizon))
    separate, light = breached[chosen], overlapping_light(breached, chosen[-PERIODS:], chance)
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
        traffic_light=light,
        light_too_early=light == "green" and len(lit) < FEWEST_PERIODS,
        light_observations=len(lit),
        light_breaches=int(lit.sum()),
    )
