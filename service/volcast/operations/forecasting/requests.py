"""The request that forecasts, fits and portfolios share."""

import datetime
import math
from collections import Counter
from datetime import date
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, StrictFloat, StrictInt, model_validator

from volcast.core.base.arrays import FloatArray
from volcast.core.base.errors import InputError
from volcast.core.base.labels import Label
from volcast.core.data.batch import Horizon
from volcast.core.data.events import EARNINGS
from volcast.core.data.panel import TRADING_DAYS
from volcast.core.data.proxies import Proxy
from volcast.core.engine.results import Cases
from volcast.core.models.auto import unnamed_versions
from volcast.core.models.base import Model, WindowOption
from volcast.ingest.common.options import ReturnType, Units
from volcast.operations.common.names import Name
from volcast.operations.common.schemas import Schema, Symbol
from volcast.operations.common.versioning import Pinned
from volcast.operations.forecasting.model_specs import CombinationSpec, ModelList

Values = list[StrictFloat | None] | None
DaysAhead = Annotated[StrictInt, Field(ge=1, le=2520)]


def _ordered(span: tuple[int, int]) -> tuple[int, int]:
    if span[0] > span[1]:
        raise InputError("invalid_request", f"`horizons`: {list(span)} ends before it starts. Write [first, last].")
    return span


class EventInput(Schema):
    date: datetime.date
    """Its day. It moves the price in that session or the next."""
    kind: Label = EARNINGS
    """Each kind has its own usual size."""
    available_from: datetime.date | None = None
    """The day on which it became known. By default 21 days before."""


class SeriesInput(Schema):
    """One asset's daily data, oldest first unless it has dates. Lists are of equal length, and null is missing."""

    id: Label = "series"
    """Names the series in the answer."""
    units: Units | None = None
    """Of returns, of variances (squared) and of `rq`. Unstated means the request's, or else decimal."""
    return_type: ReturnType | None = None
    """Unstated means the request's, or else log."""
    sector: Label | None = None
    """For a portfolio's `max_sector_weight`."""
    dates: list[date] | None = None
    """Needed with `as_of`, and to line up with a stored market or an indicator."""
    returns: Values = None
    """Close-to-close returns."""
    prices: Values = None
    """Closing prices, adjusted for splits and dividends. Another name for `adj_close`."""
    rv: Values = None
    """Realized variance of the trading session."""
    open: Values = None
    """Opening prices."""
    high: Values = None
    """Highest prices."""
    low: Values = None
    """Lowest prices."""
    close: Values = None
    """Closing prices, on the same base as `open`, `high` and `low`."""
    adj_close: Values = None
    """Closing prices, adjusted for splits and dividends."""
    volume: Values = None
    """Shares traded."""
    overnight_return: Values = None
    """Returns from the last close to the open."""
    rv_negative: Values = None
    """Realized semivariance of the falls."""
    bpv: Values = None
    """Bipower variation."""
    rq: Values = None
    """Realized quarticity."""
    market_cap: Values = None
    """Market value, for a portfolio's `market_cap` weighting."""
    implied_volatility: Values = None
    """The asset's own, annualised, in `units`."""
    split: Values = None
    """New shares for one old, on the first day at the new price."""
    delisting_return: Values = None
    """A simple return, -1 for a total loss, on or after the last day of trading."""
    accepted: Values = None
    """1 on a day whose move is real, whatever the screen makes of it."""
    dividend: Values = None
    """Cash per share on its ex-date, beside a `close` that is not adjusted for dividends."""
    events: list[date | EventInput] | None = Field(None, max_length=10_000)
    """Earnings dates, or events with their details: past ones, and those to come. They need `dates`."""

    @model_validator(mode="before")
    @classmethod
    def _accept_column_name(cls, given: Any) -> Any:
        if isinstance(given, dict) and "return" in given and "returns" not in given:
            return {"returns" if name == "return" else name: value for name, value in given.items()}
        return given


