"""Storing and reading universes."""

import re
from codecs import BOM_UTF8
from contextlib import suppress
from dataclasses import asdict
from datetime import date
from typing import Annotated, Any, NotRequired, Self

import orjson
from pydantic import BeforeValidator, Field, GetPydanticSchema, model_validator
from sqlalchemy import Connection

from volcast.core.base.answers import Answer
from volcast.core.base.errors import InputError, NotFoundError, Notice
from volcast.core.base.labels import Label
from volcast.ingest.common.options import ReadOptions
from volcast.ingest.market.universes import MemberList, read_members
from volcast.operations.common.schemas import (
    Deleted,
    Json,
    Page,
    Schema,
    Symbol,
    WarningRow,
    listed,
    paged,
    warning_rows,
)
from volcast.operations.common.service import Service
from volcast.operations.common.versioning import PinnedPaging
from volcast.operations.data.market_data import DryRun, data_transaction, expansion_limit
from volcast.store import tables
from volcast.store import universes as stored
from volcast.store.database import DATA_LOCK
from volcast.store.market import asset_tokens
from volcast.store.tickers import successors
from volcast.store.versions import latest_version, new_version, pinned_version, retire

_JSON_LINES = re.compile(rb"\{[^\n\[]*\}\s*\n\s*\{")


class Member(Schema):
    """One spell of membership. A symbol that left and came back has two."""

    symbol: Symbol
    """The ticker."""
    start: date | None = None
    """Its first day as a member. Null means from the beginning."""
    end: date | None = None
    """Its last day as a member. Null means that it still is one."""
    sector: Label | None = None
    """For sector caps and sector weights."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.end and self.end < self.start:
            raise InputError("invalid_request", f"{self.symbol} has an `end` before its `start`.")
        return self


def _as_member(given: Any) -> Any:
    return {"symbol": given} if isinstance(given, str) else given


class UniverseRequest(Schema):
    members: list[Annotated[Member, BeforeValidator(_as_member, json_schema_input_type=str | Member)]] = Field(
        min_length=1
    )
    """Symbols, or spells. They replace the universe's earlier members."""


class UniverseUpload(DryRun, ReadOptions):
    pass


class UniverseRow(Answer):
    name: str
    """Any case finds it."""
    size: int
    """Symbols that have ever been members."""
    data_version: int
    """The version that last changed it."""


class UniversePage(Page):
    universes: list[UniverseRow]
    """In order of name."""


class UniverseAnswer(UniverseRow):
    members: list[Annotated[Json, GetPydanticSchema(lambda _, schema_of: schema_of(Member))]]
    """In the order given."""
    warnings: list[WarningRow]
    """Members with no stored data, and what was odd in the file."""
    understood: NotRequired[Json | None]
    """How a file was read."""


class UniverseStored(UniverseAnswer):
    dry_run: bool
    """If true, nothing was stored."""


def upload_universe(service: Service, name: str, content: bytes, options: UniverseUpload) -> UniverseStored:
    """From a `UniverseRequest` as JSON, or from a file."""
    understood, notices = None, []
    if (text := content.removeprefix(BOM_UTF8).lstrip()).startswith(b"{") and not _JSON_LINES.match(text):
        request = UniverseRequest.model_validate_json(_without_answer_fields(text))
    else:
        data = read_members(content, options, expansion_limit(service))
        understood, notices = data.understood, data.warnings
        if understood.get("format") == "json":
            _refuse_unknown_fields(data, stated=bool(options.columns))
        request = UniverseRequest.model_validate({"members": list(map(asdict, data.members))})
    with data_transaction(service, options.dry_run) as connection:
        answer = store_universe(connection, name, request, dry_run=options.dry_run)
    warnings = warning_rows(notices) + answer["warnings"]
    return {**answer, "dry_run": options.dry_run, "understood": understood, "warnings": warnings}


