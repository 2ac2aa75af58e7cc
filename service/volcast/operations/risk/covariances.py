"""A covariance matrix at one origin: whole or in factor form, and as JSON, CSV or Parquet."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, NotRequired, Self

import numpy as np
import pyarrow as pa
from pyarrow import parquet
from pydantic import Field, StrictInt, model_validator

from volcast.core.base.arrays import FloatArray
from volcast.core.base.errors import InputError, Notice
from volcast.core.base.flags import flag_names
from volcast.core.covariance.factor_form import factor_form
from volcast.core.covariance.shrinkage import unit_diagonal
from volcast.operations.common.answers import Answer, dumps
from volcast.operations.common.schemas import listed
from volcast.operations.common.service import Service
from volcast.operations.forecasting.limits import check_limit
from volcast.operations.jobs.computation import Computation, Table
from volcast.operations.risk.joint import Joint, JointAnswer, JointRequest, run_joint

if TYPE_CHECKING:  # An array is written without making a Python number of each cell. A job's result has lists.
    Matrix = FloatArray | list[list[float]]
else:
    Matrix = list[list[float]]

_SAME_VARIANCE, _FAITHFUL_FORM = 1e-3, 0.9


class CovarianceRequest(JointRequest):
    correlations: bool = False
    """Also give the correlations."""
    factors: Annotated[StrictInt, Field(ge=1, le=1000)] | None = None
    """Give `factor_form`, with up to so many factors, in place of `covariance`."""

    @model_validator(mode="after")
    def _one_horizon(self) -> Self:
        if len(self.spans) > 1:
            raise InputError("ambiguous_forecast", "A covariance is for one horizon. Give one entry in `horizons`.")
        return self


class CovarianceAsset(Answer):
    id: str
    """The series' id, or the symbol."""
    variance: float
    """Its entry on the diagonal."""
    volatility: float
    """The same, annualised."""
    forecast_variance: float
    """What /v1/forecasts gives for the same request."""
    forecast_volatility: float
    """The same, annualised."""
    observations: int
    """Its own returns among the covariance's `periods`. The others were filled in from the other assets."""
    sector: str | None
    """Where one is known."""
    flags: Sequence[str]
    """Those of its forecast."""


class ExcludedAsset(Answer):
    id: str
    """The series' id, or the symbol."""
    reason: str
    """`stale`, `too_short`, `missing_dates`, `mixed_frequency`, or the code of its forecast's failure."""
    detail: str
    """The same, for people."""


class FactorFormAnswer(Answer):
    """The covariance is nearly `loadings` times its transpose, with `specific_variance` added to the diagonal."""

    loadings: Matrix
    """A row for each of `ids`, and a column for each factor. The factors are uncorrelated, with variance one."""
    specific_variance: list[float]
    """For each of `ids`. The diagonal is exact."""
    least_volatility_ratio: float
    """No portfolio has less than this share of its volatility in the whole matrix. More `factors` raise it."""


class _OnRequest(Answer):
    correlations: NotRequired[Matrix]
    """If asked for."""
    factor_form: NotRequired[FactorFormAnswer]
    """Given `factors`."""


class CovarianceAnswer(JointAnswer, _OnRequest):
    ids: list[str]
    """The order of the rows and the columns."""
    covariance: Matrix | None
    """The mean daily covariance of decimal log returns over the horizon, as a list of rows. Null with `factors`."""
    assets: list[CovarianceAsset]
    """For each of `ids`."""
    excluded: list[ExcludedAsset]
    """Every other asset of the request, in order of id."""
    horizon_start: int
    """The first day forecast, counted from the origin."""
    horizon_end: int
    """The last day forecast."""


