"""The evaluation of forecasts made elsewhere."""

import math
from datetime import date
from itertools import compress
from typing import Annotated

import numpy as np
from pydantic import Field, StrictFloat

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.base.errors import InputError, Notice
from volcast.core.base.labels import Label
from volcast.core.evaluation.density.comparison import score_forecasts
from volcast.core.evaluation.density.distribution import Density
from volcast.core.evaluation.density.forecasts import DensityForecast, WrittenForecast
from volcast.core.evaluation.density.options import CalibrationChoice
from volcast.core.evaluation.density.results import DensityComparison
from volcast.core.evaluation.hypothesis.options import MOST_DRAWS, ForecastTestOptions, ForecastTests, FurtherTests
from volcast.core.evaluation.hypothesis.suite import forecast_test_seconds, run_forecast_tests
from volcast.core.evaluation.point.look_ahead import looking_ahead
from volcast.core.evaluation.point.options import EvaluationOptions
from volcast.core.evaluation.point.results import Evaluation
from volcast.operations.common.schemas import listed
from volcast.operations.common.service import Service
from volcast.operations.evaluation.comparison import Aligned, ComparisonChoices, Sections, main_table, score
from volcast.operations.evaluation.distributions import distribution_rows, ranking_notices, scoring_options
from volcast.operations.evaluation.schemas import EvaluationAnswer
from volcast.operations.forecasting.inline import day_numbers
from volcast.operations.forecasting.limits import check_limit
from volcast.operations.jobs.computation import Computation

Cell = Annotated[StrictFloat, Field(allow_inf_nan=False)] | None
Cells = list[Cell] | list[list[Cell]]

_SMALLEST, _LARGEST = 1e-50, 1e50  # Within these, no loss or ratio of losses overflows.
_UNLIKELY_RATIO = 10
_FOR_DENSITIES = ("score", "intervals", "tails", "noisy_realized")


class EvaluationRequest(ComparisonChoices, EvaluationOptions, CalibrationChoice, FurtherTests):
    realized: Cells
    """Realized variances, oldest first, in any units: a number for each period, or for several assets a list for each
    period. Null is missing. Under the loss `se`, and for `densities`, they may be outcomes of any sign."""
    forecasts: dict[Label, Cells] = Field({}, max_length=200)
    """By model, in the shape and the units of `realized`. Each entry is the forecast of the same entry there."""
    densities: dict[Label, DensityForecast] = Field({}, max_length=200)
    """By model: forecasts of the whole distribution of `realized`, to be scored and tested for calibration."""
    noisy_realized: Cells | None = None
    """A second, noisier proxy of the same outcomes, under which `densities` are ranked again."""
    predictors: dict[Label, list[Cell]] = Field({}, max_length=50)
    """For `granger` and `icm`: series that the benchmark leaves out, each entry as known at that period's origin."""
    benchmark_regressors: dict[Label, list[Cell]] = Field({}, max_length=50)
    """For `granger` and `icm`: the benchmark's own regressors, to allow for the error in its parameters."""
    dates: list[date] | None = None
    """Each period's origin, rising. Needed to split by year or at `breaks`."""


def evaluate(service: Service, request: EvaluationRequest, version: int | None = None) -> EvaluationAnswer:
    if not (request.forecasts or request.densities):
        raise InputError("invalid_request", "Give at least one model in `forecasts` or in `densities`.")
    if not request.densities and (idle := [name for name in _FOR_DENSITIES if _is_given(request, name)]):
        raise InputError("invalid_request", f"`{idle[0]}` applies to `densities`, and none is given.")
    if not request.forecasts and (request.split or request.breaks):
        raise InputError("invalid_request", "`split` and `breaks` apply to `forecasts`, and none is given.")
    check_limit(service.settings, "draws", request.draws, "draws")
    realized = _table("realized", request.realized)
    forecasts = np.array([_like(realized, f"forecasts.{name}", cells) for name, cells in request.forecasts.items()])
    origins = None if request.dates is None else _origins(request.dates, len(realized))
    service.refuse_if_slow(_seconds(request, *realized.shape))
    benchmark, sections, notices = request.benchmark, Sections(), []
    if request.forecasts:
        aligned = Aligned(list(request.forecasts), forecasts, realized, request.horizon_periods, origins)
        evaluation = score(aligned, request)
        benchmark = evaluation.benchmark
        sections.add(aligned, evaluation)
        notices += [*evaluation.warnings, *_scale_notices(aligned, evaluation), *_look_ahead_notices(aligned)]
    if request.densities:
        scored = _score_densities(request, realized, benchmark)
        benchmark = benchmark or scored.benchmark
        sections.distributions = distribution_rows(scored)
        notices += ranking_notices(scored) + _miss_notices(scored)
    if _asks_for_tests(request):
        tests = _further_tests(request, realized, forecasts, benchmark)
        sections.tests = tests.results
        notices += tests.warnings
    return sections.answer(request, str(benchmark), notices, None)


