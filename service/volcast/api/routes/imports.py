"""Imports from the providers that the operator has turned on."""

from typing import Annotated

from fastapi import Body, Path, Query

from volcast.api.computations import IdempotencyKey, accepted
from volcast.api.examples import examples
from volcast.api.responses import Reply, Router, ServiceDep, json_response
from volcast.operations.imports.job import KIND, read_import, submit_import
from volcast.operations.imports.schemas import ImportAnswer, ImportPage, ImportRequest
from volcast.operations.jobs import queue

router = Router(prefix="/v1/imports", tags=["Market data"])

ImportId = Annotated[queue.JobId, Path(description="The `id` in the answer that accepted the import.")]
_EXAMPLES = examples(
    tickers=("Two stocks' prices; needs VOLCAST_PRICE_PROVIDER", {"tickers": ["IBM", "MCD"]}),
    indicators=(
        "Housing starts with their vintages, and the VIX; needs VOLCAST_FRED_KEY",
        {"indicators": ["HOUST", {"series": "VIXCLS", "name": "VIX", "vintages": False}]},
    ),
)


@router.post("", status_code=202)
def start_import(
    body: Annotated[ImportRequest, Body(openapi_examples=_EXAMPLES)],
    service: ServiceDep,
    idempotency_key: IdempotencyKey = None,
) -> Reply[queue.JobAnswer]:
    """Fetches what is missing or out of date, so the same request again resumes one that was cut short."""
    return accepted(submit_import(service, body, idempotency_key))


@router.get("")
def list_imports(query: Annotated[queue.JobQuery, Query()], service: ServiceDep) -> Reply[ImportPage]:
    """Newest first, with those that requests and strategies started."""
    page = queue.list_jobs(service, query, KIND)
    return json_response(ImportPage(imports=page["jobs"], next_cursor=page["next_cursor"]))


@router.get("/{id}")
def read_import_reports(id: ImportId, service: ServiceDep) -> Reply[ImportAnswer]:
    """What became of each ticker and indicator, once the job has succeeded."""
    return json_response(read_import(service, id))


@router.delete("/{id}")
def delete_import(id: ImportId, service: ServiceDep) -> Reply[queue.JobDeleted]:
    """Removes the job and its reports, stopping it if need be. The data that it stored stays."""
    return json_response(queue.delete_job(service, id, KIND))
