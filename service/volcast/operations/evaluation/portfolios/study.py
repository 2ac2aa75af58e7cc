"""A backtest's forecasts put to work under one rule and one schedule of costs. Nothing is refitted."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray, IntArray
from volcast.core.base.calendar import to_date
from volcast.core.base.errors import Notice, TooLargeError
from volcast.core.data.batch import Horizon
from volcast.core.data.panel import PERCENT
from volcast.core.portfolio.backtest.gibbs import FEWEST_DAYS
from volcast.core.portfolio.backtest.halts import late_trade_notices, reopening_moves
from volcast.core.portfolio.backtest.ledger import Ledger
from volcast.core.portfolio.backtest.market import Market
from volcast.core.portfolio.backtest.notices import flagged_weight, flagged_weight_notices
from volcast.core.portfolio.backtest.paths import DailyPaths
from volcast.core.portfolio.backtest.references import EQUAL_WEIGHTED, MARKET, Reference, references
from volcast.core.portfolio.backtest.results import PortfolioResult
from volcast.core.portfolio.backtest.settlement import holding_returns
from volcast.core.portfolio.backtest.study import POST_HOC, Study, prepare_study
from volcast.core.portfolio.rebalance import covariance_for
from volcast.core.portfolio.rule import Rule
from volcast.ingest.common.symbols import normalise_symbol
from volcast.operations.backtests.request import BacktestRequest
from volcast.operations.backtests.stored import StoredRun
from volcast.operations.common.doubts import untyped_notices
from volcast.operations.common.schemas import listed
from volcast.operations.evaluation.grid import (
    Grid,
    backtest_notices,
    read_flags,
    read_grid,
    row_query,
    with_benchmark,
)
from volcast.operations.evaluation.portfolios.accounts import Accounts, estimated_costs, read_accounts, read_bars
from volcast.operations.evaluation.portfolios.options import PortfolioChoices
from volcast.operations.evaluation.portfolios.rates import read_rates
from volcast.operations.evaluation.portfolios.trading import StoredDecisions, Trader
from volcast.operations.forecasting.findings import new_ticker_notices
from volcast.operations.forecasting.tickers import renamed_tickers

_NO_SECTOR = "(none)"


@dataclass(frozen=True)
class Portfolios:
    """`origins` and `ends` are those of the periods that every portfolio covers."""

    study: Study
    grid: Grid
    flags: NDArray[np.uint16]
    horizon: Horizon
    ids: list[str]
    origins: DayArray
    ends: DayArray
    sector_names: list[str]
    indicator_version: int | None
    notices: list[Notice]
    trader: Trader
    index: Market | None

    @property
    def names(self) -> list[str]:
        return self.study.models + [POST_HOC] * (self.study.realized is not None)

    def variance(self, name: str) -> FloatArray:
        """What the portfolio ranks by, on all of the market's periods."""
        if name == POST_HOC and self.study.realized is not None:
            return self.study.realized
        return np.asarray(self.grid.forecasts[self.grid.models.index(name)])

    def ledger(self, name: str) -> Ledger:
        return self.study.ledger(name, self.variance(name)) if name in self.names else self.references[name].ledger

    @cached_property
    def references(self) -> dict[str, Reference]:
        """A model that has one of their names keeps it."""
        stocks = np.asarray((self.grid.forecasts > 0).any(axis=0))
        found = references(self.study.market, stocks, self.study.periods, self.index)
        return {name: one for name, one in found.items() if name not in self.trader.run.request.labels}

    def refuse_if_slow(self, names: Iterable[str]) -> None:
        if self.study.decide is not self.trader:
            return
        own = set(names).intersection(self.names)
        seconds = sum(self.trader.seconds(name, self.variance(name), self.study.periods) for name in own)
        try:
            self.trader.run.service.refuse_if_slow(seconds)
        except TooLargeError as error:
            detail = (
                f"These weights would take about {seconds:.0f} s, too long for an answer at once "
                f"(VOLCAST_MAX_REQUEST_SECONDS). POST the same options to /v1/backtests/{self.trader.run.job.id}"
                "/portfolios with `Prefer: respond-async`, and then name that job here with `job`."
            )
            raise TooLargeError(error.code, detail) from None

    def result(self, name: str) -> PortfolioResult:
        return self.study.result(name, self.variance(name))

    def flagged_weight(self, name: str, ledger: Ledger) -> FloatArray:
        """``[period]``. NaN for a portfolio that rests on no forecast."""
        if name not in self.grid.models:
            return np.full(len(ledger.weights), np.nan)
        return flagged_weight(ledger.weights, self._flags(name))

    def holding_notices(self, ledgers: Mapping[str, Ledger]) -> list[Notice]:
        held = {
            name: (ledger.weights, self._flags(name)) for name, ledger in ledgers.items() if name in self.grid.models
        }
        notices, moves = flagged_weight_notices(held, self.origins), self.study.market.reopenings
        if moves is None:
            return notices
        late = {name: ledger.late_trades for name, ledger in ledgers.items() if ledger.late_trades is not None}
        return notices + late_trade_notices(late, self.origins, self.ids, moves[self.study.periods])

    def _flags(self, name: str) -> NDArray[np.uint16]:
        return np.asarray(self.flags[self.grid.models.index(name), self.study.periods])

    def sector_name(self, code: int) -> str:
        return self.sector_names[code] if code >= 0 else _NO_SECTOR


