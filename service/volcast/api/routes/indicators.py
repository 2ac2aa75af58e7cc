"""Macro, VIX, factor and rate series."""

from datetime import date
from typing import Annotated

from fastapi import Path, Query, Request

from volcast.api.responses import CSV_TOO, Formatted, Reply, Router, ServiceDep, json_response, table_response
from volcast.api.uploads import RECORDS, Content, file_body
from volcast.operations.common.names import Name
from volcast.operations.common.schemas import Deleted
from volcast.operations.common.versioning import Pinned, PinnedPaging
from volcast.operations.data import indicators

router = Router(prefix="/v1/indicators", tags=["Indicators"])

Named = Annotated[Name, Path(description="The indicator, in any case.", openapi_examples={"own": {"value": "ORDERS"}})]
_EXAMPLE = [
    ("2024-01-01", "2024-02-15", 101.0),
    ("2024-01-01", "2024-03-15", 102.5),
    ("2024-02-01", "2024-03-15", 103.0),
]
_COLUMNS = ("date", "available_from", "value")
_UPLOAD = file_body(
    "Rows with `date` (any day in the period), `value`, and for vintages `available_from`. "
    "A blank value with an `available_from` withdraws the period.",
    "".join(",".join(map(str, row)) + "\n" for row in (_COLUMNS, *_EXAMPLE)),
    RECORDS,
    [dict(zip(_COLUMNS, row, strict=True)) for row in _EXAMPLE],
)
_FACTORS = [{"date": f"2024-01-0{day}", "SIZE": day / 10, "MOMENTUM": 0.5 - day / 5} for day in range(2, 6)]
_ALL_SERIES = file_body(
    "A `date` and a column for each series, or `date`, `series` and `value`.",
    "date,SIZE,MOMENTUM\n2024-01-02,0.2,0.1\n2024-01-03,0.3,-0.1\n2024-01-04,0.4,-0.3\n",
    RECORDS,
    _FACTORS,
)


class VintageQuery(Formatted, Pinned):
    as_of: date | None = None
    """Give the series as it was known at the end of this day. By default, with every release."""


@router.post("/{name}", openapi_extra=_UPLOAD)
def upload_indicator(
    name: Named, options: Annotated[indicators.IndicatorUpload, Query()], content: Content, service: ServiceDep
) -> Reply[indicators.IndicatorStored]:
    """Merges by period and release with what is stored. Of several series, it reads `series`, or else `name`."""
    return json_response(indicators.upload_indicator(service, name, content, options))


@router.post("", openapi_extra=_ALL_SERIES)
def upload_all_series(
    options: Annotated[indicators.AllSeriesUpload, Query()], content: Content, service: ServiceDep
) -> Reply[indicators.AllSeriesStored]:
    """Stores every series of a file, such as a library of factors, under the name that the file gives it."""
    return json_response(indicators.upload_all_series(service, content, options))


@router.get("")
def list_indicators(paging: Annotated[PinnedPaging, Query()], service: ServiceDep) -> Reply[indicators.IndicatorPage]:
    """The stored indicators and what they cover."""
    return json_response(indicators.list_indicators(service, paging))


@router.get("/{name}", responses=CSV_TOO)
def read_indicator(
    name: Named, query: Annotated[VintageQuery, Query()], request: Request, service: ServiceDep
) -> Reply[indicators.IndicatorAnswer]:
    """One vintage of the series."""
    answer = indicators.read_observations(service, name, query.as_of, query.data_version)
    return table_response(answer, answer["observations"], ("date", "value"), request)


@router.delete("/{name}")
def delete_indicator(name: Named, service: ServiceDep) -> Reply[Deleted]:
    """Takes the indicator out of the latest data version. Earlier versions keep it."""
    return json_response(indicators.delete_indicator(service, name))
