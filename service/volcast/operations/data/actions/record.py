"""Recording an asset's actions, and listing them."""

from collections.abc import Iterator
from datetime import date

from sqlalchemy import Connection

from volcast.core.base.calendar import to_date
from volcast.core.data.daily import DailyTable, same_tables
from volcast.operations.common.schemas import Json
from volcast.operations.common.service import Service
from volcast.operations.data.actions.cells import Applied, with_accepted, with_delisting, with_split
from volcast.operations.data.actions.schemas import (
    AcceptAction,
    ActionList,
    ActionQuery,
    ActionRecorded,
    ActionRequest,
    ActionRow,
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


def record_action(service: Service, symbol: str, request: ActionRequest) -> ActionRecorded:
    action = request.root
    details = {"symbol": symbol} | action.model_dump(mode="json", by_alias=True, exclude={"reason", "dry_run"})
    with data_transaction(service, action.dry_run) as connection:
        if isinstance(action, TickerChangeAction):
            return change_ticker(connection, symbol, action, details)
        return _write_cells(connection, symbol, action, details)


def list_actions(service: Service, symbol: str, query: ActionQuery) -> ActionList:
    """A ticker that has changed finds the asset too."""
    with service.database.read() as connection:
        version = pinned_version(connection, query.data_version)
        if change := successors(connection, [symbol], version).get(symbol):
            symbol = change.new
        table, changes = find_asset(connection, symbol, version).table, read_ticker_changes(connection, version)

    def cells(column: str) -> Iterator[tuple[date, float]]:
        held = table.take(table.holds([column]))
        return zip(map(to_date, held.days.tolist()), held.column(column).tolist(), strict=True)

    blank: ActionRow = {
        "kind": "accept",
        "date": date.min,
        "ratio": None,
        "return": None,
        "old_symbol": None,
        "new_symbol": None,
    }
    rows: list[ActionRow] = [{**blank, "kind": "split", "date": day, "ratio": ratio} for day, ratio in cells("split")]
    rows += [{**blank, "kind": "delisting", "date": day, "return": last} for day, last in cells("delisting_return")]
    rows += [{**blank, "kind": "accept", "date": day} for day, _ in cells("accepted")]
    name = symbol
    for step in reversed(changes):
        if step.new == name:
            name = step.old
            rows.append(
                {**blank, "kind": "ticker_change", "date": step.date, "old_symbol": name, "new_symbol": step.new}
            )
    known = [row for row in rows if row["date"] <= (query.as_of or date.max)]
    return {"symbol": symbol, "actions": sorted(known, key=lambda row: row["date"]), "data_version": version}


def _write_cells(
    connection: Connection, symbol: str, action: SplitAction | DelistingAction | AcceptAction, details: Json
) -> ActionRecorded:
    version = latest_version(connection)
    asset = find_asset(connection, symbol, version)
    before = asset.table
    after, notices = _applied(symbol, before, action)
    if not action.dry_run and not same_tables(before, after):
        source = demo_source(connection, symbol, version)
        version = new_version(connection, "action", action.reason, details)
        market.write_table(connection, symbol, version, asset, after, source)
    return action.recorded(symbol, version, notices)


def _applied(symbol: str, table: DailyTable, action: SplitAction | DelistingAction | AcceptAction) -> Applied:
    match action:
        case SplitAction():
            return with_split(symbol, table, action)
        case DelistingAction():
            return with_delisting(symbol, table, action)
        case AcceptAction():
            return with_accepted(symbol, table, action)
