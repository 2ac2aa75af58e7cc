"""What a strategy is."""

import hashlib
from datetime import date
from typing import Self, get_args

from pydantic import Field, model_validator

from volcast.core.base.calendar import Frequency
from volcast.core.covariance.registry import CovarianceOption
from volcast.core.portfolio.rule import Rule, optional
from volcast.ingest.common.exchanges import DEFAULT_CALENDAR
from volcast.operations.common.names import Name
from volcast.operations.common.schemas import Schema
from volcast.operations.forecasting.requests import ModelChoices
from volcast.operations.portfolios.live import PortfolioRequest, ranking_label
from volcast.operations.strategies.schedule import Schedule
from volcast.store.notices import Event

_OF_THE_DAY_ALONE = {"combinations", "periods_per_year", "own_year", "risk_levels"}


class Webhook(Schema):
    url: str = Field(max_length=2000)
    """Must be allowed by VOLCAST_WEBHOOK_URLS."""
    events: list[Event] = Field(
        ["rebalance.published", "rebalance.withdrawn"], min_length=1, max_length=len(get_args(Event))
    )
    """What it is told of. Add `rebalance.waiting` and `rebalance.failed` to hear of one that is held up,
    `daily_run.published` for each day's risk, and `model.behind` and `risk.red_light` for its record."""
    wait_minutes: int = Field(0, ge=0, le=100_000)
    """`rebalance.waiting` is sent only once the session has been closed for so long."""


class Strategy(ModelChoices):
    universe: Name
    """A stored universe: its members on the day of each rebalance."""
    rule: Rule = Rule.model_validate({})
    """Which stocks are kept, and how they are weighted."""
    covariance: CovarianceOption | None = optional(
        "How the members' forecasts are joined, where the rule or the risk needs it: by default `auto`."
    )
    start: date | None = None
    """The first origin whose loss counts for a combination. By default 36 month ends before the first rebalance."""
    schedule: Schedule | None = None
    """Null means that it is rebalanced only on request."""
    webhook: Webhook | None = None
    """Where to send signed notices of its rebalances."""
    cost_bps: float = Field(0, ge=0, le=1000)
    """The cost of trading, in basis points of the value traded, for its record and its orders."""

    @model_validator(mode="after")
    def _one_forecast(self) -> Self:
        ranking_label(self)
        return self

    def request(self, as_of: date | None) -> PortfolioRequest:
        shared = {name: getattr(self, name) for name in (*ModelChoices.model_fields, "universe", "rule", "covariance")}
        return PortfolioRequest(**shared, as_of=as_of)

    @property
    def calendar(self) -> str:
        return self.schedule.calendar if self.schedule else DEFAULT_CALENDAR

    @property
    def frequency(self) -> Frequency:
        """Of its rebalances. One with no schedule is treated as monthly."""
        return self.schedule.frequency if self.schedule else "monthly"

    @property
    def runs_daily(self) -> bool:
        return bool(self.schedule and (self.schedule.daily_forecasts or self.schedule.frequency == "daily"))

    @property
    def is_monthly(self) -> bool:
        """Whether its forecasts at month ends are scored as a monthly backtest's are."""
        return not (self.runs_daily or self.frequency == "weekly")

    @property
    def history_digest(self) -> str:
        """Equal for two definitions whose past forecasts are the same."""
        fields = {*ModelChoices.model_fields, "universe"} - _OF_THE_DAY_ALONE
        return hashlib.sha256(self.model_dump_json(include=fields).encode()).hexdigest()
