"""The latest prices of many assets, as they were traded."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from pydantic import Field
from sqlalchemy import Connection

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray
from volcast.core.base.calendar import to_date, to_day
from volcast.core.base.errors import InputError
from volcast.core.data import marks
from volcast.core.data.daily import SMALL_SPLIT, DailyTable
from volcast.core.data.panel import PERCENT, TRADING_DAYS, Asset
from volcast.core.screening.split_in_halt import with_splits_at_next_trade, without_prices_behind_splits
from volcast.operations.common.answers import Answer
from volcast.operations.common.names import Name
from volcast.operations.common.schemas import Page, Symbol, paged
from volcast.operations.common.service import Service
from volcast.operations.common.versioning import PinnedPaging
from volcast.store import market
from volcast.store.tickers import successors
from volcast.store.universes import read_universe
from volcast.store.versions import pinned_version

PRICE_COLUMNS = ("symbol", "date", "close", "adj_close", "delisted", "findings", "stored_as")
FALSE_PRICE = marks.SPIKE | marks.PRICE_UNIT | marks.SPLIT
_OF_THE_PRICE = FALSE_PRICE | marks.JUMP | marks.NEW_JUMP | marks.STILL | marks.CARRIED_FORWARD | marks.THIN_DAY
_DOUBTED_MOVE = marks.SPLIT | marks.JUMP | marks.NEW_JUMP
_SAME_PRICE = 0.01
_RECENT_PRICES = 2 * marks.DAYS_TO_REVERSE
_ANOTHER_UNIT = math.log(50)  # A hundredfold, less what the day itself may have moved.


class PriceQuery(PinnedPaging):
    symbol: list[Symbol] = Field([], examples=[["KO", "PEP"]])
    """These assets. May be repeated. With neither this nor `universe`, all that are stored."""
    universe: Name | None = None
    """Every symbol that this universe names."""
    as_of: date | None = None
    """The last price by this day. By default the last of all."""


class PriceRow(Answer):
    symbol: str
    """As it was asked for, in upper case."""
    date: date | None
    """Its last day with a price, not counting the days of a halt that the feed has padded. Null if it has none."""
    close: float | None
    """The unadjusted close of that day."""
    adj_close: float | None
    """The adjusted close of that day."""
    delisted: bool
    """Whether a delisting is on record since."""
    findings: list[str]
    """The codes of what the screen found in that day's price, or in its unit."""
    stored_as: str | None
    """Its ticker now. Null if nothing is stored for it."""


class PricePage(Page):
    prices: list[PriceRow]
    """In order of symbol."""
    data_version: int
    """The version that was read."""


@dataclass(frozen=True)
class Quote:
    """An asset's last price by some day. A price that it lacks is NaN."""

    day: int | None = None
    close: float = math.nan
    adj_close: float = math.nan
    adj_close_then: float = math.nan
    """In the shares of its own day, as far as later splits are on record."""
    delisted: bool = False
    marks: int = 0
    splits: tuple[tuple[int, float], ...] = ()
    """All that are on record, later ones too: the ex-date, and the new shares for one old."""
    unrecorded_splits: tuple[int, ...] = ()
    """The days on which the prices show one that is not."""
    recent: tuple[float, ...] = ()
    """The last few prices as multiples of the last, less the splits on record."""

    @property
    def findings(self) -> list[str]:
        return list(dict.fromkeys(wording.code for mark, wording in marks.WORDING.items() if mark & self.marks))

    def split_ratio(self, after: int, through: int) -> float:
        return math.prod(ratio for day, ratio in self.splits if after < day <= through)


def latest_prices(service: Service, query: PriceQuery) -> PricePage:
    with service.database.read() as connection:
        version = pinned_version(connection, query.data_version)
        symbols, cursor = paged(_symbols(connection, query, version), query.limit, str)
        today = {old: change.new for old, change in successors(connection, symbols, version).items()}
        stored_as = [today.get(symbol, symbol) for symbol in symbols]
        quotes = read_quotes(service, connection, stored_as, to_day(query.as_of or date.max), version)

    def row(symbol: str, ticker: str) -> PriceRow:
        quote = quotes.get(ticker, Quote())
        return PriceRow(
            symbol=symbol,
            date=None if quote.day is None else to_date(quote.day),
            close=None if math.isnan(quote.close) else quote.close,
            adj_close=None if math.isnan(quote.adj_close) else quote.adj_close,
            delisted=quote.delisted,
            findings=quote.findings,
            stored_as=ticker if ticker in quotes else None,
        )

    return PricePage(prices=list(map(row, symbols, stored_as)), next_cursor=cursor, data_version=version)


def _symbols(connection: Connection, query: PriceQuery, version: int) -> list[str]:
    symbols = set(query.symbol)
    if query.universe:
        if (universe := read_universe(connection, query.universe, version)) is None:
            raise InputError("unknown_universe", f"`universe`: there is no universe {query.universe}.")
        symbols |= {member["symbol"] for member in universe.members}
    elif not symbols:
        return [row["symbol"] for row in market.asset_rows(connection, version, query.cursor, query.limit + 1)]
    return sorted(symbol for symbol in symbols if symbol > query.cursor)


