"""The request for orders, and its answer."""

from collections import Counter
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictFloat, field_validator, model_validator

from volcast.core.base.errors import InputError
from volcast.ingest.common.symbols import normalise_symbol
from volcast.operations.common.answers import Answer
from volcast.operations.common.schemas import Schema, Symbol, WarningRow
from volcast.operations.common.versioning import Pinned

ORDER_COLUMNS = (
    *("id", "side", "shares", "price", "price_date", "value", "cost"),
    *("shares_before", "shares_after", "weight_after", "target_weight"),
)
Amount = Annotated[StrictFloat, Field(ge=-1e18, le=1e18)]
Positive = Annotated[StrictFloat, Field(ge=1e-12, le=1e18)]


class Position(Schema):
    id: Symbol
    """The symbol."""
    shares: Amount
    """Negative for a short position."""


class OrderRequest(Pinned):
    positions: dict[Symbol, Amount] | list[Position] = Field({})
    """The shares held, by symbol. Negative is short."""
    cash: Amount | None = None
    """In the currency of the prices. By default none."""
    value: Positive | None = None
    """The size of the book, in place of `cash`. What the positions leave of it is cash."""
    positions_as_of: date | None = None
    """The day on which the shares were counted. Splits dated later are applied to them. By default the prices' day."""
    as_of: date | None = Field(None, ge=date(1971, 1, 1), le=date(2200, 1, 1))
    """The day whose closes and weights are used. By default the last session that has closed."""
    lot_size: Positive = 1
    """Shares are traded in multiples of this. A position that is closed goes whole."""
    lot_sizes: dict[Symbol, Positive] = Field({})
    """For the symbols that have their own."""
    min_trade: StrictFloat = Field(0, ge=0, le=1e18)
    """No order is placed for a smaller value."""
    cost_bps: StrictFloat | None = Field(None, ge=0, le=1000)
    """The cost of trading, in basis points of the value traded. By default the strategy's."""
    fee: StrictFloat = Field(0, ge=0, le=1e18)
    """A further cost for each order."""
    prices: dict[Symbol, Positive] = Field({})
    """Prices to use in place of the stored ones, for a share as it will be traded."""
    max_price_age: int = Field(1, ge=0, le=1000)
    """The sessions by which a stored price may be older than `as_of`."""
    adjusted_prices: bool = False
    """Where there is no `close`, take the last `adj_close` for it. Right only if its adjustment ends on that day."""
    skip: list[Symbol] = Field([])
    """Symbols to leave as they are, such as one that is halted. What they lack of their weight stays in cash."""

    @field_validator("positions", "lot_sizes", "prices", mode="before")
    @classmethod
    def _each_symbol_once(cls, given: Any) -> Any:
        """Two spellings of one key would otherwise be merged, and the first lost."""
        names = [row.get("id") for row in given if isinstance(row, dict)] if isinstance(given, list) else given
        if isinstance(names, list | dict):
            counts = Counter(normalise_symbol(name) for name in names if isinstance(name, str))
            if repeated := [symbol for symbol, count in counts.items() if count > 1]:
                raise InputError("duplicate_id", f"{repeated[0]} is named twice. Give it once.")
        return given

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        if self.cash is not None and self.value is not None:
            raise InputError("invalid_request", "Give `cash` or `value`, not both.")
        if self.cash is None and self.value is None and not self.positions:
            raise InputError("invalid_request", "Give `positions` and `cash`, or the book's size as `value`.")
        return self

    @property
    def shares(self) -> dict[str, float]:
        given = self.positions
        return dict(given) if isinstance(given, dict) else {position.id: position.shares for position in given}


class SizedPosition(Answer):
    id: str
    """The symbol, by its ticker now."""
    price: float | None
    """Of a share as it will be traded. Null for one that is left alone and has none."""
    price_date: date | None
    """Of the close that it rests on. Null for a price that came with the request."""
    shares_before: float
    """As held, after any split."""
    shares_after: float
    """Once the orders are filled."""
    weight_after: float
    """Of the book's value after costs."""
    target_weight: float
    """As published."""


class OrderRow(SizedPosition):
    side: Literal["buy", "sell"]
    """A sale may open a short position, and a purchase close one."""
    shares: float
    """To buy or sell. Always positive."""
    value: float
    """Shares times price."""
    cost: float
    """As estimated."""


class OrdersAnswer(Answer):
    strategy: str
    """Its name."""
    rebalance: date
    """The day of the weights in force."""
    job_id: str
    """The job that published them."""
    as_of: date
    """The session that the prices were judged against. The orders are for the next."""
    orders: list[OrderRow]
    """Sales first, since they pay for the purchases, and then in order of id."""
    positions: list[SizedPosition]
    """Every symbol that is held or wanted, in order of id."""
    value: float
    """Of the book before the orders: the positions and the cash."""
    cash_before: float
    """As given, or what the positions leave of `value`."""
    cash_after: float
    """What is left after the orders and their cost. Never negative, unless the weights borrow."""
    cost: float
    """Of all the orders, as estimated."""
    cost_bps: float
    """The rate behind it."""
    turnover: float
    """Buys plus sells, as a fraction of `value`."""
    largest_gap: float
    """The largest distance between a weight after the orders and its target."""
    warnings: list[WarningRow]
    """What to know before placing them."""
    data_version: int
    """The version of the store that was read."""
