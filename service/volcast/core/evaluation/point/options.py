"""The choices behind a comparison of forecasts."""

from pydantic import Field

from volcast.core.evaluation.density.options import ScoreChoice
from volcast.core.evaluation.point.confidence_set import Statistic
from volcast.core.statistics.losses import Loss


class Scoring(ScoreChoice):
    """How forecasts are scored and tested."""

    loss: Loss = Field(
        default="qlike",
        description="`qlike`, `se` and `elementary` rank forecasts of the mean correctly on a noisy proxy; "
        "`sdls` and `lnls` do not.",
    )
    benchmark: str | None = Field(
        default=None,
        description="The model that ratios and tests are against. By default `hist_12m` if it is among the models, "
        "else the first with forecasts.",
    )
    threshold_quantile: float = Field(
        default=0.2,
        gt=0,
        lt=1,
        description="For the elementary loss: its threshold is this quantile of realized variance, across stocks in "
        "each period, or over the whole sample with fewer than three stocks.",
    )
    threshold: float | None = Field(
        default=None,
        gt=0,
        description="For the elementary loss: a fixed threshold in place of the quantile, in the units of `realized`.",
    )
    confidence: float = Field(default=0.9, gt=0, lt=1, description="Level of the model confidence set.")
    statistic: Statistic = Field(
        default="range",
        description="The confidence set's test: `range` compares every pair, `max` each model with the average.",
    )
    draws: int = Field(default=8000, ge=100, le=100_000, description="Bootstrap resamples.")
    block_length: float | None = Field(
        default=None, ge=1, description="Mean length of a bootstrap block, in periods. Chosen from the data by default."
    )
    finite_sample_correction: bool = Field(
        default=True,
        description="Allow for the bias and noise of bootstrap standard errors. False gives the confidence set, "
        "reality check and SPA exactly as published, which reject too often in short or dependent samples.",
    )
    lags: int | None = Field(
        default=None,
        ge=0,
        le=100_000,
        description="Newey-West lags for the Diebold-Mariano test, with normal p-values. By default it uses a cosine "
        "estimator with Student's t, which holds its size better.",
    )
    seed: int = Field(
        default=0, ge=0, lt=2**32, description="Seed of the bootstrap. The same seed gives the same answer."
    )


class EvaluationOptions(Scoring):
    """With the overlap of the forecasts, which a backtest knows by itself."""

    horizon_periods: int = Field(
        default=1,
        ge=1,
        le=100_000,
        description="How many periods pass before an outcome is known: 22 for a 22-day horizon at daily origins, "
        "1 at monthly origins. The tests allow for the overlap.",
    )
