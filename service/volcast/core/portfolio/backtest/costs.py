"""Each stock's trading cost at each origin (Conrad, Kleen and Lönn, 2023, section 7.2.1)."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray, IntArray
from volcast.core.base.calendar import period_of
from volcast.core.base.errors import InputError
from volcast.core.portfolio.backtest.gibbs import FEWEST_DAYS, effective_costs
from volcast.core.portfolio.backtest.market import average_return
from volcast.core.portfolio.backtest.range_spread import range_costs
from volcast.core.statistics.line import Line

_REGRESSION_DAYS = 90
_FEWEST_REGRESSION_DAYS = 15


@dataclass(frozen=True)
class TradingCosts:
    """``[period, asset]``: `costs` as fractions of the value traded, and whether each is the stock's own estimate."""

    costs: FloatArray
    estimated: BoolArray

    @property
    def nbytes(self) -> int:
        return self.costs.nbytes + self.estimated.nbytes


def hasbrouck_costs(
    log_returns: FloatArray,
    market: FloatArray | None,
    days: DayArray,
    origins: DayArray,
    market_caps: FloatArray | None = None,
    seed: int = 0,
    members: BoolArray | None = None,
    close_in_range: FloatArray | None = None,
    shuffled: bool = False,
) -> TradingCosts:
    """Costs estimated for each calendar year from `log_returns` ``[asset, day]`` and `market` ``[day]``.

    A trade pays the cost of its own year: this measures what it cost, and no weight depends on it. A year too short for
    any estimate takes the nearest earlier one, else the nearest later. A stock with no estimate takes that of its match
    by idiosyncratic volatility and `market_caps` ``[period, asset]``.

    `members` ``[day, asset]`` keeps a later member out of the others' costs. Those at a year's start are sampled
    apart from the rest, and their average stands in for a `market` that is not given.

    With `close_in_range` ``[asset, day]`` the estimate is that of `range_costs`. With `shuffled` each year's days are
    in random order, which leaves no bounce: what is then found is the estimator's floor.
    """
    shape = (len(origins), len(log_returns))
    if log_returns.shape[1:] != days.shape or (market is not None and market.shape != days.shape):
        raise InputError("unequal_lengths", "Daily returns, market returns and dates must cover the same days.")
    if market_caps is not None and market_caps.shape != shape:
        raise InputError("unequal_lengths", f"`market_caps` has shape {market_caps.shape}, but must be {shape}.")
    if np.isinf(log_returns).any() or (market is not None and np.isinf(market).any()):
        raise InputError("invalid_return", "A daily return is infinite. Mend it, or mark it missing.")
    years, origin_years = period_of(days, "monthly") // 12, period_of(origins, "monthly") // 12
    members = np.ones(log_returns.shape[::-1], dtype=np.bool_) if members is None else members
    joined = np.logical_or.accumulate(members)
    founders = {year: _founders(log_returns, members, years == year) for year in np.unique(years).tolist()}
    if market is None:
        market = np.concatenate([average_return(log_returns[:, years == year][own]) for year, own in founders.items()])

    @cache
    def estimates_in(year: int) -> FloatArray:
        found, span = np.full(len(log_returns), np.nan), years == year
        order = np.random.default_rng(seed).permutation(np.flatnonzero(span)) if shuffled else np.flatnonzero(span)
        for stocks in (founders[year], joined[span][-1] & ~founders[year]):
            returns = log_returns[:, order][stocks]
            if close_in_range is None:
                found[stocks] = effective_costs(returns, market[order], seed + year % 1000)
            else:
                found[stocks] = range_costs(returns, close_in_range[:, order][stocks])
        return found

    def estimates_for(wanted: int) -> FloatArray:
        for year in sorted(founders, key=lambda year: (year > wanted, abs(year - wanted))):
            if not np.isnan(estimates_in(year)).all():
                return estimates_in(year)
        if close_in_range is not None:
            detail = f"Costs from the range need {FEWEST_DAYS} days with `high`, `low` and `close` in one calendar year"
            raise InputError(
                "missing_input", f"{detail}, and no stock has them. Use `hasbrouck` or a flat cost instead."
            )
        raise InputError(
            "too_short",
            f"Hasbrouck costs need {FEWEST_DAYS} daily returns of a stock and the market in one calendar year, "
            "and no stock has them. Use a flat cost instead.",
        )

    costs = np.empty(shape)
    for year in np.unique(origin_years).tolist():
        costs[origin_years == year] = estimates_for(year)
    estimated = ~np.isnan(costs)
    for period in np.flatnonzero(~estimated.all(axis=1)):
        traits = [idiosyncratic_volatility(log_returns, market, days, origins[period])]
        traits += [] if market_caps is None else [market_caps[period]]
        known = joined[max(days.searchsorted(origins[period], side="right") - 1, 0)]
        known = known if estimated[period, known].any() else np.ones_like(known)
        costs[period, known] = matched(costs[period, known], np.array(traits)[:, known])
    return TradingCosts(np.nan_to_num(costs), estimated)  # What is left has never been a member, and is not traded.


