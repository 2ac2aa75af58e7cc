"""The evaluation of a backtest's forecasts."""

import math

import numpy as np
from pydantic import Field

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.base.errors import InputError, Notice
from volcast.core.data.batch import Batch, Horizon, Origins
from volcast.core.data.windows import WHOLE_HISTORY
from volcast.core.engine.targets import ONE_MONTH
from volcast.core.evaluation.point.results import Evaluation
from volcast.operations.backtests.stored import RowQuery, StoredRun
from volcast.operations.common.schemas import listed
from volcast.operations.evaluation.comparison import Aligned, ComparisonChoices, Sections, score
from volcast.operations.evaluation.distributions import count_losses, score_quantiles, scoring_options
from volcast.operations.evaluation.grid import (
    Grid,
    Selection,
    backtest_notices,
    horizon_name,
    read_grid,
    row_query,
    with_benchmark,
)
from volcast.operations.evaluation.schemas import EvaluationAnswer
from volcast.operations.forecasting.inputs import load_inputs
from volcast.operations.forecasting.limits import check_limit
from volcast.operations.forecasting.requests import StudyRequest


class EvaluationQuery(Selection, ComparisonChoices):
    symbol: list[str] = Field([])
    """Only these assets. May be repeated."""


def evaluate_backtest(run: StoredRun, query: EvaluationQuery) -> EvaluationAnswer:
    """A horizon with nothing to score becomes a warning, unless they all have nothing."""
    horizons, origins = query.horizons(run), run.origins[query.among(run.origins)]
    rows = row_query(origins, with_benchmark(run, query.model, query.benchmark), query.symbol)
    sections, notices, refusals = Sections(), [], []
    for horizon in horizons:
        grid = read_grid(run, horizon, origins, rows)
        try:
            evaluation, found = evaluate_horizon(run, grid, horizon, rows, query, sections)
        except InputError as error:
            refusals.append(error)
            found = [Notice(error.code, f"Not evaluated. {error.detail}")]
        else:
            query = query.model_copy(update={"benchmark": evaluation.benchmark})  # One benchmark for every horizon.
        place = f"Horizon {horizon_name(horizon)}: " if len(horizons) > 1 else ""
        notices += [Notice(notice.code, place + notice.detail) for notice in found] + basis_notices(grid)
    if not sections.summaries:
        raise refusals[0]
    return sections.answer(query, str(query.benchmark), notices + backtest_notices(run), run.job.data_version)


def evaluate_horizon(
    run: StoredRun, grid: Grid, horizon: Horizon, rows: RowQuery, choices: ComparisonChoices, sections: Sections
) -> tuple[Evaluation, list[Notice]]:
    """Adds the horizon to `sections`, unless it is refused."""
    check_limit(run.service.settings, "draws", choices.draws, "draws")
    ahead = _periods_ahead(run, horizon, float(grid.years.min()))
    level = _daily_level(run, grid) if "origin_volatility" in choices.split else None
    aligned = Aligned(grid.models, grid.forecasts, grid.realized, ahead, grid.origins, horizon, level)
    evaluation = score(aligned, choices)
    options = scoring_options(choices, evaluation.benchmark, ahead)
    scores, notices = score_quantiles(run, horizon, grid.origins, rows, options)
    sections.risk += count_losses(run, horizon, grid.origins, rows, ahead)
    sections.distributions += scores
    sections.add(aligned, evaluation)
    return evaluation, evaluation.warnings + notices


def basis_notices(grid: Grid) -> list[Notice]:
    detail = (
        f"{listed(grid.mismatched)}: these forecast close to close, but proxy `rv` leaves out the overnight move, "
        "so they look too high. Run the backtest with `rv_scaled` or `rv_overnight`."
    )
    return [Notice("mixed_basis", detail)] if grid.mismatched else []


def _daily_level(run: StoredRun, grid: Grid) -> tuple[DayArray, FloatArray] | None:
    """Every day on which an asset of the grid has a proxy, and their median (Conrad and Kleen, 2020, section 4.4.2)."""
    if not isinstance(run.request, StudyRequest):
        return None
    inputs = load_inputs(run.service, run.request, None, run.job.data_version)
    wanted = np.isin(np.arange(len(inputs.ids)), grid.assets)[None]
    batch = Batch(inputs.study, Origins(inputs.calendar[-1:], wanted, np.zeros_like(wanted)))
    windows = batch.windows("proxy", WHOLE_HISTORY).take(np.flatnonzero(batch.wanted)).separate()
    days, position = np.unique(windows.days, return_inverse=True)
    table = np.full((len(days), len(windows)), np.nan)
    owner = np.repeat(np.arange(len(windows)), windows.length)
    table[position, owner] = windows.scale[owner] * windows.values
    return days, np.nanmedian(table, axis=1)


def _periods_ahead(run: StoredRun, horizon: Horizon, shortest_year: float) -> int:
    """How many origins pass before the outcome is known."""
    if run.layout.daily:
        return horizon.end
    if horizon == ONE_MONTH:  # Scored on the next calendar month, so it overlaps nothing.
        return 1
    return math.ceil(12 * horizon.end / shortest_year)