def read_quotes(
    service: Service, connection: Connection, symbols: Sequence[str], day: int, version: int
) -> dict[str, Quote]:
    """Of those that are stored."""
    stored = service.load_with_tables(connection, sorted(set(symbols)), version)
    return {symbol: _quote(table, asset.as_known_on(day), day) for symbol, table, asset in stored}


def delisted_on(asset: Asset, days: DayArray) -> BoolArray:
    """With a delisting on record by each day, and no trade since. A price that a feed only repeats is no trade."""
    gone = np.zeros(len(days), dtype=np.bool_)
    if (returns := asset.columns.get("delisting_return")) is not None:
        trades = asset.days[asset.has_data & (asset.moves != 0)]
        for end in asset.days[~np.isnan(returns)].tolist():
            gone |= (end <= days) & (trades.searchsorted(days, side="right") == trades.searchsorted(end, side="right"))
    return gone


def _quote(table: DailyTable, asset: Asset, day: int) -> Quote:
    table = without_prices_behind_splits(table)
    known, ratios = table.between(None, day), table.column("split")
    splits = tuple(zip(table.days[ratios > 0].tolist(), ratios[ratios > 0].tolist(), strict=True))
    traded = asset.has_data[: len(known)]
    delisted = bool(delisted_on(asset, np.array([day]))[0])
    if not len(rows := np.flatnonzero(traded & known.holds(["close", "adj_close"]))):
        return Quote(delisted=delisted, splits=splits)
    row, found = int(rows[-1]), asset.marked
    of_the_day = int(found.marks[found.rows == row].sum()) & _OF_THE_PRICE
    # A bad price often stays for days, and the screen marks only the first.
    if (found.marks[(row - marks.DAYS_TO_REVERSE < found.rows) & (found.rows < row)] & _DOUBTED_MOVE).any():
        of_the_day |= marks.NEW_JUMP
    recent = table.without_splits("close" if known.holds(["close"])[row] else "adj_close")[rows[-_RECENT_PRICES:]]
    return Quote(
        day=int(known.days[row]),
        close=_as_traded(table, "close", row),
        adj_close=float(known.column("adj_close")[row]),
        adj_close_then=_as_traded(table, "adj_close", row),
        delisted=delisted,
        marks=of_the_day | _marks_of_the_level(known, asset, row),
        splits=splits,
        unrecorded_splits=_unrecorded_splits(with_splits_at_next_trade(known), asset),
        recent=tuple((recent / recent[-1]).tolist()),
    )


def _as_traded(table: DailyTable, name: str, row: int) -> float:
    """The price, with any later split put back in for which a vendor has adjusted it."""
    price = table.column(name)
    if np.isnan(price[row]) or "split" not in table.columns:
        return float(price[row])
    last = np.flatnonzero(~np.isnan(price))[-1]
    shown = table.without_splits(name)[[row, last]] / price[[row, last]]
    hidden = np.nanprod(table.columns["split"][row + 1 : last + 1]) * shown[0] / shown[1]
    return float(price[row] if math.isclose(hidden, 1) else price[row] * hidden)


def _marks_of_the_level(table: DailyTable, asset: Asset, row: int) -> int:
    """The screen judges returns, which may come from another column. This sets the price against them."""
    name = "close" if table.holds(["close"]).any() else "adj_close"
    unexplained = np.log(table.without_splits(name)) - np.nancumsum(asset.moves[: len(table)]) / PERCENT
    if _is_in_another_unit(unexplained[~np.isnan(unexplained)]):
        return marks.PRICE_UNIT
    earlier = unexplained[:row][~np.isnan(unexplained[:row])][1 - 2 * marks.DAYS_TO_REVERSE :]
    # A vendor's adjustment ends on its last day, so the two agree then, even after a split or a spin-off.
    is_confirmed = math.isclose(table.column("close")[row], table.column("adj_close")[row], rel_tol=_SAME_PRICE)
    if name != "close" or is_confirmed or not len(earlier):
        return 0
    if not abs(unexplained[row] - np.median(earlier)) >= SMALL_SPLIT:
        return 0
    return marks.SPLIT if abs(unexplained[row] - earlier[-1]) >= SMALL_SPLIT else marks.NEW_JUMP


def _is_in_another_unit(unexplained: FloatArray) -> bool:
    """Whether the price has left its unit within a year, and not gone back. The screen marks only the day it left."""
    steps = np.diff(unexplained)
    steps[np.abs(steps) < _ANOTHER_UNIT] = 0.0
    return bool(min(abs(steps.sum()), abs(steps[-TRADING_DAYS:].sum())) >= _ANOTHER_UNIT)


def _unrecorded_splits(table: DailyTable, asset: Asset) -> tuple[int, ...]:
    """As the screen suspects them, or where `close` jumps against `adj_close`."""
    factor = np.log(table.column("close") / table.column("adj_close"))
    both = np.flatnonzero(~np.isnan(factor))
    jumps = both[1:][np.abs(np.diff(factor[both])) >= SMALL_SPLIT]
    rows = np.union1d(
        jumps, asset.marked.rows[(asset.marked.marks & marks.SPLIT > 0) & (asset.marked.rows < len(table))]
    )
    return tuple(table.days[rows[np.isnan(table.column("split")[rows])]].tolist())
