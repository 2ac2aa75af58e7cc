"""The tables of a backtest or rebalance: a page of JSON, or all of it as CSV."""

from collections.abc import Callable
from typing import cast

from fastapi import Request
from fastapi.responses import StreamingResponse

from volcast.api.responses import Body, Formatted, Reply, json_response, wants_csv
from volcast.operations.backtests.export import export_csv
from volcast.operations.backtests.stored import RowQuery, StoredRun


class TableQuery(Formatted, RowQuery):
    pass


def stored_table(
    run: StoredRun, table: str, page: Callable[[StoredRun, RowQuery], Body], query: RowQuery, request: Request
) -> Reply[Body]:
    if wants_csv(request):
        return cast(Reply[Body], StreamingResponse(export_csv(run, table, query), media_type="text/csv"))
    return json_response(page(run, query))
