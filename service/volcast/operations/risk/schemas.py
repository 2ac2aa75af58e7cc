"""The request for a book's risk, and its answer."""

from collections.abc import Sequence
from datetime import date
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, StrictFloat, model_validator

from volcast.core.base.errors import InputError
from volcast.core.base.labels import Label
from volcast.core.risk.scenarios import CRISES
from volcast.operations.common.answers import Answer, IsoDate
from volcast.operations.common.schemas import Schema
from volcast.operations.risk.joint import JointAnswer, JointRequest

Size = Annotated[StrictFloat, Field(ge=-1e15, le=1e15)]
Amount = Annotated[StrictFloat, Field(ge=1e-12, le=1e15)]
if TYPE_CHECKING:
    Crisis = str
else:
    Crisis = Literal[tuple(CRISES)]


class BookPosition(Schema):
    """Exactly one of `weight`, `value` and `shares`. A short position is negative."""

    id: Label
    """The series' id, or the symbol. Several lots of one asset are added up."""
    weight: Size | None = None
    """As a fraction of the book's value."""
    value: Size | None = None
    """In money."""
    shares: Size | None = None
    """Valued at `price`."""
    price: Amount | None = None
    """Of one share. By default the last `close`, or else `adj_close`, up to the origin."""

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if sum(size is not None for size in (self.weight, self.value, self.shares)) != 1:
            detail = f"`positions`: give {self.id} exactly one of `weight`, `value` and `shares`."
            raise InputError("invalid_request", detail)
        if self.price is not None and self.shares is None:
            raise InputError("invalid_request", f"`positions`: {self.id} has a `price`, which only goes with `shares`.")
        return self


class PastPeriod(Schema):
    name: Label
    """Names it in the answer."""
    start: date
    """The book is bought at this day's close."""
    end: date
    """It is valued at this day's close."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end <= self.start:
            raise InputError("invalid_request", f"`scenarios`: {self.name} must end after it starts.")
        return self


class RiskRequest(JointRequest):
    """Stored assets need no `tickers`. With `tickers` or a `universe`, those assets join the estimation."""

    positions: Annotated[dict[Label, Size], Field(min_length=1)] | Annotated[list[BookPosition], Field(min_length=1)]
    """Weights by id, or a list of positions in weights, values or shares."""
    value: Amount | None = None
    """The book's value in money, with its cash. By default the net sum of positions that are in values or shares."""
    risk_levels: list[Annotated[StrictFloat, Field(gt=0.5, lt=1)]] = Field([0.99], max_length=10)
    """Confidence levels of `value_at_risk` and `expected_shortfall`."""
    benchmark: Label | Annotated[dict[Label, Size], Field(min_length=1)] | None = None
    """An id, or weights by id, for `beta` and `tracking_error`. By default `market`."""
    market_shock: Annotated[StrictFloat, Field(gt=-1, le=1)] | None = None
    """A return of the benchmark, such as -0.1, for one more of `scenarios`."""
    scenarios: list[Crisis | PastPeriod] | None = Field(None, max_length=100)
    """Past crises by name, or periods of your own. By default every crisis that the data covers."""
    optimised: bool | None = None
    """Whether an optimiser chose these weights, which makes their risk look too low. Unset, the weights show it."""

    @model_validator(mode="before")
    @classmethod
    def _held_tickers(cls, given: Any) -> Any:
        if not isinstance(given, dict) or given.get("series") is not None or given.get("universe") is not None:
            return given
        positions, tickers = given.get("positions"), given.get("tickers") or []
        if isinstance(positions, list):
            positions = [own.get("id") if isinstance(own, dict) else getattr(own, "id", None) for own in positions]
        if not (isinstance(positions, list | dict) and isinstance(tickers, list)):
            return given
        named = dict.fromkeys(name for name in (*tickers, *positions) if isinstance(name, str))
        return {**given, "tickers": [*named, *(odd for odd in tickers if not isinstance(odd, str))] or None}

    @model_validator(mode="after")
    def _shock_needs_a_market(self) -> Self:
        if self.market_shock is not None and not self.benchmark_weights:
            raise InputError("invalid_request", "`market_shock` is a return of `benchmark` or `market`. Name one.")
        if self.benchmark_weights and not 0.5 <= (total := sum(self.benchmark_weights.values())) <= 1.5:
            detail = f"The weights of `benchmark` add up to {total:g}. They are fractions, such as 0.05."
            raise InputError("unlikely_units", detail)
        return self

    @property
    def lots(self) -> list[BookPosition]:
        if isinstance(self.positions, list):
            return self.positions
        return [BookPosition(id=name, weight=weight) for name, weight in self.positions.items()]

    @property
    def benchmark_weights(self) -> dict[str, float]:
        benchmark = self.benchmark or self.market or {}
        return {benchmark: 1.0} if isinstance(benchmark, str) else benchmark