def _founders(log_returns: FloatArray, members: BoolArray, year: BoolArray) -> BoolArray:
    """The members on the `year`'s first day that has any, or if those make no market, on any of its days."""
    peopled = np.flatnonzero(members.any(axis=1))
    first: BoolArray = members[peopled[min(int(peopled.searchsorted(year.argmax())), len(peopled) - 1)]]
    enough = (~np.isnan(log_returns[:, year][first])).any(axis=1).sum() > 1
    return first if enough else first | members[year].any(axis=0)


def matched(costs: FloatArray, traits: FloatArray) -> FloatArray:
    """`costs` ``[asset]`` with each gap filled from the stock nearest in the ranks of `traits` ``[trait, asset]``.

    Distance is Euclidean, over the traits that the stock has (after Novy-Marx and Velikov, 2016). With none, or no
    stock to compare them with, it gets the mean cost.
    """
    ranks = np.array([_percentile_ranks(trait) for trait in traits])
    donors = np.flatnonzero(~np.isnan(costs))
    filled = np.where(np.isnan(costs), costs[donors].mean(), costs)
    for asset in np.flatnonzero(np.isnan(costs) & ~np.isnan(ranks).all(axis=0)):
        own = ranks[~np.isnan(ranks[:, asset])]
        distance = np.square(own[:, donors] - own[:, [asset]]).sum(axis=0)
        if not np.isnan(distance).all():
            filled[asset] = costs[donors[np.nanargmin(distance)]]
    return filled


def idiosyncratic_volatility(log_returns: FloatArray, market: FloatArray, days: DayArray, origin: int) -> FloatArray:
    """``[asset]``: the residual deviation of 90-day regressions on the market, averaged over the origin's month."""
    stop = int(np.searchsorted(days, origin, side="right"))
    months = period_of(days[:stop], "monthly")
    ends = np.flatnonzero(months == months.max(initial=np.iinfo(np.int64).min)) + 1
    if len(ends) == 0:
        return np.full(len(log_returns), np.nan)
    columns: IntArray = np.arange(max(0, ends[0] - _REGRESSION_DAYS), stop)
    windows = ((columns[:, None] < ends) & (columns[:, None] >= ends - _REGRESSION_DAYS)).astype(np.float64)
    usable = ~np.isnan(log_returns[:, columns] + market[columns])
    y, x = np.where(usable, log_returns[:, columns], 0.0), np.where(usable, market[columns], 0.0)
    count, *sums = (table @ windows for table in (usable, x, y, x * x, x * y, y * y))
    enough, freedom = count >= _FEWEST_REGRESSION_DAYS, np.maximum(count * (count - 2), 1)
    deviations = np.sqrt(Line.from_sums(count, *sums).squared_residuals / freedom) * enough
    return np.where(enough.any(axis=1), deviations.sum(axis=1) / np.maximum(enough.sum(axis=1), 1), np.nan)


def _percentile_ranks(values: FloatArray) -> FloatArray:
    """Ranks as fractions, so that a trait which more stocks have does not count for more. Ties share a rank."""
    known = np.sort(values[~np.isnan(values)])
    middle = (np.searchsorted(known, values) + np.searchsorted(known, values, side="right")) / 2
    return np.where(np.isnan(values), np.nan, middle / max(len(known), 1))
