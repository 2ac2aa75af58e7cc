"""What a caller may choose about a backtest's portfolios."""

from collections.abc import Iterable
from datetime import date
from typing import Annotated, Any, Literal, Self

import orjson
from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from volcast.core.base.errors import InputError
from volcast.core.covariance.registry import CovarianceOption
from volcast.core.portfolio.rule import BenchmarkWeights, Bounds, Rule, optional
from volcast.operations.common.schemas import Schema
from volcast.operations.evaluation.grid import Selection
from volcast.operations.evaluation.portfolios.rates import RateChoices
from volcast.operations.evaluation.portfolios.supplied import SuppliedCharacteristics
from volcast.operations.jobs.queue import JobId

_DECIDING = (*Rule.model_fields, "covariance", "horizon", "start", "end")


class TradingChoices(Schema):
    cost_bps: float = Field(0, ge=0, lt=5000)
    """A flat cost on every purchase and sale, in basis points of the value traded."""
    costs: Literal["flat", "hasbrouck", "range"] = "flat"
    """`hasbrouck` charges each stock its own cost, estimated from its daily closes, in place of `cost_bps`. `range`
    estimates it from the highs and lows too, which overstates a small spread less."""
    short_fee_bps: float | None = Field(None, ge=0, le=10_000)
    """What it costs a year to borrow a stock, in basis points of the value sold short."""
    delisting_return: float = Field(0, ge=-1, le=10)
    """What a stock earns after its last price, when its data stops for good with no delisting return stored: -0.3
    loses 30%."""
    risk_aversion: float = Field(4, ge=0, le=100)
    """Of the investor whose utility sets `fee`."""
    benchmark: str | None = None
    """The model that the tests are against. By default `hist_12m` if it is among the models, else the first."""
    seed: int = Field(0, ge=0, lt=2**32)
    """Seed of the bootstrap. The same seed gives the same answer."""

    @model_validator(mode="after")
    def _one_cost(self) -> Self:
        if self.costs != "flat" and self.cost_bps:
            raise InputError("invalid_request", f"Give `cost_bps` or `costs={self.costs}`, not both.")
        return self


class PortfolioChoices(RateChoices, Selection, TradingChoices, Rule):
    covariance: CovarianceOption | None = None
    """The method, where the rule needs one: by default the backtest's, or else `auto`. Given with any other rule, it
    adds `predicted_volatility`."""
    characteristics: SuppliedCharacteristics | None = optional(
        "Further characteristics of the stocks, whose weighted means are given beside `beta` and `momentum`."
    )

    @property
    def rule(self) -> Rule:
        return Rule.model_validate({name: getattr(self, name) for name in Rule.model_fields})


class PortfolioStudy(PortfolioChoices):
    """What a job stores as its request."""

    backtest: JobId

    def at_version(self, version: int | None) -> Self:
        """With the rates read as the store stood when the job was accepted."""
        stated = self.indicator_version is not None or not (self.bill_rate or self.factor_units)
        return self if stated else self.model_copy(update={"data_version": version})


def _from_json(given: Any) -> Any:
    try:
        return orjson.loads(given) if isinstance(given, str) and given.lstrip().startswith("{") else given
    except orjson.JSONDecodeError as error:
        raise ValueError(f"it is not JSON: {error}") from None


_READ, _TEXT = BeforeValidator(_from_json), WithJsonSchema({"type": "string"})


class PortfolioQuery(PortfolioChoices):
    """In an address, an object is written as JSON."""

    weight_bounds: Annotated[Bounds | None, _READ, _TEXT] = optional('As JSON, such as `{"KO": [0.02, 0.1]}`.')
    sector_bounds: Annotated[Bounds | None, _READ, _TEXT] = optional('As JSON, such as `{"Energy": [null, 0.1]}`.')
    benchmark_weights: Annotated[BenchmarkWeights | None, _READ, _TEXT] = optional(
        "What active weights are measured from: `equal`, `market_cap`, or weights by id as JSON."
    )
    covariance: Annotated[CovarianceOption | None, _READ, _TEXT] = None
    """The method's name, or its options as JSON, where the rule needs one: by default the backtest's, or else `auto`.
    Given with any other rule, it adds `predicted_volatility`."""
    characteristics: Annotated[SuppliedCharacteristics | None, _READ, _TEXT] = optional(
        "Further characteristics of the stocks, as JSON. POST a large table, and name that `job` here."
    )
    job: JobId | None = None
    """A job made by POST /v1/backtests/{id}/portfolios. Its weights are read and not solved for again, so the rule,
    the covariance and the origins are its own. Costs and rates are too, unless they are given here."""

    def stating(self, names: Iterable[str]) -> Self:
        """With only these counted as given. An address is read with every default filled in."""
        stated = self.model_copy()
        stated.model_fields_set.intersection_update(names)
        return stated

    def after(self, job: PortfolioChoices, first_origin: date, models: list[str]) -> Self:
        """With the job's choices in place of those that were not given."""
        given = self.model_fields_set & PortfolioChoices.model_fields.keys()
        if fixed := [name for name in _DECIDING if name in given and getattr(self, name) != getattr(job, name)]:
            detail = f"`{fixed[-1]}` decides the weights, and those of job {self.job} are already settled."
            raise InputError("invalid_request", f"{detail} Leave out one or the other.")
        given |= {"cost_bps", "costs"} if given & {"cost_bps", "costs"} else set()
        given |= {"data_version", "indicator_version"} if given & {"data_version", "indicator_version"} else set()
        taken = {name: getattr(job, name) for name in PortfolioChoices.model_fields.keys() - given}
        # Fewer models may share more origins than the job has weights for.
        fewer = self.model and set(self.model) != set(models)
        return self.model_copy(update=taken | ({"start": first_origin} if fewer else {}))
