"""A backtest's stored forecasts for one horizon, as the aligned tables that the statistics take."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import orjson
from numpy.typing import NDArray
from pydantic import Field

from volcast.core.base.arrays import DayArray, FloatArray, IntArray
from volcast.core.base.calendar import to_date
from volcast.core.base.errors import InputError, Notice, TooLargeError
from volcast.core.data.batch import Horizon
from volcast.core.data.proxies import PROXIES
from volcast.core.engine.targets import ONE_MONTH
from volcast.operations.backtests.stored import RowQuery, StoredRun
from volcast.operations.common.schemas import Schema, listed
from volcast.operations.evaluation.cache import cached
from volcast.operations.forecasting.inputs import FOREVER
from volcast.operations.forecasting.planning import day_of
from volcast.operations.jobs.queue import document
from volcast.store.results import Part

_MOST_FORECASTS = 60_000_000  # Scoring holds about five copies, so this is 2.4 GB.


class Selection(Schema):
    """Which of a backtest's forecasts to judge."""

    model: list[str] = Field([])
    """Only these models or combinations, and `benchmark`. May be repeated."""
    horizon: str | None = Field(None, pattern=r"^[0-9]{1,4}(-[0-9]{1,4})?$")
    """One of the backtest's horizons, as `22` or `23-44`. By default the evaluation has them all, while portfolios
    and the report take 22, or else the first."""
    start: date | None = None
    """Only origins from this day."""
    end: date | None = None
    """Only origins up to this day."""

    def horizons(self, run: StoredRun) -> tuple[Horizon, ...]:
        spans = run.request.spans
        if self.horizon is None:
            return spans
        first, _, last = self.horizon.rpartition("-")
        if (chosen := Horizon(int(first or 1), int(last))) not in spans:
            known = listed([horizon_name(span) for span in spans])
            raise InputError("unknown_horizon", f"`horizon`: {self.horizon} is not in this run, which has {known}.")
        return (chosen,)

    def main_horizon(self, run: StoredRun) -> Horizon:
        horizons = self.horizons(run)
        return ONE_MONTH if ONE_MONTH in horizons else horizons[0]

    def among(self, origins: DayArray) -> slice:
        first, stop = origins.searchsorted([day_of(self.start, -FOREVER), day_of(self.end, FOREVER) + 1]).tolist()
        if stop <= first:
            covered = f"They run from {to_date(origins[0])} to {to_date(origins[-1])}"
            raise InputError("no_origins", f"No origin lies between `start` and `end`. {covered}.")
        return slice(first, stop)


def horizon_name(horizon: Horizon) -> str:
    return str(horizon.end) if horizon.start == 1 else f"{horizon.start}-{horizon.end}"


def with_benchmark(run: StoredRun, models: Sequence[str], benchmark: str | None) -> list[str]:
    """An empty list stands for every model. A benchmark that the run lacks is left for the statistics to refuse."""
    return [*models, benchmark] if models and benchmark and benchmark in run.request.labels else list(models)


def backtest_notices(run: StoredRun) -> list[Notice]:
    """What was doubtful about the forecasts is doubtful about every figure made from them."""
    with run.service.database.read() as connection:
        return [Notice(**row) for row in orjson.loads(document(connection, run.job.id, "result"))["warnings"]]


@dataclass(frozen=True)
class Grid:
    """`forecasts` is ``[model, period, asset]`` and `realized` ``[period, asset]``, NaN where there is none."""

    models: list[str]
    assets: IntArray
    """Positions among the run's ids."""
    origins: DayArray
    forecasts: FloatArray
    realized: FloatArray
    years: FloatArray
    """``[period, asset]``: the periods that annualise each cell."""
    proxies: list[str]
    mismatched: list[str]
    """The models that forecast close to close where `realized` is of the trading session alone."""

    @property
    def nbytes(self) -> int:
        return self.forecasts.nbytes + 2 * self.realized.nbytes


def row_query(origins: DayArray, models: Sequence[str], symbols: Sequence[str] = ()) -> RowQuery:
    """No `models` or `symbols` means all of them."""
    return RowQuery(model=list(models), symbol=list(symbols), start=to_date(origins[0]), end=to_date(origins[-1]))


def read_grid(run: StoredRun, horizon: Horizon, origins: DayArray, query: RowQuery) -> Grid:
    """At `origins`, which are some of the run's."""
    key = ("grid", horizon, origins.tobytes(), frozenset(query.model), frozenset(query.symbol))
    return cached(run, key, lambda: _read(run, run.request.spans.index(horizon), origins, query))


def _read(run: StoredRun, column: int, origins: DayArray, query: RowQuery) -> Grid:
    proxies, mismatched = set[int](), set[str]()

    def variances(part: Part) -> list[FloatArray]:
        cases, models = part.results.cases, part.results.forecasts
        proxies.update(np.unique(cases.proxy).tolist())
        if (session := cases.proxy == PROXIES.index("rv")).any():
            mismatched.update(m.label for m in models if (session & ~m.intraday & (m.failure[:, column] < 0)).any())
        return [
            part.outcomes["realized"][:, column],
            run.request.years(cases),
            *(model.variance[:, column] for model in models),
        ]

    assets, tables = read_tables(run, origins, query, variances)
    tables.flags.writeable = False
    names = [PROXIES[code] for code in sorted(proxies)]
    years = np.where(np.isnan(tables[1]), np.nanmax(tables[1]), tables[1])
    return Grid(run.labels(query), assets, origins, tables[2:], tables[0], years, list(names), sorted(mismatched))


def read_flags(run: StoredRun, horizon: Horizon, origins: DayArray, query: RowQuery) -> NDArray[np.uint16]:
    """``[model, period, asset]``, beside the forecasts of `read_grid`."""
    column = run.request.spans.index(horizon)

    def flags(part: Part) -> list[FloatArray]:
        return [model.flags[:, column].astype(np.float64) for model in part.results.forecasts]

    key = ("flags", horizon, origins.tobytes(), frozenset(query.model), frozenset(query.symbol))
    return cached(run, key, lambda: np.nan_to_num(read_tables(run, origins, query, flags)[1], False).astype(np.uint16))


def read_tables(
    run: StoredRun, origins: DayArray, query: RowQuery, columns: Callable[[Part], list[FloatArray]], a_model: int = 1
) -> tuple[IntArray, FloatArray]:
    """The assets, and ``[column, period, asset]`` from the `columns` by case of each part, `a_model` for each model."""
    count = len(origins) * len(run.labels(query)) * a_model * len(set(query.symbol) or run.layout.ids)
    if count > _MOST_FORECASTS:
        detail = f"These are {count:,} forecasts, and at most {_MOST_FORECASTS:,} can be compared at once."
        raise TooLargeError("too_many_forecasts", f"{detail} Choose fewer with `model`, `start` or `end`.")
    pieces = []
    for _, part in run.parts(query):
        cases = part.results.cases
        if len(kept := np.flatnonzero(np.isin(cases.as_of, origins))):
            pieces.append(
                (origins.searchsorted(cases.as_of[kept]), cases.asset[kept], np.array(columns(part))[:, kept])
            )
    if not pieces:
        raise InputError("nothing_to_evaluate", "The backtest has no forecast for these origins and assets.")
    assets = np.unique(np.concatenate([asset for _, asset, _ in pieces]))
    tables = np.full((len(pieces[0][2]), len(origins), len(assets)), np.nan)
    for period, asset, values in pieces:
        tables[:, period, assets.searchsorted(asset)] = values
    return assets, tables
