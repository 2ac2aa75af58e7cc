"""Undoing one version's change to an asset, an indicator or a universe that later versions may have changed too.

Each is a three-way merge of its states `before` that version, `after` it, and `now`. What the version changed goes back
if it still stands. Where a later version has written something else, that stays, and the clash is described.
"""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from volcast.core.base.arrays import BoolArray
from volcast.core.base.calendar import iso_dates, to_date
from volcast.core.data.daily import PRICE_COLUMNS, DailyTable, days_of, differing, same_tables
from volcast.core.data.events import Events
from volcast.core.data.indicator import Indicator, IndicatorRows
from volcast.core.screening.splits import daily_volatility
from volcast.ingest.review.restatement import LIKELY, ROUNDING, UNCHANGED, log_odds
from volcast.operations.common.schemas import listed
from volcast.operations.data.changes.differences import Key, expectations, releases, spells

Value = TypeVar("Value")
Members = list[dict[str, Any]]
_MADE_AGAIN = "it has been stored again since it was deleted"
_RECENT = 60
_EXACT = 1e-11  # A price that the store rescaled, as against one that was sent again.


def undo_table(before: DailyTable, after: DailyTable, now: DailyTable) -> tuple[DailyTable, str | None]:
    if same_tables(now, after) or same_tables(now, before):
        return before, None
    if not len(after):
        return now, _MADE_AGAIN
    if not len(now):
        return now, "it has been deleted since" if len(before) else None
    days = days_of(before, after, now)
    before, after, now = before.on(days), after.on(days), now.on(days)
    names = {**now.columns, **after.columns, **before.columns}
    before, after, carried = _on_todays_base(before, after, now)
    pending = {
        n: differing(before.column(n), after.column(n)) & differing(before.column(n), now.column(n)) for n in names
    }
    # A day goes back whole or not at all, so that no bar is left half of each.
    clash = np.logical_or.reduce([pending[n] & differing(now.column(n), after.column(n)) for n in names])
    undone = DailyTable(days, {n: np.where(pending[n] & ~clash, before.column(n), now.column(n)) for n in names})
    for name in names.keys() & {"close", "adj_close"}:
        put_back = pending[name] & ~clash & ~carried.get(name, np.False_)
        if (day := _false_seam(name, before, after, now, undone, put_back)) is not None:
            return now, f"its prices would meet later ones on another adjustment base on {to_date(day)}"
    return undone, f"its values of {listed(iso_dates(days[clash]), 3)} have changed since" if clash.any() else None


def _on_todays_base(
    before: DailyTable, after: DailyTable, now: DailyTable
) -> tuple[DailyTable, DailyTable, dict[str, BoolArray]]:
    """Both states, with the version's prices moved as later restatements have moved them, and which those are.

    In a file of many stocks, some have had a dividend since, which rescaled a wrong price with the rest.
    """
    old, new, carried = dict(before.columns), dict(after.columns), {}
    for name in after.columns.keys() & now.columns.keys() & set(PRICE_COLUMNS):
        was, written, stands = before.column(name), after.columns[name], now.columns[name]
        changed, factors = differing(was, written), stands / written
        untouched = np.maximum.accumulate(np.where(changed | np.isnan(factors), -1, np.arange(len(now))))
        factor = np.where(changed & (untouched >= 0), factors[untouched], np.nan)  # That of the last price before it.
        moved = np.abs(np.log(factor)) > UNCHANGED
        carried[name] = moved & (np.abs(factors / factor - 1) < _EXACT)
        undone_already = moved & (np.abs(stands / was / factor - 1) < _EXACT)
        old[name] = np.where(undone_already, stands, np.where(carried[name], was * factor, was))
        new[name] = np.where(carried[name], stands, written)
    return DailyTable(now.days, old), DailyTable(now.days, new), carried


