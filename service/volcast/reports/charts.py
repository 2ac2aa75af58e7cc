"""The charts of the pages, each as a function that draws on a figure."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.reports.drawing import COLOURS, GREY, Drawing, dates, in_percent, legend, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Lines = Mapping[str, tuple[FloatArray, str]]
"""By label: the values and their colour."""


def percent_lines(days: DayArray, lines: Lines, label: str) -> Drawing:
    def draw(figure: "Figure") -> None:
        axes, marker = figure.subplots(), "o" if len(days) < 13 else None
        drawn = [(axes.plot(dates(days), y, color=c, marker=marker)[0], name) for name, (y, c) in lines.items()]
        axes.set_ylim(bottom=0)
        in_percent(axes, label)
        legend(axes, drawn)

    return draw


def wealth(days: DayArray, lines: Lines) -> Drawing:
    """On a log scale, where equal returns look equal, unless some wealth is all lost."""

    def draw(figure: "Figure") -> None:
        axes, values = figure.subplots(), np.concatenate([y for y, _ in lines.values()])
        drawn = [(axes.plot(dates(days), y, color=colour)[0], name) for name, (y, colour) in lines.items()]
        axes.set_ylabel("Value of 1 invested" + ", log scale" * log_scale(axes, values))
        legend(axes, drawn)

    return draw


def log_scale(axes: "Axes", values: FloatArray) -> bool:
    """Sets one, with plain numbers, if all the values are positive."""
    from matplotlib.ticker import AutoLocator, LogLocator, NullLocator

    if logs := bool(values.min() > 0):
        axes.set_yscale("log")
        spread = values.max() / values.min()
        axes.yaxis.set_major_locator(
            LogLocator(subs=(1,) if spread > 300 else (1, 2, 5)) if spread > 5 else AutoLocator()
        )
        axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:,.6g}")
    return logs


def shares(days: DayArray, parts: Mapping[str, FloatArray], label: str) -> Drawing:
    """Stacked, largest on average first. Those that there are no colours for are shown together."""
    names = sorted((name for name in parts if parts[name].any()), key=lambda name: -parts[name].mean())
    layers = [(name, parts[name], colour) for name, colour in zip(names, COLOURS, strict=False)]
    if rest := names[len(COLOURS) :]:
        layers.append((f"{len(rest)} more", np.sum([parts[name] for name in rest], axis=0), GREY))
    # Each share holds until the next day, so the last needs one after it.
    edges = np.append(days, days[-1] + (days[-1] - days[-2] if len(days) > 1 else 30))

    def draw(figure: "Figure") -> None:
        axes, heights = figure.subplots(), [np.append(values, values[-1]) for _, values, _ in layers]
        areas = axes.stackplot(dates(edges), heights, colors=[layer[2] for layer in layers], step="post", linewidth=0)
        axes.set(ylim=(0, 1), xmargin=0)
        in_percent(axes, label)
        legend(axes, [(area, layer[0]) for area, layer in zip(areas, layers, strict=True)][::-1], beside=True)

    return draw


def calibration(histogram: Sequence[float], below: Mapping[float, float]) -> Drawing:
    """`below` has the share of outcomes under each quantile."""

    def draw(figure: "Figure") -> None:
        bins, shares = figure.subplots(1, 2, width_ratios=(3, 2))
        width = 1 / len(histogram)
        bins.bar((np.arange(len(histogram)) + 0.5) * width, histogram, 0.92 * width, color=COLOURS[0])
        bins.axhline(width, color=COLOURS[1], linestyle="--")
        shares.plot([0, 1], [0, 1], "--", color=COLOURS[1])
        shares.plot(list(below), list(below.values()), "o", color=COLOURS[0])
        for axes, label in ((bins, "Share of outcomes"), (shares, "Outcomes below it")):
            in_percent(axes, label)
            in_percent(axes, "Quantile of the forecast", "x")

    return draw


def bars(values: Mapping[str, float], label: str) -> Drawing:
    """From the top down, in the order given."""

    def draw(figure: "Figure") -> None:
        axes, places = figure.subplots(), np.arange(len(values))
        drawn = axes.barh(places, list(values.values()), color=COLOURS[0], height=0.7)
        axes.bar_label(drawn, [f"{value:.1%}" for value in values.values()], padding=3, fontsize=9)
        axes.set_yticks(places, [short(name) for name in values])
        axes.set(ylim=(len(values) - 0.4, -0.6), xmargin=0.25)
        axes.grid(axis="y", visible=False)
        axes.locator_params(axis="x", nbins=4)
        in_percent(axes, label, "x")

    return draw
