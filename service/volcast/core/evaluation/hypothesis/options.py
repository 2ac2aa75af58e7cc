"""What to test, and what the tests return."""

from dataclasses import dataclass
from typing import Literal, Self

from pydantic import ConfigDict, Field, model_validator

from volcast.core.base.answers import Answer
from volcast.core.base.errors import Notice
from volcast.core.base.fields import Fields

TestName = Literal["clark_mccracken", "granger", "icm", "klic", "corradi_swanson", "general_loss", "convex_loss"]
Scheme = Literal["recursive", "rolling", "fixed"]
MOST_DRAWS = 20_000


class FurtherTests(Fields):
    """Which further tests to run on the forecasts, and how the forecasts were made."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    tests: tuple[TestName, ...] | None = Field(
        default=None,
        min_length=1,
        description="Further tests, for one series. Unset, they are all that the inputs allow if `predictors` or "
        "`extra_parameters` is given, and else none.",
    )
    extra_parameters: dict[str, int] = Field(
        default={},
        description="For `clark_mccracken`: the models that nest the benchmark, each with its number of further "
        "parameters, from 1 to 50.",
    )
    estimation_periods: int | None = Field(
        default=None,
        ge=1,
        le=10**7,
        description="The sample behind the first forecast. `clark_mccracken` needs it. With the benchmark's "
        "regressors, it lets `granger` and `icm` allow for estimation error.",
    )
    scheme: Scheme = Field(default="recursive", description="How the estimation sample moved.")
    interval: tuple[float, float] | None = Field(
        default=None,
        description="For `corradi_swanson`: compare the probabilities of this range, not the whole distributions.",
    )

    @model_validator(mode="after")
    def _in_range(self) -> Self:
        if self.interval and self.interval[0] >= self.interval[1]:
            raise ValueError("`interval` is a lower and then a higher bound")
        if not all(1 <= count <= 50 for count in self.extra_parameters.values()):
            raise ValueError("each of `extra_parameters` is from 1 to 50")
        return self


class ForecastTestOptions(FurtherTests):
    """With what the other comparisons need too."""

    benchmark: str | None = Field(default=None, description="The model to test against. The first by default.")
    horizon_periods: int = Field(
        default=1, ge=1, le=100_000, description="How many periods pass before an outcome is known."
    )
    lags: int | None = Field(default=None, ge=0, description="Newey-West lags for `klic`.")
    draws: int = Field(default=2000, ge=100, le=MOST_DRAWS, description="Resamples or simulated paths.")
    block_length: float | None = Field(
        default=None, ge=1, description="Mean length of a bootstrap block, in periods. Chosen from the data by default."
    )
    seed: int = Field(default=0, ge=0, description="The same seed gives the same answer.")


class ForecastTestRow(Answer):
    """One test. A small p-value speaks against its null hypothesis."""

    test: str
    """`enc_t`, `enc_reg`, `enc_new` or `mse_t` for `clark_mccracken`; else the name that was asked for."""
    model: str | None
    """The rival. Null where a test takes all rivals at once, or none."""
    benchmark: str
    """The model tested against."""
    null_hypothesis: str
    """What the test assumes, in words."""
    statistic: float | None
    """Null where the data cannot give it."""
    p_value: float | None
    """Null where there is none; `method` says why."""
    periods: int
    """How many periods it used."""
    method: str
    """Where the p-value comes from."""


@dataclass(frozen=True)
class ForecastTests:
    results: list[ForecastTestRow]
    warnings: list[Notice]


@dataclass(frozen=True)
class Inference:
    statistic: float | None
    p_value: float | None
    method: str
