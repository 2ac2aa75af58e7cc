"""The sheets of an xlsx or xls workbook, as rows of cells."""

import signal
import subprocess
import sys
from dataclasses import dataclass
from typing import Any

import orjson

from volcast.core.base.errors import InputError
from volcast.ingest.common.options import ReadOptions
from volcast.ingest.reading import workbook_process
from volcast.ingest.reading.archives import Budget
from volcast.ingest.reading.body import read_body
from volcast.ingest.reading.header import HEAD_ROWS, find_header
from volcast.ingest.reading.sheet import Sheet, cell_text

_CELL_COST = 12  # A cell passes through Python objects, which take this many times the room of a number.
_LEAST_MEMORY = 1 << 30
_LONGEST_SECONDS = 300


@dataclass(frozen=True)
class Workbook:
    names: list[str]
    grids: dict[str, list[list[Any]]]
    """The sheet that was asked for, or else the visible ones."""


def read_workbook(content: bytes, sheet: str | None, budget: Budget) -> Workbook:
    asked = (sheet or "")[:200].strip().casefold().encode(errors="replace").hex()
    limits = max(2 * budget.limit, _LEAST_MEMORY), budget.cells_left // _CELL_COST
    # -P keeps the script's folder off the path, where `numbers` would hide the standard module.
    command = [sys.executable, "-P", workbook_process.__file__, *map(str, limits), asked]
    try:
        done = subprocess.run(command, input=content, capture_output=True, timeout=_LONGEST_SECONDS, check=False)
    except subprocess.TimeoutExpired:
        raise budget.too_many_cells() from None
    if done.returncode in (workbook_process.TOO_LARGE, -signal.SIGABRT):
        raise budget.too_many_cells()
    if done.returncode:
        raise InputError(
            "unreadable_file", "The workbook is damaged or locked by a password. Save it again, as xlsx or CSV."
        )
    workbook = Workbook(**orjson.loads(done.stdout))
    budget.spend_cells(_CELL_COST * sum(len(row) for grid in workbook.grids.values() for row in grid))
    return workbook


def read_grid(cells: list[list[Any]], options: ReadOptions, dated: bool) -> Sheet:
    rows = [[cell_text(cell) for cell in row] for row in cells]
    header = find_header(rows[: HEAD_ROWS + (options.header_row or 0)], options, dated)
    return read_body(header, rows[header.start :])
