"""The choices behind a comparison of distribution forecasts."""

import math
from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from volcast.core.base.fields import Fields

Score = Literal[
    "crps", "log", "censored_likelihood", "quadratic", "power", "spherical", "pseudo_spherical", "hyvarinen"
]
Probability = Annotated[float, Field(gt=0, lt=1)]
MOST_LEVELS = 20


class ScoreChoice(Fields):
    """The rule that distribution forecasts are scored by."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    score: Score = Field(
        default="crps",
        description="The scoring rule; lower is better. `crps` is the least disturbed by a noisy proxy, and the only "
        "one for samples and quantiles.",
    )
    power: float | None = Field(
        default=None,
        gt=1,
        le=20,
        description="The exponent that `power` and `pseudo_spherical` need. At 2 they are `quadratic` and `spherical`.",
    )
    lower: float | None = Field(
        default=None, description="For `censored_likelihood`: where the region of interest starts. Unset, it is open."
    )
    upper: float | None = Field(
        default=None, description="For `censored_likelihood`: where the region of interest ends. Unset, it is open."
    )

    @model_validator(mode="after")
    def _suit_the_score(self) -> Self:
        if (self.power is not None) != (self.score in ("power", "pseudo_spherical")):
            raise ValueError("give `power` with the scores `power` and `pseudo_spherical`, and with no other")
        if (self.lower is not None or self.upper is not None) != (self.score == "censored_likelihood"):
            raise ValueError("give `lower`, `upper` or both with the score `censored_likelihood`, and with no other")
        if self.region[0] >= self.region[1]:
            raise ValueError("`lower` must be below `upper`")
        return self

    @property
    def region(self) -> tuple[float, float]:
        return -math.inf if self.lower is None else self.lower, math.inf if self.upper is None else self.upper


class CalibrationChoice(ScoreChoice):
    """With what is tested of their calibration."""

    intervals: tuple[Probability, ...] = Field(
        default=(0.9,),
        max_length=MOST_LEVELS,
        description="Central intervals to test: 0.9 runs from the 5% to the 95% quantile.",
    )
    tails: tuple[Probability, ...] = Field(
        default=(),
        max_length=MOST_LEVELS,
        description="Quantiles to test as one-sided limits. Up to 0.5 a breach is an outcome below the quantile, as "
        "for value at risk at 0.01; beyond 0.5 it is one above.",
    )
    pit_bins: int = Field(default=10, ge=2, le=100, description="Bars in the histogram of the PIT.")


class ScoringOptions(CalibrationChoice):
    """With what a comparison of point forecasts needs too."""

    benchmark: str | None = Field(
        default=None, description="The forecast that tests are against. The first by default."
    )
    horizon_periods: int = Field(
        default=1,
        ge=1,
        description="How many periods pass before an outcome is known: 22 for a 22-day horizon at daily origins, "
        "1 at monthly origins. The tests allow for the overlap.",
    )
    lags: int | None = Field(
        default=None,
        ge=0,
        description="Newey-West lags for the Diebold-Mariano test, with normal p-values. By default it uses a cosine "
        "estimator with Student's t, which holds its size better.",
    )
    seed: int = Field(default=0, ge=0, description="For the PIT of samples and quantiles, which is randomised.")
