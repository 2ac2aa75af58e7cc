"""Answers as DataFrames, with the columns of their CSV."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from html import escape
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

from volcast.core.data.panel import TRADING_DAYS
from volcast.operations.common.answers import AnyAnswer
from volcast.operations.common.schemas import Json, listed
from volcast.python import plots
from volcast.python.notices import FailureWarning, VolcastWarning, warn_of, warn_of_flags

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DATE_COLUMNS = (
    "origin",
    "as_of",
    "fitted_at",
    "date",
    "first_date",
    "last_date",
    "start",
    "end",
    "rebalance",
    "price_date",
)
TEXT_COLUMNS = (
    *("id", "model", "symbol", "sector", "combination", "parameter"),
    *("kind", "proxy", "basis", "flags", "code", "reason", "detail"),
)
FAILURE_COLUMNS = ("id", "model", "origin", "horizon_start", "horizon_end", "code", "detail")
Kind = TypeVar("Kind", bound=pd.DataFrame)
_TEXT: Any = pd.Series([""]).dtype
_IN_ARROW = getattr(_TEXT, "storage", None) == "pyarrow"  # Then a slice shares nothing that can be changed.
_FEW_ROWS = 32
_from_blocks: Any = None
with suppress(ImportError):  # It came with pandas 3.
    _from_blocks = import_module("pandas.api.internals").create_dataframe_from_blocks


def columns_of(names: Sequence[str], rows: Iterable[AnyAnswer]) -> dict[str, Any]:
    """Dates are dates, null is NaN, and `flags` are joined by semicolons."""
    rows = list(rows)
    cells = {name: [row.get(name) for row in rows] for name in names}
    if "flags" in cells:
        cells["flags"] = [";".join(own or ()) for own in cells["flags"]]
    return {name: _column(name, own) for name, own in cells.items()}


def _column(name: str, cells: list[Any]) -> Any:
    if name in TEXT_COLUMNS or name in DATE_COLUMNS:
        is_date = name in DATE_COLUMNS
        if len(cells) <= _FEW_ROWS and set(map(type, cells)) <= {str, type(None)}:
            return _kept_labels(is_date, *cells).copy()
        return _labels(is_date, cells)
    kinds = set(map(type, cells))
    return np.array(cells, np.int64 if kinds == {int} else np.float64) if kinds <= {int, float, type(None)} else cells


def _labels(is_date: bool, cells: Sequence[Any]) -> Any:
    if is_date:
        return pd.array(np.array(cells, "datetime64[D]").astype("datetime64[s]"))
    if _IN_ARROW:
        with suppress(pa.ArrowException):  # Anything but text is left to pandas to convert.
            return _TEXT.construct_array_type()(pa.array(cells, pa.large_string(), from_pandas=False), dtype=_TEXT)
    return pd.array(cells, _TEXT)


@lru_cache(maxsize=256)
def _kept_labels(is_date: bool, *cells: str | None) -> Any:
    """A loop over assets has the same model, origin and flags each time, and a copy is much the quicker."""
    return _labels(is_date, list(cells))


def _assembled(kind: type[Kind], table: Any) -> Kind:
    """Of columns that are ready, pandas would infer the types again, which takes a tenth of a forecast's time."""
    ready = isinstance(table, dict) and len(table) and not any(isinstance(own, list) for own in table.values())
    if not (ready and _from_blocks):
        return kind(table, copy=False)
    columns, blocks, numeric = list(table.values()), [], dict[str, list[int]]()
    for place, own in enumerate(columns):
        if isinstance(own, np.ndarray):
            numeric.setdefault(own.dtype.char, []).append(place)
        else:
            blocks.append((own, np.array([place])))
    blocks += [(np.array([columns[place] for place in own]), np.array(own)) for own in numeric.values()]
    names, rows = _column_index(*table), pd.RangeIndex.from_range(range(len(columns[0])))
    frame: Kind = _from_blocks(blocks, index=rows, columns=names[:] if _IN_ARROW else names.copy(deep=True))
    object.__setattr__(frame, "__class__", kind)
    return frame


@lru_cache(maxsize=64)
def _column_index(*names: str) -> Any:
    return pd.Index(names, dtype=_TEXT)


def frame_of(rows: Sequence[AnyAnswer], names: Sequence[str] = ()) -> pd.DataFrame:
    return pd.DataFrame(columns_of(names or list(dict.fromkeys(name for row in rows for name in row)), rows))


class _Plot(pd.plotting.PlotAccessor):
    """Draws the result's own chart, unless it is told what to draw, as pandas' is."""

    def __init__(self, result: "Result") -> None:
        super().__init__(result)
        self._result = result

    def __call__(self, *args: Any, **options: Any) -> Any:
        if args or options.keys() - {"ax", "figsize", "title"}:
            return super().__call__(*args, **options)
        axes = options.get("ax") or plots.new_axes(options.get("figsize"))
        if len(self._result):
            self._result._draw(axes)
        axes.set_title(options.get("title", axes.get_title()))
        return axes


