"""Reviewing an upload against what is stored: what to write, and what to say of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray
from volcast.core.base.calendar import to_date
from volcast.core.base.errors import ConflictError, Notice
from volcast.core.data.daily import IMPLIED, DailyTable
from volcast.core.data.panel import Asset, Marked
from volcast.core.screening.assets import asset_of
from volcast.ingest.common.exchanges import DEFAULT_CALENDAR
from volcast.ingest.common.faults import Fault
from volcast.ingest.common.notices import aggregate
from volcast.ingest.market.series import compare_with_prices
from volcast.ingest.review.audit import UNIT_SHIFTS, FindingRow, audit_table, finding_on, typical_size
from volcast.ingest.review.rebasing import reconcile
from volcast.ingest.review.restatement import Mode
from volcast.ingest.review.short_uploads import judge_short_upload


@dataclass(frozen=True)
class Reviewed:
    tables: dict[str, DailyTable]
    """What to write over the stored data."""
    found: list[tuple[str, Notice]]
    """Each notice with its symbol."""
    refused: list[Fault] = field(default_factory=list)
    """The symbols that cannot be joined to what is stored. They are not among `tables`."""
    audited: dict[str, tuple[DailyTable, Asset]] = field(default_factory=dict)
    """Each symbol's whole table as it will stand, and the asset that the screen makes of it."""

    @property
    def warnings(self) -> list[Notice]:
        return aggregate(self.found)


def review_upload(
    uploads: Mapping[str, DailyTable],
    stored: Mapping[str, DailyTable],
    calendar: str | None = DEFAULT_CALENDAR,
    mode: Mode | None = None,
    marked: Mapping[str, Marked] | None = None,
    unit_doubts: Mapping[str, Notice] | None = None,
) -> Reviewed:
    """Reconcile each upload with what is stored, and audit the days that it touches as they will stand afterwards.

    `unit_doubts` are the reader's. They are passed on, except where a short upload fits the asset's stored history.
    """
    tables, found, refused, audited = {}, [], [], {}
    for symbol, upload in uploads.items():
        notices: list[Notice] = []
        tables[symbol] = merged = upload
        first, last = int(upload.days[0]), int(upload.days[-1])
        if (before := stored.get(symbol)) and not is_same(upload, before):
            try:
                tables[symbol], notices = reconcile(symbol, upload, before, mode)
            except ConflictError as error:
                refused.append(Fault(error.code, error.detail, symbol, error.context["date"], option="mode"))
                del tables[symbol]
                continue
            merged = before.overlaid(tables[symbol])
            notices += _after_delisting(symbol, before, merged)
            notices += [_notice(symbol, finding) for finding in audit_against(upload, before)]
            if "return" in merged.columns and not compare_with_prices(symbol, upload):  # Else the reader has said it.
                notices += compare_with_prices(symbol, merged, _returns_touched(upload, merged))
            # The seams belong to the upload too: a gap before it, and the return of the day after it.
            earlier, later = before.days[before.days < first], before.days[before.days > last]
            first, last = int(earlier[-1]) + 1 if len(earlier) else first, int(later[0]) if len(later) else last
        if unit_doubts is not None and (symbol in unit_doubts or all(one.code != "units_changed" for one in notices)):
            notices += judge_short_upload(symbol, upload, before, unit_doubts.get(symbol))
        if (known := (marked or {}).get(symbol)) is None:
            audited[symbol] = merged, (asset := asset_of(merged))
            known = asset.marked
        notices += [_notice(symbol, finding) for finding in audit_table(merged, calendar, first, last, known)]
        found += [(symbol, notice) for notice in notices]
    return Reviewed(tables, found, refused, audited)


@cache
def compile_review() -> None:
    """Call before taking the store's lock. Compiling the audit under it would hold up every other writer."""
    days, ones = np.arange(30), np.ones(30)
    prices = dict.fromkeys(("open", "high", "low", "close"), np.exp(np.sin(days) / 100))
    audit_table(
        DailyTable(days, prices | {"return": np.sin(days) / 100, "rv": ones / 1e4, "volume": ones, IMPLIED: ones}), None
    )


def is_same(upload: DailyTable, stored: DailyTable) -> bool:
    if not np.array_equal(upload.days, stored.days) or upload.columns.keys() != stored.columns.keys():
        return False
    return all(np.array_equal(cells, stored.columns[name], equal_nan=True) for name, cells in upload.columns.items())


def days_traded(table: DailyTable) -> DayArray:
    """Feeds go on repeating the last price, and that is no trade."""
    return table.days[(np.abs(table.log_returns()) > 0) | (table.column("rv") > 0)]


def _after_delisting(symbol: str, stored: DailyTable, merged: DailyTable) -> list[Notice]:
    ended = stored.days[stored.holds(["delisting_return"])]
    if not len(ended) or (days_traded(stored) > ended[-1]).any() or not (days_traded(merged) > ended[-1]).any():
        return []
    detail = (
        f"{symbol} was delisted on {to_date(ended[-1])}, and with these later rows it counts as trading again. If the "
        "ticker is now another company's, revert this version and first move the old one by a change of ticker."
    )
    return [Notice("after_delisting", detail)]


def _returns_touched(upload: DailyTable, merged: DailyTable) -> BoolArray:
    """The rows whose stated return, or a price at either end of it, comes from the upload."""
    rows, touched = np.searchsorted(merged.days, upload.days), np.zeros(len(merged) + 1, dtype=np.bool_)
    priced = rows[~np.isnan(np.fmax(upload.column("close"), upload.column("adj_close")))]
    touched[priced] = touched[priced + 1] = touched[rows[~np.isnan(upload.column("return"))]] = True
    return touched[:-1]


def audit_against(upload: DailyTable, stored: DailyTable) -> list[FindingRow]:
    """Whether an upload's returns and variances are in the units of the stored ones."""
    shared, new_rows, old_rows = np.intersect1d(upload.days, stored.days, assume_unique=True, return_indices=True)
    near = int(np.searchsorted(stored.days, upload.days[0]))
    for name, limit in UNIT_SHIFTS.items():
        if name not in upload.columns:
            continue
        new, old = upload.columns[name], stored.log_returns() if name == "return" else stored.column(name)
        ratio = typical_size(new[new_rows] / np.where(old[old_rows] == 0, np.nan, old[old_rows]), 1)
        days = shared
        if np.isnan(ratio):  # No day in common, so compare with the nearest ones. One small return proves nothing.
            ratio = typical_size(new[:60], 3 if "return" in name else 1) / typical_size(
                old[max(near - 60, 0) : near + 60], 5
            )
            days = upload.days
        if ratio > limit or ratio < 1 / limit:
            wording = f"`{name}` is typically {ratio:.3g} times what is stored, so check `units`"
            return [finding_on("units_changed", days, wording)]
    return []


def _notice(symbol: str, finding: FindingRow) -> Notice:
    return Notice(finding["code"], f"{symbol}: {finding['detail']}")
