"""A change of ticker: the history, the memberships and the strategies move to the new symbol."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from typing import Any

import numpy as np
from sqlalchemy import Connection, func, select

from volcast.core.base.calendar import to_date, to_day
from volcast.core.base.errors import ConflictError, InputError, Notice
from volcast.core.data.daily import COLUMNS, NO_DAYS, DailyTable
from volcast.core.data.events import NEVER
from volcast.ingest.events.merging import Announcement, merge_events
from volcast.ingest.review.rebasing import reconcile
from volcast.operations.common.schemas import Json
from volcast.operations.data.actions.schemas import ActionRecorded, TickerChangeAction
from volcast.operations.data.assets import find_asset
from volcast.operations.data.merging import demo_source
from volcast.store import market
from volcast.store.database import JOB_LOCK
from volcast.store.events import read_events, write_events
from volcast.store.strategies import StoredStrategy, find_strategies, write_strategy
from volcast.store.tickers import TickerChange, successors, write_ticker_change
from volcast.store.universes import list_universes, write_universe
from volcast.store.versions import latest_version, new_version

Members = list[dict[str, Any]]
_SAME_ASSET = 2e-3  # Two sources' returns of one asset differ by rounding, and on the odd dividend day.


def change_ticker(connection: Connection, old: str, action: TickerChangeAction, details: Json) -> ActionRecorded:
    new, version = action.new_symbol, latest_version(connection)
    if new == old:
        raise InputError("invalid_request", f"`new_symbol` is {old} itself.")
    if action.date > date.today() + timedelta(1):
        detail = f"A change of ticker takes effect at once, and {action.date} has not come. Record it on that day."
        raise InputError("invalid_date", detail)
    if successors(connection, [old], version).get(old) == TickerChange(old, new, action.date):
        return action.recorded(new, version)
    asset, other = find_asset(connection, old, version), market.read_asset(connection, new, version)
    # As at an upload, the demo's data makes way.
    taken = other.table if other and not demo_source(connection, new, version) else NO_DAYS
    carried, left = _divided(asset.table, taken, to_day(action.date))
    joined, notices = _joined(old, new, carried, taken, to_day(action.date))
    if len(left):
        detail = f"The rows of {old} from {action.date} on differ from those of {new}, and stay as another asset's."
        notices.append(Notice("ticker_reused", detail))
    universes = {
        universe.name: members
        for universe in list_universes(connection, version, "", None)
        if (members := renamed_members(universe.members, {old: new}, action.date if len(left) else date.max))
        != universe.members
    }
    strategies = strategies_naming(connection, old, lock=not action.dry_run)
    if not action.dry_run:
        source = None if len(taken) else demo_source(connection, old, version)
        version = new_version(connection, "action", action.reason, details)
        market.write_table(connection, old, version, asset, left)
        market.write_table(connection, new, version, other, joined, source)
        _move_events(connection, old, new, to_day(action.date) if len(left) else NEVER, version)
        for name, members in universes.items():
            write_universe(connection, name, members, version)
        set_market(connection, strategies, new)
        write_ticker_change(connection, TickerChange(old, new, action.date, tuple(s.key for s in strategies)), version)
    names = [strategy.name for strategy in strategies]
    return {**action.recorded(new, version, notices), "universes": list(universes), "strategies": names}


def _move_events(connection: Connection, old: str, new: str, until: int, version: int) -> None:
    """Those from `until` on are of the old ticker's next holder."""
    stored = read_events(connection, [old, new], version)
    if carried := [event for event in stored.get(old, ()) if event.day < until]:
        write_events(connection, old, tuple(event for event in stored[old] if event.day >= until), version)
        days = {event[:2] for event in carried}
        sent = [Announcement(*e[:3]) for e in stored.get(new, ()) if e.withdrawn == NEVER and e[:2] not in days]
        ended = [e for e in stored.get(new, ()) if e.withdrawn != NEVER and e[:2] not in days]
        write_events(connection, new, merge_events(new, (*carried, *ended), sent).events, version)


def renamed_members(members: Members, names: Mapping[str, str], until: date = date.max) -> Members:
    """A spell that starts on or after `until` is that of the ticker's next holder."""
    renamed = [
        member | {"symbol": names[member["symbol"]]}
        if member["symbol"] in names and (member["start"] or "") < until.isoformat()
        else member
        for member in members
    ]
    return list({(m["symbol"], m["start"], m["end"], m["sector"]): m for m in renamed}.values())


def strategies_naming(connection: Connection, symbol: str, lock: bool = True) -> list[StoredStrategy]:
    """Those with it as their `market`. The rest of a strategy's symbols come from its universe."""
    if lock and connection.dialect.name == "postgresql":  # SQLite's writers all take turns.
        connection.execute(select(func.pg_advisory_xact_lock(JOB_LOCK)))
    return [strategy for strategy in find_strategies(connection) if strategy.definition.get("market") == symbol]


def set_market(connection: Connection, strategies: Sequence[StoredStrategy], symbol: str) -> None:
    for strategy in strategies:
        write_strategy(connection, strategy.name, strategy.definition | {"market": symbol})


def _divided(table: DailyTable, taken: DailyTable, day: int) -> tuple[DailyTable, DailyTable]:
    """What moves, and what stays. A feed may keep the old ticker for a while, or it may pass to another company."""
    later = table.between(day, None)
    if _same_asset(later, taken) is False:
        return table.between(None, day - 1), later
    return table, NO_DAYS


def _joined(old: str, new: str, carried: DailyTable, taken: DailyTable, day: int) -> tuple[DailyTable, list[Notice]]:
    if not len(carried) or carried.days[0] >= day:
        raise InputError("invalid_date", f"{old} has no row before {to_date(day)}, the first day under the new ticker.")
    if not len(taken):
        return carried, []
    earlier = taken.between(None, day - 1)
    if earlier.holds(COLUMNS).any() and not _same_asset(carried, earlier):
        detail = (
            f"{new} has rows from {to_date(earlier.days[0])}, before the change, that are not those of {old}. If they "
            f"are another company's, change its ticker first, or DELETE /v1/assets/{new}/data?end={to_date(day - 1)}."
        )
        raise ConflictError("symbol_taken", detail)
    try:
        upload, notices = reconcile(new, taken, carried)
    except ConflictError as error:
        detail = (
            f"The prices of {new} do not join those of {old} on {error.context['date']}. If there was a split, record "
            f"it on {old} first. Otherwise DELETE /v1/assets/{new}, change the ticker, and upload those rows again."
        )
        raise ConflictError(error.code, detail) from error
    return carried.overlaid(upload), notices


def _same_asset(one: DailyTable, other: DailyTable) -> bool | None:
    """By their returns on shared days, or else by their values. None if there is nothing to compare."""
    _, own, theirs = np.intersect1d(one.days, other.days, assume_unique=True, return_indices=True)
    measures = [np.abs(one.log_returns()[own] - other.log_returns()[theirs])]
    for name in ("close", "adj_close", "rv"):
        cells = one.column(name)[own], other.column(name)[theirs]
        measures.append(np.abs(cells[0] - cells[1]) / np.maximum(cells[0], np.finfo(np.float32).tiny))
    for apart in measures:
        if not np.isnan(apart).all():
            return bool(np.nanmedian(apart) <= _SAME_ASSET)
    return None
