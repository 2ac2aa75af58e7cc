"""The request for a factor, and its answer."""

from datetime import date
from typing import Literal, Self

from pydantic import Field, model_validator

from volcast.core.base.answers import Answer, IsoDate
from volcast.core.research.factors.releases import SeriesTransform
from volcast.operations.common.names import Name
from volcast.operations.common.schemas import Schema
from volcast.operations.data.indicators import StoredSeries
from volcast.operations.research.factors.sources import Provenance, Source, SourceRequest

FactorKind = Literal["volatility", "macro", "macro_volatility", "macro_volatility_sqrt"]


class FactorVolatility(Source):
    """A daily measure of variance: exactly one of `symbol` and `indicator`."""

    transform: Literal["none", "log"] = "none"
    """`none` is the published model. `log` tames the spikes, and suits `garch_midas` better."""


class FactorIndicator(Schema):
    indicator: Name
    """A stored indicator of any frequency."""
    transform: SeriesTransform = "none"
    """Taken within one vintage. `log_growth` is 100 times the change in logs."""
    aggregation: Literal["flow", "stock"] = "flow"
    """A flow loads on the factor's sum over its period, and a stock on the period's last day."""


_PUBLISHED = (
    FactorIndicator(indicator="PAYEMS", transform="log_growth", aggregation="stock"),
    FactorIndicator(indicator="GDPC1", transform="log_growth"),
    FactorIndicator(indicator="ICSA", transform="log_growth"),
    FactorIndicator(indicator="T10Y3M"),
)


class FactorRequest(SourceRequest):
    kind: FactorKind
    """`volatility` reads a daily measure with its two-day, three-day and weekly totals. `macro` reads `indicators`.
    `macro_volatility` reads those and the daily measure, and `macro_volatility_sqrt` those and its square root."""
    name: Name | None = None
    """Store the factor as this indicator, with its vintages. Unset, nothing is stored."""
    replace: bool = False
    """Whether an indicator of that name may go. Without it, the name's stored values can only be added to."""
    volatility: FactorVolatility | None = None
    """For every kind but `macro`. The factor rises with it."""
    indicators: list[FactorIndicator] | None = Field(None, min_length=1, max_length=12)
    """For every kind but `volatility`. A `macro` factor rises with the first. By default the log growth of PAYEMS
    (as a stock), GDPC1 and ICSA, and the level of T10Y3M."""
    start: date | None = None
    """The first day. By default, when the last of the series begins."""
    as_of: date | None = None
    """Nothing published later is read. By default the last day that every daily input has reached."""
    training_days: int = Field(504, ge=60, le=40_000)
    """The weekdays before the first estimation, and so before the first value is published."""
    refit_months: int = Field(12, ge=1, le=1200)
    """Months between estimations, each on all that was known on its day. Each is a vintage."""
    noise_floor: float = Field(0.1, ge=0.001, le=1)
    """For `volatility`: the least noise in each series, in its standard deviations. Totals repeat the daily values,
    so without a floor the likelihood has no maximum. A higher floor gives a smoother factor."""
    smoothed: bool = False
    """Whether to add `smoothed`, which looks ahead and is never stored."""

    @model_validator(mode="after")
    def _suits_the_kind(self) -> Self:
        if (self.volatility is None) != (self.kind == "macro"):
            raise ValueError(f"kind `{self.kind}` {'takes no' if self.volatility else 'needs'} `volatility`")
        if self.kind == "volatility" and self.indicators:
            raise ValueError("kind `volatility` takes no `indicators`; use `macro_volatility`")
        if self.kind == "macro_volatility_sqrt" and self.volatility and self.volatility.transform != "none":
            raise ValueError("kind `macro_volatility_sqrt` takes the square root, and no other `transform`")
        names = [source.label.upper() for source in self.sources]
        if self.kind == "macro" and len(names) < 2:
            raise ValueError("a common factor needs at least two `indicators`")
        if len(set(names)) < len(names):
            raise ValueError("a series comes twice")
        if self.name and self.name.upper() in names:
            raise ValueError(f"`name` {self.name} is one of the factor's own inputs")
        return self

    @property
    def macro_series(self) -> list[FactorIndicator]:
        return [] if self.kind == "volatility" else self.indicators or list(_PUBLISHED)

    @property
    def sources(self) -> list[Source]:
        macro = [Source(indicator=series.indicator) for series in self.macro_series]
        return [self.volatility, *macro] if self.volatility else macro


class FactorValue(Answer):
    date: IsoDate
    """A weekday."""
    value: float
    """Filtered from the data and the parameters known on that day. The factor's own variance is one."""
    std_error: float
    """The filter's standard deviation of it, taking the parameters as known."""


class SmoothedValue(Answer):
    date: IsoDate
    """A weekday."""
    value: float
    """From the whole sample, later days included."""


class SmoothedFactor(Answer):
    looks_ahead: Literal[True]
    """These values use later data and the last parameters. They describe history, and must not feed a backtest."""
    values: list[SmoothedValue]
    """Oldest first."""


class FactorParameter(Answer):
    estimate: float
    """For standardised series."""
    std_error: float | None
    """Robust. Null on a bound, or where the data does not identify the parameter."""
    on_bound: bool
    """Whether it lies on a bound."""


class FactorEstimation(Answer):
    date: IsoDate
    """The day of the estimation, and of its vintage."""
    log_likelihood: float
    """Of the standardised series."""
    persistence: float
    """rho, the factor's autocorrelation from one weekday to the next."""
    converged: bool
    """Whether the optimiser reached a maximum."""


class FactorAnswer(Provenance):
    kind: FactorKind
    """As asked."""
    values: list[FactorValue]
    """Each day's value as it was first published, from the first estimation on."""
    smoothed: SmoothedFactor | None
    """If asked for."""
    parameters: dict[str, FactorParameter]
    """Of the last estimation: `rho`, and for each series its loading `beta[NAME]`, its noise's `eta[NAME]` or its own
    lag's `gamma[NAME]`, and `sigma[NAME]`."""
    estimations: list[FactorEstimation]
    """Oldest first."""
    stored: StoredSeries | None
    """The indicator, given a `name`."""