class Result(pd.DataFrame):
    """A DataFrame that keeps the rest of its answer. Whatever is made from it is a plain DataFrame.

    `answer` is the route's whole JSON, `warnings` and `failures` are tables, and `plot()` draws it.
    """

    _metadata: ClassVar[list[str]] = ["answer"]
    _unprinted: ClassVar[tuple[str, ...]] = ()
    answer: Json

    @classmethod
    def _of(cls, answer: Json, table: Any, told: Sequence[AnyAnswer] = ()) -> Self:
        """What the caller has been `told` stays in `warnings`, and is not warned of again."""
        result = _assembled(cls, table)
        object.__setattr__(result, "answer", answer)  # Pandas would first look for a column of that name.
        warn_of(result._failed(), FailureWarning, "failures")
        warn_of((row for row in answer.get("warnings") or () if row not in told), VolcastWarning, "warnings")
        warn_of_flags(result._flagged())
        return result

    @property
    def warnings(self) -> pd.DataFrame:
        """What to know before relying on the numbers: `code` and `detail`."""
        return frame_of(self.answer.get("warnings") or (), ("code", "detail"))

    @property
    def failures(self) -> pd.DataFrame:
        """What could not be computed, with a `code` and a `detail` for each asset and model."""
        return frame_of(self.answer.get("failures") or (), FAILURE_COLUMNS)

    @property
    def plot(self) -> Any:
        """`plot()` draws the result, on `ax` if given. With other arguments, or as `plot.bar()`, it is pandas' own."""
        return _Plot(self)

    def _failed(self) -> Sequence[AnyAnswer]:
        return self.answer.get("failures") or ()

    def _flagged(self) -> Iterable[AnyAnswer]:
        """Rows with `id` and `flags`. A portfolio and a book have the warning `flagged_weight` instead."""
        return ()

    def _draw(self, axes: "Axes") -> None:
        raise NotImplementedError

    def _notes(self) -> list[str]:
        codes = {"failures": self._failed(), "warnings": self.answer.get("warnings") or ()}
        notes = [
            f".{name}: {', '.join(dict.fromkeys(r['code'] for r in rows))}" for name, rows in codes.items() if rows
        ]
        hidden = self._hidden()
        return [f"Other columns: {listed(hidden, 6)}", *notes] if hidden else notes

    def _hidden(self) -> Sequence[str]:
        empty = self.columns[self.isna().all()] if len(self) else ()
        unprinted = set(self._unprinted)
        if "periods_per_year" in self.columns and (self["periods_per_year"] != TRADING_DAYS).any():
            unprinted.discard("periods_per_year")  # It alone shows that a horizon of 22 is 22 weeks.
        return [name for name in self.columns if name in unprinted or name in empty]

    def _printed(self) -> pd.DataFrame:
        return pd.DataFrame(self).drop(columns=list(self._hidden()))

    def __repr__(self) -> str:
        # Pandas would leave out the middle columns, which are the numbers.
        with pd.option_context("display.max_columns", 20, "display.width", 160):
            return "\n".join([repr(self._printed()), *self._notes()])

    def _repr_html_(self) -> str | None:
        table = self._printed()._repr_html_()  # type: ignore[operator]
        return None if table is None else f"{table}<p>{'<br>'.join(map(escape, self._notes()))}</p>"


class Forecasts(Result):
    """A row for each asset, model and horizon. `variance` is daily and decimal, and `volatility` is annualised."""

    _unprinted = ("variance", "proxy", "basis", "unclipped_variance", "periods_per_year")

    def _flagged(self) -> Iterable[AnyAnswer]:
        return self.answer.get("forecasts") or ()

    def _draw(self, axes: "Axes") -> None:
        plots.forecasts(axes, self)


class Fits(Result):
    """A row for each parameter of each fit, for percent returns. `answer["fits"]` has each model's own details."""

    _unprinted = ("origin", "proxy", "horizon_start", "bic", "observations", "half_life", "variance_ratio")

    def _flagged(self) -> Iterable[AnyAnswer]:
        return self.answer.get("fits") or ()

    def _draw(self, axes: "Axes") -> None:
        plots.estimates(axes, self)


class _OfAssets(Result):
    @property
    def excluded(self) -> pd.DataFrame:
        """The assets that are left out, each with its `reason` and `detail`."""
        return frame_of(self.answer.get("excluded") or (), ("id", "reason", "detail"))

    def _failed(self) -> Sequence[AnyAnswer]:
        """With those that were left out for want of data, and not by the rule."""
        failed = {row["id"] for row in super()._failed()}
        left_out = (row for row in self.answer.get("excluded") or () if row["id"] not in failed)
        others = [{"code": row["reason"], **row} for row in left_out if row["reason"] not in _BY_THE_RULE]
        return [*super()._failed(), *others]

    @property
    def failures(self) -> pd.DataFrame:
        """What could not be computed, and the assets that were left out for want of data."""
        return frame_of(self._failed(), FAILURE_COLUMNS)


