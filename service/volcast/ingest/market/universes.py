"""A file that lists a universe's members, with their spells and sectors if it has them."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import pyarrow as pa

from volcast.core.base.calendar import to_date
from volcast.core.base.errors import InputError, Notice
from volcast.core.base.labels import spelt_alike
from volcast.ingest.common.notices import listed
from volcast.ingest.common.options import ReadOptions
from volcast.ingest.reading.archives import MAX_EXPANDED_BYTES
from volcast.ingest.reading.roles import Roles
from volcast.ingest.reading.sheet import Sheet, as_text
from volcast.ingest.reading.stamps import BLANK, read_stamps
from volcast.ingest.reading.symbol_column import read_symbols
from volcast.ingest.reading.upload import Upload
from volcast.ingest.reading.vocabulary import MISSING, key

_COMMAS_IN_A_NAME = 2


@dataclass(frozen=True)
class Member:
    symbol: str
    start: date | None = None
    end: date | None = None
    sector: str | None = None


@dataclass(frozen=True)
class MemberList:
    members: list[Member]
    understood: dict[str, Any]
    warnings: list[Notice]


def read_members(content: bytes, options: ReadOptions, max_bytes: int = MAX_EXPANDED_BYTES) -> MemberList:
    """The members in the file's order. A symbol may come several times, once for each spell."""
    upload = Upload(content, options, max_bytes, dated=False)
    sheet = upload.only_sheet()
    if not any(sheet.headers) and len(sheet.rows) == 1 and not options.columns:  # Tickers typed on one line.
        cells = [cell for column in sheet.columns if (cell := as_text(column)[0].as_py())]
        sheet.headers, sheet.rows = [""], [sheet.rows[0]] * len(cells)
        sheet.columns = [pa.chunked_array([cells], pa.string())]
    roles = Roles.of(sheet, options)
    column = roles.take("symbol")
    if column is None:
        if any(sheet.headers) or len(sheet.headers) > 1 or not roles.free:
            raise roles.missing("symbol")
        column = roles.assign(0, "symbol")
    symbols, codes = read_symbols(sheet, column)
    # A symbol may hold a comma, but not under a header that promises a list, or under none.
    commas = 0 if key(sheet.headers[column]) in ("", "tickers", "symbols") else _COMMAS_IN_A_NAME
    if lists := [code for code, symbol in enumerate(symbols) if symbol.count(",") > commas]:
        raise sheet.refuse(
            "invalid_symbol", column, int((codes == lists[0]).argmax()), "is not one ticker. Give each a row."
        )
    starts, ends = (_dates(roles, role, options) for role in ("start", "end"))
    if len(symbols) < len(codes) and not {"start", "end"} <= {*roles.taken.values()}:
        _refuse_unread_dates(roles)
    sectors = _sectors(sheet, roles.take("sector"))
    roles.report()

    members = list(map(Member, [symbols[code] for code in codes], starts, ends, sectors))
    for row, member in enumerate(members):
        if member.start and member.end and member.end < member.start:
            raise InputError(
                "invalid_date",
                f"{member.symbol}, {sheet.where(row)}: the spell ends on {member.end}, before it starts on "
                f"{member.start}. Correct the dates.",
            )
    distinct = list(dict.fromkeys(members))
    warnings = upload.warnings
    if len(distinct) < len(members):
        warnings.append(Notice("repeated_members", f"{len(members) - len(distinct)} repeated rows were left out."))
    if odd := [symbol for symbol in symbols if " " in symbol or "," in symbol or key(symbol) in ("", "total")]:
        warnings.append(
            Notice("unusual_symbols", f"These were read as members, but may not be tickers: {listed(odd)}.")
        )
    if sheet.headers in (["SYM"], ["TIC"], ["RIC"], ["ID"]) and sheet.row_word == "row":
        detail = f"{sheet.headers[0]} was read as the header. If it is a member, say `header_row=0`."
        warnings.append(Notice("header_guessed", detail))
    return MemberList(distinct, upload.understood | {"symbol_count": len(symbols)}, warnings)


def _refuse_unread_dates(roles: Roles) -> None:
    """A list for each date, read as one list, would make everybody a member for all time."""
    for column in roles.free:
        if roles.holds_dates(column) and len(set(roles.sheet.distinct(column)[0])) > 1:
            label = roles.sheet.label(column)
            raise InputError(
                "ambiguous_column",
                f"Symbols come several times, with dates in `{label}`. Give each spell a `start` and an `end`, or say "
                f"`columns={label}=start`, `=end` or `=ignore`.",
            )


def _dates(roles: Roles, role: str, options: ReadOptions) -> list[date | None]:
    if (column := roles.take(role)) is None:
        return [None] * len(roles.sheet.rows)
    stamps = read_stamps(roles.sheet, column, options.date_format, required=False)
    days = stamps.last_days if role == "end" else stamps.days
    return [None if day == BLANK else to_date(day) for day in days.tolist()]


def _sectors(sheet: Sheet, column: int | None) -> list[str | None]:
    if column is None:
        return [None] * len(sheet.rows)
    texts, codes = sheet.distinct(column)
    names = [None if (text or "").lower() in MISSING else text for text in spelt_alike(texts)]
    return [names[code] for code in codes]
