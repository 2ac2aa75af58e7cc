"""Splits that leave no jump in the prices, because the vendor has restated the days before them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from volcast.core.data.daily import SMALL_SPLIT, DailyTable
from volcast.core.screening.split_in_halt import without_prices_behind_splits
from volcast.store.market import read_tables, versions_reaching
from volcast.store.tickers import Renamings

# In logs. A 5% stock dividend shows in `close`, but in `adj_close` it is not told from a cash dividend.
_LEAST_RESTATEMENT = {"close": 0.04, "adj_close": SMALL_SPLIT}
_DAYS_COMPARED = 5  # Their median, so that one corrected price is no split.


class Restatement(NamedTuple):
    ratio: float
    """New shares for one old."""
    is_later: bool
    """False if it came in the upload that ended on the day in question, and so may be that day's own split."""


class _Change(NamedTuple):
    """Of the last prices that were stored at some time, up to `day`: in logs, what they were over what they are."""

    column: str
    day: int
    size: float


def restated_since(connection: Connection, days: Mapping[str, int], version: int) -> dict[str, Restatement]:
    """Where the prices of a symbol's day have been rescaled, and no split on record says why."""
    found = {}
    for symbol, change, now, is_later in _changes(connection, days, version):
        # The prices may have held the earlier of those splits already.
        recorded = np.nancumsum(np.log(now.column("split")[now.days > change.day])[::-1])
        if np.abs(change.size - np.append(recorded, 0.0)).min() >= _LEAST_RESTATEMENT[change.column]:
            found[symbol] = Restatement(float(np.exp(change.size)), is_later)
    return dict(sorted(found.items()))


def restated_ahead(connection: Connection, splits: Mapping[str, tuple[int, float]], version: int) -> set[str]:
    """Of those with a last day and the ratio of a split after it, the ones whose prices are in the new shares."""
    found = set()
    for symbol, change, now, _ in _changes(connection, {symbol: day for symbol, (day, _) in splits.items()}, version):
        day, size = splits[symbol][0], np.log(splits[symbol][1])
        # With a price from after the split, the quote has been put back in the old shares.
        since = without_prices_behind_splits(now).between(day + 1, None)
        is_put_back = since.holds([change.column])[np.nancumsum(since.column("split")) > 0].any()
        if abs(change.size - size) < abs(size) / 4 and not is_put_back:
            found.add(symbol)
    return found


def _changes(
    connection: Connection, days: Mapping[str, int], version: int
) -> Iterator[tuple[str, _Change, DailyTable, bool]]:
    """Against the upload that first reached each day, and before that against what it found."""
    by_version: dict[int, list[tuple[str, str, int]]] = defaultdict(list)
    renamings = Renamings.up_to(connection, version)
    for symbol, day in days.items():
        if first := _first_reaching(connection, renamings, symbol, day, version):
            for earlier in (first[1] - 1, first[1]):
                by_version[earlier].append((symbol, *first))
    now = read_tables(connection, list(days), version)
    for earlier, found in sorted(by_version.items()):
        tables = read_tables(connection, [ticker for _, ticker, _ in found], earlier)
        for symbol, ticker, reached in found:
            if change := _change(tables[ticker].between(None, days[symbol]), now[symbol]):
                passed = dict(versions_reaching(connection, ticker, days[symbol] + 1, version))
                yield symbol, change, now[symbol], earlier == reached or reached in passed


def _first_reaching(
    connection: Connection, renamings: Renamings, ticker: str, day: int, version: int
) -> tuple[str, int] | None:
    """The ticker under which the asset's data first reached the day, and that version."""
    tickers = [(ticker, version)]
    for changed, before, after in reversed(renamings.steps):
        if after == tickers[-1][0]:
            tickers.append((before, changed - 1))
    for name, until in reversed(tickers):
        if reaching := versions_reaching(connection, name, day, until):
            return name, reaching[0][0]
    return None


def _change(then: DailyTable, now: DailyTable) -> _Change | None:
    days, old, new = np.intersect1d(then.days, now.days, return_indices=True)
    for name in _LEAST_RESTATEMENT:
        changes = np.log(then.column(name)[old] / now.column(name)[new])
        if (known := np.isfinite(changes)).any():
            size = float(np.median(changes[known][-_DAYS_COMPARED:]))
            # If the last price stayed, the split was no later than its day.
            return _Change(name, int(days[known][-1]), size) if abs(changes[known][-1]) > abs(size) / 2 > 0 else None
    return None