class RiskFigures(Answer):
    """For a position or a sector, these are contributions, which add up to the book's."""

    horizon_start: int
    """The first day, counted from the origin."""
    horizon_end: int
    """The last day."""
    volatility: float
    """Annualised, as a fraction of the book's value."""
    value_at_risk: list[float | None]
    """For each of `risk_levels`: the fraction of the book's value lost over the horizon, not annualised."""
    expected_shortfall: list[float | None]
    """For each of `risk_levels`: the mean loss beyond the value at risk."""
    volatility_amount: float | None
    """`volatility` in money, if the book has a `value`."""
    value_at_risk_amount: list[float | None] | None
    """`value_at_risk` in money."""
    expected_shortfall_amount: list[float | None] | None
    """`expected_shortfall` in money."""


class BookRow(RiskFigures):
    covered_volatility: float
    """Without the positions in `uncovered`."""
    allowance: float
    """`covered_volatility` over what the covariance alone gives. A warning says why it is well above one."""
    beta: float | None
    """To the benchmark."""
    tracking_error: float | None
    """The annualised volatility of the book less the benchmark."""
    flags: Sequence[str]
    """Those of all its positions."""


class SectorRow(RiskFigures):
    sector: str | None
    """Null for the positions with none."""
    weight: float
    """Net."""
    share: float
    """Of the book's risk. Negative for a hedge."""


class PositionRow(SectorRow):
    id: str
    """The series' id, or the symbol."""
    value: float | None
    """In money, if the book has a `value`."""
    price: float | None
    """What its `shares` were valued at."""
    own_volatility: float
    """The asset's, annualised."""
    beta: float | None
    """The asset's, to the benchmark."""
    flags: Sequence[str]
    """Those of its forecast, and `stand_in` if it is in `uncovered`."""


class UncoveredRow(Answer):
    id: str
    """The series' id, or the symbol."""
    weight: float
    """As a fraction of the book's value."""
    reason: str
    """`stale`, `too_short`, `unknown_ticker`, or another code."""
    detail: str
    """The same, for people."""


class ScenarioRow(Answer):
    name: str
    """The crisis, your own period, or `market_shock`."""
    start: IsoDate | None
    """Null for the shock."""
    end: IsoDate | None
    """Null for the shock."""
    loss: float | None
    """The fraction of the book's value lost by today's positions; a gain is negative. Null if the data cannot tell."""
    loss_amount: float | None
    """The same in money, if the book has a `value`."""
    estimated_share: float
    """The share of the gross exposure whose move is not from its own data, and was inferred."""


class RiskAnswer(JointAnswer):
    value: float | None
    """The money that the weights are fractions of. Null if only weights were given."""
    net: float
    """The sum of the weights."""
    gross: float
    """The sum of their sizes."""
    risk: list[BookRow]
    """The book as a whole, for each horizon."""
    positions: list[PositionRow]
    """In order of horizon and id."""
    sectors: list[SectorRow]
    """In order of horizon and name."""
    uncovered: list[UncoveredRow]
    """Positions with no covariance. Each counts in full, as if it always moved against the book's holder."""
    scenarios: list[ScenarioRow]
    """Losses in past crises, and under `market_shock`."""