def covariance(service: Service, request: CovarianceRequest, version: int | None = None) -> CovarianceAnswer:
    joint = run_joint(service, request, version, keep_halted=True)
    ids, matrix, (horizon,) = joint.found.ids, joint.found.matrix(), request.spans
    cells = len(ids) ** 2 * (request.correlations + (not request.factors))
    check_limit(service.settings, "matrix_cells", cells, "cells in its covariance and correlations")
    notices, form = _diagonal_notices(joint, matrix), factor_form(matrix, request.factors) if request.factors else None
    if form and form.least_ratio < _FAITHFUL_FORM:
        detail = (
            f"In this factor form the worst portfolio shows {form.least_ratio:.0%} of its volatility in the whole "
            "matrix, and an optimiser may find it. Ask for more `factors`, or for none."
        )
        notices.append(Notice("factor_form_understates", detail))
    asked: _OnRequest = {}
    if form:
        asked["factor_form"] = {
            "loadings": form.loadings.tolist(),
            "specific_variance": form.specific.tolist(),
            "least_volatility_ratio": form.least_ratio,
        }
    if request.correlations:
        correlations = unit_diagonal(matrix.copy())
        np.fill_diagonal(correlations, 1.0)
        asked["correlations"] = np.minimum(correlations, correlations.T, out=correlations)  # To the last bit.
    return {
        "ids": ids,
        "covariance": None if form else matrix,
        "assets": _asset_rows(joint, matrix),
        "excluded": [{"id": k, "reason": v.code, "detail": v.detail} for k, v in sorted(joint.excluded.items())],
        "horizon_start": horizon.start,
        "horizon_end": horizon.end,
        **asked,
        **joint.answer(*notices),
    }


def _asset_rows(joint: Joint, matrix: FloatArray) -> list[CovarianceAsset]:
    found, forecasts, years = joint.found, joint.forecasts, joint.run.request.years(joint.run.results.cases)
    return [
        {
            "id": joint.ids[case],
            "variance": float(matrix[row, row]),
            "volatility": math.sqrt(joint.year * matrix[row, row]),
            "forecast_variance": float(forecasts.variance[case, 0]),
            "forecast_volatility": math.sqrt(years[case] * forecasts.variance[case, 0]),
            "observations": int(found.history.observations[row]),
            "sector": joint.sectors.get(joint.ids[case]),
            "flags": flag_names(int(forecasts.flags[case, 0])),
        }
        for row, case in enumerate(found.kept.tolist())
    ]


def _diagonal_notices(joint: Joint, matrix: FloatArray) -> list[Notice]:
    found = joint.found
    ratio = np.sqrt(matrix.diagonal() / joint.forecasts.variance[found.kept, 0])
    apart = np.abs(np.log(ratio))
    order = np.argsort(-apart, kind="stable")[: np.count_nonzero(apart > _SAME_VARIANCE)].tolist()
    if not order:
        return []
    detail = (
        f"The diagonal of `{found.model.name}` is not the forecast of {joint.forecasts.label} for "
        f"{listed([found.ids[row] for row in order], 5)}. Its volatilities are {ratio.min():.2f} to {ratio.max():.2f} "
        "times the forecast ones, and `assets` gives both."
    )
    return [Notice("variances_differ", detail)]


def _columns(answer: CovarianceAnswer) -> dict[str, FloatArray]:
    """All but the first, which holds the ids."""
    if form := answer.get("factor_form"):
        loadings = {f"factor_{number}": own for number, own in enumerate(np.transpose(form["loadings"]), start=1)}
        return {"specific_variance": np.array(form["specific_variance"]), **loadings}
    return dict(zip(answer["ids"], np.asarray(answer["covariance"]), strict=True))


def _id_column(answer: CovarianceAnswer) -> str:
    name = "id"
    while name in answer["ids"]:
        name += "_"
    return name


def covariance_table(answer: CovarianceAnswer) -> Table:
    columns = _columns(answer)
    names = (_id_column(answer), *columns)
    rows = zip(answer["ids"], np.column_stack(list(columns.values())), strict=True)
    return names, (dict(zip(names, (name, *row.tolist()), strict=True)) for name, row in rows)


def covariance_parquet(answer: CovarianceAnswer) -> bytes:
    """The same table. The rest of the answer is JSON in the file's metadata, under `volcast`."""
    rest = {name: part for name, part in answer.items() if name not in ("covariance", "correlations", "factor_form")}
    table = pa.table({_id_column(answer): answer["ids"], **_columns(answer)}, metadata={"volcast": dumps(rest)})
    sink = pa.BufferOutputStream()
    parquet.write_table(table, sink, compression="none", use_dictionary=False, write_statistics=False)
    return bytes(sink.getvalue())


COVARIANCES = Computation("covariance", CovarianceRequest, covariance, covariance_table, parquet=covariance_parquet)
