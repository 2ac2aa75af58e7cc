"""Splits that leave no jump in the prices, because the vendor has restated the days before them."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from sqlalchemy import Connection

from volcast.core.data.daily import SMALL_SPLIT, DailyTable
from volcast.store.market import read_tables, versions_reaching

# In logs. A 5% stock dividend shows in `close`, but in `adj_close` it is not told from a cash dividend.
_LEAST_RESTATEMENT = {"close": 0.04, "adj_close": SMALL_SPLIT}
_DAYS_COMPARED = 5  # Their median, so that one corrected price is no split.


def restated_since(connection: Connection, symbols: Sequence[str], day: int, version: int) -> dict[str, float]:
    """New shares for one old, where prices were rescaled with the data after `day`, and no split on record says why."""
    by_version: dict[int, list[str]] = defaultdict(list)
    for symbol in symbols:
        if later := versions_reaching(connection, symbol, day + 1, version):
            # The upload that first passed the day may be the one that restated, or the first of all.
            for earlier in (later[0][0] - 1, later[0][0]):
                by_version[earlier].append(symbol)
    ratios, now = {}, read_tables(connection, symbols, version)
    for earlier, names in sorted(by_version.items()):
        for symbol, then in read_tables(connection, names, earlier).items():
            if (ratio := _unexplained_ratio(then, now[symbol])) != 1:
                ratios[symbol] = ratio
    return dict(sorted(ratios.items()))


def _unexplained_ratio(then: DailyTable, now: DailyTable) -> float:
    days, old, new = np.intersect1d(then.days, now.days, return_indices=True)
    for name, least in _LEAST_RESTATEMENT.items():
        changes = np.log(then.column(name)[old] / now.column(name)[new])
        if (known := np.isfinite(changes)).any():
            change = np.median(changes[known][-_DAYS_COMPARED:])
            recorded = np.log(np.nanprod(now.column("split")[now.days > days[known][-1]]))
            return float(np.exp(change)) if min(abs(change), abs(change - recorded)) >= least else 1.0
    return 1.0
