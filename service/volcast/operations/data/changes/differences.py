"""How an asset, an indicator or a universe differs between two versions."""

from collections.abc import Hashable, Mapping
from typing import Any, TypeVar

import numpy as np

from volcast.core.base.calendar import period_of, to_date
from volcast.core.data.daily import STORED_COLUMNS, DailyTable, days_of, differing
from volcast.core.data.events import Event, Events
from volcast.core.data.indicator import Indicator
from volcast.operations.data.changes.schemas import LISTED, AssetChange

Key = TypeVar("Key", bound=Hashable)
Releases = dict[tuple[int, int], tuple[int, float | None]]
"""By period and release: the day as uploaded, and the value, which is None where it withdraws the period."""


def asset_difference(symbol: str, before: DailyTable, after: DailyTable) -> AssetChange:
    days = days_of(before, after)
    names = [name for name in STORED_COLUMNS if name in before.columns or name in after.columns]
    old, new = (np.column_stack([table.column(name) for name in names]) for table in (before.on(days), after.on(days)))
    changed = differing(old, new)
    replaced = changed & ~np.isnan(old)
    dates = [to_date(day) for day in days[changed.any(axis=1)][[0, -1]]] if changed.any() else [None, None]
    return {
        "symbol": symbol,
        "cells_added": int((changed & np.isnan(old)).sum()),
        "cells_revised": int((replaced & ~np.isnan(new)).sum()),
        "cells_removed": int((replaced & np.isnan(new)).sum()),
        "first_date": dates[0],
        "last_date": dates[1],
        "columns": [name for at, name in enumerate(names) if changed[:, at].any()],
        "replaced": [
            {"date": to_date(days[row]), "column": names[at], "before": old[row, at], "after": new[row, at]}
            for row, at in np.argwhere(replaced)[-LISTED:].tolist()
        ],
    }


def releases(indicator: Indicator | None) -> Releases:
    if indicator is None:
        return {}
    rows = indicator.rows
    keys = zip(period_of(rows.days, indicator.frequency).tolist(), rows.available_from.tolist(), strict=True)
    values = (value if value == value else None for value in rows.values.tolist())
    return dict(zip(keys, zip(rows.days.tolist(), values, strict=True), strict=True))


def spells(members: list[dict[str, Any]]) -> dict[str, list[dict[str, Any]]]:
    by_symbol: dict[str, list[dict[str, Any]]] = {}
    for member in members:
        by_symbol.setdefault(member["symbol"], []).append(member)
    return by_symbol


def expectations(events: Events) -> dict[tuple[int, str], list[Event]]:
    """By day and kind. A date that moved away and back was expected twice."""
    by_day: dict[tuple[int, str], list[Event]] = {}
    for event in events:
        by_day.setdefault((event.day, event.kind), []).append(event)
    return by_day


def key_difference(before: Mapping[Key, object], after: Mapping[Key, object]) -> tuple[list[Key], list[Key], list[Key]]:
    """The keys that were added, revised and removed."""
    revised = [key for key in after if key in before and before[key] != after[key]]
    return [key for key in after if key not in before], revised, [key for key in before if key not in after]
