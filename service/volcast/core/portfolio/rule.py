"""What a portfolio is asked to be: which stocks are kept, how they are weighted, and the constraints."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, ConfigDict, Field, StrictFloat, model_validator

from volcast.core.base.errors import InputError
from volcast.core.base.fields import Fields
from volcast.core.base.labels import Label

Weighting = Literal["inverse_volatility", "inverse_variance", "equal", "market_cap", "minimum_variance", "risk_parity"]
OPTIMISED = ("minimum_variance", "risk_parity")
MOST_GROSS = 10.0

_DEFAULT_KEEP = 0.8
_ROUNDING = 1e-12
_PROPORTIONAL = {"keep", "count", "weighting", "max_weight", "max_sector_weight", "safeguards"}

Range = tuple[float | None, float | None]
_Bound = Annotated[StrictFloat, Field(ge=-MOST_GROSS, le=MOST_GROSS)] | None


def _ordered(bounds: Range) -> Range:
    if bounds[0] is not None and bounds[1] is not None and bounds[0] > bounds[1]:
        raise ValueError("write [least, most], with the least first")
    return bounds


Bounds = dict[Label, Annotated[tuple[_Bound, _Bound], AfterValidator(_ordered)]]
BenchmarkWeights = Literal["equal", "market_cap"] | dict[Label, Annotated[StrictFloat, Field(ge=0, le=1e18)]]


def optional(description: str, **limits: Any) -> Any:
    """A field that is written out only when it is set, so that a rule without it reads as it always has."""
    return Field(default=None, description=description, exclude_if=lambda value: value is None, **limits)


class Rule(Fields):
    """How forecasts become weights. The default holds the calmest 80% of stocks, by inverse volatility.

    Every weight and bound is a fraction of the portfolio's whole value, cash included.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    keep: float | None = Field(
        default=None,
        gt=0,
        le=1,
        description="Fraction of the stocks to hold, lowest forecast first. Rounds down, to at least one stock; "
        "ties break by id. Unless `count` is given it is 0.8, or 1 for `minimum_variance` and `risk_parity`.",
    )
    count: int | None = Field(
        default=None,
        ge=1,
        le=1_000_000,
        description="Number of stocks to hold, in place of `keep`. All of them, if there are fewer.",
    )
    weighting: Weighting = Field(
        default="inverse_volatility",
        description="What the weights of the stocks held are proportional to. Or, from the covariance forecast, "
        "`minimum_variance`, or `risk_parity`, in which each stock contributes the same risk.",
    )
    max_weight: float | None = Field(
        default=None,
        gt=0,
        le=1,
        description="Largest weight of one stock. With a proportional weighting, the excess goes to the others in "
        "proportion to their weights.",
    )
    max_sector_weight: float | None = Field(
        default=None, gt=0, le=1, description="Largest total weight of one sector, net of short positions."
    )
    min_weight: float | None = optional(
        "Least weight of every stock that is kept. A negative one allows short positions down to it.", ge=-1, le=1
    )
    min_sector_weight: float | None = optional("Least total weight of every sector that has a candidate.", ge=-1, le=1)
    weight_bounds: Bounds | None = optional(
        "`[least, most]` by id, in place of `min_weight` and `max_weight`. Null leaves that side as it is."
    )
    sector_bounds: Bounds | None = optional(
        "`[least, most]` by sector, in place of `min_sector_weight` and `max_sector_weight`."
    )
    benchmark_weights: BenchmarkWeights | None = optional(
        "What active weights are measured from. It is rescaled to sum to one over the stocks that can be held."
    )
    max_active_weight: float | None = optional("Farthest that a stock may be from its benchmark weight.", ge=0, le=1)
    max_active_sector_weight: float | None = optional(
        "Farthest that a sector may be from its benchmark weight.", ge=0, le=1
    )
    max_turnover: float | None = optional(
        "Most buys plus sells at one rebalance, against the holdings as they have drifted. Forced sales count. "
        "It does not apply to a first purchase.",
        ge=0,
        le=2 * MOST_GROSS,
    )
    soft_turnover: bool | None = optional(
        "Where the other constraints need more than `max_turnover`, trade the least that meets them and warn, "
        "in place of a refusal."
    )
    turnover_penalty: float | None = optional(
        "The price of trading. For `minimum_variance`, 0.03 makes a trade of 10% only if it lowers the volatility "
        "by about 0.3% of itself.",
        ge=0,
        le=100,
    )
    min_holding: float | None = optional(
        "A position is either zero or at least this large, long or short. Unset, `minimum_variance` drops those "
        "under a basis point where it can.",
        ge=0,
        le=1,
    )
    max_names: int | None = optional("Most positions, long and short together.", ge=1, le=1_000_000)
    max_gross: float | None = optional(
        "Most longs plus shorts. Above the amount invested, it lets `minimum_variance` sell short: 1.6 is 130/30.",
        gt=0,
        le=MOST_GROSS,
    )
    target_volatility: float | None = optional(
        "Annualised, as a fraction. As much is invested as keeps the forecast within it, and the rest is `cash`.",
        gt=0,
        le=2,
    )
    max_leverage: float | None = optional(
        "With `target_volatility`: the most that is invested, 1 by default. Above 1, cash is borrowed.",
        gt=0,
        le=MOST_GROSS,
    )
    safeguards: bool | None = optional(
        "Unless false, `minimum_variance` and `risk_parity` give a stock whose calm is in doubt no more than an equal "
        "weight, and let twins share one `max_weight`."
    )

    @model_validator(mode="before")
    @classmethod
    def _keep_by_default(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("keep") is None and given.get("count") is None:
            return {**given, "keep": 1.0 if given.get("weighting") in OPTIMISED else _DEFAULT_KEEP}
        return given

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        banded = self.max_active_weight is not None or self.max_active_sector_weight is not None
        if self.keep is not None and self.count is not None:
            raise ValueError("give `keep` or `count`, not both")
        if banded != (self.benchmark_weights is not None):
            raise ValueError("`benchmark_weights` goes with `max_active_weight` or `max_active_sector_weight`")
        if self.max_leverage is not None and self.target_volatility is None:
            raise ValueError("`max_leverage` needs `target_volatility`")
        if self.soft_turnover and self.max_turnover is None:
            raise ValueError("`soft_turnover` needs `max_turnover`")
        floors = [self.min_weight, *(least for least, _ in (self.weight_bounds or {}).values())]
        if self.weighting != "minimum_variance" and any(floor is not None and floor < 0 for floor in floors):
            raise ValueError("only `minimum_variance` takes short positions, so no least weight may be negative")
        return self

    def held(self, candidates: int) -> int:
        """How many of `candidates` stocks the rule keeps."""
        if self.count is not None:
            return min(self.count, candidates)
        # 0.29 * 100 is a hair under 29 in floating point.
        return max(1, math.floor((self.keep or _DEFAULT_KEEP) * candidates * (1 + _ROUNDING)))

    def with_ids(self, canonical: Callable[[str], str]) -> Self:
        """With each stock under the one name that the data has for it."""
        changes = {}
        for name in ("weight_bounds", "benchmark_weights"):
            if isinstance(given := getattr(self, name), dict):
                changes[name] = {canonical(stock): value for stock, value in given.items()}
                if len(changes[name]) < len(given):
                    raise InputError("duplicate_id", f"`rule.{name}` names an asset twice. Give each one entry.")
        return self.model_copy(update=changes)

    @property
    def ids(self) -> list[str]:
        """The stocks that it names."""
        return [
            name for given in (self.weight_bounds, self.benchmark_weights) if isinstance(given, dict) for name in given
        ]

    @property
    def optimised(self) -> bool:
        return self.weighting in OPTIMISED

    @property
    def needs_solver(self) -> bool:
        others = Rule.model_fields.keys() - _PROPORTIONAL
        return self.optimised or any(getattr(self, name) is not None for name in others)

    @property
    def constrained(self) -> bool:
        others = Rule.model_fields.keys() - {"keep", "count", "weighting", "safeguards"}
        return any(getattr(self, name) is not None for name in others)

    @property
    def needs_covariance(self) -> bool:
        return self.optimised or self.target_volatility is not None

    @property
    def needs_market_caps(self) -> bool:
        return "market_cap" in (self.weighting, self.benchmark_weights)

    @property
    def needs_sectors(self) -> bool:
        """Whether a stock of unknown sector could break a bound unseen."""
        bounds = (self.max_sector_weight, self.min_sector_weight, self.max_active_sector_weight)
        return bool(self.sector_bounds) or any(bound is not None for bound in bounds)

    @property
    def follows_holdings(self) -> bool:
        return self.max_turnover is not None or bool(self.turnover_penalty)
