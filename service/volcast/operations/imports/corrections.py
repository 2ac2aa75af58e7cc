"""Keeping a user's corrections where a provider sends those days again."""

import numpy as np
from sqlalchemy import Connection

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray
from volcast.core.base.calendar import iso_dates
from volcast.core.base.errors import Notice
from volcast.core.data.daily import PRICE_COLUMNS, DailyTable
from volcast.ingest.common.notices import listed
from volcast.ingest.review.restatement import ROUNDING, UNCHANGED
from volcast.operations.data.merging import DEMO
from volcast.store import market

IMPORT = "import"
_NEIGHBOURS = 3


def with_corrections(
    connection: Connection, symbol: str, fetched: DailyTable, stored: DailyTable, version: int
) -> tuple[DailyTable, list[Notice]]:
    """`fetched` with the corrected cells in place of its own, on its adjustment base, and without the deleted days."""
    corrected, deleted = _changed_by_users(connection, symbol, fetched, version)
    old, columns = stored.on(fetched.days), dict(fetched.columns)
    # Days that were deleted from the end are simply missing, and are fetched as any others are.
    deleted &= ~old.holds(PRICE_COLUMNS) & (fetched.days < stored.days[stored.holds(PRICE_COLUMNS)].max(initial=0))
    differs = deleted.copy()
    for name, cells in fetched.columns.items():
        if not corrected[name].any():
            continue
        base = "adj_close" if name == "adj_close" else "close"
        shifts = _base_shifts(fetched.days, np.log(fetched.column(base) / old.column(base)), corrected.get(base))
        own = old.column(name) * np.exp(-shifts if name == "volume" else shifts)
        columns[name] = np.where(corrected[name] & ~np.isnan(own), own, cells)
        # A new base is known only to the prices' rounding, so a smaller difference is no news.
        differs |= corrected[name] & (np.abs(cells - own) > np.where(shifts == 0, UNCHANGED, ROUNDING) * own)
    detail = (
        f"{symbol}: the provider differs on days that were corrected or deleted here, and these were left as they are: "
        f"{listed(iso_dates(fetched.days[differs]))}. To take the provider's, POST /v1/imports with `full_history`."
    )
    return DailyTable(fetched.days, columns).take(~deleted), [
        Notice("correction_kept", detail)
    ] if differs.any() else []


def _changed_by_users(
    connection: Connection, symbol: str, fetched: DailyTable, version: int
) -> tuple[dict[str, BoolArray], BoolArray]:
    """On the fetched days: the cells whose value somebody has replaced, and the days that somebody has deleted."""
    # In logs, so that a change and its revert cancel, whatever new base came between them.
    edits = {name: np.zeros(len(fetched)) for name in fetched.columns}
    deleted = np.zeros(len(fetched), dtype=np.bool_)
    for changed, kind in reversed(market.versions_reaching(connection, symbol, int(fetched.days[0]), version)):
        if kind == IMPORT:
            continue
        earlier = market.read_tables(connection, [symbol], changed - 1)[symbol]
        if not len(earlier) or market.symbols_from(connection, DEMO, changed - 1, symbol):
            break  # The asset began here. What went before was deleted, or made way for it.
        before = earlier.on(fetched.days)
        after = market.read_tables(connection, [symbol], changed)[symbol].on(fetched.days)
        for name, edit in edits.items():
            extra = 1.0 if name == "volume" else 0.0  # It may be zero.
            edit += np.nan_to_num(np.log((after.column(name) + extra) / (before.column(name) + extra)))
        if kind == "deletion":
            deleted |= before.holds(PRICE_COLUMNS) & ~after.holds(PRICE_COLUMNS)
    return {name: np.abs(edit) > UNCHANGED for name, edit in edits.items()}, deleted


def _base_shifts(days: DayArray, shifts: FloatArray, corrected: BoolArray | None) -> FloatArray:
    """For each day, how far the provider's base is from the stored one, in logs, by the nearest uncorrected days."""
    shared = ~np.isnan(shifts)
    sound = shared if corrected is None else shared & ~corrected
    if not sound.any():
        # A history that was restated as a whole has one shift throughout. A day or two cannot show a new base.
        base = np.full(len(days), np.median(shifts[shared]) if shared.sum() >= _NEIGHBOURS else 0.0)
    else:
        nearest = np.argsort(np.abs(days[:, None] - days[sound]), axis=1, kind="stable")[:, :_NEIGHBOURS]
        base = np.median(shifts[sound][nearest], axis=1)
    return np.where(np.abs(base) > UNCHANGED, base, 0.0)
