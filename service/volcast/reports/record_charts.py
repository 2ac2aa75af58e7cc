"""The charts of a strategy's live record."""

from typing import TYPE_CHECKING

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray
from volcast.reports.drawing import COLOURS, GREY, Drawing, dates, in_percent, legend

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.figure import Figure

_BLUE, _RED = COLOURS[0], COLOURS[5]
_MOST_MARKED = 60


def value(days: DayArray, wealth: FloatArray, traded: BoolArray) -> Drawing:
    def draw(figure: "Figure") -> None:
        axes, when, peak = figure.subplots(), dates(days), np.maximum(np.maximum.accumulate(wealth), 1.0)
        entries: list[tuple[Artist, str]] = [
            (axes.plot(when, wealth - 1, color=_BLUE)[0], "After costs"),
            (axes.fill_between(when, wealth - 1, peak - 1, color=_BLUE, alpha=0.12, linewidth=0), "Drawdown"),
        ]
        if 0 < traded.sum() <= _MOST_MARKED:
            entries.append((axes.plot(when[traded], wealth[traded] - 1, "o", color=_BLUE, ms=4)[0], "Rebalance"))
        axes.axhline(0, color=GREY, linewidth=0.8)
        in_percent(axes, "Return since the start")
        legend(axes, entries)

    return draw


def losses(days: DayArray, returns: FloatArray, value_at_risk: FloatArray, breached: BoolArray) -> Drawing:
    def draw(figure: "Figure") -> None:
        axes, when = figure.subplots(), dates(days)
        entries: list[tuple[Artist, str]] = [(axes.vlines(when, 0, returns, color=GREY, linewidth=1.2), "Return")]
        if (known := ~np.isnan(value_at_risk)).any():
            style = "-" if known[known.argmax() :].mean() > 0.5 else "_"
            entries.append((axes.plot(when, -value_at_risk, style, color=_BLUE)[0], "Value at risk"))
        if breached.any():
            entries.append((axes.plot(when[breached], returns[breached], "o", color=_RED, ms=5)[0], "Breach"))
        in_percent(axes, "Daily return")
        legend(axes, entries)

    return draw
