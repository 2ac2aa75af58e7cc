"""The keywords that each call takes. They are the fields of its route, whose document describes them."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING, Any, Literal, Required, TypedDict

import pandas as pd

from volcast.core.data.proxies import Proxy
from volcast.ingest.common.options import ReturnType, Units
from volcast.python.events import Events
from volcast.python.frames import Wide
from volcast.python.tables import Table

Day = date | str
Options = Mapping[str, Any]
if TYPE_CHECKING:
    Series = pd.Series[Any]
else:
    Series = pd.Series
ById = Mapping[Any, Any] | Series


class Data(TypedDict, total=False):
    prices: Wide | None
    returns: Wide | None
    rv: Wide | None
    implied_volatility: Wide | None
    events: Events | None
    data: Table | None
    units: Units | None
    return_type: ReturnType


class Choices(TypedDict, total=False):
    models: str | Options | Sequence[str | Options]
    combinations: str | Options | Sequence[str | Options]
    horizons: int | Sequence[int | Sequence[int]]
    quantiles: float | Sequence[float]
    risk_levels: float | Sequence[float]
    window: int | Literal["all"] | None
    min_observations: int
    proxy: Proxy | None
    market: str | Series | None
    vix: str | Series | None
    use_vix: bool
    pool: str | pd.DataFrame | None
    pool_size: int | None
    universe: str | None
    periods_per_year: float
    own_year: bool | None
    screen: bool
    paper_floor: bool
    seed: int


class Study(Data, Choices, total=False):
    series: Sequence[Options] | None
    tickers: str | Sequence[str] | None
    data_version: int | None
    read: Options


class ForecastKeywords(Study, total=False):
    as_of: Day | None
    explain: bool


class JointKeywords(ForecastKeywords, total=False):
    covariance: str | Options
    sectors: ById | None


class CovarianceKeywords(JointKeywords, total=False):
    correlations: bool
    factors: int | None


class RiskKeywords(JointKeywords, total=False):
    positions: Required[ById | pd.DataFrame | Sequence[Options]]
    value: float | None
    benchmark: str | ById | None
    market_shock: float | None
    scenarios: str | Sequence[str | Options] | None
    optimised: bool | None


class PortfolioKeywords(ForecastKeywords, total=False):
    rule: Options
    covariance: str | Options | None
    holdings: ById | pd.DataFrame | Sequence[Options] | None
    sectors: ById | None


class BacktestKeywords(Study, total=False):
    start: Day | None
    end: Day | None
    origins: Literal["monthly", "daily"]
    refit_every: int
    covariance: str | Options | None
    sectors: ById | None


class StrategyKeywords(Choices, total=False):
    rule: Options
    covariance: str | Options | None
    start: Day | None
    schedule: Options | None
    webhook: Options | None
    cost_bps: float
