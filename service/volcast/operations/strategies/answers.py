"""What several of a strategy's answers hold: its schedule's state, its portfolio's risk, and its review."""

from typing import Literal

from volcast.core.portfolio.record.standing import Status
from volcast.core.portfolio.record.traffic_light import Light
from volcast.operations.common.answers import Answer, IsoDate
from volcast.operations.common.schemas import WarningRow

Stage = Literal["scheduled", "waiting_for_data", "running", "failed"]


class ScheduleState(Answer):
    state: Stage
    """`scheduled` means that the next session has not closed yet."""
    due: IsoDate
    """The session of the next rebalance, or daily run."""
    detail: str
    """The same, for people."""
    missing: list[str]
    """The symbols and indicators that it waits for."""
    warnings: list[WarningRow]
    """`calendar_unknown` past the calendar's known years, and `no_scheduler` if this state may be out of date."""


class SeenState(ScheduleState, total=False):
    """As it is stored: with what spares the next look from loading the data again."""

    held: str
    tried: str | None
    cause: str
    since: float | None
    """When a daily run began to wait for its last members."""
    closes_at: float
    """Of the session that a daily run waits for."""


class HorizonRisk(Answer):
    horizon_start: int
    """The first day, counted from the origin."""
    horizon_end: int
    """The last day."""
    volatility: float
    """The annualised forecast for the portfolio as a whole."""
    value_at_risk: list[float | None]
    """For each of `risk_levels`: the fraction of value lost over the horizon, not annualised."""
    expected_shortfall: list[float | None]
    """For each of `risk_levels`: the mean loss beyond the value at risk."""


class StrategyRisk(Answer):
    risk_levels: list[float]
    """The strategy's, or else 0.99."""
    horizons: list[HorizonRisk]
    """The next day, and then the strategy's own horizon. Empty if the risk cannot be had, and a warning says why."""
    warnings: list[WarningRow]
    """What to know before relying on it."""


class Review(Answer):
    """Of the last year of the record, or of the last 36 publications if they reach further back."""

    model: str
    """The model or combination that the strategy ranks by."""
    benchmark: Literal["hist_12m"]
    """The mean squared return of the year before each origin."""
    status: Status
    """`behind` and `ahead` are each a one-sided Diebold-Mariano test at 5% on QLIKE. `too_early` until the scored
    origins span six horizons."""
    loss_ratio: float | None
    """The model's mean loss over the benchmark's. Below 1 is better."""
    p_value: float | None
    """Of that test, two-sided."""
    origins: int
    """Those whose outcome is known."""
    traffic_light: Light | None
    """The worst of those of the portfolio's value at risk. Null until a horizon has ended."""
    as_of: IsoDate
    """The last day with data that it rests on."""
    detail: str
    """The same, for people."""
