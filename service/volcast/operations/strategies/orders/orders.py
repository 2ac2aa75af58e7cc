"""Orders: from the positions and cash that a caller holds to the weights in force."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Literal

import numpy as np
from sqlalchemy import Connection

from volcast.core.base.arrays import FloatArray
from volcast.core.base.calendar import to_date, to_day
from volcast.core.base.errors import InputError, Notice
from volcast.core.portfolio.orders import Account, Terms, cash_after, size_orders
from volcast.operations.common.schemas import listed, warning_rows
from volcast.operations.common.service import Service
from volcast.operations.data.prices import Quote, read_quotes
from volcast.operations.forecasting.findings import new_ticker_notices
from volcast.operations.forecasting.limits import check_limit
from volcast.operations.strategies.corrections import correction_notices
from volcast.operations.strategies.definition import Strategy
from volcast.operations.strategies.manage import find_strategy, rebalance_in_force
from volcast.operations.strategies.orders.pricing import Pricing, last_day_read, pricing_day
from volcast.operations.strategies.orders.restatements import restated_ahead, restated_since
from volcast.operations.strategies.orders.schemas import OrderRequest, OrderRow, OrdersAnswer, SizedPosition
from volcast.operations.strategies.record.publications import published_weights_of
from volcast.operations.strategies.schedule import next_session
from volcast.store.job_tables import rebalances
from volcast.store.strategies import Rebalance, find_rebalances
from volcast.store.tickers import Renamings
from volcast.store.versions import pinned_version

_BASIS_POINT = 1e-4
_NOTABLE_GAP = 0.01


@dataclass(frozen=True)
class Wishes:
    """The weights and the request's tables, all by today's tickers."""

    weights: dict[str, float]
    shares: dict[str, float]
    prices: dict[str, float]
    lots: dict[str, float]
    skipped: set[str]
    notices: list[Notice]

    @property
    def symbols(self) -> list[str]:
        return sorted(
            symbol for symbol in {*self.weights, *self.shares} if self.weights.get(symbol) or self.shares.get(symbol)
        )


def make_orders(service: Service, name: str, request: OrderRequest, unfetched: Sequence[Notice] = ()) -> OrdersAnswer:
    """`unfetched` says what a provider could not bring up to date."""
    check_limit(service.settings, "series", len(request.positions), "positions")
    with service.database.read() as connection:
        row, version = find_strategy(connection, name), pinned_version(connection, request.data_version)
        strategy, rebalance = (
            Strategy.model_validate(row.definition),
            rebalance_in_force(connection, name, request.as_of),
        )
        wishes = read_wishes(connection, request, rebalance, version)
        quotes = read_quotes(service, connection, symbols := wishes.symbols, last_day_read(request), version)
        day, notices = pricing_day(connection, request, quotes, strategy.calendar, version)
        notices += _withdrawn_since(connection, row.key, rebalance, request.as_of)
        notices += _corrected_since(connection, rebalance, version)
        pricing = Pricing(request, max(day, to_day(rebalance.as_of)), strategy.calendar, to_day(rebalance.as_of))
        counted = {symbol: pricing.last_counted for symbol in symbols if wishes.shares.get(symbol)}
        pricing.check_restated(restated_since(connection, counted, version))
        coming = pricing.coming_splits(quotes)
        for symbol in restated_ahead(connection, coming, version):
            quote, ratio = quotes[symbol], coming[symbol][1]
            quotes[symbol] = replace(quote, close=quote.close * ratio, adj_close_then=quote.adj_close_then * ratio)
    account = _account(request, wishes, [quotes.get(symbol, Quote()) for symbol in symbols], pricing)
    notices += wishes.notices + pricing.require() + _overdue(strategy, rebalance, row.created_at, pricing.day)
    if not account.value > 0:
        detail = f"The positions and the cash are worth {account.value:,.2f}, so there is nothing to invest."
        raise InputError("no_value", detail)

    cost_bps = strategy.cost_bps if request.cost_bps is None else request.cost_bps
    terms = Terms(cost_bps * _BASIS_POINT, request.fee, request.min_trade)
    weights = np.array([wishes.weights.get(symbol, 0.0) for symbol in symbols])
    trades = size_orders(account, weights, terms)
    values = trades * account.prices
    costs, after = terms.costs(values), account.held + trades
    reached = after * account.prices / ((account.value - costs.sum()) or math.inf)
    quoted = [None if symbol in wishes.prices else quotes.get(symbol, Quote()).day for symbol in symbols]
    positions = [
        SizedPosition(
            id=symbol,
            price=float(account.prices[asset]) or None,
            price_date=to_date(priced) if priced is not None and account.prices[asset] else None,
            shares_before=_count(account.held[asset]),
            shares_after=_count(after[asset]),
            weight_after=float(reached[asset]),
            target_weight=float(weights[asset]),
        )
        for asset, (symbol, priced) in enumerate(zip(symbols, quoted, strict=True))
    ]
    sides: list[tuple[Literal["buy", "sell"], int]] = [("sell", -1), ("buy", 1)]
    orders = [
        OrderRow(
            **positions[asset],
            side=side,
            shares=_count(abs(trades[asset])),
            value=float(abs(values[asset])),
            cost=float(costs[asset]),
        )
        for side, sign in sides
        for asset in np.flatnonzero(sign * trades > 0).tolist()
    ]
    return OrdersAnswer(
        strategy=row.name,
        rebalance=rebalance.as_of,
        job_id=rebalance.job_id,
        as_of=to_date(pricing.day),
        orders=orders,
        positions=positions,
        value=account.value,
        cash_before=account.cash,
        cash_after=cash_after(account, trades, terms),
        cost=math.fsum(costs),
        cost_bps=cost_bps,
        turnover=math.fsum(np.abs(values)) / account.value,
        largest_gap=float(np.abs(reached - weights).max(initial=0.0)),
        warnings=warning_rows([*unfetched, *notices, *_gap_notices(symbols, reached - weights)]),
        data_version=version,
    )


def read_wishes(connection: Connection, request: OrderRequest, rebalance: Rebalance, version: int) -> Wishes:
    published = published_weights_of(connection, rebalance.job_id)
    renamings = Renamings.up_to(connection, version)
    followed, today = renamings.follow(published, rebalance.data_version), renamings.vacant
    weights: dict[str, float] = {}
    for symbol, weight in zip(followed, published.values(), strict=True):
        weights[symbol] = weights.get(symbol, 0.0) + weight

    def by_ticker(field: str, table: Mapping[str, float]) -> dict[str, float]:
        tickers = [today.get(symbol, symbol) for symbol in table]
        if repeated := [symbol for symbol, count in Counter(tickers).items() if count > 1]:
            raise InputError("duplicate_id", f"`{field}` has {repeated[0]} under its old ticker too. Give it once.")
        return dict(zip(tickers, table.values(), strict=True))

    shares, skipped = by_ticker("positions", request.shares), {today.get(symbol, symbol) for symbol in request.skip}
    _refuse_reused_tickers(shares, renamings.follow(shares, rebalance.data_version), rebalance)
    prices, lots = by_ticker("prices", request.prices), by_ticker("lot_sizes", request.lot_sizes)
    pairs = {*zip(published, followed, strict=True), *((old, today[old]) for old in today.keys() & request.shares)}
    changed = sorted((old, new) for old, new in pairs if old != new)
    notices = new_ticker_notices(changed)
    if strangers := sorted(skipped - weights.keys() - shares.keys()):
        notices.append(Notice("nothing_to_skip", f"In `skip`, but neither held nor wanted: {listed(strangers)}."))
    return Wishes(weights, shares, prices, lots, skipped, notices)


def _refuse_reused_tickers(shares: Mapping[str, float], followed: list[str], rebalance: Rebalance) -> None:
    for symbol, new in zip(shares, followed, strict=True):
        if shares[symbol] and new not in shares:
            detail = (
                f"{symbol} has become {new} since the rebalance of {rebalance.as_of}, and another asset is now stored "
                f"as {symbol}. Give the position as {new}. If it is in the other asset, also give {new} with 0 shares."
            )
            raise InputError("ticker_ambiguous", detail)


def _account(request: OrderRequest, wishes: Wishes, quotes: list[Quote], pricing: Pricing) -> Account:
    """A symbol with no price is frozen, and worth nothing."""
    pairs = list(zip(wishes.symbols, quotes, strict=True))

    def price(symbol: str, quote: Quote) -> float:
        # A caller's table may still hold the last price of a stock that has gone, and nobody can trade at that.
        if symbol in wishes.prices and not quote.delisted:
            return pricing.own_price(symbol, quote, wishes.prices[symbol])
        return pricing.price(symbol, quote, symbol in wishes.skipped)

    prices = np.array([price(symbol, quote) for symbol, quote in pairs])
    held = np.array([pricing.shares(symbol, quote, wishes.shares.get(symbol, 0.0)) for symbol, quote in pairs])
    unpriced = (pairs[asset] for asset in np.flatnonzero(np.isnan(prices) & (held != 0)).tolist())
    if request.value is not None and (unvalued := [s for s, q in unpriced if s in wishes.skipped and not q.delisted]):
        detail = f"There is no usable price for {listed(unvalued)}, so the cash cannot be worked out from `value`."
        raise InputError("cash_unknown", f"{detail} Give `cash` instead, or the price in `prices`.")
    frozen, prices = np.isnan(prices) | [symbol in wishes.skipped for symbol, _ in pairs], np.nan_to_num(prices)
    cash = (request.cash or 0.0) if request.value is None else request.value - math.fsum(held * prices)
    return Account(held, cash, prices, np.array([wishes.lots.get(s, request.lot_size) for s, _ in pairs]), frozen)


def _count(shares: float) -> float:
    """A whole number is written as one, which is what a broker's upload wants."""
    return round(shares) if float(shares).is_integer() and abs(shares) < 2**53 else float(f"{shares:.15g}")