def _false_seam(
    name: str, before: DailyTable, after: DailyTable, now: DailyTable, undone: DailyTable, put_back: BoolArray
) -> int | None:
    """The day of a return between a price that goes back and a later version's, if a restatement lies between them."""
    if not (_is_restated(before, after, name) or _is_restated(after, now, name)):
        return None
    prices = undone.columns[name]
    rows = np.flatnonzero(~np.isnan(prices))
    back, newer = put_back[rows], differing(prices, before.column(name))[rows]
    for position in np.flatnonzero((back[:-1] & newer[1:]) | (newer[:-1] & back[1:])).tolist():
        ends = rows[position : position + 2]
        seam, standing = (float(np.diff(np.log(each[ends]))[0]) for each in (prices, now.column(name)))
        volatility = daily_volatility(np.diff(np.log(prices[rows[max(position - _RECENT, 0) : position]])))
        # Undoing a restatement that was never due takes a jump out.
        if not log_odds(seam, standing, volatility) > LIKELY:
            return int(undone.days[ends[1]])
    return None


def _is_restated(old: DailyTable, new: DailyTable, name: str) -> bool:
    """A restatement reaches back to the first price, and moves the next by the same factor."""
    shifts = np.log(new.column(name) / old.column(name))
    first = shifts[~np.isnan(shifts)][:2]
    return bool(len(first) == 2 and abs(first[0]) > UNCHANGED and np.ptp(first) < min(abs(first[0]) / 4, ROUNDING))


def same_indicators(one: Indicator | None, other: Indicator | None) -> bool:
    if one is None or other is None:
        return one is other
    if (one.frequency, one.publication_lag_days) != (other.frequency, other.publication_lag_days):
        return False
    pairs = zip(vars(one.rows).values(), vars(other.rows).values(), strict=True)
    return all(np.array_equal(*pair, equal_nan=True) for pair in pairs) or releases(one) == releases(other)


def undo_indicator(
    before: Indicator | None, after: Indicator | None, now: Indicator | None
) -> tuple[Indicator | None, str | None]:
    if same_indicators(now, after) or same_indicators(now, before):
        return before, None
    if now is None:
        return None, "it has been deleted since"
    if after is None or len({each.frequency for each in (before, after, now) if each}) > 1:
        return now, _MADE_AGAIN
    rows, clashes = _undo_keys(releases(before), releases(after), releases(now))
    said = [f"{len(clashes)} of its values have changed since"] if clashes else []
    lag = now.publication_lag_days
    if before and before.publication_lag_days not in (after.publication_lag_days, lag):
        if lag == after.publication_lag_days:
            lag = before.publication_lag_days
        else:
            said.append("its `publication_lag_days` has changed since")
    if not rows:
        return None, " and ".join(said) or None
    cells = [
        (day, released, np.nan if value is None else value) for (_, released), (day, value) in sorted(rows.items())
    ]
    undone = Indicator(now.name, now.frequency, lag, IndicatorRows(*map(np.array, zip(*cells, strict=True))))
    if undone.mixes_vintages and not now.mixes_vintages:
        return now, "it would mix values without a release date into the vintages stored since"
    return undone, " and ".join(said) or None


def undo_members(before: Members, after: Members, now: Members) -> tuple[Members, str | None]:
    """No members stands for no universe."""
    if now in (after, before):
        return before, None
    if not (before and after and now):
        return now, "it has been put again since" if now else "it has been deleted since"
    undone, clashes = _undo_keys(spells(before), spells(after), spells(now))
    members = now if undone == spells(now) else [member for own in undone.values() for member in own]
    return members, f"the membership of {listed(clashes)} has changed since" if clashes else None


def undo_events(before: Events, after: Events, now: Events) -> tuple[Events, str | None]:
    undone, clashes = _undo_keys(*map(expectations, (before, after, now)))
    days = listed([str(to_date(day)) for day, _ in clashes], 3)
    events = tuple(sorted(event for own in undone.values() for event in own))
    return events, f"its events of {days} have changed since" if clashes else None


def _undo_keys(
    before: Mapping[Key, Value], after: Mapping[Key, Value], now: Mapping[Key, Value]
) -> tuple[dict[Key, Value], list[Key]]:
    undone, clashes = dict(now), []
    for key in {**before, **after}:
        if before.get(key) in (after.get(key), now.get(key)):
            continue
        if now.get(key) != after.get(key):
            clashes.append(key)
        elif key in before:
            undone[key] = before[key]
        else:
            del undone[key]
    return undone, clashes
