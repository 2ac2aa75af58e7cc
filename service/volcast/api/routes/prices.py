"""The latest prices of many assets."""

from typing import Annotated

from fastapi import Query, Request

from volcast.api.responses import CSV_TOO, Formatted, Reply, Router, ServiceDep, table_response
from volcast.operations.data.prices import PRICE_COLUMNS, PricePage, PriceQuery, latest_prices

router = Router(prefix="/v1", tags=["Market data"])


class FormattedPriceQuery(Formatted, PriceQuery):
    pass


@router.get("/prices", responses=CSV_TOO)
def read_prices(
    query: Annotated[FormattedPriceQuery, Query()], request: Request, service: ServiceDep
) -> Reply[PricePage]:
    """Each asset's last stored price, with its date. One that has none gets a row of nulls."""
    answer = latest_prices(service, query)
    return table_response(answer, answer["prices"], PRICE_COLUMNS, request)