_BY_THE_RULE = ("high_volatility", "not_chosen")


def matrix_of(answer: Json, order: list[str]) -> pd.DataFrame:
    if (form := answer.get("factor_form")) is None:
        return pd.DataFrame(np.array(answer["covariance"]), answer["ids"], answer["ids"]).loc[order, order]
    loadings = pd.DataFrame(form["loadings"], answer["ids"]).rename(columns=lambda number: f"factor_{number + 1}")
    loadings.insert(0, "specific_variance", form["specific_variance"])
    return loadings.loc[order]


class Covariance(_OfAssets):
    """Daily and decimal: times `answer["periods_per_year"]`, it is annual."""

    @property
    def correlations(self) -> pd.DataFrame:
        """Those of the matrix, or of its factor form."""
        matrix = self.to_numpy()
        if "factor_form" in self.answer:
            matrix = matrix[:, 1:] @ matrix[:, 1:].T + np.diag(matrix[:, 0])
        deviations = np.sqrt(matrix.diagonal())
        unit = matrix / np.outer(deviations, deviations)
        np.fill_diagonal(unit, 1.0)
        return pd.DataFrame(unit, self.index, self.index)

    @property
    def assets(self) -> pd.DataFrame:
        """Each asset's annualised `volatility`, its `observations` and its `flags`."""
        places = {name: place for place, name in enumerate(self.index)}
        return frame_of(sorted(self.answer["assets"], key=lambda row: places.get(row["id"], len(places))))

    def _flagged(self) -> Iterable[AnyAnswer]:
        return self.answer.get("assets") or ()

    def _draw(self, axes: "Axes") -> None:
        plots.correlations(axes, self.correlations)


class Risk(_OfAssets):
    """By `kind`: the `book` and its parts by `sector` and `position`, for each horizon; then each `scenario`.

    Losses are fractions of the book's value over the horizon, and `volatility` is annualised.
    """

    _unprinted = ("horizon_start", "value", "own_volatility", "volatility_amount")

    @property
    def uncovered(self) -> pd.DataFrame:
        """The positions that have no covariance. Each counts in full, as if it always moved against its holder."""
        return frame_of(self.answer["uncovered"], ("id", "weight", "reason", "detail"))

    def _draw(self, axes: "Axes") -> None:
        parts = self[(self["kind"] == "position") & (self["horizon_end"] == self["horizon_end"].iloc[0])]
        plots.bars(
            axes, parts.set_index("id")[["weight", "share"]].sort_values("share")[::-1], "Weight, and share of risk"
        )


class Portfolio(_OfAssets):
    """A row for each asset that is held. `answer` has the portfolio's own `volatility`, risk and `turnover`."""

    _unprinted = ("periods_per_year",)

    def _notes(self) -> list[str]:
        own = [
            f"{name} {self.answer[name]:.4f}" for name in ("volatility", "cash", "turnover") if self.answer.get(name)
        ]
        for name in ("value_at_risk", "expected_shortfall"):
            losses = zip(self.answer.get("risk_levels") or (), self.answer.get(name) or (), strict=False)
            own += [f"{name}_{level} {loss:.4f}" for level, loss in losses if loss is not None]
        return [f"The portfolio: {', '.join(own)}"] * bool(own) + super()._notes()

    @property
    def weights(self) -> "pd.Series[float]":
        """By id, as `holdings` and `positions` take them."""
        return self.set_index("id")["weight"]

    @property
    def trades(self) -> pd.DataFrame:
        """Given `holdings`: `current`, `target` and `trade` for each asset."""
        return frame_of(self.answer.get("trades") or (), ("id", "current", "target", "trade"))

    def _draw(self, axes: "Axes") -> None:
        plots.bars(axes, self.weights.sort_values(ascending=False), "Weight")


class Evaluation(Result):
    """A row for each model: the league of losses, or the further tests if any were asked for."""

    def _hidden(self) -> Sequence[str]:
        shown = ("model", "horizon_end", "rank", "mean_loss", "loss_ratio", "dm_p_value", "mcs_p_value", "split")
        return [name for name in self.columns if name not in shown] if "mean_loss" in self.columns else ()

    def _draw(self, axes: "Axes") -> None:
        plots.league(axes, self, self.answer["loss"])


class Wealth(Result):
    """Returns through time, with the `wealth` that one unit grew to."""

    def _draw(self, axes: "Axes") -> None:
        plots.wealth(axes, self)
