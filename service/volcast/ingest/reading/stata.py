"""A Stata file as a sheet."""

import io
import re
import warnings
from typing import Any

import pandas as pd
import pyarrow as pa

from volcast.core.base.errors import InputError, TooLargeError
from volcast.ingest.reading.archives import Budget
from volcast.ingest.reading.sheet import Sheet, cell_text, typed_sheet
from volcast.ingest.reading.vocabulary import meaning

STATA_START = re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00")
_DAY_NUMBERS = (-30_000, 60_000)  # From 1878 to 2124, and so below any YYYYMM.


def read_stata(content: bytes, budget: Budget) -> Sheet:
    budget.check(2 * len(content))
    try:
        with warnings.catch_warnings(action="ignore"):
            frame = pd.read_stata(io.BytesIO(content))
        budget.spend_cells(frame.size)
        columns = [pa.chunked_array([_plain(cells, budget)]) for _, cells in frame.items()]
    except TooLargeError:
        raise
    except Exception as error:  # The parser lets out whatever a damaged header leads to.
        raise InputError("unreadable_file", "The Stata file is damaged or cut short. Save it again.") from error
    if frame.empty:
        raise InputError("no_data", "The Stata file has no rows. Add the data.")
    return typed_sheet(list(frame.columns), columns, "row")


def _plain(cells: "pd.Series[Any]", budget: Budget) -> pa.Array:
    if cells.dtype.kind == "M":
        return pa.array(cells)
    if cells.dtype.kind not in "fiu":
        texts = [cell_text(cell) if cell == cell else "" for cell in cells]
        budget.spend(sum(map(len, texts)))  # Long strings and labels are stored once, however many rows have them.
        return pa.array(texts, pa.string())
    if meaning(str(cells.name)) == "date" and cells.dropna().between(*_DAY_NUMBERS).all():
        # A date that has lost its display format still counts from 1960, and not from 1900 as in a spreadsheet.
        return pa.array(pd.to_datetime(cells, unit="D", origin="1960-01-01"))
    # Stata keeps single precision by default. By way of text, 0.1 stays 0.1.
    return pa.array(cells).cast(pa.string()).cast(pa.float64())