def _overdue(strategy: Strategy, rebalance: Rebalance, created_at: float, day: int) -> list[Notice]:
    if (
        strategy.schedule is None
        or to_day(due := next_session(strategy.schedule, rebalance.covers, created_at).day) > day
    ):
        return []
    detail = (
        f"The rebalance of {due} is due and not in force, so these orders lead to the weights of {rebalance.as_of}."
    )
    return [Notice("rebalance_due", detail)]


def _corrected_since(connection: Connection, rebalance: Rebalance, version: int) -> list[Notice]:
    held = list(published_weights_of(connection, rebalance.job_id))
    advice = "To trade on the corrected data, withdraw that rebalance and make it again."
    versions = rebalance.data_version, version
    return correction_notices(connection, held, rebalance.as_of, *versions, "the weights in force", advice)


def _withdrawn_since(connection: Connection, key: str, rebalance: Rebalance, as_of: date | None) -> list[Notice]:
    later = (rebalances.c.as_of > rebalance.as_of) & (rebalances.c.as_of <= (as_of or date.max))
    found = find_rebalances(connection, rebalances.c.strategy == key, later, rebalances.c.withdrawn_at.is_not(None))
    if not found:
        return []
    detail = f"The rebalance of {found[0].as_of} was withdrawn, so these orders lead to that of {rebalance.as_of}."
    return [Notice("withdrawn", detail)]


def _gap_notices(symbols: list[str], gaps: FloatArray) -> list[Notice]:
    far = [f"{symbols[a]} ({100 * gaps[a]:+.1f})" for a in np.argsort(-np.abs(gaps)) if abs(gaps[a]) > _NOTABLE_GAP]
    detail = f"Lots, `min_trade` or symbols left alone keep these over a point from their weights: {listed(far)}."
    return [Notice("weights_not_reached", detail)] if far else []
