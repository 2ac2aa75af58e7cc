"""A backtest's forecasts put to work under one rule and one schedule of costs. Nothing is refitted."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray
from volcast.core.base.calendar import to_date
from volcast.core.base.errors import InputError, Notice
from volcast.core.data.batch import Horizon
from volcast.core.portfolio.backtest.ledger import Ledger, run_portfolio
from volcast.core.portfolio.backtest.market import Market
from volcast.core.portfolio.backtest.notices import flagged_weight, flagged_weight_notices
from volcast.core.portfolio.backtest.results import PortfolioResult
from volcast.core.portfolio.backtest.settlement import holding_returns
from volcast.core.portfolio.backtest.study import POST_HOC, Study, prepare_study
from volcast.core.portfolio.rule import Rule
from volcast.operations.backtests.stored import StoredRun
from volcast.operations.common.schemas import Schema, listed
from volcast.operations.evaluation.grid import (
    Grid,
    Selection,
    backtest_notices,
    read_flags,
    read_grid,
    row_query,
    with_benchmark,
)
from volcast.operations.evaluation.portfolios.accounts import Accounts, estimated_costs, read_accounts
from volcast.operations.evaluation.portfolios.rates import RateChoices, read_rates

_NO_SECTOR = "(none)"


class TradingChoices(Schema):
    cost_bps: float = Field(0, ge=0, lt=5000)
    """A flat cost on every purchase and sale, in basis points of the value traded."""
    costs: Literal["flat", "hasbrouck"] = "flat"
    """`hasbrouck` charges each stock its own cost, estimated from its daily closes, in place of `cost_bps`."""
    delisting_return: float = Field(0, ge=-1, le=10)
    """What a stock earns after its last price, when its data stops for good with no delisting return stored: -0.3
    loses 30%."""
    risk_aversion: float = Field(4, ge=0, le=100)
    """Of the investor whose utility sets `fee`."""
    benchmark: str | None = None
    """The model that the tests are against. By default `hist_12m` if it is among the models, else the first."""
    seed: int = Field(0, ge=0, lt=2**32)
    """Seed of the bootstrap. The same seed gives the same answer."""

    @model_validator(mode="after")
    def _one_cost(self) -> Self:
        if self.costs == "hasbrouck" and self.cost_bps:
            raise InputError("invalid_request", "Give `cost_bps` or `costs=hasbrouck`, not both.")
        return self


class PortfolioQuery(RateChoices, Selection, TradingChoices, Rule):
    pass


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

    @property
    def names(self) -> list[str]:
        return self.study.models + [POST_HOC] * (self.study.realized is not None)

    def variance(self, name: str) -> FloatArray:
        """What the portfolio ranks by, on all of the market's periods."""
        if name == POST_HOC and self.study.realized is not None:
            return self.study.realized
        return np.asarray(self.grid.forecasts[self.grid.models.index(name)])

    def ledger(self, name: str) -> Ledger:
        return run_portfolio(self.variance(name), self.study.market, self.study.rule, self.study.periods)

    def result(self, name: str) -> PortfolioResult:
        return self.study.result(name, self.variance(name))

    def flagged_weight(self, name: str, ledger: Ledger) -> FloatArray:
        """``[period]``. NaN for the post-hoc portfolio, which rests on no forecast."""
        if name == POST_HOC:
            return np.full(len(ledger.weights), np.nan)
        return flagged_weight(ledger.weights, self._flags(name))

    def flag_notices(self, ledgers: Mapping[str, Ledger]) -> list[Notice]:
        held = {name: (ledger.weights, self._flags(name)) for name, ledger in ledgers.items() if name != POST_HOC}
        return flagged_weight_notices(held, self.origins)

    def _flags(self, name: str) -> NDArray[np.uint16]:
        return np.asarray(self.flags[self.grid.models.index(name), self.study.periods])

    def sector_name(self, code: int) -> str:
        return self.sector_names[code] if code >= 0 else _NO_SECTOR


def open_portfolios(run: StoredRun, query: PortfolioQuery) -> Portfolios:
    horizon, accounts = query.main_horizon(run), read_accounts(run)
    rows = query.among(accounts.origins)
    origins, ends = accounts.origins[rows], accounts.ends[rows]
    asked = [name for name in query.model if name != POST_HOC]
    chosen = row_query(origins, with_benchmark(run, asked, query.benchmark))
    grid, flags = read_grid(run, horizon, origins, chosen), read_flags(run, horizon, origins, chosen)
    rates, cells = read_rates(run.service, query, accounts.days, origins, ends), (rows, grid.assets)
    earned, stopped = accounts.settlement.log_returns[grid.assets], accounts.settlement.stopped[cells]
    market = Market(
        holding_returns(earned, accounts.days, origins, ends, stopped, query.delisting_return),
        accounts.realized[cells],
        None if accounts.market_caps is None else accounts.market_caps[cells],
        None if accounts.sectors is None else accounts.sectors[cells],
        estimated_costs(run, accounts)[cells] if query.costs == "hasbrouck" else query.cost_bps / 10_000,
        rates.bill_rate,
        rates.factors,
        {name: table[cells] for name, table in accounts.characteristics.items()},
        origins,
        days_per_year=grid.years,
        trading=accounts.trading[cells],
    )
    rule = Rule.model_validate(query.model_dump(include=set(Rule.model_fields)))
    study = prepare_study(grid.models, grid.forecasts, market, rule, query.benchmark, query.risk_aversion, query.seed)
    ids = [run.layout.ids[asset] for asset in grid.assets.tolist()]
    notices = [*_market_notices(accounts, grid, rows, ids, query), *study.warnings, *rates.notices]
    if query.costs == "hasbrouck":
        market_used = run.request.market or "the members' average, since the backtest names no `market`"
        detail = f"Costs are estimated from daily closes against {market_used}. They run high for liquid stocks."
        notices.append(Notice("estimated_costs", detail))
    notices += backtest_notices(run)
    held = study.periods
    return Portfolios(
        study, grid, flags, horizon, ids, origins[held], ends[held], accounts.sector_names, rates.version, notices
    )


def _market_notices(accounts: Accounts, grid: Grid, rows: slice, ids: list[str], query: PortfolioQuery) -> list[Notice]:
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
