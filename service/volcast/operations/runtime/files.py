"""A computation on every symbol in a file, with no store."""

from typing import Any

from volcast.core.screening.assets import asset_of
from volcast.ingest.common.options import MarketDataOptions
from volcast.ingest.market.files import read_market_data
from volcast.ingest.review.upload import review_upload
from volcast.operations.common.schemas import Json, warning_rows
from volcast.operations.jobs.computation import Computation, Result
from volcast.operations.runtime.standalone import without_store


def compute_on_file(
    computation: Computation[Any, Result], content: bytes, options: MarketDataOptions, symbol: str, choices: Json
) -> Result:
    """`symbol` is for a file that names none, and `choices` are the request's other fields."""
    data = read_market_data(content, options, symbol)
    request = computation.request.model_validate({"tickers": list(data.tables), **choices})
    assets = {name: asset_of(table, request.screen) for name, table in data.tables.items()}
    audit = review_upload(data.tables, {}, marked={name: own.marked for name, own in assets.items() if request.screen})
    answer = computation.run(without_store(assets), request, None)
    answer["warnings"][:0] = warning_rows([*data.warnings, *data.conventions, *audit.warnings])
    return answer
