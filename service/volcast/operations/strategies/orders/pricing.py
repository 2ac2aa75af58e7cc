"""The price at which each order is sized, and the shares that are held in the same terms."""

import math
import time
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date

from sqlalchemy import Connection

from volcast.core.base.arrays import DayArray
from volcast.core.base.calendar import to_date, to_day
from volcast.core.base.errors import ConflictError, InputError, Notice
from volcast.ingest.common.exchanges import last_closed_session, session_by, sessions_between
from volcast.operations.common.schemas import listed
from volcast.operations.data.prices import FALSE_PRICE, Quote
from volcast.operations.strategies.orders.restatements import Restatement
from volcast.operations.strategies.orders.schemas import OrderRequest
from volcast.store.changes import find_versions
from volcast.store.market import versions_reaching
from volcast.store.tables import data_versions

_HISTORICAL_DAYS = 31
_RECENT_DAYS = 7
_LONGEST_CLOSURE = 62
_FAR_APART = 1.5
_MENDS = {
    "price_missing": "There is no stored price for {}. Upload its `close`",
    "price_adjusted": "There is only an adjusted price for {}. Upload its `close`, set `adjusted_prices`",
    "price_old": "The last price is too old for {}. Upload the latest, give an earlier `as_of`",
    "price_suspect": "The last price looks false for {}. Correct it, record the split, accept the finding",
}
_WARNINGS = {
    "older_price": "The price is not of the latest session for {}.",
    "suspect_data": "The screen doubts the last price of {}. Check it.",
    "adjusted_price": "The last `adj_close` was taken for the traded price of {}.",
    "split_applied": "Shares and prices are in the terms of the next session, after the split of {}.",
    "recent_split": "The shares held are taken to be those after the split of {}. If not, give `positions_as_of`.",
    "prices_restated": "Earlier prices have been restated as by a split that is not on record, for {}. The shares "
    "held are taken to be the new ones. If they are not, record the split and give `positions_as_of`.",
    "delisted": "Delisted, and so neither traded nor valued: {}. Add any proceeds to `cash`.",
    "not_valued": "Skipped, with no usable price, and so left out of the book's value: {}.",
    "price_differs": "The price in `prices` is far from the stored one for {}. Check it, and its unit.",
}


def pricing_day(
    connection: Connection, request: OrderRequest, quotes: Mapping[str, Quote], calendar: str, version: int
) -> tuple[int, list[Notice]]:
    """The last session that has closed, so that a feed that has died is refused.

    Prices that were already old when they were stored are a study of the past, and are judged among themselves.
    """
    closed = last_closed_session(time.time(), calendar)
    if request.as_of:
        return session_by(to_day(request.as_of), calendar), []
    if days := [(quote.day, symbol) for symbol, quote in quotes.items() if quote.day is not None]:
        last, symbol = max(days)
        first_stored = data_versions.c.id == versions_reaching(connection, symbol, last, version)[0][0]
        if to_day(find_versions(connection, first_stored, limit=1)[0].created_at.date()) - last > _HISTORICAL_DAYS:
            detail = f"The stored prices end on {to_date(last)}. These orders are for that day, and not for today."
            return last, [Notice("historical_prices", detail)]
    return closed, []


