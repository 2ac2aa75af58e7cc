"""Gathering what an asset's page shows, and the search that leads to it."""

from contextlib import suppress

import numpy as np
from pydantic import Field

from volcast.core.base.calendar import to_day
from volcast.core.base.errors import InputError
from volcast.core.data.daily import DailyTable
from volcast.core.data.panel import TRADING_DAYS
from volcast.ingest.common.symbols import normalise_symbol
from volcast.operations.common.names import Name
from volcast.operations.common.schemas import Schema
from volcast.operations.common.service import Service
from volcast.operations.data.actions.record import list_actions
from volcast.operations.data.actions.schemas import ActionQuery
from volcast.operations.data.assets import describe_asset, find_asset
from volcast.operations.data.events import EventQuery, list_events
from volcast.operations.forecasting.requests import ForecastRequest
from volcast.operations.reporting.chart import forecast_chart
from volcast.reports.asset import AssetReport, Search, Series, asset_page
from volcast.reports.universe import RISK_LEVEL
from volcast.store import market
from volcast.store.tickers import successors
from volcast.store.universes import list_universes
from volcast.store.versions import latest_version

_MOST_FOUND = 200
_PRICES = {"adj_close": "Adjusted close", "close": "Close"}


class SearchQuery(Schema):
    q: str = Field("", max_length=200)


class AssetPageQuery(Schema):
    years: int | None = Field(None, ge=1, le=1000)
    """Of history to draw. By default all."""
    pool: Name | None = None
    """A universe for the model to learn from."""
    calendar: str = "none"
    """An exchange, against whose sessions missing days are found."""


def search_assets(service: Service, query: SearchQuery) -> Search:
    """Symbols that start with the text come first, and then those that hold it."""
    text = query.q.strip().upper()
    with suppress(InputError):
        text = normalise_symbol(query.q)
    with service.database.read() as connection:
        stored = market.asset_rows(connection, version := latest_version(connection))
        renamed = successors(connection, [text], version)
    found = sorted((one for one in stored if text in one["symbol"]), key=lambda one: not one["symbol"].startswith(text))
    exact = renamed[text].new if renamed else text if found and found[0]["symbol"] == text else None
    rows = [(one["symbol"], one["first_date"], one["last_date"], list(one["columns"])) for one in found[:_MOST_FOUND]]
    return Search(query.q, exact, rows, len(found))


def asset_report(service: Service, symbol: str, query: AssetPageQuery) -> str:
    """A ticker that has changed finds the asset too."""
    actions = list_actions(service, symbol, ActionQuery())
    symbol, version = actions["symbol"], actions["data_version"]
    described = describe_asset(service, symbol, query.calendar, version)
    with service.database.read() as connection:
        table, universes = find_asset(connection, symbol, version).table, list_universes(connection, version, "", None)
    request = ForecastRequest.model_validate(
        {"tickers": [symbol], "risk_levels": [RISK_LEVEL], "pool": query.pool, "data_version": version}
    )
    chart, no_forecast = None, ""
    try:
        chart = forecast_chart(service, request, None, 2 * TRADING_DAYS)
    except InputError as error:
        no_forecast = error.detail
    first = to_day(described["last_date"]) - round(365.25 * query.years) if query.years else None
    member_of = [one.name for one in universes if any(member["symbol"] == symbol for member in one.members)]
    history = _history(table.between(first, None))
    events = list_events(service, EventQuery(symbol=symbol, data_version=version, limit=100_000, cursor=""))["events"]
    shown = history, query.years, query.pool, chart, no_forecast
    return asset_page(AssetReport(described, actions["actions"], member_of, *shown, events))


def _history(table: DailyTable) -> Series | None:
    """As it is stored, faults and all, since those are what the findings point at."""
    counts = {name: int(table.holds([name]).sum()) for name in (*_PRICES, "return", "rv")}
    if not (most := max(counts.values())):
        return None
    name = next(name for name, count in counts.items() if 2 * count > most)
    rows = table.take(table.holds([name]))
    values = rows.columns[name]
    if name == "return":
        return Series("Value of 1 invested", rows.days, np.exp(np.clip(values.cumsum(), -200, 200)))
    return Series(_PRICES.get(name, "Realized variance"), rows.days, values)
