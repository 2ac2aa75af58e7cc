"""Actions that an upload outdates. Each was recorded about the values as they stood then."""

import numpy as np

from volcast.core.base.arrays import BoolArray
from volcast.core.base.calendar import iso_dates
from volcast.core.base.errors import Notice
from volcast.core.data.daily import SMALL_SPLIT, DailyTable
from volcast.ingest.common.notices import listed

_SAME_RETURN = 5e-3  # Rounding, and a dividend that a later download includes.
_SAME_VARIANCE = 0.05
_SAME_SPLIT_DAYS = 10


def without_lapsed(symbol: str, stored: DailyTable, upload: DailyTable) -> tuple[DailyTable | None, list[Notice]]:
    """The whole table after the upload, less the actions that no longer hold. None if all of them do."""
    if not stored.columns.keys() & {"accepted", "split"}:
        return None, []
    after = stored.overlaid(upload)
    before, upload, notices = stored.on(after.days), upload.on(after.days), []
    for name, find, cause in (
        ("split", _adjusted_since, "the prices are now adjusted for the split of {}, which is no longer taken out"),
        ("split", dated_again, "the split of {} has been given another date, and counts once"),
        ("accepted", _changed_since, "what was accepted on {} has changed, so it is screened again"),
    ):
        if name in before.columns:
            lapsed = find(before, after) & before.holds([name]) & ~upload.holds([name])
            if lapsed.any():
                after.columns[name][lapsed] = np.nan
                notices.append(
                    Notice("action_lapsed", f"{symbol}: {cause.format(listed(iso_dates(after.days[lapsed])))}.")
                )
    return (after, notices) if notices else (None, [])


def dated_again(before: DailyTable, after: DailyTable) -> BoolArray:
    """A split dated Saturday and then Monday falls in one return twice. Gives the rows where it was dated first."""
    old, new, lapsed = before.column("split"), after.columns["split"], np.zeros(len(after), dtype=np.bool_)
    next_price = np.searchsorted(after.days[after.holds(["close", "adj_close", "return"])], after.days)
    for row in np.flatnonzero(after.holds(["split"]) & (new != old)).tolist():
        near = np.abs(after.days - after.days[row]) <= _SAME_SPLIT_DAYS
        lapsed |= near & (next_price == next_price[row]) & (old == new[row])
    return lapsed


def _changed_since(before: DailyTable, after: DailyTable) -> BoolArray:
    """An accepted day is never screened, so a new value must not inherit the acceptance of an old one."""
    changed = np.abs(after.log_returns() - before.log_returns()) > _SAME_RETURN
    for name in ("open", "high", "low"):
        then, now = (np.log(table.column(name) / table.column("close")) for table in (before, after))
        changed |= np.abs(now - then) > _SAME_RETURN
    return changed | (np.abs(after.column("rv") - before.column("rv")) > _SAME_VARIANCE * before.column("rv"))


def _adjusted_since(before: DailyTable, after: DailyTable) -> BoolArray:
    """A large split shows in the prices for as long as it is in them. A fall that day could pass for a small one."""
    split, lapsed = np.log(before.columns["split"]), np.zeros(len(before), dtype=np.bool_)
    shifts = np.log(after.column("close") / before.column("close"))
    priced = np.flatnonzero(~np.isnan(shifts))
    for row in np.flatnonzero(np.abs(split) < SMALL_SPLIT).tolist():
        if 0 < (position := int(np.searchsorted(priced, row))) < len(priced):
            step = shifts[priced[position]] - shifts[priced[position - 1]]
            lapsed[row] = abs(step - split[row]) < abs(split[row]) / 4
    return lapsed
