"""Whose rows are whose, between the symbols in a file, the names of its members and the caller's `symbol`."""

import re
from collections.abc import Iterable
from typing import TypeVar

from volcast.core.base.errors import InputError, Notice
from volcast.ingest.common.notices import listed
from volcast.ingest.common.symbols import normalise_symbol
from volcast.ingest.reading.sheet import Sheet
from volcast.ingest.reading.upload import file_stem
from volcast.ingest.reading.vendors import VENDORS

Part = TypeVar("Part")

_DEFAULT_NAME = re.compile(
    r"(sheet|tabelle|feuil|hoja|foglio|data|prices|table|export|download|upload|file|blob)[ _]?\d*|", re.I
)


def symbol_from_name(file_name: str) -> str | None:
    """None for a name such as `data.csv`, which says nothing of whose data it is."""
    stem = file_stem(file_name)
    return None if _DEFAULT_NAME.fullmatch(stem) else stem


def group_by_symbol(
    parts: list[tuple[str | None, Sheet, Part]], stated: str | None, default: str | None
) -> tuple[dict[str, list[Part]], list[Notice]]:
    """Each symbol's parts. The file's own symbols come first, then `stated`, then a member's name, then `default`."""
    stated = None if stated is None else normalise_symbol(stated)
    several = len({id(sheet) for symbol, sheet, _ in parts if symbol is None}) > 1
    groups: dict[str, list[Part]] = {}
    from_names = []
    for symbol, sheet, part in parts:
        symbol = symbol or stated
        usable = not _DEFAULT_NAME.fullmatch(sheet.stem)
        if (
            symbol is None
            and usable
            and (several or (default is None and "zip" in sheet.understood.get("packing", ())))
        ):
            symbol = _from_stem(sheet.stem)
            from_names.append(symbol)
        if symbol is None and (default is None or several):
            raise InputError(
                "missing_symbol",
                f"{sheet.name or 'The file'} does not say whose data it holds. Give `symbol`, or add such a column.",
            )
        groups.setdefault(symbol or _from_stem(default or ""), []).append(part)

    notices = _look_alikes(groups)
    if from_names:
        detail = f"Symbols were taken from the names of files or sheets: {listed(dict.fromkeys(from_names))}."
        notices.append(Notice("symbols_from_names", detail))
    if stated is None or list(groups) == [stated]:
        return groups, notices
    if stated in groups:
        others = listed(symbol for symbol in groups if symbol != stated)
        return {stated: groups[stated]}, [Notice("other_symbols", f"Only {stated} was read, and not {others}.")]
    if len(groups) > 1:
        raise InputError(
            "symbol_conflict", f"`symbol` is {stated}, but the file holds {listed(groups)}. Leave `symbol` out."
        )
    ((own, own_parts),) = groups.items()
    return {stated: own_parts}, [Notice("symbol_renamed", f"The file says {own}, but was read as {stated} as asked.")]


def _from_stem(stem: str) -> str:
    """A vendor's file for each month has the month in its name, which is no part of the symbol."""
    named = (re.fullmatch(vendor.file_name, stem) for vendor in VENDORS if vendor.file_name)
    return normalise_symbol(next((found[1] for found in named if found), stem))


def _look_alikes(symbols: Iterable[str]) -> list[Notice]:
    """A stray mark in one cell takes that row out of its asset's data."""
    spellings: dict[str, list[str]] = {}
    for symbol in symbols:
        spellings.setdefault(re.sub(r"[./ -]+", ".", symbol.strip(".,;:*_'\"` ")), []).append(symbol)
    if alike := [" and ".join(map(repr, group)) for group in spellings.values() if len(group) > 1]:
        return [Notice("similar_symbols", f"These were read as different assets, but may be one: {listed(alike)}.")]
    return []