def _without_answer_fields(text: bytes) -> bytes:
    """So that a universe can be put back as it was read."""
    with suppress(orjson.JSONDecodeError, orjson.JSONEncodeError):
        given = orjson.loads(text)
        if given.keys() >= UniverseRow.__annotations__.keys():
            kept = {"members", *given.keys() - UniverseStored.__annotations__.keys()}
            return orjson.dumps({name: value for name, value in given.items() if name in kept})
    return text


def _refuse_unknown_fields(data: MemberList, stated: bool) -> None:
    """A misspelt `end` would keep a member for ever. A spreadsheet has other columns, but JSON is written for us."""
    if (unread := data.understood["ignored_columns"]) and not stated:
        detail = f"A member has no field {listed(unread)}. Use `symbol`, `start`, `end` and `sector`."
        raise InputError("unknown_field", detail)
    for notice in data.warnings:
        if notice.code == "ignored_keys":
            raise InputError("unknown_field", notice.detail)


def store_universe(
    connection: Connection, name: str, request: UniverseRequest, kind: str = "universe", dry_run: bool = False
) -> UniverseAnswer:
    """Call under `DATA_LOCK`, unless it is a dry run."""
    members = list({member.model_dump_json(): member.model_dump(mode="json") for member in request.members}.values())
    version = latest_version(connection)
    universe = stored.read_universe(connection, name, version)
    if universe is None or universe.members != members:
        if not dry_run:
            version = new_version(connection, kind)
            stored.write_universe(connection, name, members, version)
        universe = stored.StoredUniverse(name, members, version)
    return _describe(connection, universe, version, None)


def read_universe(service: Service, name: str, as_of: date | None, data_version: int | None = None) -> UniverseAnswer:
    with service.database.read() as connection:
        version = pinned_version(connection, data_version)
        return _describe(connection, _find(connection, name, version), version, as_of)


def list_universes(service: Service, paging: PinnedPaging) -> UniversePage:
    with service.database.read() as connection:
        version = pinned_version(connection, paging.data_version)
        found = stored.list_universes(connection, version, paging.cursor, paging.limit + 1)
    found, cursor = paged(found, paging.limit, lambda universe: universe.name)
    return {"universes": [_summary(universe) for universe in found], "next_cursor": cursor}


def delete_universe(service: Service, name: str) -> Deleted:
    with service.database.write(DATA_LOCK) as connection:
        universe = _find(connection, name, latest_version(connection))
        version = new_version(connection, "deletion")
        retire(connection, tables.universes, name.upper(), version)
    return {"deleted": universe.name, "data_version": version}


def _describe(
    connection: Connection, universe: stored.StoredUniverse, version: int, as_of: date | None
) -> UniverseAnswer:
    day = as_of.isoformat() if as_of else None
    members = [m for m in universe.members if not day or (m["start"] or day) <= day <= (m["end"] or day)]
    symbols = sorted({member["symbol"] for member in members})
    absent = sorted(set(symbols) - asset_tokens(connection, symbols, version).keys())
    notices = [Notice("unknown_ticker", f"No data is stored yet for {listed(absent)}.")] if absent else []
    if renamed := [f"{old} is now {change.new}" for old, change in successors(connection, absent, version).items()]:
        notices.append(
            Notice("ticker_changed", f"Use the new ticker, under which the data is stored: {listed(renamed)}.")
        )
    row, warnings = _summary(universe), warning_rows(notices)
    return UniverseAnswer(
        name=row["name"], size=row["size"], data_version=row["data_version"], members=members, warnings=warnings
    )


def _find(connection: Connection, name: str, version: int) -> stored.StoredUniverse:
    if universe := stored.read_universe(connection, name, version):
        return universe
    raise NotFoundError("unknown_universe", f"There is no universe {name}. GET /v1/universes lists them.")


def _summary(universe: stored.StoredUniverse) -> UniverseRow:
    size = len({member["symbol"] for member in universe.members})
    return {"name": universe.name, "size": size, "data_version": universe.data_version}