def _is_given(request: EvaluationRequest, name: str) -> bool:
    return bool(getattr(request, name) != EvaluationRequest.model_fields[name].default)


def _score_densities(request: EvaluationRequest, realized: FloatArray, benchmark: str | None) -> DensityComparison:
    """A benchmark that has only a point forecast gives way to the first density."""
    shape = realized.shape if isinstance(request.realized[0], list) else (len(realized),)
    noisy = None if request.noisy_realized is None else _like(realized, "noisy_realized", request.noisy_realized)
    own = None if benchmark in request.forecasts.keys() - request.densities.keys() else benchmark
    options = scoring_options(request, own, request.horizon_periods)
    with np.errstate(all="ignore"):  # A score that is not finite is refused by name.
        return score_forecasts(
            realized.reshape(shape), request.densities, options, None if noisy is None else noisy.reshape(shape)
        )


def _asks_for_tests(request: EvaluationRequest) -> bool:
    return bool(request.tests or request.predictors or request.extra_parameters)


def _further_tests(
    request: EvaluationRequest, realized: FloatArray, forecasts: FloatArray, benchmark: str | None
) -> ForecastTests:
    if isinstance(request.realized[0], list):
        raise InputError("invalid_request", "`tests` are for one series: give `realized` as one list of numbers.")
    predictors, regressors = (
        {name: _like(realized, f"{field}.{name}", cells)[:, 0] for name, cells in getattr(request, field).items()}
        for field in ("predictors", "benchmark_regressors")
    )
    given = {name: written.distribution() for name, written in request.densities.items()}
    densities = {name: one for name, one in given.items() if isinstance(one, Density)}
    points = forecasts.reshape(len(forecasts), len(realized))
    options = _test_options(request, benchmark)
    tests = run_forecast_tests(
        list(request.forecasts), realized[:, 0], points, options, predictors, regressors, densities
    )
    if len(densities) < len(given) and any(row["test"] in ("klic", "corradi_swanson") for row in tests.results):
        left_out = listed([name for name in given if name not in densities])
        detail = f"`klic` and `corradi_swanson` need a density, and so say nothing of {left_out}. Compare the scores."
        tests.warnings.append(Notice("models_left_out", detail))
    return tests


def _test_options(request: EvaluationRequest, benchmark: str | None = None) -> ForecastTestOptions:
    given = request.model_dump(include=set(ForecastTestOptions.model_fields))
    return ForecastTestOptions(**given | {"benchmark": benchmark, "draws": min(request.draws, MOST_DRAWS)})


def _like(realized: FloatArray, field: str, cells: Cells) -> FloatArray:
    if (table := _table(field, cells)).shape != realized.shape:
        detail = f"`{field}` has {_size(table)}, and `realized` {_size(realized)}."
        raise InputError("unequal_lengths", f"{detail} Use null for what is missing.")
    return table


def _scale_notices(aligned: Aligned, evaluation: Evaluation) -> list[Notice]:
    """Volatilities in place of variances, or percent against decimals, would otherwise pass for a poor model."""
    if (aligned.realized < 0).any():
        return []
    level, odd = np.median(aligned.realized[evaluation.scored]), []
    for name, forecast in zip(aligned.models, aligned.forecasts, strict=True):
        own = np.median(forecast[evaluation.scored])
        if level > 0 and own > 0 and not 1 / _UNLIKELY_RATIO < own / level < _UNLIKELY_RATIO:
            odd.append(f"{name} ({own / level:.3g} times)")
    detail = f"The typical forecast is far from the typical `realized`: {listed(odd)}."
    return [Notice("unlikely_units", f"{detail} Both must be variances, in the same units.")] if odd else []


