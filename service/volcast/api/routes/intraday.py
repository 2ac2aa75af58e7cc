"""Intraday prices in, and daily realized measures out."""

from typing import Annotated

from fastapi import Query, Request

from volcast.api.responses import CSV_TOO, Formatted, Reply, Router, ServiceDep, table_response
from volcast.api.uploads import RECORDS, File, file_body
from volcast.operations.data import intraday

router = Router(prefix="/v1/intraday", tags=["Market data"])

# One made-up session of five-minute prices.
_PRICES = [
    (f"2024-01-03 {minute // 60:02}:{minute % 60:02}", 101 + minute**2 % 17 / 50) for minute in range(570, 961, 5)
]
_UPLOAD = file_body(
    "Bars with `open` and `close`, or trades with a `price`; each with a time stamp, and a `symbol` if there are many.",
    "time,symbol,price\n" + "".join(f"{time},ACME,{price}\n" for time, price in _PRICES),
    RECORDS,
    [{"time": time, "symbol": "ACME", "price": price} for time, price in _PRICES],
)


class IntradayQuery(Formatted, intraday.IntradayUpload):
    pass


@router.post("", responses=CSV_TOO, openapi_extra=_UPLOAD)
def upload_intraday_prices(
    options: Annotated[IntradayQuery, Query()], file: File, request: Request, service: ServiceDep
) -> Reply[intraday.IntradayAnswer]:
    """Measures each complete day, and merges the measures into the asset's daily data. The prices are not kept."""
    answer = intraday.upload_intraday(service, file.stream, options, file.default_symbol)
    return table_response(answer, answer["measures"] or (), intraday.MEASURE_COLUMNS, request)
