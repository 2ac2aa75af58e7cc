"""Series pasted side by side, each with a column of dates of its own, as terminals write them into a spreadsheet."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from volcast.core.base.arrays import BoolArray
from volcast.core.data.daily import COLUMNS
from volcast.ingest.common.options import ReadOptions
from volcast.ingest.reading.date_text import looks_like_date, read_date
from volcast.ingest.reading.roles import Roles
from volcast.ingest.reading.sheet import Sheet, as_text
from volcast.ingest.reading.vocabulary import MISSING, key, meaning

Options = TypeVar("Options", bound=ReadOptions)

_DATE = "Date"


def split_blocks(sheet: Sheet, options: ReadOptions) -> list[Sheet]:
    """A sheet for each block of columns, or `sheet` alone if its rows share their dates."""
    roles = Roles.of(sheet, options)
    wide = not any(roles.meaning(column) in (*COLUMNS, "symbol") for column in roles.free) and not options.columns
    dates = roles.block_dates(wide)
    if wide and len(dates) > 1 and not sheet.tickers and _move_tickers(sheet, dates):
        roles = Roles.of(sheet, options)
    if all(roles.first_difference(dates[0], column) is None for column in dates[1:]):
        return [sheet]
    names, lead = list(map(key, sheet.headers)), dates[0]
    # Columns before the first dates, such as a ticker, are each block's own if they repeat, and else belong to all.
    repeated = any(names[:lead]) and all(names[column - lead : column] == names[:lead] for column in dates)
    starts = [column - lead * repeated for column in dates]
    spans = [range(start, stop) for start, stop in zip(starts, [*starts[1:], len(names)], strict=True)]
    fields = [roles.meaning(column) for column in roles.free if roles.meaning(column) in COLUMNS]
    named = sheet.tickers or (repeated and "symbol" in map(roles.meaning, range(lead)))
    if not named and len(set(fields)) < len(fields):
        return [sheet]  # Nothing says whose they are, which the search for the date column reports.
    blocks = [_block(sheet, roles, [*range(starts[0]), *span], date) for span, date in zip(spans, dates, strict=True)]
    sheet.understood["blocks"] = len(blocks)
    return [block for block in blocks if len(block.rows)]


def _move_tickers(sheet: Sheet, dates: list[int]) -> bool:
    """A ticker that stands over its block's dates, with nothing over the prices beside them, is theirs."""
    headers = sheet.headers
    if not all(headers[at] and meaning(headers[at]) is None and not headers[at + 1] for at in dates):
        return False
    for at in dates:
        headers[at], headers[at + 1] = _DATE, headers[at]
    return True


def with_shared_order(blocks: list[Sheet], options: Options) -> Options:
    """One program wrote all the blocks, so a long one settles whether a short one has the day or the month first."""
    if len(blocks) < 2 or options.date_format is not None:
        return options
    texts = {text for block in blocks for text in block.distinct(block.headers.index(_DATE))[0]}
    written = [text for text in texts if looks_like_date(text) and read_date(text, None) is None]
    orders = [order for order in ("dmy", "mdy") if all(read_date(text, order) for text in written)]
    year_last = all(text[-4:].isdigit() for text in written)
    return options.model_copy(update={"date_format": orders[0]}) if len(orders) == 1 and year_last else options


def _block(sheet: Sheet, roles: Roles, columns: list[int], date: int) -> Sheet:
    """A shorter series leaves rows empty. One with figures and no date stays, to be refused."""
    columns = [column for column in columns if column in roles.free]
    blank = [_is_blank(sheet.columns[column]) for column in columns if column >= date]
    rows = np.flatnonzero(~np.logical_and.reduce(blank))
    stated = {at: roles.candidates[column][0] for at, column in enumerate(columns) if roles.is_stated(column)}
    return replace(
        sheet,
        headers=[_DATE if column == date else sheet.headers[column] for column in columns],
        columns=[sheet.columns[column].take(rows) for column in columns],
        rows=np.asarray(sheet.rows)[rows].tolist(),
        tickers=sheet.tickers and ["" if column == date else sheet.tickers[column] for column in columns],
        stated=stated,
    )


def _is_blank(cells: pa.ChunkedArray) -> BoolArray:
    return np.asarray(pc.is_in(pc.ascii_lower(as_text(cells)), pa.array(MISSING)).to_numpy())
