"""The record of changes to the stored data."""

from typing import Annotated

from fastapi import Body, Path, Query, Request

from volcast.api.examples import examples
from volcast.api.responses import CSV_TOO, Formatted, Reply, Router, ServiceDep, json_response, table_response
from volcast.operations.data.changes import record
from volcast.operations.data.changes.revert import revert_version
from volcast.operations.data.changes.schemas import (
    AssetPaging,
    ChangeAnswer,
    ChangePage,
    ChangeQuery,
    Reverted,
    RevertRequest,
)

router = Router(prefix="/v1/changes", tags=["Corrections"])

Number = Annotated[int, Path(description="The data version.", openapi_examples={"demo": {"value": 2}})]
_EXAMPLES = examples(trial=("See what it would undo", {"reason": "The wrong file", "dry_run": True}))


class ChangesQuery(Formatted, ChangeQuery):
    pass


@router.get("", responses=CSV_TOO)
def list_changes(query: Annotated[ChangesQuery, Query()], request: Request, service: ServiceDep) -> Reply[ChangePage]:
    """Every data version: what it changed, when, and under which key."""
    answer = record.list_changes(service, query)
    return table_response(answer, answer["changes"], record.CHANGE_COLUMNS, request)


@router.get("/{version}")
def describe_change(
    version: Number, paging: Annotated[AssetPaging, Query()], service: ServiceDep
) -> Reply[ChangeAnswer]:
    """One version, with how each asset, indicator and universe differs from the version before."""
    return json_response(record.describe_change(service, version, paging))


@router.post("/{version}/revert")
def revert_change(
    version: Number, service: ServiceDep, body: Annotated[RevertRequest | None, Body(openapi_examples=_EXAMPLES)] = None
) -> Reply[Reverted]:
    """Undoes the version, as a new one. It is refused if later versions have changed the same data."""
    return json_response(revert_version(service, version, body or RevertRequest()))