class ModelChoices(Schema):
    """What to estimate, and how."""

    models: ModelList = Field(["auto"], validate_default=True)
    """Names, objects with a `name` and its options, or presets. GET /v1/models lists them. By default `auto`."""
    combinations: list[CombinationSpec] = Field([])
    """Averages of the models, weighted by their losses at earlier month ends."""
    horizons: list[DaysAhead | Annotated[tuple[DaysAhead, DaysAhead], AfterValidator(_ordered)]] = Field(
        [22], min_length=1
    )
    """`h` is days 1 to h after the origin; `[a, b]` is days a to b."""
    quantiles: list[Annotated[StrictFloat, Field(ge=0.001, le=0.999)]] = Field([], max_length=99)
    """Probabilities, such as `[0.05, 0.95]`. Each forecast gains `volatility_quantiles`, in this order."""
    risk_levels: list[Annotated[StrictFloat, Field(gt=0.5, lt=1)]] = Field([], max_length=10)
    """Confidence levels, such as `[0.99]`. Each forecast, and a portfolio, gains `value_at_risk` and
    `expected_shortfall`, in this order."""
    window: WindowOption | None = None
    """Days to estimate on, or `"all"`. Unset, each model has its default. A model's own `window` wins."""
    min_observations: int = Field(0, ge=0, le=100_000)
    """The history that an asset must have by the origin. Raises the models' own minimums."""
    proxy: Proxy | None = None
    """The daily variance that realized-variance models fit. Unset, each asset gets the first that it can of
    `rv_scaled`, `rv`, `range` and `squared_returns`."""
    market: Symbol | None = None
    """A stored symbol, for models that need the market. Unset, they use the pool's equal-weighted average."""
    vix: Name | None = None
    """The indicator for models that need the VIX. Unset, they look for one named `VIX`."""
    use_vix: bool = True
    """Whether `auto`, from version 3 on, may use a stored VIX that `vix` does not name."""
    pool: Name | None = None
    """A universe for pooled models to learn from, in place of the request's assets."""
    pool_size: int | None = Field(None, ge=2, le=100_000)
    """Pooled models, and the pool's average, take at most so many members, drawn by name. Unset, a model takes all
    unless it has a number of its own. A large run can be divided among workers only with one."""
    periods_per_year: float = Field(252, gt=0, le=100_000)
    """Annualises every `volatility`. Leave it out, and each asset has its own year, judged from its dates: 252 on a
    five-day week, 313 on six, 365 on seven, 52 for weeks and 12 for months."""
    own_year: bool | None = None
    """Whether each asset has its own year. It is filled in, so that a stored request can be sent again: true if
    `periods_per_year` was left out."""
    screen: bool = True
    """Keep what cannot be true from the models, and flag what is in doubt. False gives them the data as it is."""
    paper_floor: bool = False
    """Let the sanity filter raise a negative forecast to its floor, as Conrad, Kleen and Lönn do, in place of a
    fallback. For replication: it makes the asset look the calmest of all."""
    seed: int = Field(0, ge=0, lt=2**32)
    """For models that forecast by simulation, and for value at risk beyond a day."""

    @model_validator(mode="after")
    def _distinct_labels(self) -> Self:
        if repeated := [label for label, count in Counter(self.labels).items() if count > 1]:
            raise InputError("duplicate_model", f"`models`: {repeated[0]!r} comes twice. Give each its own `alias`.")
        for combination in self.combinations:
            if unknown := set(combination.members or ()) - {model.label for model in self.models}:
                detail = f"Combination {combination.alias}: member {min(unknown)!r:.80} is not among `models`."
                raise InputError("unknown_model", detail)
        return self

    @model_validator(mode="after")
    def _whose_year(self) -> Self:
        own = "periods_per_year" not in self.model_fields_set if self.own_year is None else self.own_year
        self.own_year = own and self.periods_per_year == TRADING_DAYS
        return self

    def filled_in(self) -> dict[str, Any]:
        return {"own_year": True, "models": unnamed_versions(self.models)}

    def years(self, cases: Cases) -> FloatArray:
        """By case: the periods that annualise it."""
        return (
            cases.periods_per_year.astype(np.float64) if self.own_year else np.full(len(cases), self.periods_per_year)
        )

    def members_for(self, model: Model) -> float:
        """The most members of the pool that the model reads: none, a number, or all of infinitely many."""
        if not (model.pooled or ("market" in model.needs and not self.market)):
            return 0
        return self.pool_size or model.pool_size or math.inf

    @property
    def labels(self) -> list[str]:
        return [model.label for model in self.models] + [combination.alias for combination in self.combinations]

    @property
    def size_of_a_row(self) -> int:
        """For the limits on rows: a forecast, and each number that comes with it."""
        return 1 + len(self.quantiles) + 2 * len(self.risk_levels)

    @property
    def row_name(self) -> str:
        return "forecasts to make" if self.size_of_a_row == 1 else "forecasts, quantiles and losses to make"

    @property
    def spans(self) -> tuple[Horizon, ...]:
        return tuple(dict.fromkeys(Horizon(1, h) if isinstance(h, int) else Horizon(*h) for h in self.horizons))


class StudyRequest(Pinned, ModelChoices):
    """Exactly one of `series`, `tickers` and `universe` is given."""

    series: list[SeriesInput] | None = Field(None, min_length=1)
    """Data sent with the request."""
    tickers: list[Symbol] | None = Field(None, min_length=1)
    """Stored symbols."""
    universe: Name | None = None
    """A stored universe: its members at the origin."""
    units: Units | None = None
    """For the series that state none."""
    return_type: ReturnType = "log"
    """For the series that state none."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = [f"`{name}`" for name in ("series", "tickers", "universe") if getattr(self, name) is not None]
        if len(given) != 1:
            has = " and ".join(given) or "none"
            raise InputError("invalid_request", f"Give exactly one of `series`, `tickers` and `universe`, not {has}.")
        if repeated := [name for name, count in Counter(s.id for s in self.series or ()).items() if count > 1]:
            raise InputError("duplicate_id", f"`series`: the id {repeated[0]!r} comes twice. Give each its own `id`.")
        return self

    def presumed_fields(self) -> set[str]:
        return {"return_type"} - self.model_fields_set  # Unstated, a large fall is warned of.

    @property
    def historical(self) -> bool:
        return True


class ForecastRequest(StudyRequest):
    as_of: date | None = None
    """Nothing dated or published later is read. By default the last day with data."""
    explain: bool = False
    """In /v1/forecasts, each row of `auto` gains its `explanation`: the long-run level, and what multiplies it."""

    @property
    def historical(self) -> bool:
        return self.as_of is not None
