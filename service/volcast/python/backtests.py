"""A backtest's forecasts, and what else can be asked of it without estimating anything again."""

import io
import os
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import orjson
import pandas as pd

from volcast.core.base.errors import InputError, NotFoundError, Notice, VolcastError
from volcast.operations.common.answers import AnyAnswer
from volcast.operations.common.schemas import Json, warning_rows
from volcast.python import plots
from volcast.python.bodies import plain_body
from volcast.python.ids import id_of
from volcast.python.results import DATE_COLUMNS, TEXT_COLUMNS, Evaluation, Forecasts, Result, Wealth, columns_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Read = Callable[[str, Json], bytes]
"""What GET /v1/backtests/{id} gives, followed by this path and with this query."""
AS_CSV = {"format": "csv"}
_GUARDED = re.compile(r"^'(?= *[=+\-@\t\r])")  # CSV puts a quote before what a spreadsheet would run.


def csv_frame(content: bytes) -> pd.DataFrame:
    """Whole tables come as CSV, since they can have millions of rows."""
    import pyarrow as pa
    from pyarrow import csv

    kinds = dict.fromkeys(TEXT_COLUMNS, pa.string()) | dict.fromkeys(DATE_COLUMNS, pa.timestamp("s"))
    table = csv.read_csv(io.BytesIO(content), convert_options=csv.ConvertOptions(column_types=kinds))
    # A column that happens to hold only whole numbers, or nothing, is still one of floats.
    counts, plain = ("horizon_start", "horizon_end", "observations", "rank"), (pa.null(), pa.int64())
    fields = [
        one.with_type(pa.float64()) if one.type in plain and one.name not in counts else one for one in table.schema
    ]
    frame: pd.DataFrame = table.cast(pa.schema(fields)).to_pandas()
    for name in frame.columns.intersection(list(TEXT_COLUMNS)):
        if guarded := {text: text[1:] for text in frame[name].unique() if _GUARDED.match(text)}:
            frame[name] = frame[name].replace(guarded)
    return frame


class _Portfolios(Result):
    def _hidden(self) -> Sequence[str]:
        shown = ("model", "return", "volatility", "sharpe", "max_drawdown", "turnover", "net_return", "flagged_weight")
        return [name for name in self.columns if name not in shown]

    def _draw(self, axes: "Axes") -> None:
        plots.risk_and_return(axes, self)


class Backtest(Forecasts):
    """A row for each origin, asset, model and horizon, with the variance that was then `realized`.

    The methods take the query parameters of the routes under /v1/backtests/{id} as keywords.
    """

    _internal_names_set: ClassVar[set[str]] = {*pd.DataFrame._internal_names_set, "_source", "_failures"}  # type: ignore[attr-defined]
    _unprinted = ("proxy", "basis", "unclipped_variance", "periods_per_year", "as_of")
    _source: Read

    @classmethod
    def _read_from(cls, read: Read, notices: Sequence[Notice] = ()) -> Self:
        answer = orjson.loads(read("", {}))
        answer["warnings"] = warning_rows(notices) + answer["warnings"]
        result = cls._of(answer, csv_frame(read("/forecasts", AS_CSV)))
        result._source = read
        return result

    def __getstate__(self) -> Json:
        state: Json = super().__getstate__()  # type: ignore[assignment]
        with suppress(VolcastError, RuntimeError):  # A closed client, or an outage, must not lose the table.
            state["_failures"] = self._failures_csv()
        return state

    def _failures_csv(self) -> bytes:
        return vars(self).get("_failures") or self._read("/failures", AS_CSV)

    def _read(self, path: str, query: Json) -> bytes:
        if "_source" not in vars(self):
            detail = "A pickled backtest keeps only its table, `answer` and `failures`. Run it or read it again."
            raise NotFoundError("unknown_backtest", detail)
        return self._source(path, query)

    def _failed(self) -> Sequence[AnyAnswer]:
        counts = self.answer["failure_counts"]
        return [{**row, "detail": "{model}: {count:,} forecasts failed. One: {detail}".format(**row)} for row in counts]

    def _flagged(self) -> Iterable[AnyAnswer]:
        rows = self.loc[self["flags"] != "", ["id", "model", "flags"]].drop_duplicates().to_numpy()
        return ({"id": name, "model": model, "flags": flags.split(";")} for name, model, flags in rows)

    @property
    def failures(self) -> pd.DataFrame:
        """Each forecast that could not be made, with its `code` and `detail`."""
        return csv_frame(self._failures_csv())

    def fits(self) -> pd.DataFrame:
        """The parameters behind each forecast."""
        return csv_frame(self._read("/fits", AS_CSV))

    def combination_weights(self) -> pd.DataFrame:
        """Each combination's weights at each origin."""
        return csv_frame(self._read("/combination-weights", AS_CSV))

    def evaluate(self, **query: Any) -> Evaluation:
        """Losses, tests against the `benchmark`, and the model confidence set."""
        from volcast.operations.evaluation.backtest import EvaluationQuery
        from volcast.operations.evaluation.submitted import EVALUATIONS

        answer = orjson.loads(self._read("/evaluation", plain_body(EvaluationQuery, query)))
        return Evaluation._of(answer, columns_of(*EVALUATIONS.table(answer)), self.answer["warnings"])

    def portfolios(self, **query: Any) -> Result:
        """A row for each model's portfolio, rebalanced at month ends: its return, volatility, turnover and costs."""
        from volcast.operations.evaluation.portfolios.table import flat_table

        answer = orjson.loads(self._read("/portfolios", _of_portfolios(query)))
        return _Portfolios._of(answer, columns_of(*flat_table(answer)), self.answer["warnings"])

    def portfolio_returns(self, **query: Any) -> Result:
        """Each month's return, turnover and cost, for each of those portfolios."""
        from volcast.operations.evaluation.portfolios.downloads import RETURN_COLUMNS

        answer = orjson.loads(self._read("/portfolios/returns", _of_portfolios(query)))
        return Wealth._of(answer, columns_of(RETURN_COLUMNS, answer["returns"]), self.answer["warnings"])

    def portfolio_weights(self, **query: Any) -> pd.DataFrame:
        """The weights of those portfolios at each rebalance."""
        return csv_frame(self._read("/portfolios/weights", _of_portfolios(query) | AS_CSV))

    def report(self, path: str | os.PathLike[str], **query: Any) -> Path:
        """Writes the evaluation and the portfolios as one self-contained HTML page."""
        from volcast.operations.reporting.pages import ReportQuery

        (file := Path(path).expanduser()).write_bytes(self._read("/report", plain_body(ReportQuery, query)))
        return file

    def _draw(self, axes: "Axes") -> None:
        plots.history(axes, self)


def _of_portfolios(query: Json) -> Json:
    from volcast.operations.evaluation.portfolios.options import PortfolioQuery

    if isinstance(table := query.get("characteristics"), pd.DataFrame):
        query = {**query, "characteristics": _characteristics(table)}
    return plain_body(PortfolioQuery, query)


def _characteristics(table: pd.DataFrame) -> Json:
    if not {"symbol", "date"} <= set(table.columns):
        detail = "A frame of `characteristics` needs the columns `symbol` and `date`, and one for each characteristic."
        raise InputError("invalid_request", detail)
    values = table.drop(columns=["symbol", "date"])
    return {
        "symbols": list(map(id_of, table["symbol"])),
        "dates": table["date"].tolist(),
        "columns": {name: [None if pd.isna(value) else value for value in own] for name, own in values.items()},
    }
