"""Gathering what a strategy's page shows."""

from contextlib import suppress
from datetime import date, timedelta

import orjson

from volcast.core.base.errors import NotFoundError
from volcast.operations.common.answers import dumps
from volcast.operations.common.service import Service
from volcast.operations.strategies.daily import latest_risk
from volcast.operations.strategies.manage import get_strategy, published_weights
from volcast.operations.strategies.record.performance import strategy_performance
from volcast.operations.strategies.record.schemas import RecordQuery
from volcast.reports.strategy import StrategyReport, strategy_page


def strategy_report(service: Service, name: str, as_of: date | None) -> str:
    published, previous, earlier_risk, performance = published_weights(service, name, as_of), None, None, None
    with suppress(NotFoundError):
        previous = published_weights(service, name, date.fromisoformat(str(published["as_of"])) - timedelta(1))
    risk = latest_risk(service, name, as_of)
    with suppress(NotFoundError):
        earlier_risk = latest_risk(service, name, date.fromisoformat(risk["as_of"]) - timedelta(1))
    with suppress(NotFoundError):
        performance = strategy_performance(service, name, RecordQuery(end=as_of))
    standing = orjson.loads(dumps(get_strategy(service, name)))
    return strategy_page(StrategyReport(standing, published, previous, risk, earlier_risk, performance, as_of is None))