def open_portfolios(run: StoredRun, query: PortfolioChoices, stored: StoredDecisions | None = None) -> Portfolios:
    request = run.request
    assert isinstance(request, BacktestRequest)
    horizon, accounts = query.main_horizon(run), read_accounts(run)
    rows = query.among(accounts.origins)
    origins, ends = accounts.origins[rows], accounts.ends[rows]
    asked = [name for name in query.model if name not in {POST_HOC, EQUAL_WEIGHTED, MARKET} - set(request.labels)]
    chosen = row_query(origins, with_benchmark(run, asked, query.benchmark))
    grid, flags = read_grid(run, horizon, origins, chosen), read_flags(run, horizon, origins, chosen)
    rates, cells = read_rates(run.service, query, accounts.days, origins, ends), (rows, grid.assets)
    earned, stopped = accounts.settlement.log_returns[grid.assets], accounts.settlement.stopped[cells]
    returns = holding_returns(earned, accounts.days, origins, ends, stopped, query.delisting_return)
    ids = [run.layout.ids[asset] for asset in grid.assets.tolist()]
    traits, lacking = {name: table[cells] for name, table in accounts.characteristics.items()}, list[Notice]()
    if query.characteristics:
        supplied, lacking = query.characteristics.at_origins(ids, origins, np.asarray((grid.forecasts > 0).any(axis=0)))
        traits |= supplied
    market = Market(
        returns,
        accounts.realized[cells],
        None if accounts.market_caps is None else accounts.market_caps[cells],
        None if accounts.sectors is None else accounts.sectors[cells],
        query.cost_bps / 10_000 if query.costs == "flat" else estimated_costs(run, accounts, query.costs).costs[cells],
        rates.bill_rate,
        rates.factors,
        traits,
        origins,
        days_per_year=grid.years,
        trading=accounts.trading[cells],
        ids=ids,
        short_fee=(query.short_fee_bps or 0) / 10_000 / 12,
        paths=DailyPaths.of(earned, accounts.days, origins, ends, returns),
        reopenings=reopening_moves(earned, accounts.days, origins, accounts.trading[cells], returns),
    )
    rule, renamings = (query.rule, []) if request.series else _with_tickers(run, query.rule)
    covariance = covariance_for(rule, query.covariance or request.covariance)
    trader = Trader(run, rule, covariance, horizon, grid, market, accounts.sector_names)
    choices = (
        query.benchmark,
        query.risk_aversion,
        query.seed,
        (stored or trader) if covariance or rule.needs_solver else None,
    )
    study = prepare_study(grid.models, grid.forecasts, market, rule, *choices)
    notices = [*_market_notices(accounts, grid, rows, ids, query), *study.warnings, *rates.notices, *renamings]
    if query.costs != "flat":
        candidates = np.asarray((grid.forecasts > 0).any(axis=0))
        notices.append(_cost_notice(run, accounts, query.costs, cells, candidates))
        borrowed = candidates & ~estimated_costs(run, accounts, query.costs).estimated[cells]
        notices += _borrowed_cost_notices(borrowed, origins, ids)
    if query.costs == "range":
        notices += _mismatch_notices(read_bars(run, accounts).mismatched[grid.assets], accounts.days, origins, ids)
    if covariance and rule.optimised and not covariance.takes_forecasts:
        detail = f"`{covariance.name}` has variances of its own, so the models hardly differ in their weights."
        notices.append(Notice("forecasts_unused", f"{detail} Set the covariance's `variances` to `forecast`."))
    untyped = sorted(accounts.untyped.intersection([*ids, request.market]))
    notices += untyped_notices(untyped, "each portfolio's", ", and run the backtest again")
    notices += lacking + backtest_notices(run)
    dates = origins[study.periods], ends[study.periods]
    index = None if request.market is None else _index(request.market, accounts, origins, ends)
    return Portfolios(
        study, grid, flags, horizon, ids, *dates, accounts.sector_names, rates.version, notices, trader, index
    )


