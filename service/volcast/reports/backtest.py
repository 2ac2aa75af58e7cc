"""The report of a backtest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.portfolio.backtest.ledger import Ledger
from volcast.core.portfolio.backtest.study import POST_HOC
from volcast.reports import charts
from volcast.reports.drawing import BENCHMARK, BEST, GREY, POST_HOC_COLOUR, embedded
from volcast.reports.pages import Answer, render
from volcast.reports.verdict import LOSS_NAMES, forecast_verdict, portfolio_verdict

_MOST_COMBINATIONS = 4
_PLAIN = (GREY, "black")


@dataclass(frozen=True)
class Paths:
    """Series by name, over the same days."""

    days: DayArray
    series: Mapping[str, FloatArray]


@dataclass(frozen=True)
class PortfolioSection:
    """`borders` are the origins and then the last period's end. `sectors` are of the portfolio that is `shown`."""

    answer: Answer
    borders: DayArray
    ledgers: Mapping[str, Ledger]
    shown: str
    sectors: Mapping[str, FloatArray]


@dataclass(frozen=True)
class BacktestReport:
    """`evaluation` has one horizon. `forecasts` and `realized` are annualised volatilities on its common sample."""

    backtest_id: str
    subject: str
    daily: bool
    proxies: Sequence[str]
    evaluation: Answer
    forecasts: Paths
    realized: FloatArray
    combinations: Mapping[str, Paths]
    portfolios: PortfolioSection | None
    no_portfolios: str
    """The reason to give if there are none."""
    warnings: Sequence[Answer]


def backtest_page(report: BacktestReport) -> str:
    evaluation, section = report.evaluation, report.portfolios
    (summary,) = evaluation["summaries"]
    best, benchmark = summary["best"], evaluation["benchmark"]
    lines = {"Realized": (report.realized, GREY), **_compared(report.forecasts.series, best, benchmark)}
    ranks = {row["model"]: row["rank"] for row in evaluation["results"]}
    shown = sorted(report.combinations, key=lambda name: ranks.get(name, len(ranks)))[:_MOST_COMBINATIONS]
    return render(
        "backtest.html",
        report=report,
        summary=summary,
        loss=LOSS_NAMES[evaluation["loss"]],
        verdict=forecast_verdict(evaluation),
        worth=section and portfolio_verdict(section.answer, best),
        forecast_chart=embedded(charts.percent_lines(report.forecasts.days, lines, "Volatility a year")),
        calibration_chart=_calibration(evaluation["distributions"]),
        combination_charts={name: _shares(report.combinations[name], "Weight") for name in shown},
        **(_portfolio_parts(section, ranks) if section else {}),
    )


def _calibration(rows: Sequence[Answer]) -> str | None:
    if not rows:
        return None
    best = min(rows, key=lambda row: row["rank"])
    below = {tail["level"]: tail["rate"] if tail["level"] <= 0.5 else 1 - tail["rate"] for tail in best["tails"]}
    return embedded(charts.calibration(best["pit"]["histogram"], below))


def _portfolio_parts(section: PortfolioSection, ranks: Mapping[str, int]) -> Answer:
    benchmark, ledgers, origins = section.answer["benchmark"], section.ledgers, section.borders[:-1]
    best, references = section.shown, [row["model"] for row in section.answer["references"]]
    wealth = _compared({name: np.append(1.0, ledger.wealth) for name, ledger in ledgers.items()}, best, benchmark, True)
    turnover = _compared({name: ledger.turnover[:-1] for name, ledger in ledgers.items()}, best, benchmark)
    plain = {
        name: (np.append(1.0, ledgers[name].wealth), colour) for name, colour in zip(references, _PLAIN, strict=False)
    }
    traded, sectors, own = len(origins) > 2, section.sectors, ledgers[best]
    known = ~np.isnan(own.predicted)
    volatility = {"Realized": (own.realized[known], GREY), "Predicted": (own.predicted[known], BEST)}
    return {
        "held": best,
        "portfolio_rows": sorted(section.answer["results"], key=lambda row: ranks.get(row["model"], len(ranks) + 1)),
        "wealth_chart": embedded(charts.wealth(section.borders, {**plain, **wealth})),
        "volatility_chart": known.any()
        and embedded(charts.percent_lines(origins[known], volatility, "Volatility a year"), 2.6),
        "predicted_months": int(known.sum()),
        "volatility_bias": known.any() and float(np.sqrt(np.mean((own.realized / own.predicted)[known] ** 2))),
        "turnover_chart": traded and embedded(charts.percent_lines(origins[1:], turnover, "Buys plus sells"), 2.6),
        "sector_chart": sectors and _shares(Paths(origins, sectors), "Share of the positions"),
    }


def _compared(series: Mapping[str, FloatArray], best: str, benchmark: str, post_hoc: bool = False) -> charts.Lines:
    """Each role keeps its colour from chart to chart. The best comes last, so that it is drawn on top."""
    lines = {f"{benchmark} (benchmark)": (series[benchmark], BENCHMARK)}
    if post_hoc and POST_HOC in series:
        lines[f"{POST_HOC} (hindsight)"] = (series[POST_HOC], POST_HOC_COLOUR)
    return lines if best == benchmark else lines | {f"{best} (best)": (series[best], BEST)}


def _shares(paths: Paths, label: str) -> str:
    return embedded(charts.shares(paths.days, paths.series, label))
