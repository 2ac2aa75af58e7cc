"""A computation on every symbol in a file, with no store."""

from dataclasses import replace
from typing import Any

from volcast.core.base.errors import Notice
from volcast.core.data.panel import Asset
from volcast.core.screening.assets import asset_of
from volcast.ingest.common.notices import aggregate
from volcast.ingest.common.options import EventOptions, MarketDataOptions
from volcast.ingest.events.files import read_event_file, unmatched_events
from volcast.ingest.events.merging import merge_events
from volcast.ingest.market.files import read_market_data
from volcast.ingest.review.upload import review_upload
from volcast.operations.common.schemas import Json, warning_rows
from volcast.operations.jobs.computation import Computation, Result
from volcast.operations.runtime.standalone import without_store


def compute_on_file(
    computation: Computation[Any, Result],
    content: bytes,
    options: MarketDataOptions,
    symbol: str,
    choices: Json,
    events: bytes | None = None,
) -> Result:
    """`symbol` is for a file that names none, and `choices` are the request's other fields."""
    data = read_market_data(content, options, symbol)
    request = computation.request.model_validate({"tickers": list(data.tables), **choices})
    assets = {name: asset_of(table, request.screen) for name, table in data.tables.items()}
    audit = review_upload(data.tables, {}, marked={name: own.marked for name, own in assets.items() if request.screen})
    notices = [] if events is None else _add_events(assets, events)
    answer = computation.run(without_store(assets), request, None)
    answer["warnings"][:0] = warning_rows([*data.warnings, *data.conventions, *audit.warnings, *notices])
    return answer


def _add_events(assets: dict[str, Asset], content: bytes) -> list[Notice]:
    """In place."""
    file = read_event_file(content, EventOptions.model_validate({}), next(iter(assets)) if len(assets) == 1 else None)
    merged = {symbol: merge_events(symbol, (), own) for symbol, own in file.by_symbol.items() if symbol in assets}
    assets |= {symbol: replace(assets[symbol], events=own.events) for symbol, own in merged.items()}
    found = aggregate((symbol, notice) for symbol, own in merged.items() for notice in own.notices)
    return [*file.warnings, *unmatched_events(file, assets), *found]
