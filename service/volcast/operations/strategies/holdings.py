"""What a strategy holds when it is about to rebalance, for a rule that limits or penalises turnover."""

from datetime import timedelta

from volcast.core.base.calendar import to_day
from volcast.core.base.errors import Notice
from volcast.core.portfolio.drift import drift_notices, drifted
from volcast.operations.common.service import Service
from volcast.operations.jobs.queue import stored_result
from volcast.operations.portfolios.live import PortfolioAnswer, PortfolioRequest
from volcast.store.strategies import latest_published
from volcast.store.tickers import successors


def with_holdings(
    service: Service, name: str, request: PortfolioRequest, version: int | None
) -> tuple[PortfolioRequest, list[Notice]]:
    """The weights in force before the request's day, drifted to it. The first rebalance has none."""
    if not request.rule.follows_holdings or request.as_of is None or version is None:
        return request, []
    with service.database.read() as connection:
        if (last := latest_published(connection, name.upper(), request.as_of - timedelta(days=1))) is None:
            return request, []
        published: PortfolioAnswer = stored_result(connection, last.job_id)
        weights = {row["id"]: row["weight"] for row in published["weights"]}
        tickers = {symbol: symbol for symbol in weights}
        tickers |= {old: change.new for old, change in successors(connection, set(weights), version).items()}
        stored = service.load_assets(connection, sorted(set(tickers.values())), version, request.screen)
    assets = {symbol: stored[ticker] for symbol, ticker in tickers.items() if ticker in stored}
    days = to_day(last.as_of), to_day(request.as_of)
    held = drifted(weights, assets, *days)
    return request.model_copy(update={"holdings": held}), drift_notices(held, assets, *days)
