"""Recording an asset's actions, and listing them."""

from datetime import date

from sqlalchemy import Connection

from volcast.core.base.calendar import to_date
from volcast.core.data.daily import DailyTable, same_tables
from volcast.operations.common.schemas import Json, warning_rows
from volcast.operations.common.service import Service
from volcast.operations.data.actions.cells import Applied, with_accepted, with_delisting, with_split
from volcast.operations.data.actions.schemas import (
    ACTION_FIELDS,
    AcceptAction,
    ActionQuery,
    ActionRequest,
    DelistingAction,
    SplitAction,
    TickerChangeAction,
)
from volcast.operations.data.actions.ticker_change import change_ticker
from volcast.operations.data.assets import find_asset
from volcast.operations.data.market_data import data_transaction
from volcast.operations.data.merging import demo_source
from volcast.store import market
from volcast.store.tickers import read_ticker_changes, successors
from volcast.store.versions import latest_version, new_version, pinned_version

_CELLS = {"split": ("split", "ratio"), "delisting_return": ("delisting", "return"), "accepted": ("accept", None)}


def record_action(service: Service, symbol: str, request: ActionRequest) -> Json:
    action = request.root
    details = {"symbol": symbol} | action.model_dump(mode="json", by_alias=True, exclude={"reason", "dry_run"})
    with data_transaction(service, action.dry_run) as connection:
        if isinstance(action, TickerChangeAction):
            answer = change_ticker(connection, symbol, action, details)
        else:
            answer = _write_cells(connection, symbol, action, details)
    untouched: Json = {"symbol": symbol, "universes": [], "strategies": []}
    return untouched | answer | {"dry_run": action.dry_run, "warnings": warning_rows(answer.get("warnings", []))}


def list_actions(service: Service, symbol: str, query: ActionQuery) -> Json:
    """A ticker that has changed finds the asset too."""
    with service.database.read() as connection:
        version = pinned_version(connection, query.data_version)
        if change := successors(connection, [symbol], version).get(symbol):
            symbol = change.new
        table, changes = find_asset(connection, symbol, version).table, read_ticker_changes(connection, version)
    rows: list[Json] = []
    for name, (kind, field) in _CELLS.items():
        held = table.take(table.holds([name]))
        for day, value in zip(held.days.tolist(), held.column(name).tolist(), strict=True):
            rows.append({"kind": kind, "date": to_date(day)} | ({field: value} if field else {}))
    name = symbol
    for change in reversed(changes):
        if change.new == name:
            name = change.old
            rows.append({"kind": "ticker_change", "date": change.date, "old_symbol": name, "new_symbol": change.new})
    known = [dict.fromkeys(ACTION_FIELDS) | row for row in rows if row["date"] <= (query.as_of or date.max)]
    return {"symbol": symbol, "actions": sorted(known, key=lambda row: row["date"]), "data_version": version}


def _write_cells(
    connection: Connection, symbol: str, action: SplitAction | DelistingAction | AcceptAction, details: Json
) -> Json:
    version = latest_version(connection)
    asset = find_asset(connection, symbol, version)
    before = asset.table
    after, notices = _applied(symbol, before, action)
    if not action.dry_run and not same_tables(before, after):
        source = demo_source(connection, symbol, version)
        version = new_version(connection, "action", action.reason, details)
        market.write_table(connection, symbol, version, asset, after, source)
    return {"data_version": version, "warnings": notices}


def _applied(symbol: str, table: DailyTable, action: SplitAction | DelistingAction | AcceptAction) -> Applied:
    match action:
        case SplitAction():
            return with_split(symbol, table, action)
        case DelistingAction():
            return with_delisting(symbol, table, action)
        case AcceptAction():
            return with_accepted(symbol, table, action)