@dataclass
class Pricing:
    """Ask it for each symbol, and then call `require`, so that one refusal names every symbol at fault."""

    request: OrderRequest
    day: int
    calendar: str
    weights_day: int
    _faults: dict[str, dict[str, str]] = field(default_factory=lambda: defaultdict(dict))
    _noted: dict[str, dict[str, str]] = field(default_factory=lambda: defaultdict(dict))

    def __post_init__(self) -> None:
        self._next = int(sessions_between(self.day, self.day + _LONGEST_CLOSURE, self.calendar)[0])
        reach = 2 * self.request.max_price_age + _LONGEST_CLOSURE
        self._sessions: DayArray = sessions_between(self.day - reach, self.day, self.calendar)

    def price(self, symbol: str, quote: Quote, is_skipped: bool) -> float:
        """Of a share in the next session. NaN if there is none to go by."""
        if quote.delisted:
            self._noted["delisted"][symbol] = symbol
            return math.nan
        is_adjusted = math.isnan(quote.close)
        price = quote.adj_close_then if is_adjusted and self.request.adjusted_prices else quote.close
        if quote.day is None or math.isnan(price):
            code = "price_missing" if quote.day is None else "price_adjusted"
            (self._noted["not_valued"] if is_skipped else self._faults[code])[symbol] = symbol
            return math.nan
        if quote.marks & FALSE_PRICE and is_skipped:
            self._noted["not_valued"][symbol] = symbol
            return math.nan
        age, dated = int((self._sessions > quote.day).sum()), f"{symbol} ({to_date(quote.day)})"
        if age > self.request.max_price_age and not is_skipped:
            self._faults["price_old"][symbol] = dated
        elif quote.marks & FALSE_PRICE:
            self._faults["price_suspect"][symbol] = f"{symbol} ({', '.join(quote.findings)})"
        ratio = quote.split_ratio(quote.day, self._next)
        notes = {"older_price": age, "suspect_data": quote.marks, "adjusted_price": is_adjusted}
        for code in (code for code, holds in (notes | {"split_applied": ratio != 1}).items() if holds):
            self._noted[code][symbol] = dated if code == "older_price" else symbol
        return price / ratio

    def own_price(self, symbol: str, quote: Quote, given: float) -> float:
        """The caller's, noted if it is far from the stored one and, where that is doubted, from those before."""
        if quote.day is not None:
            last = quote.adj_close_then if math.isnan(quote.close) else quote.close
            stored = last / quote.split_ratio(quote.day, self._next)
            multiples = quote.recent if quote.marks else (1.0,)
            if not any(given / _FAR_APART <= stored * one <= given * _FAR_APART for one in multiples):
                self._noted["price_differs"][symbol] = f"{symbol} ({given:g} against {stored:g})"
        return given

    @property
    def counted(self) -> int:
        """The earliest day on which the shares may have been counted."""
        given = self.request.positions_as_of
        return to_day(given) if given else min(self.weights_day, self.day - _RECENT_DAYS)

    @property
    def last_counted(self) -> int:
        """The last session by then that can have a price."""
        return session_by(min(self.counted, self.day), self.calendar)

    def coming_splits(self, quotes: Mapping[str, Quote]) -> dict[str, tuple[int, float]]:
        """For those that split between their last price and the next session: the price's day, and the ratio."""
        found = {s: (q.day, q.split_ratio(q.day, self._next)) for s, q in quotes.items() if q.day is not None}
        return {symbol: (day, ratio) for symbol, (day, ratio) in found.items() if ratio != 1}

    def check_restated(self, found: Mapping[str, Restatement]) -> None:
        """Of holdings whose prices have been rescaled since the day `last_counted`."""
        named = {symbol: f"{symbol} ({one.ratio:.3g} for 1)" for symbol, one in found.items()}
        later = [named[symbol] for symbol, one in found.items() if one.is_later]
        if later and self.request.positions_as_of and self.counted < self._next:
            detail = (
                f"Since `positions_as_of`, earlier prices have been restated as by a split, and none is on record, for "
                f"{listed(later)}. Record the split, or give the positions as counted after it."
            )
            raise ConflictError("split_unrecorded", detail)
        if named:
            self._noted["prices_restated"] = named

    def shares(self, symbol: str, quote: Quote, held: float) -> float:
        """As they will be counted in the next session."""
        if not held:
            return 0.0
        counted = self.counted
        if self.request.positions_as_of:
            if unrecorded := [day for day in quote.unrecorded_splits if day > counted]:
                detail = (
                    f"The prices of {symbol} show a split on {to_date(unrecorded[0])}, after `positions_as_of`, and "
                    f"none is on record. Record it at /v1/assets/{symbol}/actions, or give today's positions."
                )
                raise ConflictError("split_unrecorded", detail)
            if (ratio := quote.split_ratio(counted, self._next) / quote.split_ratio(self._next, counted)) != 1:
                self._noted["split_applied"][symbol] = symbol
            return held * ratio
        priced = self.day if quote.day is None else min(quote.day, self.day)
        if coming := [day for day, _ in quote.splits if priced < day <= self._next]:
            detail = (
                f"{symbol} splits on {to_date(coming[0])}, after its last price, so the shares held may be old or new. "
                "Give `positions_as_of`: that day if they are new, and the day before if they are old."
            )
            raise InputError("split_ambiguous", detail)
        if recent := [day for day in (*dict(quote.splits), *quote.unrecorded_splits) if counted < day <= self.day]:
            self._noted["recent_split"][symbol] = f"{symbol} on {to_date(max(recent))}"
        return held

    def require(self) -> list[Notice]:
        """The warnings, if every price can be used."""
        if faults := self._faults:
            causes = [_MENDS[code].format(listed(list(named.values()))) for code, named in faults.items()]
            detail = " ".join(f"{cause}, give it in `prices`, or `skip` it." for cause in causes)
            code = next(iter(faults)) if len(faults) == 1 else "prices_unusable"
            symbols = {symbol: fault for fault, named in faults.items() for symbol in named}
            raise ConflictError(code, f"Orders need the prices of {to_date(self.day)}. {detail}", symbols=symbols)
        return [
            Notice(code, _WARNINGS[code].format(listed(list(named.values())))) for code, named in self._noted.items()
        ]


def last_day_read(request: OrderRequest) -> int:
    """A row dated in the future is a slip, and no price."""
    return to_day(request.as_of) if request.as_of else to_day(date.today()) + 1
