"""What a portfolio backtest needs to know besides the forecasts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray, IntArray
from volcast.core.base.calendar import to_date
from volcast.core.base.errors import InputError
from volcast.core.data.panel import TRADING_DAYS
from volcast.core.portfolio.backtest.paths import DailyPaths


@dataclass(frozen=True)
class Market:
    """Row p is the holding period that begins at origin p. Assets are in order of id. NaN is missing.

    returns: ``[period, asset]`` simple total returns over the period, as fractions.
    realized: ``[period, asset]`` mean daily variance over the period, for the post-hoc portfolio.
    market_caps: ``[period, asset]`` as known at the origin.
    sectors: ``[asset]`` or ``[period, asset]`` codes from 0, negative if unknown.
    costs: the fraction of the value traded that is lost, flat or ``[period, asset]`` at the origin.
    bill_rate: ``[period]`` simple return over the period.
    factors: ``[period]`` simple returns by name: `mkt_rf`, `smb`, `hml`, `mom`, `rmw`, `cma`.
    characteristics: ``[period, asset]`` by name, as known at the origin.
    origins: ``[period]``, so that errors can name a date.
    days_per_year: what annualises a daily variance, for all or ``[period, asset]``.
    trading: ``[period, asset]`` as known at the origin. A stock that is not is never bought, whatever its forecast.
    ids: ``[asset]``, by which a rule's bounds and its decisions name the stocks.
    short_fee: the fraction of the value sold short that is paid for a period.
    paths: the days within each period, for the volatility that a portfolio showed.
    reopenings: ``[period, asset]`` simple return to the next price of a stock that has none at the origin, else 0.
    """

    returns: FloatArray
    realized: FloatArray | None = None
    market_caps: FloatArray | None = None
    sectors: IntArray | None = None
    costs: FloatArray | float = 0.0
    bill_rate: FloatArray | None = None
    factors: Mapping[str, FloatArray] = field(default_factory=dict)
    characteristics: Mapping[str, FloatArray] = field(default_factory=dict)
    origins: DayArray | None = None
    periods_per_year: float = 12
    days_per_year: FloatArray | float = TRADING_DAYS
    trading: BoolArray | None = None
    ids: Sequence[str] = ()
    short_fee: float = 0.0
    paths: DailyPaths | None = None
    reopenings: FloatArray | None = None

    def __post_init__(self) -> None:
        shape = self.returns.shape
        if len(shape) != 2:
            raise InputError("unequal_lengths", f"`returns` has shape {shape}, but must be [period, asset].")
        for name, table in {"realized": self.realized, "market_caps": self.market_caps, **self.characteristics}.items():
            _check(name, table, shape)
        for name, series in {"bill_rate": self.bill_rate, "origins": self.origins, **self.factors}.items():
            _check(name, series, shape[:1])
        _check("sectors", self.sectors, shape, shape[1:])
        _check("days_per_year", self.days_per_year, shape, ())
        _check("costs", self.costs, shape, ())
        if (wrong := (self.returns < -1) | np.isinf(self.returns)).any():
            period, asset = np.argwhere(wrong)[0].tolist()
            raise InputError(
                "invalid_return",
                f"Asset {asset} returns {self.returns[period, asset]:g} in {self.name_of(period)}. "
                "Returns must be simple, finite fractions of at least -1.",
                period=period,
                asset=asset,
            )
        costs = np.asarray(self.costs)
        if not ((costs >= 0) & (costs < 0.5)).all():  # Turnover can reach 2, and costs must leave something.
            raise InputError("invalid_cost", "Every cost must be known, at least 0 and under half of the value traded.")

    def name_of(self, period: int) -> str:
        return f"period {period}" if self.origins is None else f"the period from {to_date(self.origins[period])}"

    def comparable(self, variance: FloatArray) -> FloatArray:
        """Daily ``[period, asset]`` in a year of 252 days, so that a coin and a stock rank by annual variance."""
        return variance * (self.days_per_year / TRADING_DAYS)

    def sector_table(self) -> IntArray | None:
        """`sectors` as ``[period, asset]``."""
        return None if self.sectors is None else np.broadcast_to(self.sectors, self.returns.shape)


def _check(name: str, values: FloatArray | IntArray | float | None, *shapes: tuple[int, ...]) -> None:
    if values is None:
        return
    if np.shape(values) not in shapes:
        raise InputError("unequal_lengths", f"`{name}` has shape {np.shape(values)}, but must be {shapes[0]}.")
    if np.isinf(values).any():
        raise InputError("invalid_value", f"`{name}` holds an infinite value. Mend it, or mark it missing.")


def average_return(log_returns: FloatArray) -> FloatArray:
    """``[day]``: the mean of ``[asset, day]`` over the stocks that have a return. It stands in for the market."""
    count = (~np.isnan(log_returns)).sum(axis=0)
    return np.where(count > 0, np.nansum(log_returns, axis=0) / np.maximum(count, 1), np.nan)
