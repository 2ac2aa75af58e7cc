"""A column of symbols, and the permanent numbers that research databases keep beside it."""

import numpy as np
import pandas as pd

from volcast.core.base.arrays import IntArray
from volcast.core.base.errors import InputError, Notice
from volcast.ingest.common.notices import listed
from volcast.ingest.common.symbols import normalise_symbol
from volcast.ingest.reading.sheet import Sheet, bare_whole
from volcast.ingest.reading.vocabulary import IDENTIFIERS, key


def read_symbols(sheet: Sheet, column: int) -> tuple[list[str], IntArray]:
    """A column's different symbols, and which of them each row holds. Rows reported as faults have an empty one."""
    texts, rows = sheet.distinct(column)
    if key(sheet.headers[column]) in IDENTIFIERS:
        texts = list(map(bare_whole, texts))
    option = None
    if "" in texts and (identifier := _identifier(sheet, column)) is not None:
        rows = _filled(texts, rows, *sheet.distinct(identifier))
        option = f"columns={sheet.headers[identifier]}=symbol"
    numbered: dict[str, int] = {}
    codes = []
    for index, text in enumerate(texts):
        try:
            codes.append(numbered.setdefault(normalise_symbol(text), len(numbered)))
        except InputError as error:
            wrong = rows == index
            sheet.reject(
                error.code,
                column,
                wrong,
                f"cannot be used. {error}" + (f" Or say `{option}`." if option else ""),
                option,
            )
            codes.append(numbered.setdefault("", len(numbered)) if wrong.any() else 0)
    encoding = sheet.understood.get("encoding", "utf-8")
    if not encoding.startswith("utf") and (odd := [symbol for symbol in numbered if not symbol.isascii()]):
        detail = f"Read as {encoding}, the symbols include {listed(odd)}. If that is wrong, give `encoding`."
        sheet.warnings.append(Notice("encoding_guessed", detail))
    return list(numbered), rows if len(numbered) == len(texts) else np.array(codes)[rows]


def compare_identifiers(sheet: Sheet, symbol: int, symbols: list[str], codes: IntArray) -> list[Notice]:
    """A ticker passes from one company to another, and a company changes its ticker."""
    if (column := _identifier(sheet, symbol)) is None:
        return []
    texts, own = sheet.distinct(column)
    tickers, numbers = np.divmod(np.unique(codes * len(texts) + own), len(texts))
    header, notices = sheet.headers[column], []
    if reused := [symbols[code] for code in np.flatnonzero(np.bincount(tickers) > 1) if symbols[code]]:
        detail = (
            f"{listed(reused)}: one symbol has several values of `{header}`, so it may join different "
            f"securities. To keep them apart, say `columns={header}=symbol`."
        )
        notices.append(Notice("reused_symbol", detail))
    if changed := [symbols[code] for code in np.unique(tickers[np.bincount(numbers)[numbers] > 1]) if symbols[code]]:
        detail = (
            f"{listed(changed)}: one `{header}` has several symbols, and each was read as an asset of its own. "
            f"If its ticker changed, say `columns={header}=symbol`."
        )
        notices.append(Notice("changed_symbol", detail))
    return notices


def _identifier(sheet: Sheet, symbol: int) -> int | None:
    found = (at for at, header in enumerate(sheet.headers) if key(header) in IDENTIFIERS and len(sheet.columns[at]))
    return next((column for column in found if column != symbol), None)


def _filled(texts: list[str], rows: IntArray, numbers: list[str], own: IntArray) -> IntArray:
    """Databases blank the ticker around a listing and a delisting. Such a row takes its security's nearest one."""
    blank = np.array([not text for text in texts])[rows] & np.array([bool(number) for number in numbers])[own]
    known = pd.Series(np.where(blank, np.nan, rows)).groupby(own).ffill().groupby(own).bfill().to_numpy()
    return np.where(np.isnan(known), rows, known).astype(np.int64)
