"""The model contract: a pydantic class of options that can fit, forecast and describe a batch of windows."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, StrictInt

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray, IntArray
from volcast.core.base.fields import Fields
from volcast.core.base.flags import Flag, Outcome
from volcast.core.base.labels import Label
from volcast.core.data.batch import Batch, Horizon, Reads
from volcast.core.data.covariates import Covariate
from volcast.core.data.proxies import PROXIES, STALE_AFTER_DAYS
from volcast.core.data.windows import WHOLE_HISTORY, Windows
from volcast.core.estimation.standard_errors import Covariance

DEFAULT_WINDOW = 1008
WindowOption = Annotated[StrictInt, Field(ge=2, le=100_000)] | Literal["all"]


def window_days(option: WindowOption) -> int:
    return WHOLE_HISTORY if option == "all" else option


@dataclass(frozen=True)
class Sample:
    """The cases of a batch that a model is to work on, with their windows of the series that it reads."""

    batch: Batch
    cases: IntArray
    windows: Windows
    window_length: int
    horizons: tuple[Horizon, ...]
    outcome: Outcome

    def __len__(self) -> int:
        return len(self.cases)

    def take(self, index: IntArray) -> "Sample":
        """`index` rises."""
        if len(index) == len(self):
            return self
        return replace(self, cases=self.cases[index], windows=self.windows.take(index))

    @property
    def group(self) -> IntArray:
        return self.batch.group[self.cases]

    @property
    def day(self) -> DayArray:
        return self.batch.day[self.cases]

    def pools(self, kind: IntArray | None = None) -> tuple[IntArray, BoolArray]:
        """Each case's pool, numbered from zero, and whether the pool learns from it.

        A pool is a group, split by `kind` if that is given. A case whose pool would have no member learns from itself.
        """
        key = self.group if kind is None else self.group * (kind.max() + 1) + kind
        member = self.batch.pooled[self.cases]
        alone = np.bincount(key, member)[key] == 0
        self.flag(alone, Flag.FALLBACK)
        return np.unique(np.where(alone, -1 - self.cases, key), return_inverse=True)[1], member | alone

    @property
    def noisy(self) -> BoolArray:
        """The cases whose proxy is squared returns."""
        return np.asarray(self.batch.proxy[self.cases] == PROXIES.index("squared_returns"))

    def companion(self, name: str, requirement: str, label: str) -> FloatArray:
        """Another column of the panel, beside the windows' values. A window that mostly lacks it fails."""
        windows = self.windows
        values = self.batch.study.panel.column(name)[windows.rows]
        absent = np.append(0, np.cumsum(np.isnan(values)))
        missing = absent[windows.end] - absent[windows.start]
        stopped = absent[windows.end] - absent[np.maximum(windows.end - STALE_AFTER_DAYS - 1, 0)] > STALE_AFTER_DAYS
        detail = (
            f"{label} needs {requirement} beside the proxy, on nine days in ten of its window and up to the origin."
        )
        self.reject((missing > 0.1 * windows.length) | stopped, "missing_input", detail)
        self.flag(missing > 0, Flag.GAPS)
        return values

    def require_dates(self, label: str, partner: str) -> None:
        undated = np.isin(self.batch.asset[self.cases], self.batch.study.undated)
        self.reject(undated, "missing_dates", f"{label} needs `dates` to line the series up with {partner}.")

    def usable(self, horizon: int | None = None) -> BoolArray:
        failure = self.outcome.failure[self.cases]
        return np.asarray((failure < 0).any(axis=1) if horizon is None else failure[:, horizon] < 0)

    def reject(self, where: BoolArray, code: str, detail: str, horizon: int | None = None) -> None:
        self.outcome.reject(self.cases[where], code, detail, horizon)

    def reject_by(
        self, where: BoolArray, number: IntArray, code: str, detail: Callable[[int], str], horizon: int | None = None
    ) -> None:
        self.outcome.reject_by(self.cases[where], number[where], code, detail, horizon)

    def flag(self, where: BoolArray, flag: Flag, horizon: int | None = None) -> None:
        if len(cases := self.cases[where]):
            self.outcome.flags[cases, slice(None) if horizon is None else horizon] |= int(flag)


