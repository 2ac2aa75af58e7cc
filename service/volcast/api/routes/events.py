"""Dated events, such as earnings reports."""

from typing import Annotated

from fastapi import Query, Request

from volcast.api.responses import CSV_TOO, Formatted, Reply, Router, ServiceDep, json_response, table_response
from volcast.api.uploads import RECORDS, File, file_body
from volcast.operations.data import events

router = Router(prefix="/v1/events", tags=["Market data"])

_UPLOAD = file_body(
    "Rows with `date` and `symbol`, and any of `kind` and `available_from`.",
    "date,symbol,kind,available_from\n2024-02-13,ACME,earnings,2024-01-16\n",
    RECORDS,
    [{"date": "2024-02-13", "symbol": "ACME", "kind": "earnings", "available_from": "2024-01-16"}],
)


class EventsQuery(Formatted, events.EventQuery):
    pass


@router.post("", openapi_extra=_UPLOAD)
def upload_events(
    options: Annotated[events.EventUpload, Query()], file: File, service: ServiceDep
) -> Reply[events.EventsStored]:
    """Adds events to those that are stored, as a new version. An earnings date near a stored one moves it."""
    return json_response(events.upload_events(service, file.stream, options, file.default_symbol))


@router.get("", responses=CSV_TOO)
def list_events(
    query: Annotated[EventsQuery, Query()], request: Request, service: ServiceDep
) -> Reply[events.EventPage]:
    """The stored events, or those that were expected on a past day."""
    answer = events.list_events(service, query)
    return table_response(answer, answer["events"], tuple(events.EventRow.__annotations__), request)


@router.delete("")
def delete_events(chosen: Annotated[events.EventDeletion, Query()], service: ServiceDep) -> Reply[events.DeletedEvents]:
    """Removes an asset's events, or calls them off from a day, as a new version. Earlier versions keep them."""
    return json_response(events.delete_events(service, chosen))
