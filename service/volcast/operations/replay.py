"""Having a published rebalance again: the request that gives it, and how much of an earlier one still holds."""

from collections.abc import Iterable, Iterator

import numpy as np
from sqlalchemy import Connection

from volcast.core.calendar import to_date
from volcast.core.daily import DailyTable, days_of, differing
from volcast.core.indicator import Indicator
from volcast.operations.inputs import FOREVER
from volcast.operations.portfolios import PortfolioRequest
from volcast.operations.requests import ModelChoices
from volcast.operations.schemas import Json
from volcast.store import market
from volcast.store.indicators import read_indicators

_SYMBOLS_AT_ONCE = 50


def portfolio_request(request: PortfolioRequest, history_start: int, version: int | None) -> Json:
    """The body for POST /v1/portfolios, with everything stated that a rebalance took from its strategy's past."""
    body = request.model_dump(mode="json") | {"data_version": version}
    for combination in body["combinations"]:
        combination["history_start"] = combination["history_start"] or to_date(history_start).isoformat()
    return body


def first_changed_day(
    connection: Connection, choices: ModelChoices, symbols: Iterable[str], since: int, version: int
) -> int:
    """The first origin that reads other data at `version` than at `since`. Forecasts made before it still hold."""
    wanted = sorted({*symbols, *([choices.market] if choices.market else [])})
    then, now = (market.asset_tokens(connection, wanted, each) for each in (since, version))
    changed = [symbol for symbol in wanted if then.get(symbol) != now.get(symbol)]
    days = [FOREVER]
    for start in range(0, len(changed), _SYMBOLS_AT_ONCE):
        some = changed[start : start + _SYMBOLS_AT_ONCE]
        old, new = (market.read_tables(connection, some, each) for each in (since, version))
        days += [day for symbol in some for day in _changed_days(old[symbol], new[symbol])]
    names = {driver.indicator for model in choices.models for driver in model.drivers if driver.indicator}
    if choices.vix or any("vix" in model.needs for model in choices.models):
        names.add(choices.vix or "VIX")
    before, after = (read_indicators(connection, names, each) for each in (since, version))
    return min(days + [_changed_release(before.get(key), after.get(key)) for key in before.keys() | after.keys()])


def _changed_days(old: DailyTable, new: DailyTable) -> Iterator[int]:
    days = days_of(old, new)
    old, new = old.on(days), new.on(days)
    for name in old.columns.keys() | new.columns.keys():
        yield from days[differing(old.column(name), new.column(name))][:1].tolist()


def _changed_release(old: Indicator | None, new: Indicator | None) -> int:
    if not (old and new) or (old.frequency, old.publication_lag_days) != (new.frequency, new.publication_lag_days):
        return -FOREVER

    def releases(one: Indicator) -> set[tuple[int, int, int]]:
        # A value without a release date is known no earlier than its own day. Bits, so that NaN equals NaN.
        known = np.where(one.rows.available_from < -FOREVER, one.rows.days, one.rows.available_from)
        return set(zip(known.tolist(), one.rows.days.tolist(), one.rows.values.view(np.int64).tolist(), strict=True))

    return min((day for day, _, _ in releases(old) ^ releases(new)), default=FOREVER)
