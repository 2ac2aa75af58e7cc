"""Whether the data under a published figure has since been corrected. The figure itself never changes."""

from datetime import date

import numpy as np
from sqlalchemy import Connection

from volcast.core.base.calendar import to_day
from volcast.core.base.errors import Notice
from volcast.core.data.daily import DailyTable
from volcast.operations.common.schemas import listed
from volcast.store.market import read_tables
from volcast.store.tickers import Renamings

_SPANS = (7, 31, 365)  # Calendar days. Models weigh the last week, month and year differently.
_MATERIAL = 1.2
_LEAST_SQUARES = 1e-4  # A move of 1%. Rounding, or a dividend, can change a calm week by a large factor.


def correction_notices(
    connection: Connection, held: list[str], as_of: date, version: int, latest: int, what: str, advice: str
) -> list[Notice]:
    """The `held` go by their tickers at the `version` that `what` was made from, which is compared with `latest`."""
    if latest <= version:
        return []
    tickers, day = Renamings.up_to(connection, latest).follow(held, version), to_day(as_of)
    then, now = read_tables(connection, held, version), read_tables(connection, tickers, latest)
    names = [new for old, new in zip(held, tickers, strict=True) if _differ(then[old], now[new], day)]
    detail = f"The data of {listed(names)} up to {as_of} has been corrected by enough to change {what}. {advice}"
    return [Notice("data_corrected", detail)] if names else []


def _differ(then: DailyTable, now: DailyTable, day: int) -> bool:
    def squares(table: DailyTable) -> list[float]:
        known = table.between(day - _SPANS[-1], day)
        moves = np.nan_to_num(known.log_returns()) + np.nan_to_num(known.column("delisting_return"))
        return [_LEAST_SQUARES + float(np.sum(moves[known.days > day - span] ** 2)) for span in _SPANS]

    return any(max(pair) > _MATERIAL * min(pair) for pair in zip(squares(then), squares(now), strict=True))
