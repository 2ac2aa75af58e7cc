"""What a portfolio backtest returns. A statistic that the data cannot give is None, never NaN."""

from dataclasses import asdict, dataclass

from volcast.core.base.arrays import FloatArray
from volcast.core.base.errors import Notice
from volcast.core.portfolio.backtest.differences import Differences
from volcast.core.portfolio.backtest.factor_regression import FactorRegression
from volcast.core.portfolio.backtest.holdings import WeightDeviations
from volcast.core.portfolio.backtest.ledger import Ledger
from volcast.core.portfolio.backtest.performance import Performance


@dataclass(frozen=True)
class Outcome:
    """One series of returns, before or after costs: tests against the benchmark, and the fee a year for hindsight."""

    performance: Performance
    against_benchmark: Differences
    fee: float | None
    regressions: dict[str, FactorRegression]


@dataclass(frozen=True)
class PortfolioResult:
    """`turnover` and `cost` are means for a rebalance. `docs/evaluation.md` defines the rest.

    `sector_weights` and `characteristics` hold series ``[period]``; a characteristic is NaN when no holding has it.
    `quintiles` runs from the calmest fifth, and is empty with fewer than five stocks.
    """

    model: str
    ledger: Ledger
    gross: Outcome
    net: Outcome
    turnover: float | None
    cost: float | None
    holdings: float
    held_volatility: float | None
    oracle_overlap: float | None
    self_overlap: float | None
    weight_deviations: WeightDeviations | None
    quintiles: list[Performance]
    sector_weights: dict[int, FloatArray]
    characteristics: dict[str, FloatArray]
    warnings: list[Notice]

    def row(self) -> dict[str, str | float | None]:
        """The scalar statistics, flat, under the names that the API uses. Those after costs begin with `net_`."""
        row: dict[str, str | float | None] = {"model": self.model}
        for prefix, outcome in (("", self.gross), ("net_", self.net)):
            figures = {**asdict(outcome.performance), "fee": outcome.fee, **asdict(outcome.against_benchmark)}
            row[f"{prefix}return"] = figures.pop("mean_return")
            row.update({prefix + name: value for name, value in figures.items()})
        others = ("turnover", "cost", "holdings", "held_volatility", "oracle_overlap", "self_overlap")
        return row | {name: getattr(self, name) for name in others}
