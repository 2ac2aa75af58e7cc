"""An asset's page, and the results of a search."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.base.calendar import to_day
from volcast.reports.charts import log_scale
from volcast.reports.drawing import COLOURS, Drawing, dates, legend, responsive
from volcast.reports.forecast import ForecastChart, forecast_picture
from volcast.reports.pages import Answer, render

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKERS = "oDs^vP"


@dataclass(frozen=True)
class Series:
    label: str
    days: DayArray
    values: FloatArray


@dataclass(frozen=True)
class AssetReport:
    described: Answer
    actions: Sequence[Answer]
    universes: Sequence[str]
    history: Series | None
    years: int | None
    pool: str | None
    forecast: ForecastChart | None
    no_forecast: str
    """The reason to give if there is none."""
    events: Sequence[Answer] = ()


@dataclass(frozen=True)
class Search:
    text: str
    exact: str | None
    rows: Sequence[tuple[str, date, date, Sequence[str]]]
    """The first of those `found`: each symbol with its first and last date, and its columns."""
    found: int


def search_page(search: Search) -> str:
    return render("search.html", search=search, searched=search.text)


def asset_page(report: AssetReport) -> str:
    history, chart = report.history, report.forecast
    return render(
        "asset.html",
        report=report,
        asset=report.described,
        by_horizon={row["horizon_end"]: row for row in chart.answer["forecasts"]} if chart else {},
        history_picture=history and responsive(_history(history, report.described["findings"])),
        forecast_picture=chart and forecast_picture(chart),
    )


def _history(history: Series, findings: Sequence[Answer]) -> Drawing:
    def draw(figure: "Figure") -> None:
        axes, entries = figure.subplots(), []
        axes.plot(dates(history.days), history.values, color=COLOURS[0], linewidth=1)
        axes.set_ylabel(history.label + ", log scale" * log_scale(axes, history.values))
        for number, finding in enumerate(findings):
            days = np.array([to_day(day) for day in finding["dates"]], dtype=np.int64)
            if len(days := days[days >= history.days[0]]):
                style = {"color": COLOURS[(5, 1, 2, 3, 6, 8)[number % 6]], "marker": _MARKERS[number % 6]}
                heights = np.interp(days, history.days, history.values)
                (drawn,) = axes.plot(dates(days), heights, linestyle="", markerfacecolor="none", ms=8, mew=1.6, **style)  # type: ignore[arg-type]
                entries.append((drawn, finding["code"].replace("_", " ")))
        if entries:
            legend(axes, entries)

    return draw