def _look_ahead_notices(aligned: Aligned) -> list[Notice]:
    if not (knowing := list(compress(aligned.models, looking_ahead(aligned.forecasts, aligned.realized)))):
        return []
    detail = (
        f"The forecasts of {listed(knowing)} move with the outcome of their own date, and so seem to have seen it. "
        "If they are dated at their origin, as `arch` dates them, shift them to what they forecast."
    )
    return [Notice("look_ahead", detail)]


def _miss_notices(scored: DensityComparison) -> list[Notice]:
    odd = [row["model"] for row in scored.results if scored.observations >= 20 and not 0.02 < row["pit"]["mean"] < 0.98]
    detail = f"Nearly every outcome lies at one end of the distribution of {listed(odd)}. Check that the units agree."
    return [Notice("unlikely_units", detail)] if odd else []


def _table(field: str, cells: Cells) -> FloatArray:
    """``[period, asset]``."""
    if len(widths := {len(row) for row in cells if isinstance(row, list)}) > 1:
        detail = f"`{field}` has periods with {min(widths)} and with {max(widths)} assets."
        raise InputError("unequal_lengths", f"{detail} Use null for what is missing.")
    table = np.array(cells, dtype=np.float64)
    if not table.size:
        raise InputError("no_data", f"`{field}` is empty. Give a value for each period.")
    table = table.reshape(len(cells), -1)
    if (wrong := (np.abs(table) > _LARGEST) | ((np.abs(table) < _SMALLEST) & (table != 0))).any():
        period, asset = np.argwhere(wrong)[0].tolist()
        detail = f"`{field}[{period}]` holds {table[period, asset]:g}, which is no outcome in any units."
        raise InputError("invalid_value", f"{detail} Sizes run from {_SMALLEST:g} to {_LARGEST:g}.")
    return table


def _size(table: FloatArray) -> str:
    return f"{len(table)} periods" + (f" of {table.shape[1]} assets" if table.shape[1] > 1 else "")


def _origins(dates: list[date], periods: int) -> DayArray:
    if len(dates) != periods:
        raise InputError("unequal_lengths", f"`dates` has {len(dates)} entries, and `realized` {periods} periods.")
    days = day_numbers(dates)
    if len(back := np.flatnonzero(np.diff(days) <= 0)):
        detail = f"`dates[{back[0] + 1}]`, {dates[back[0] + 1]}, is not after {dates[back[0]]}."
        raise InputError("unordered_dates", f"{detail} Give each period once, oldest first.")
    return days


def _seconds(request: EvaluationRequest, periods: int, assets: int) -> float:
    """A rough figure for one core. Each way of splitting goes through all the periods once more."""
    models, passes = len(request.forecasts), 1 + len(set(request.split)) + bool(request.breaks)
    years = len({day.year for day in request.dates or ()}) if "year" in request.split else 0
    tables = 1 + 3 * ("volatility" in request.split) + years + len(request.breaks)
    lags = min(max(math.sqrt(periods), 2 * request.horizon_periods) + (request.lags or 0), periods)
    a_period = request.draws * (4 + models / 10) + lags * (4 + 2 * models) + 100 * models * assets
    comparing = 1e-9 * (passes * periods * a_period + tables * (5 * request.draws * models**2 + 500_000 * models))
    terms = sum(_components(written) ** 2 for written in request.densities.values())
    tests = forecast_test_seconds(models + len(request.densities), periods, _test_options(request))
    return comparing + 1e-6 * periods * assets * terms + tests * _asks_for_tests(request)


def _components(written: WrittenForecast) -> int:
    """A mixture's scores run over every pair of them."""
    weights = getattr(written, "weights", None) or [1]
    while weights and isinstance(weights[0], list):
        weights = weights[0]
    return len(weights)


EVALUATIONS = Computation("evaluation", EvaluationRequest, evaluate, main_table)
