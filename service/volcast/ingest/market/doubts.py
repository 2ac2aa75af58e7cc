"""What an upload was warned of, in a form that can be kept: the stored cells alone would no longer show it.

A doubt rests on a few days, each with the return that it had. It stands while any of them still has that return, so
a correction, a deletion or a revert ends or revives it with no bookkeeping.
"""

from collections.abc import Container, Mapping

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.data.daily import DailyTable
from volcast.ingest.market.conventions import (
    LARGE_FALL,
    end_blank,
    has_only_returns,
    lacks_a_weekday,
    lacks_reopenings,
    price_doubt,
)
from volcast.ingest.market.cross_checks import has_simple_stretch, shown_return_type

Witness = tuple[int, float | None]
"""A day and its log return, or None where the lack of one is the doubt."""
Doubts = dict[str, list[Witness]]
"""One symbol's, by kind."""

UNTYPED = "untyped"
"""Returns that were presumed to be logs. That barely moves a forecast, but adds up where they are compounded."""
_OF_PRICES = ("levelless", "cumulative", "averaged")
_OF_DAYS = ("falls", "reopenings")
_SPREAD, _RENEWAL_DAYS = 3, 30


def find_doubts(
    tables: Mapping[str, DailyTable],
    written: Mapping[str, tuple[DayArray, FloatArray]],
    stated: bool,
    differenced: Container[str],
) -> dict[str, Doubts]:
    """`written` are the returns with their blanks, and `stated` is whether their type was."""
    found, early = {}, end_blank([own for _, own in written.values()])
    for symbol, table in tables.items():
        kinds = [price_doubt(table), "differences" if symbol in differenced else None]
        kinds.append("early" if early and symbol in written else None)
        kinds.append(UNTYPED if not stated and may_be_simple(table) else None)
        doubts: Doubts = {}
        if has_only_returns(table):
            returns = table.columns["return"]
            kinds.append("weekdays" if lacks_a_weekday(table.days[~np.isnan(returns)]) else None)
            if not stated and (falls := (returns > -1) & (returns < -LARGE_FALL)).any():
                doubts["falls"] = list(zip(table.days[falls].tolist(), returns[falls].tolist(), strict=True))
        if symbol in written and lacks_reopenings(*written[symbol]):
            days, blank = written[symbol][0], np.isnan(written[symbol][1])
            ends = blank[:-2] & blank[1:-1] & ~blank[2:] & (np.cumsum(~blank)[:-2] > 0)
            doubts["reopenings"] = [(day, None) for day in days[1:-1][ends].tolist()]
        doubts |= {kind: _spread(table) for kind in kinds if kind}
        if doubts := {kind: own for kind, own in doubts.items() if own}:
            found[symbol] = doubts
    return found


def may_be_simple(table: DailyTable) -> bool:
    if "return" not in table.columns:
        return False
    prices = (table.columns[name] for name in ("adj_close", "close") if name in table.columns)
    shown = (shown_return_type(table.days, own, table.columns["return"]) for own in prices)
    return has_only_returns(table) or "simple" in shown


def holds_simple_returns(table: DailyTable) -> bool:
    """Of stored data, whose returns should be logs. A daily feed's uploads are each too short to show it."""
    prices = (table.columns[name] for name in ("adj_close", "close") if name in table.columns)
    return "return" in table.columns and any(
        has_simple_stretch(table.days, own, table.columns["return"]) for own in prices
    )


def _spread(table: DailyTable) -> list[Witness]:
    """For a doubt of the whole series, which one corrected day must not end."""
    returns = table.log_returns()
    rows = np.flatnonzero(np.abs(returns) > 0)
    return [(int(table.days[row]), float(returns[row])) for row in rows[[0, len(rows) // 2, -1] if len(rows) else []]]


def borne_out(doubts: Doubts, table: DailyTable) -> Doubts:
    """The witnesses that the table agrees with."""
    if not len(table):
        return {}
    days, returns = table.days, table.log_returns()

    def agrees(day: int, value: float | None) -> bool:
        if not days[0] <= day <= days[-1]:
            return False
        own = returns[row] if days[row := days.searchsorted(day)] == day else np.nan
        return bool(np.isnan(own) if value is None else abs(own - value) < 1e-9)

    return {kind: kept for kind, own in doubts.items() if (kept := [one for one in own if agrees(*one)])}


def _with_latest(own: list[Witness], new: Witness) -> list[Witness]:
    """So that a feed's later days stay in doubt once its history is mended. Renewed seldom, to keep the store small."""
    wait = _RENEWAL_DAYS if len(own) > _SPREAD else 0
    return [*own[:_SPREAD], new] if new[0] > own[-1][0] + wait else own


def after_upload(kept: Doubts, upload: DailyTable, raised: Doubts, standing: Doubts) -> Doubts:
    """The same values, sent again in a way that raises no doubt, settle it.

    `standing` are those of `kept` that the store still bears out. Most need no more witnesses from a daily feed.
    """
    repeated, doubts = borne_out(kept, upload), {}
    for kind in {**kept, **raised}:
        own, again = kept.get(kind, []), repeated.get(kind, [])
        if kind not in raised:
            # Prices do not replace a stored return, and a few rows are too few to raise most doubts.
            can_tell = kind in _OF_PRICES or "return" in upload.columns
            can_tell &= kind in (*_OF_DAYS, UNTYPED) or all(upload.days[0] <= day <= upload.days[-1] for day, _ in own)
            own = [one for one in own if not (can_tell and one in again)]
        elif kind in _OF_DAYS or kind not in standing:
            own = list(dict.fromkeys(own + raised[kind]))
        elif kind == UNTYPED:
            own = _with_latest(standing[kind], raised[kind][-1])
        if own:
            doubts[kind] = own
    return doubts
