"""Gathering what a strategy's page shows."""

from contextlib import suppress
from datetime import date, timedelta

import numpy as np
import orjson

from volcast.core.base.calendar import to_date, to_day
from volcast.core.base.errors import NotFoundError
from volcast.operations.common.answers import dumps
from volcast.operations.common.service import Service
from volcast.operations.data.prices import delisted_on
from volcast.operations.strategies.daily import PublishedRisk, latest_risk
from volcast.operations.strategies.manage import get_strategy, published_weights
from volcast.operations.strategies.record.performance import strategy_performance
from volcast.operations.strategies.record.schemas import RecordQuery
from volcast.reports.pages import Answer
from volcast.reports.strategy import StrategyReport, strategy_page
from volcast.store.tickers import Renamings
from volcast.store.versions import latest_version


def strategy_report(service: Service, name: str, as_of: date | None) -> str:
    published, previous, earlier_risk, performance = published_weights(service, name, as_of), None, None, None
    with suppress(NotFoundError):
        previous = published_weights(service, name, date.fromisoformat(str(published["as_of"])) - timedelta(1))
    risk = latest_risk(service, name, as_of)
    if _is_superseded(risk):
        risk = latest_risk(service, name, date.fromisoformat(str(published["as_of"])))
    with suppress(NotFoundError):
        earlier_risk = latest_risk(service, name, date.fromisoformat(risk["as_of"]) - timedelta(1))
    if earlier_risk and (earlier_risk["rebalance"] is None or _is_superseded(earlier_risk)):
        earlier_risk = None
    with suppress(NotFoundError):
        performance = strategy_performance(service, name, RecordQuery(end=as_of))
    standing = orjson.loads(dumps(get_strategy(service, name)))
    before = _under_later_tickers(service, previous, published) if previous else {}
    delisted = _delisted(service, published, as_of or date.today())
    return strategy_page(
        StrategyReport(standing, published, previous, before, delisted, risk, earlier_risk, performance, as_of is None)
    )


def _delisted(service: Service, published: Answer, by: date) -> dict[str, date]:
    ids, day, found = [row["id"] for row in published["weights"]], to_day(by), {}
    with service.database.read() as connection:
        version = latest_version(connection)
        tickers = Renamings.up_to(connection, version).follow(ids, published["data_version"])
        assets = service.load_assets(connection, sorted(set(tickers)), version)
    for name, asset in zip(ids, map(assets.get, tickers), strict=True):
        if asset and delisted_on(asset, np.array([day]))[0]:
            found[name] = to_date(asset.days[~np.isnan(asset.columns["delisting_return"]) & (asset.days <= day)][-1])
    return found


def _is_superseded(risk: PublishedRisk) -> bool:
    """It is then not the risk of the weights that the page shows."""
    return any(warning["code"] == "superseded" for warning in risk["risk"]["warnings"])


def _under_later_tickers(service: Service, previous: Answer, published: Answer) -> dict[str, float]:
    """The `previous` weights by the ids of `published`, so that a change of ticker is no trade."""
    with service.database.read() as connection:
        renamings = Renamings.up_to(connection, max(previous["data_version"], published["data_version"]))
    ids = [row["id"] for row in published["weights"]]
    shown = dict(zip(renamings.follow(ids, published["data_version"]), ids, strict=True))
    tickers = renamings.follow([row["id"] for row in previous["weights"]], previous["data_version"])
    weights: dict[str, float] = {}
    for ticker, row in zip(tickers, previous["weights"], strict=True):
        symbol = shown.get(ticker, ticker)
        weights[symbol] = weights.get(symbol, 0.0) + row["weight"]
    return weights
