"""A strategy's page: its risk, what changed, its record, and then what it holds."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from volcast.reports import charts, record_charts
from volcast.reports.drawing import Picture, embedded, responsive
from volcast.reports.pages import Answer, render

_MOST_BARS, _MOST_CHANGES = 12, 6


@dataclass(frozen=True)
class StrategyReport:
    """The answers of the strategy's routes. `previous` is the rebalance before, and `earlier_risk` the day before's."""

    strategy: Answer
    published: Answer
    previous: Answer | None
    before: dict[str, float]
    """The weights of `previous`, by the tickers of `published`."""
    delisted: dict[str, date]
    """The holdings of `published` that have gone, each with its day."""
    risk: Answer
    earlier_risk: Answer | None
    performance: Answer | None
    is_latest: bool


def strategy_page(report: StrategyReport) -> str:
    published, previous, before = report.published, report.previous, report.before
    rows = published["weights"]
    weights = {row["id"]: row["weight"] for row in rows}
    changes = {name: weights.get(name, 0.0) - before.get(name, 0.0) for name in sorted({*weights, *before})}
    sectors: dict[str, float] = defaultdict(float)
    for row in rows if any(row["sector"] for row in rows) else ():
        sectors[row["sector"] or "(none)"] += row["weight"]
    members: dict[str, float] = next((entry["weights"] for entry in published.get("combination_weights", ())), {})
    tallest = min(max(len(weights), len(sectors)), _MOST_BARS)
    return render(
        "strategy.html",
        report=report,
        published=published,
        previous=previous,
        record=report.performance,
        before=before,
        entered=sorted(weights.keys() - before.keys()),
        left=sorted(before.keys() - weights.keys()),
        largest_changes=sorted(changes.items(), key=lambda pair: -abs(pair[1]))[:_MOST_CHANGES],
        most_bars=_MOST_BARS,
        weight_chart=_bars(
            {name + " (delisted)" * (name in report.delisted): w for name, w in weights.items()}, "Weight", tallest
        ),
        sector_chart=_bars(sectors, "Weight", tallest),
        member_chart=_bars({name: weight for name, weight in members.items() if weight}, "Weight in the forecast"),
        pictures=_record_pictures(report.performance["days"]) if report.performance else {},
    )


def _bars(values: dict[str, float], label: str, rows: int = 0) -> str | None:
    largest = sorted(values.items(), key=lambda pair: -abs(pair[1]))[:_MOST_BARS]
    in_order = dict(sorted(largest, key=lambda pair: -pair[1]))
    return embedded(charts.bars(in_order, label), 0.7 + 0.25 * (rows or len(largest)), 4.2) if values else None


def _record_pictures(rows: Sequence[Answer]) -> dict[str, Picture]:
    if len(rows) < 2:
        return {}
    days = np.array([row["date"] for row in rows], dtype="datetime64[D]").astype(np.int64)
    wealth, returns, limits, turnover, breached = (
        np.array([row[name] for row in rows], dtype=np.float64)
        for name in ("wealth", "gross_return", "value_at_risk", "turnover", "breached")
    )
    return {
        "wealth": responsive(record_charts.value(days, wealth, turnover > 0), 2.8, 5.2),
        "losses": responsive(record_charts.losses(days, returns, limits, breached > 0), 2.8, 5.2),
    }
