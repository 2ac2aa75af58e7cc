"""What every chart shares: its look, and the way from a figure to bytes."""

import base64
import io
from collections.abc import Callable, Sequence
from threading import Lock
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from volcast.core.base.arrays import DayArray

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

ImageFormat = Literal["svg", "png"]
Drawing = Callable[["Figure"], None]

# Told apart by readers with colour blindness, as far as twelve can be.
COLOURS = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"),
    *("#6a51a3", "#999933", "#882255", "#44aa99", "#8c6d31", "#332288"),
)
BEST, BENCHMARK, POST_HOC_COLOUR = COLOURS[:3]
GREY = "#9aa3ad"

_LONGEST_LABEL = 32
_NARROW = 4.2  # Inches.
_STYLE: dict[Any, Any] = {
    "font.size": 10,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "text.parse_math": False,  # A name with dollar signs stays a name.
    "text.usetex": False,
    "svg.fonttype": "none",  # The browser sets the text, so any script shows.
    "svg.hashsalt": "volcast",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.xmargin": 0.01,
    "grid.color": "#e8ebee",
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "date.converter": "concise",
}
_DRAWING = Lock()  # matplotlib's settings and fonts are shared by all threads.


def image(drawing: Drawing, size: tuple[float, float], kind: ImageFormat = "svg") -> bytes:
    """`size` is in inches."""
    from matplotlib import rc_context  # Slow to import, and most processes never draw.
    from matplotlib.figure import Figure

    content = io.BytesIO()
    with _DRAWING, rc_context(_STYLE):
        figure = Figure(size, layout="constrained")
        drawing(figure)
        figure.savefig(content, format=kind, dpi=130, metadata={"Date": None} if kind == "svg" else None)
    return content.getvalue()


def embedded(drawing: Drawing, height: float = 3.2, width: float = 10.5) -> str:
    """For the `src` of an image, where no name in the chart can touch the page."""
    return "data:image/svg+xml;base64," + base64.b64encode(image(drawing, (width, height))).decode()


class Picture(NamedTuple):
    """One chart at two sizes, since a wide one that is shrunk to a phone's screen cannot be read."""

    wide: str
    narrow: str


def responsive(drawing: Drawing, height: float = 3.2, width: float = 10.5, narrow_height: float = 2.7) -> Picture:
    return Picture(embedded(drawing, height, width), embedded(drawing, narrow_height, _NARROW))


def is_narrow(axes_or_figure: "Axes | Figure") -> bool:
    return bool(axes_or_figure.figure and axes_or_figure.figure.bbox.width <= _NARROW * axes_or_figure.figure.dpi)


def dates(days: DayArray) -> NDArray[np.datetime64]:
    return days.astype("datetime64[D]")


def in_percent(axes: "Axes", label: str, axis: Literal["x", "y"] = "y") -> None:
    scale = axes.yaxis if axis == "y" else axes.xaxis
    scale.set_major_formatter(lambda value, _: f"{100 * value:.4g}%")
    scale.set_label_text(label)


def legend(axes: "Axes", entries: Sequence[tuple["Artist", str]], beside: bool = False) -> None:
    handles, labels = [handle for handle, _ in entries], [short(label) for _, label in entries]
    if beside:
        axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), fontsize=9)
    else:
        place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2}
        if is_narrow(axes):
            place |= {"fontsize": 9, "columnspacing": 0.8, "handlelength": 1.2, "handletextpad": 0.4}
        axes.legend(handles, labels, ncols=4 if not is_narrow(axes) else 3 if len("".join(labels)) < 32 else 2, **place)


def short(label: str) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in label)
    return printable if len(printable) <= _LONGEST_LABEL else printable[: _LONGEST_LABEL - 1] + "…"
