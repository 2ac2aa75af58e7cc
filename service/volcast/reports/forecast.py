"""The chart of one asset's forecast: its history, its term structure with a fan, and any long-term component."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.reports.drawing import (
    COLOURS,
    GREY,
    Drawing,
    ImageFormat,
    Picture,
    dates,
    image,
    in_percent,
    is_narrow,
    responsive,
    short,
)
from volcast.reports.pages import Answer, render

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_MODELS = len(COLOURS)
_WIDTH, _HEIGHT = 10.5, 4.6


@dataclass(frozen=True)
class History:
    """Annualised volatilities. Without dates, `days` count up to zero at the origin."""

    days: DayArray
    volatility: FloatArray


@dataclass(frozen=True)
class ForecastChart:
    """`answer` is that of POST /v1/forecasts, cut down to one asset."""

    answer: Answer
    history: History
    long_term: Mapping[str, History]

    @property
    def by_model(self) -> dict[str, list[Answer]]:
        rows = sorted(self.answer["forecasts"], key=lambda row: (row["horizon_end"], row["horizon_start"]))
        names = dict.fromkeys(row["model"] for row in self.answer["forecasts"])
        return {name: [row for row in rows if row["model"] == name] for name in names}


def forecast_image(chart: ForecastChart, kind: ImageFormat) -> bytes:
    return image(_drawing(chart, titled=True), (_WIDTH, _HEIGHT), kind)


def forecast_page(chart: ForecastChart) -> str:
    return render("forecast.html", chart=chart, first=chart.answer["forecasts"][0], picture=forecast_picture(chart))


def forecast_picture(chart: ForecastChart) -> Picture:
    return responsive(_drawing(chart, titled=False), 0.85 * _HEIGHT, _WIDTH, narrow_height=5.4)


def _drawing(chart: ForecastChart, titled: bool) -> Drawing:
    def draw(figure: "Figure") -> None:
        narrow = is_narrow(figure)
        past, ahead = (
            figure.subplots(2, sharey=True) if narrow else figure.subplots(1, 2, sharey=True, width_ratios=(2, 1))
        )
        first, colours = chart.answer["forecasts"][0], dict(zip(chart.by_model, COLOURS, strict=False))
        entries = _history(past, chart, colours) + _term_structure(ahead, chart, colours)
        past.set_ylim(bottom=0)
        in_percent(past, "Volatility a year")
        figure.legend(*zip(*entries, strict=True), loc="outside lower center", ncols=2 if narrow else 4)
        if titled:
            origin = f" from {first['origin']}" if first["origin"] else ""
            figure.suptitle(f"{short(first['id'])}: volatility forecast{origin}", x=0.01, ha="left", weight="bold")

    return draw


def _history(axes: "Axes", chart: ForecastChart, colours: Mapping[str, str]) -> list[tuple["Artist", str]]:
    dated = chart.answer["forecasts"][0]["origin"] is not None

    def line(history: History, colour: str, style: str) -> "Artist":
        return axes.plot(dates(history.days) if dated else history.days, history.volatility, style, color=colour)[0]

    entries = [(line(chart.history, GREY, "-"), "Realized, last 22 days")]
    entries += [(line(one, colours[name], "--"), f"{short(name)}, long term") for name, one in chart.long_term.items()]
    axes.set(title="History", xlabel="" if dated else "Days to the origin")
    return entries


def _term_structure(axes: "Axes", chart: ForecastChart, colours: Mapping[str, str]) -> list[tuple["Artist", str]]:
    """A mean over the days up to h is a point at h; one over later days is a bar across them."""
    entries: list[tuple[Artist, str]] = []
    for name, rows in chart.by_model.items():
        points = np.array([(row["horizon_end"], row["volatility"]) for row in rows if row["horizon_start"] == 1])
        entries.append((axes.plot(*points.reshape(-1, 2).T, "o-", color=colours[name], markersize=4)[0], short(name)))
        for row in (row for row in rows if row["horizon_start"] > 1):
            axes.plot([row["horizon_start"], row["horizon_end"]], [row["volatility"]] * 2, "|-", color=colours[name])
    entries += _fan(axes, chart, colours)
    axes.plot(
        np.zeros(1)[: len(chart.history.volatility)], chart.history.volatility[-1:], "o", color=GREY, markersize=4
    )
    axes.margins(x=0.06)
    axes.set(title="Forecast", xlabel="Horizon, in trading days")
    return entries


def _fan(axes: "Axes", chart: ForecastChart, colours: Mapping[str, str]) -> list[tuple["Artist", str]]:
    """Of the first model: a band from the lowest quantile to the highest, and darker ones between those inside."""
    name, rows = next(iter(chart.by_model.items()))
    rows = [row for row in rows if row["horizon_start"] == 1]
    if len(levels := chart.answer.get("quantiles", ())) < 2 or not rows:
        return []
    order, days = np.argsort(levels), np.array([row["horizon_end"] for row in rows])
    values = np.array([row["volatility_quantiles"] for row in rows], dtype=np.float64)[:, order]
    if len(rows) == 1:  # One horizon has no width of its own.
        days, values = days + np.array([-0.5, 0.5]), np.repeat(values, 2, axis=0)
    pairs = len(levels) // 2
    shade = {"color": colours[name], "alpha": 0.3 / max(pairs, 2), "linewidth": 0}
    bands = [axes.fill_between(days, values[:, band], values[:, -1 - band], **shade) for band in range(pairs)]  # type: ignore[arg-type]
    return [(bands[0], f"{short(name)}, {100 * min(levels):g}% to {100 * max(levels):g}%")]
