"""Paths of the GARCH-MIDAS process (Kleen, 2020, sections 1.3.1 and 1.6.5), in percent returns."""

import math
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from volcast.core.base.arrays import DayArray, FloatArray, IntArray
from volcast.core.base.calendar import Frequency, period_of
from volcast.core.base.compiled import kernel
from volcast.core.base.fields import Fields
from volcast.core.models.beta_weights import beta_weights, log_positions
from volcast.core.models.garch.step import gjr_step

_BURN_IN = 250
_DIFFUSION_SUBSTEPS = 20


class Process(Fields):
    """The defaults are the paper's monthly design. Parameters are for percent returns."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    kind: Literal["daily", "intraday", "diffusion"] = Field(
        "intraday",
        description="`daily` draws one return a day. `intraday` draws `intraday_steps`, and gives realized measures. "
        "`diffusion` also lets the short-term component move within the day.",
    )
    mu: float = Field(0.0, ge=-10, le=10, description="The mean daily return.")
    alpha: float = Field(0.06, ge=0, description="The short-term component's response to a shock.")
    gamma: float = Field(0.0, description="Its further response to a fall.")
    beta: float = Field(0.91, ge=0, description="Its memory.")
    m: float = Field(0.1, ge=-15, le=10, description="The log of the long-term component when the covariate is zero.")
    theta: float = Field(0.3, ge=-100, le=100, description="The covariate's effect on that log.")
    w1: float = Field(1.0, ge=1, le=1000, description="The first shape of the beta weights.")
    w2: float = Field(4.0, ge=1, le=1000, description="The second. The larger, the faster the weights fall.")
    lags: int = Field(36, ge=1, le=2520, description="K, in the covariate's periods.")
    frequency: Frequency = Field("monthly", description="Of the covariate, on the calendar.")
    phi: float = Field(0.9, gt=-1, lt=1, description="The covariate's AR(1) coefficient.")
    sigma: float = Field(0.3, gt=0, le=100, description="The standard deviation of its innovations.")
    distribution: Literal["normal", "t"] = Field("normal", description="Of the returns' shocks, with variance one.")
    nu: float = Field(5.0, gt=2, le=1000, description="Degrees of freedom of the t.")
    intraday_steps: int = Field(48, ge=2, le=1440, description="Returns a day, unless `kind` is `daily`.")

    @model_validator(mode="after")
    def _stationary(self) -> Self:
        if self.alpha + self.gamma < 0 or self.alpha + self.gamma / 2 + self.beta >= 1:
            raise ValueError("alpha + gamma must not be negative, and alpha + gamma / 2 + beta must be below 1")
        if abs(self.theta) * self.sigma / math.sqrt(1 - self.phi**2) > 5:
            raise ValueError("theta times the covariate's standard deviation is over 5, so variances would overflow")
        if self.kind == "diffusion":
            if self.gamma or not self.alpha or self.distribution != "normal":
                raise ValueError("the diffusion limit needs gamma = 0, alpha > 0 and normal shocks")
            if not 0 < self.diffusion[1] < 1:
                raise ValueError("alpha and beta have no diffusion limit with a finite variance; lower alpha")
        return self

    @property
    def steps_a_day(self) -> int:
        return {"daily": 1, "intraday": self.intraday_steps}.get(self.kind, _DIFFUSION_SUBSTEPS * self.intraday_steps)

    @property
    def diffusion(self) -> tuple[float, float]:
        """The rate of reversion, and lambda, that match the daily GARCH (Drost and Werker, 1996)."""
        persistence = self.alpha + self.beta
        log = math.log(persistence)
        first = (1 - persistence**2) * (1 - self.beta) ** 2 / (self.alpha * (1 - self.beta * persistence))
        return -log, 2 * log**2 / (first + 6 * log + 2 * log**2 + 4 * (1 - persistence))


@dataclass(frozen=True)
class SimulatedCovariate:
    periods: IntArray
    values: FloatArray
    long_term: FloatArray
    """By day."""


@dataclass(frozen=True)
class Path:
    returns: FloatArray
    short_term: FloatArray
    rv: FloatArray
    rv_negative: FloatArray


def simulate_covariate(process: Process, days: DayArray, random: np.random.Generator) -> SimulatedCovariate:
    """It starts `lags` periods before the days, so that a fit can use every one of them."""
    if process.frequency == "daily":
        before = np.busday_offset(days[:1].astype("datetime64[D]"), np.arange(-process.lags, 0)).astype(np.int64)
        periods, position = np.append(before, days), np.arange(len(days))
    else:
        own = period_of(days, process.frequency)
        periods, position = np.arange(own[0] - process.lags, own[-1] + 1), own - own[0]
    values = process.sigma * random.standard_normal(len(periods))
    values[0] /= math.sqrt(1 - process.phi**2)
    _autoregress(values, process.phi)
    weights = beta_weights(log_positions(process.lags), math.log(process.w1), math.log(process.w2))[0]
    level = np.exp(process.m + process.theta * np.convolve(values[:-1], weights, "valid"))
    return SimulatedCovariate(periods, values, level[position])


def simulate_path(process: Process, days: DayArray, random: np.random.Generator, covariate: SimulatedCovariate) -> Path:
    diffusing, steps = process.kind == "diffusion", process.steps_a_day
    rate, variability = process.diffusion if diffusing else (0.0, 0.0)
    pieces, state = [], 1.0
    for count in np.diff([*range(0, _BURN_IN + len(days), _BURN_IN), _BURN_IN + len(days)]).tolist():
        if process.distribution == "t":
            shocks = random.standard_t(process.nu, (count, steps)) * math.sqrt(1 - 2 / process.nu)
        else:
            shocks = random.standard_normal((count, steps))
        noise = random.standard_normal((count, steps if diffusing else 0))
        short_term, state = _drive(shocks, noise, state, process.alpha, process.gamma, process.beta, rate, variability)
        moves = shocks.reshape(count, -1, _DIFFUSION_SUBSTEPS if diffusing else 1).sum(axis=2)
        pieces.append([moves.sum(axis=1), short_term, (moves**2).sum(axis=1), (np.minimum(moves, 0) ** 2).sum(axis=1)])
    returns, short_term, rv, negative = np.hstack(pieces[1:])
    tau = covariate.long_term
    return Path(process.mu + np.sqrt(tau) * returns, short_term, tau * rv, tau * negative)


@kernel
def _autoregress(values: FloatArray, phi: float) -> None:
    for period in range(1, len(values)):
        values[period] += phi * values[period - 1]


@kernel
def _drive(
    shocks: FloatArray,
    noise: FloatArray,
    state: float,
    alpha: float,
    gamma: float,
    beta: float,
    rate: float,
    variability: float,
) -> tuple[FloatArray, float]:
    """Turn `shocks[day, step]` into returns at a long-term level of one. Gives each day's mean g, and the next g."""
    days, steps = shocks.shape
    short_term = np.zeros(days)
    for day in range(days):
        total = 0.0
        for step in range(steps):
            if noise.shape[1]:
                growth = 1 - rate / steps + math.sqrt(2 * rate * variability / steps) * noise[day, step]
                state = rate / steps + state * max(growth, 0.0)
            shocks[day, step] *= math.sqrt(state / steps)
            total += shocks[day, step]
            short_term[day] += state / steps
        if not noise.shape[1]:
            state = gjr_step(1 - alpha - gamma / 2 - beta, alpha, gamma, beta, total, state)
    return short_term, state
