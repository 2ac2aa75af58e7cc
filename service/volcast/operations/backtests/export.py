"""A stored run's tables as CSV, streamed a part at a time."""

import io
from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np
import pyarrow as pa
from pyarrow import csv

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.flags import Flag, flag_names
from volcast.core.data.proxies import PROXIES
from volcast.core.engine.events import CountedEvents
from volcast.operations.backtests.stored import RowQuery, StoredRun
from volcast.operations.common.csv_text import csv_text, text_cell
from volcast.operations.forecasting.fits import parameter_rows
from volcast.operations.forecasting.grounds import EVENT_COLUMNS
from volcast.operations.forecasting.risk import distribution_tables, level_columns
from volcast.operations.forecasting.rows import FORECAST_COLUMNS, YEAR_COLUMN
from volcast.store.results import Part, counts_events

_COLUMNS: dict[str, tuple[str, ...]] = {
    "forecasts": (*FORECAST_COLUMNS, "as_of"),
    "failures": ("id", "model", "origin", "horizon_start", "horizon_end", "code", "detail"),
    "fits": (
        *("id", "model", "origin", "as_of", "fitted_at", "proxy", "horizon_start", "horizon_end", "parameter"),
        *("estimate", "log_likelihood", "bic", "observations", "converged"),
    ),
}


def export_csv(run: StoredRun, table: str, query: RowQuery) -> Iterator[bytes]:
    """A bad query is refused here, before the first byte is sent."""
    columns = _COLUMNS[table]
    if table == "forecasts":
        columns += (*run.outcome_fields, *level_columns(run.request.quantiles, run.request.risk_levels), YEAR_COLUMN)
        with run.service.database.read() as connection:
            columns += EVENT_COLUMNS if counts_events(connection, run.job.id) else ()
        pieces = (_forecast_lines(run, part, columns) for _, part in run.parts(query) if len(part.results.cases))
    else:
        few = (part for _, _, part in run.pieces(query, with_fits=table == "fits"))
        rows = (parameter_rows(run.fit_rows(part)) if table == "fits" else run.failure_rows(part) for part in few)
        pieces = (csv_text(columns, some, header=False).encode() for some in rows)
    return chain([csv_text(columns, []).encode()], pieces)


def _forecast_lines(run: StoredRun, part: Part, order: Sequence[str]) -> bytes:
    """Column by column, since a study has millions of rows."""
    cases, models = part.results.cases, part.results.forecasts
    case, model, horizon = cells = np.nonzero(np.stack([m.failure < 0 for m in models], axis=1))
    variance, unclipped, flags = (
        np.stack([getattr(m, n) for m in models], axis=1)[cells] for n in ("variance", "unclipped", "flags")
    )
    spans, (kinds, kind) = np.array(run.request.spans), np.unique(flags, return_inverse=True)
    years = run.request.years(cases)
    columns = {
        "id": _texts(run.layout.ids, cases.asset[case]),
        "model": _texts([m.label for m in models], model),
        "origin": cases.day[case].astype("datetime64[D]"),
        "horizon_start": spans[horizon, 0],
        "horizon_end": spans[horizon, 1],
        "variance": variance,
        "volatility": np.sqrt(years[case] * variance),
        YEAR_COLUMN: years[case],
        "proxy": _texts(PROXIES, cases.proxy[case]),
        "basis": _texts(
            ["close_to_close", "intraday"], np.stack([m.intraday for m in models], axis=1)[case, model] * 1
        ),
        "flags": _texts([";".join(flag_names(bits)) for bits in kinds.tolist()], kind),
        "unclipped_variance": _numbers(np.where((flags & Flag.CLIPPED > 0) & (unclipped > 0), unclipped, np.nan)),
        "as_of": cases.as_of[case].astype("datetime64[D]"),
    }
    columns |= {name: _numbers(part.outcomes[name][case, horizon]) for name in run.outcome_fields}
    tables = distribution_tables(part.results, run.request.spans, years)
    for name, (field, place) in level_columns(run.request.quantiles, run.request.risk_levels).items():
        columns[name] = _numbers(tables[field][case, model, horizon, place])
    if "events" in order:
        none = CountedEvents(np.full(models[0].variance.shape, np.nan), np.full(models[0].variance.shape, "", object))
        factor, names = (
            np.stack([getattr(m.events or none, n) for m in models], 1)[cells] for n in ("factor", "names")
        )
        columns |= {"events": pa.array(names, pa.string(), mask=names == ""), "event_factor": _numbers(factor)}
    lines = io.BytesIO()
    csv.write_csv(pa.table(columns).select(order), lines, csv.WriteOptions(include_header=False))
    return lines.getvalue()


def _texts(choices: Sequence[str], chosen: IntArray) -> pa.Array:
    return pa.array([text_cell(choice) or None for choice in choices], pa.string()).take(chosen)


def _numbers(values: FloatArray) -> pa.Array:
    return pa.array(values, from_pandas=True)
