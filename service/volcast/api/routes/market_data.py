"""Daily market data in, and stored assets out."""

from typing import Annotated

from fastapi import Path, Query, Request

from volcast.api.responses import CSV_TOO, Formatted, Reply, Router, ServiceDep, json_response, table_response
from volcast.api.uploads import RECORDS, File, file_body
from volcast.operations.common.schemas import Deleted, Symbol
from volcast.operations.common.versioning import Pinned, PinnedPaging
from volcast.operations.data import assets
from volcast.operations.data.market_data import Audited, MarketDataUpload, UploadAnswer, upload_market_data

router = Router(prefix="/v1", tags=["Market data"])

Stored = Annotated[Symbol, Path(description="The ticker, in any case.", openapi_examples={"demo": {"value": "KO"}})]
Uploaded = Annotated[Symbol, Path(description="The ticker.", openapi_examples={"uploaded": {"value": "ACME"}})]
_UPLOAD = file_body(
    "Rows with `date`, `symbol`, and any of `open`, `high`, `low`, `close`, `adj_close`, `volume`, `return`, "
    "`overnight_return`, `rv`, `rv_negative`, `bpv`, `rq`, `market_cap` and `implied_volatility`.",
    "date,symbol,close\n2024-01-02,ACME,100.0\n2024-01-03,ACME,101.5\n",
    RECORDS,
    [
        {"date": "2024-01-02", "symbol": "ACME", "close": 100.0},
        {"date": "2024-01-03", "symbol": "ACME", "close": 101.5},
    ],
)


class ListQuery(Formatted, PinnedPaging):
    pass


class AssetQuery(Audited, Pinned):
    pass


class RowsQuery(Formatted, assets.DataQuery):
    pass


@router.post("/market-data", openapi_extra=_UPLOAD)
def upload_daily_data(
    options: Annotated[MarketDataUpload, Query()], file: File, request: Request, service: ServiceDep
) -> Reply[UploadAnswer]:
    """Merges cell by cell with what is stored, as a new version. All or nothing, unless `on_error=skip`."""
    # FastAPI marks defaults as given, but a `return_type` that the caller did give outranks a vendor's convention.
    options = MarketDataUpload.model_validate(options.model_dump(include=set(request.query_params)))
    return json_response(upload_market_data(service, file.stream, options, file.default_symbol))


@router.get("/assets", responses=CSV_TOO)
def list_assets(query: Annotated[ListQuery, Query()], request: Request, service: ServiceDep) -> Reply[assets.AssetPage]:
    """The stored symbols and what they cover."""
    answer = assets.list_assets(service, query)
    columns = ("symbol", "first_date", "last_date", "rows", "data_version")
    return table_response(answer, answer["assets"], columns, request)


@router.get("/assets/{symbol:path}/data", responses=CSV_TOO)
def read_asset_data(
    symbol: Stored, query: Annotated[RowsQuery, Query()], request: Request, service: ServiceDep
) -> Reply[assets.DataPage]:
    """An asset's rows, now or at an earlier data version."""
    answer = assets.asset_data(service, symbol, query)
    return table_response(answer, answer["rows"], ("date", *answer["columns"]), request)


@router.get("/assets/{symbol:path}")
def describe_asset(
    symbol: Stored, query: Annotated[AssetQuery, Query()], service: ServiceDep
) -> Reply[assets.AssetAnswer]:
    """What an asset's data covers, and what the audit finds in it."""
    return json_response(assets.describe_asset(service, symbol, query.calendar, query.data_version))


@router.delete("/assets/{symbol:path}/data")
def delete_days(
    symbol: Uploaded, days: Annotated[assets.DayRange, Query()], service: ServiceDep
) -> Reply[assets.DeletedDays]:
    """Removes the days from `start` to `end`, as a new version. Earlier versions keep them."""
    return json_response(assets.delete_days(service, symbol, days))


@router.delete("/assets/{symbol:path}")
def delete_asset(symbol: Uploaded, service: ServiceDep) -> Reply[Deleted]:
    """Takes the symbol out of the latest data version. Earlier versions keep it."""
    return json_response(assets.delete_asset(service, symbol))