@dataclass(frozen=True)
class Fits:
    """Arrays by [case, slot]. A direct model has a slot for each horizon, any other has one."""

    names: tuple[str, ...]
    estimates: FloatArray
    """[case, slot, parameter], for percent returns."""
    log_likelihood: FloatArray
    observations: IntArray
    converged: BoolArray
    state: dict[Any, Any] = field(default_factory=dict)
    """Whatever else a forecast needs, as arrays or other fits by case."""

    @staticmethod
    def single(
        names: tuple[str, ...],
        estimates: FloatArray,
        log_likelihood: FloatArray,
        observations: IntArray,
        converged: BoolArray,
        **state: Any,
    ) -> "Fits":
        """With one slot, from arrays by case."""
        return Fits(
            names, estimates[:, None], log_likelihood[:, None], observations[:, None], converged[:, None], state
        )

    @staticmethod
    def blank(names: tuple[str, ...], cases: int, slots: int = 1) -> "Fits":
        shape = (cases, slots)
        estimates, unknown = np.full((*shape, len(names)), np.nan), np.full(shape, np.nan)
        return Fits(names, estimates, unknown, np.zeros(shape, dtype=np.int64), np.ones(shape, dtype=np.bool_))

    def set(
        self,
        cases: IntArray | int,
        estimates: FloatArray,
        value: FloatArray | float,
        days: IntArray | int,
        converged: BoolArray | bool,
    ) -> None:
        """Fill in the one slot of these cases. `value` is the log-likelihood."""
        self.estimates[cases, 0], self.log_likelihood[cases, 0] = estimates, value
        self.observations[cases, 0], self.converged[cases, 0] = days, converged

    def __getitem__(self, index: IntArray) -> "Fits":
        return Fits(
            self.names,
            self.estimates[index],
            self.log_likelihood[index],
            self.observations[index],
            self.converged[index],
            {key: values[index] for key, values in self.state.items()},
        )


@dataclass(frozen=True)
class Breakdown:
    """A forecast, with what went into it. Arrays are by [case, horizon], and variances in percent squared."""

    variance: FloatArray
    event_factor: FloatArray | None = None
    """The variance over what it would be without the events in the horizon, which `Schedule.within` names."""
    level: FloatArray | None = None
    """With `Study.explain`: the long-run variance."""
    factors: dict[str, FloatArray] = field(default_factory=dict)
    """With `Study.explain`, by group of signals. `level` times all of them is `variance`."""
    used_vix: BoolArray | None = None


@dataclass(frozen=True)
class Description:
    """What `/v1/fits` adds to a fit."""

    covariance: Covariance | None = None
    persistence: float | None = None
    variance_ratio: float | None = None
    details: dict[str, Any] = field(default_factory=dict)


Describe = Callable[[int, int], Description]
"""(case of the sample, slot) -> its description."""


def _describe_name(schema: dict[str, Any]) -> None:
    schema["properties"]["name"]["description"] = "Which model. GET /v1/models has a line on each."


