"""An upload's doubts are kept and repeated, since whoever reads a forecast may never have seen the upload's answer."""

from collections.abc import Iterable, Mapping, Sequence
from typing import cast

from sqlalchemy import Connection

from volcast.core.base.errors import Notice
from volcast.core.data.daily import DailyTable
from volcast.ingest.market.conventions import doubt_notice
from volcast.ingest.market.doubts import UNTYPED, Doubts, after_upload, borne_out, holds_simple_returns
from volcast.operations.common.schemas import listed
from volcast.operations.common.service import Service
from volcast.store.doubts import UPLOAD, read_doubts, write_doubts
from volcast.store.market import read_assets
from volcast.store.versions import new_version, token_of

_BYTES_A_WITNESS = 200
_Known = tuple[dict[str, Doubts], dict[str, Doubts]]
"""By symbol: what is kept, and for those that have been asked for, what the stored data bears out."""


def keep_doubts(
    connection: Connection, tables: Mapping[str, DailyTable], raised: Mapping[str, Doubts], before: int, version: int
) -> int:
    """After an upload that took the store from `before` to `version`. One that only settles a doubt makes a version."""
    kept = read_doubts(connection, before)
    symbols = sorted(tables.keys() & {*kept, *raised})
    again = read_assets(connection, [name for name in symbols if name in kept and name in raised], version)
    standing = {name: borne_out(kept[name], own.table) for name, own in again}
    after = {
        name: after_upload(kept.get(name, {}), tables[name], raised.get(name, {}), standing.get(name, {}))
        for name in symbols
    }
    if version == before:  # Nothing new is stored, so there is nothing new to doubt.
        after = {name: _among(own, kept.get(name, {})) for name, own in after.items()}
    if changed := {name: own for name, own in after.items() if own != kept.get(name, {})}:
        version = new_version(connection, UPLOAD) if version == before else version
        write_doubts(connection, version, changed)
    return version


def _among(doubts: Doubts, others: Doubts) -> Doubts:
    return {kind: both for kind, own in doubts.items() if (both := [one for one in own if one in others.get(kind, ())])}


def untyped_among(connection: Connection, tables: Iterable[tuple[str, DailyTable]], version: int) -> list[str]:
    """Those that still hold returns whose type was not stated."""
    kept = read_doubts(connection, version)
    return sorted(
        name
        for name, table in tables
        if (name in kept and UNTYPED in borne_out(kept[name], table)) or holds_simple_returns(table)
    )


def untyped_notices(names: Sequence[str], whose: str, then: str = "") -> list[Notice]:
    detail = (
        f"The returns of {listed(names)} came with no `return_type`, and were read as log returns. If they are simple, "
        f"as `pct_change` gives, {whose} return is too high, by about half their variance: 4.5% a year at a volatility "
        f'of 30%. Send that data again with `return_type="simple"` or `"log"`{then}.'
    )
    return [Notice("return_type_unstated", detail)] if names else []


def standing_doubts(
    service: Service, connection: Connection, stored_as: Mapping[str, str], version: int, last_day: int | None
) -> list[Notice]:
    """Of the ids in `stored_as`, in their data up to that day."""
    key = ("doubts", token_of(connection, version))
    if (known := service.kept.get(key)) is None:
        found = read_doubts(connection, version)
        found = {name: rest for name, own in found.items() if (rest := {k: own[k] for k in own if k != UNTYPED})}
        known = found, {}
        witnesses = sum(len(days) for own in found.values() for days in own.values())
        service.kept.put(key, known, _BYTES_A_WITNESS * (witnesses + 1))
    kept, standing = cast(_Known, known)
    unread = sorted(symbol for symbol in {*stored_as.values()} if symbol in kept and symbol not in standing)
    read = {symbol: borne_out(kept[symbol], own.table) for symbol, own in read_assets(connection, unread, version)}
    standing |= read
    names: dict[str, list[str]] = {}
    for name, symbol in sorted(stored_as.items()):
        for kind, days in standing.get(symbol, {}).items():
            if last_day is None or any(day <= last_day for day, _ in days):
                names.setdefault(kind, []).append(name)
    notices = (doubt_notice(kind, own) for kind, own in sorted(names.items()))
    return [Notice(one.code, f"{one.detail} This was seen in an upload, so send that data again.") for one in notices]
