"""The actions that are cells of an asset's own table. Each gives the table as it will stand, and any warnings."""

import math

import numpy as np

from volcast.core.base.calendar import to_date, to_day
from volcast.core.base.errors import InputError, Notice
from volcast.core.data.daily import COLUMNS, SMALL_SPLIT, DailyTable, differing
from volcast.core.screening.split_in_halt import without_prices_behind_splits
from volcast.core.screening.splits import daily_volatility
from volcast.ingest.review.lapses import dated_again
from volcast.ingest.review.upload import days_traded
from volcast.operations.data.actions.schemas import AcceptAction, DelistingAction, SplitAction

Applied = tuple[DailyTable, list[Notice]]
_LONGEST_WAIT = 366  # Days from the last price to an action. More is taken for a slip in the year.
_NEARBY, _RECENT = 10, 60


def with_split(symbol: str, table: DailyTable, action: SplitAction) -> Applied:
    day, size = to_day(action.date), math.log(action.ratio)
    _require_within_life(symbol, table, day)
    after = table.overlaid(_cell("split", day, action.ratio))
    after.columns["split"][dated_again(table.on(after.days), after)] = np.nan
    row = int(np.searchsorted(after.days, day))
    if "overnight_return" in after.columns and abs(size) >= SMALL_SPLIT:
        overnight = after.columns["overnight_return"]
        if abs(overnight[row] + size) < abs(overnight[row]) / 2:
            overnight[row] += size
    others = after.columns["split"].copy()
    others[row] = np.nan
    traded = without_prices_behind_splits(after)
    before = DailyTable(after.days, traded.columns | {"split": others})
    prices = after.columns.keys() & {"close", "adj_close"}
    taken_out = any(differing(traded.without_splits(name), before.without_splits(name)).any() for name in prices)
    return after, _check_split(symbol, before, row, action, taken_out)


def _check_split(symbol: str, table: DailyTable, row: int, action: SplitAction, taken_out: bool) -> list[Notice]:
    """A wrong day or an inverted ratio would leave the false return in, and nothing would say so."""
    size, returns = math.log(action.ratio), table.log_returns()
    later = row + np.flatnonzero(~np.isnan(returns[row:]))
    series = [returns]
    if "close" in table.columns:  # It may show a split for which the returns are adjusted.
        series.append(DailyTable(table.days, {name: table.columns[name] for name in ("close", "split")}).log_returns())
    if len(later) and (moves := [float(each[later[0]]) for each in series if not np.isnan(each[later[0]])]):
        move = min(moves, key=lambda each: abs(each + size))
        if taken_out or (abs(size) >= SMALL_SPLIT and abs(move + size) < abs(move)):
            if abs(move + size) < max(6 * daily_volatility(returns[max(row - _RECENT, 0) : row]), 0.05):
                return []
            detail = f"With this split taken out, {symbol} still moves by {math.expm1(move + size):+.1%} that day."
            return [Notice("split_leaves_jump", f"{detail} Check `ratio`.")]
        if abs(size) >= SMALL_SPLIT and abs(move - size) < abs(size) / 4:
            detail = f"The price of {symbol} moves the other way on {action.date}. `ratio` is new shares for one old"
            raise InputError("split_mismatch", f"{detail}, so it would be {1 / action.ratio:g}.")
    near = slice(max(row - _NEARBY, 0), row + _NEARBY)
    if abs(size) >= SMALL_SPLIT and (shown := np.abs(returns[near] + size) < abs(size) / 4).any():
        detail = f"The prices of {symbol} show this split on {to_date(table.days[near][shown][0])}, not {action.date}."
        raise InputError("split_mismatch", f"{detail} `date` is the first day at the new price.")
    detail = f"The stored prices of {symbol} do not jump by this ratio on {action.date}, so no return changes."
    return [Notice("split_not_in_prices", f"{detail} They may be adjusted already.")] if len(later) else []


def with_delisting(symbol: str, table: DailyTable, action: DelistingAction) -> Applied:
    """It takes the place of any other that was recorded since the last trade."""
    day = to_day(action.date)
    _require_within_life(symbol, table, day)
    traded = days_traded(table)
    if len(traded) and traded[-1] > day:
        detail = (
            f"{symbol} trades until {to_date(traded[-1])}, after {action.date}. Check `date`. If those rows are wrong, "
            f"first DELETE /v1/assets/{symbol}/data?start={to_date(day + 1)}."
        )
        raise InputError("invalid_date", detail)
    earlier = np.where(table.days < traded.max(initial=table.days[0]), table.column("delisting_return"), np.nan)
    alive = DailyTable(table.days, table.columns | {"delisting_return": earlier})
    return alive.overlaid(_cell("delisting_return", day, action.return_)), []


def with_accepted(symbol: str, table: DailyTable, action: AcceptAction) -> Applied:
    span = table.between(to_day(action.date), to_day(action.end or action.date))
    days = span.days[span.holds(COLUMNS)]
    if not len(days):
        when = f"from {action.date} to {action.end}" if action.end else f"on {action.date}"
        raise InputError("no_data", f"{symbol} has no row {when}. GET /v1/assets/{symbol} dates its findings.")
    return table.overlaid(DailyTable(days, {"accepted": np.ones(len(days))})), []


def _cell(name: str, day: int, value: float) -> DailyTable:
    return DailyTable(np.array([day]), {name: np.array([value])})


def _require_within_life(symbol: str, table: DailyTable, day: int) -> None:
    days = table.days[table.holds(COLUMNS)]
    if not len(days) or not days[0] <= day <= days[-1] + _LONGEST_WAIT:
        covered = f"runs from {to_date(days[0])} to {to_date(days[-1])}" if len(days) else "holds only actions"
        raise InputError("invalid_date", f"`date` is {to_date(day)}, but the data of {symbol} {covered}.")