class Model(Fields, ABC):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, json_schema_extra=_describe_name)

    family: ClassVar[str]
    reads: ClassVar[Reads] = "returns"
    direct: ClassVar[bool] = False
    typical_microseconds: ClassVar[float] = 5
    summaries: ClassVar[dict[str, str]]
    """The names that the class answers to, each with a line for the catalogue."""
    pooled_names: ClassVar[tuple[str, ...]] = ()
    """Those of them whose parameters are shared by the pool."""

    name: str
    alias: Label | None = Field(None, description="Stands for the model in the answer, to tell two variants apart.")
    window: WindowOption | None = Field(None, description='Days to estimate on, or `"all"`. Wins over the request\'s.')
    sanity_filter: bool | None = Field(
        None, description="Clip forecasts to the window's range of variances. By default only regressions in levels do."
    )

    @classmethod
    def example(cls, name: str) -> Self:
        """With default options, and for a model that has required ones, typical values."""
        return cls.model_validate({"name": name})

    @property
    def label(self) -> str:
        return self.alias or self.name

    @property
    def pooled(self) -> bool:
        return self.name in self.pooled_names

    @property
    def pool_size(self) -> int | None:
        """The most members that it learns from, unless the request says. Only then can a large pool be divided."""
        return None

    @property
    def needs(self) -> tuple[str, ...]:
        """Of `returns`, `proxy`, `rv_negative`, `market`, `vix` and `covariates`."""
        return (self.reads,)

    @property
    def optional_inputs(self) -> tuple[str, ...]:
        """Of `events`, `implied_volatility` and `vix`: what it reads where there is any, and else does without."""
        return ()

    @property
    def named_covariates(self) -> tuple[Covariate, ...]:
        """The covariates that the options name."""
        return ()

    @property
    def forecasts_proxy(self) -> bool:
        """Whether the forecast has the proxy's basis, rather than that of close-to-close returns."""
        return self.reads == "proxy"

    @property
    def has_density(self) -> bool:
        """Whether, asked for quantiles, `fit` leaves those of outcome over forecast in ``state["error_quantiles"]``.

        They are [case, horizon, level]. Any other model gets its quantiles from its errors at earlier origins.
        """
        return False

    @property
    def filtered(self) -> bool:
        return bool(self.sanity_filter)

    @property
    def microseconds(self) -> float:
        """Roughly what one window of 1,008 days costs. Work is divided, and judged too large, by it."""
        return self.typical_microseconds

    @property
    def copies_windows(self) -> bool:
        """Whether it may need a private copy of each window, which bounds the size of a batch."""
        return True

    @property
    @abstractmethod
    def minimum(self) -> int:
        """The fewest observations that it accepts."""

    def window_length(self, requested: int | None) -> int:
        return window_days(self.window) if self.window else requested or DEFAULT_WINDOW

    def own_windows(self, batch: Batch) -> tuple[IntArray, IntArray]:
        """By case: the length of its window, and the fewest observations that will do."""
        return np.full(len(batch), self.window_length(batch.study.window)), np.full(len(batch), self.minimum)

    def pools(self, sample: Sample) -> tuple[IntArray, BoolArray]:
        """As `Sample.pools`. Unless the model is pooled, each case is a pool of its own."""
        return sample.pools() if self.pooled else (np.arange(len(sample)), np.ones(len(sample), dtype=np.bool_))

    def fit(self, sample: Sample) -> Fits:
        """Estimate on each window. A model with nothing to estimate keeps this."""
        fits = Fits.blank((), len(sample))
        fits.observations[:, 0] = sample.windows.length
        return fits

    @abstractmethod
    def forecast(self, sample: Sample, fits: Fits) -> FloatArray:
        """Mean daily variance [case, horizon] in percent squared. `fits` may come from earlier origins."""

    def breakdown(self, sample: Sample, fits: Fits) -> Breakdown:
        """What the engine calls. A model that counts events or explains itself replaces it."""
        return Breakdown(self.forecast(sample, fits))

    def describe(self, sample: Sample, fits: Fits) -> Describe:
        return lambda case, slot: Description()


def mean_decay(persistence: FloatArray, horizons: tuple[Horizon, ...]) -> FloatArray:
    """[case, horizon]: the mean of ``persistence^(k - 1)`` over the horizon's days k, for persistence in [0, 1)."""
    start, end = np.array(horizons).T
    rate = np.minimum(np.maximum(persistence, 1e-300), 1 - 1e-12)[:, None]
    days = end - start + 1
    return np.asarray(rate ** (start - 1) * np.expm1(days * np.log(rate)) / (days * (rate - 1)))


def mean_over(paths: FloatArray, horizons: tuple[Horizon, ...]) -> FloatArray:
    """[..., horizon] from forecasts [..., day] for each day after the origin."""
    return np.stack([paths[..., start - 1 : end].mean(axis=-1) for start, end in horizons], axis=-1)


def last_day(horizons: tuple[Horizon, ...]) -> int:
    return max(horizon.end for horizon in horizons)


def every_horizon(variance: FloatArray, sample: Sample) -> FloatArray:
    return np.repeat(variance[:, None], len(sample.horizons), axis=1)
