"""Corporate actions."""

from typing import Annotated

from fastapi import Body, Path, Query, Request

from volcast.api.examples import examples
from volcast.api.responses import CSV_TOO, Formatted, Reply, Router, ServiceDep, json_response, table_response
from volcast.operations.common.schemas import Symbol
from volcast.operations.data.actions import record
from volcast.operations.data.actions.schemas import (
    ACTION_FIELDS,
    ActionList,
    ActionQuery,
    ActionRecorded,
    ActionRequest,
)

# These routes must come before `/v1/assets/{symbol:path}`. Modules are taken in alphabetical order, so they do.
router = Router(prefix="/v1/assets", tags=["Corrections"])

Stored = Annotated[Symbol, Path(description="The ticker, in any case.", openapi_examples={"demo": {"value": "GE"}})]
_EXAMPLES = examples(
    accept=("Accept a day's move as real", {"kind": "accept", "date": "2020-03-16", "reason": "A real crash"}),
    split=("A 1-for-8 reverse split", {"kind": "split", "date": "2021-08-02", "ratio": 0.125}),
    ticker_change=(
        "Try a change of ticker",
        {"kind": "ticker_change", "date": "2022-12-01", "new_symbol": "GE.NEW", "dry_run": True},
    ),
    delisting=("Try a delisting", {"kind": "delisting", "date": "2022-12-28", "return": -0.3, "dry_run": True}),
)


class ActionsQuery(Formatted, ActionQuery):
    pass


@router.post("/{symbol:path}/actions")
def record_action(
    symbol: Stored, body: Annotated[ActionRequest, Body(openapi_examples=_EXAMPLES)], service: ServiceDep
) -> Reply[ActionRecorded]:
    """Records a split, a change of ticker, a delisting or an accepted finding, as a new version."""
    return json_response(record.record_action(service, symbol, body))


@router.get("/{symbol:path}/actions", responses=CSV_TOO)
def list_actions(
    symbol: Stored, query: Annotated[ActionsQuery, Query()], request: Request, service: ServiceDep
) -> Reply[ActionList]:
    """The asset's actions, whether they were recorded here or came with its data."""
    answer = record.list_actions(service, symbol, query)
    return table_response(answer, answer["actions"], ACTION_FIELDS, request)