def _cost_notice(
    run: StoredRun, accounts: Accounts, method: str, cells: tuple[slice, IntArray], held: BoolArray
) -> Notice:
    mean, floor = (
        1e4 * estimated_costs(run, accounts, method, shuffled).costs[cells][held].mean() for shuffled in (False, True)
    )
    market = run.request.market or "the members' average, since the backtest names no `market`"
    source = f"closes against {market}" if method == "hasbrouck" else "highs, lows and closes"
    detail = (
        f"Costs are estimated from daily {source}. They average {mean:.1f} bp, and run high for liquid stocks: with "
        f"the days shuffled, which leaves no trace of a spread, the estimator still finds {floor:.1f} bp."
    )
    return Notice("estimated_costs", detail)


def _borrowed_cost_notices(borrowed: BoolArray, origins: DayArray, ids: list[str]) -> list[Notice]:
    names = [
        f"{ids[stock]} ({', '.join(sorted({str(to_date(day).year) for day in origins[borrowed[:, stock]]}))})"
        for stock in np.flatnonzero(borrowed.any(axis=0)).tolist()
    ]
    detail = (
        f"With under {FEWEST_DAYS} usable days in a year, these have no cost of their own, and take that of a like "
        f"stock: {listed(names)}. A stock that is new, halted or failing may cost more to trade."
    )
    return [Notice("borrowed_costs", detail)] if names else []


def _mismatch_notices(mismatched: BoolArray, days: DayArray, origins: DayArray, ids: list[str]) -> list[Notice]:
    if not len(stocks := np.flatnonzero(mismatched[:, days.searchsorted(origins)].any(axis=1))):
        return []
    detail = (
        f"In some years the close of {listed([ids[stock] for stock in stocks.tolist()])} often lies outside its range, "
        "as an adjusted close does beside a raw high and low, or the range is just the open and close. Those years "
        "take the cost of a like stock, or of another year. Send traded highs and lows, and the raw close beside "
        "`adj_close`."
    )
    return [Notice("mismatched_bars", detail)]


def _with_tickers(run: StoredRun, rule: Rule) -> tuple[Rule, list[Notice]]:
    """A bound follows its stock through a change of ticker, as it does live."""
    rule = rule.with_ids(normalise_symbol)
    renamed = renamed_tickers(run.service, rule.ids, run.layout.ids, run.job.data_version)
    notices = new_ticker_notices(renamed.items())
    return rule.with_ids(lambda name: renamed.get(name, name)), notices


def _index(symbol: str, accounts: Accounts, origins: DayArray, ends: DayArray) -> Market:
    assert accounts.index is not None
    days, moves = accounts.index.days, accounts.index.moves[None] / PERCENT
    returns = holding_returns(moves, days, origins, ends)
    return Market(returns, ids=[symbol], paths=DailyPaths.of(moves, days, origins, ends, returns))


def _market_notices(
    accounts: Accounts, grid: Grid, rows: slice, ids: list[str], query: PortfolioChoices
) -> list[Notice]:
    def named(marked: BoolArray) -> str:
        """The stocks marked in any period."""
        return listed([ids[asset] for asset in np.flatnonzero(marked.any(axis=0)).tolist()])

    notices, forecast, sold = [], np.asarray(~np.isnan(grid.forecasts).all(axis=0)), accounts.settlement
    halted, delisted, stopped = (
        forecast & kind[rows, grid.assets] for kind in (sold.halted, sold.delisted, sold.stopped)
    )
    if delisted.any():
        detail = f"Delisted: {named(delisted)}. A holding earns its return to the last price"
        notices.append(Notice("delistings", f"{detail}, and then the delisting return that is stored with it."))
    if stopped.any():
        detail = f"The data of {named(stopped)} stops for good. A holding earns its return to the last price"
        notices.append(Notice("delistings", f"{detail}, and then `delisting_return`, {query.delisting_return:g}."))
    if halted.any():
        detail = f"Not trading at a rebalance: {named(halted)}. A holding is sold at the price at which it reopened"
        notices.append(Notice("halts", f"{detail}, and that move counts in the month before the rebalance."))
    if (lacking := accounts.lacking[rows].sum(axis=1)).any():
        origin = int(grid.origins[lacking.argmax()])
        members = accounts.members[accounts.days.searchsorted(origin)].sum()
        detail = (
            f"At {to_date(origin)}, {lacking.max()} of {members} members have no data, and some lack it at "
            f"{np.count_nonzero(lacking)} of {len(lacking)} origins. Those without are often the ones that failed, "
            "so the returns carry survivorship bias."
        )
        notices.append(Notice("survivorship_bias", detail))
    elif not ((delisted | stopped).any() or (forecast.any(axis=0) & ~forecast[-1]).any()):
        detail = "No stock leaves the sample. If the list was drawn up later, the returns carry survivorship bias."
        notices.append(Notice("survivorship_bias", detail))
    if accounts.unfinished is not None and (query.end is None or query.end >= to_date(accounts.unfinished)):
        detail = f"The origin {to_date(accounts.unfinished)} is left out: the data does not cover the month after it."
        notices.append(Notice("unfinished_month", detail))
    return notices
