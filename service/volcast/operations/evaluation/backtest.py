"""The evaluation of a backtest's forecasts."""

import math

from pydantic import Field

from volcast.core.base.errors import InputError, Notice
from volcast.core.data.batch import Horizon
from volcast.core.engine.targets import ONE_MONTH
from volcast.core.evaluation.point.results import Evaluation
from volcast.operations.backtests.stored import RowQuery, StoredRun
from volcast.operations.common.schemas import Json, listed
from volcast.operations.evaluation.comparison import Comparison, LeagueChoices, horizon_section, league_answer, score
from volcast.operations.evaluation.distributions import judge_distributions, scoring_options
from volcast.operations.evaluation.grid import (
    Grid,
    Selection,
    backtest_notices,
    horizon_name,
    read_grid,
    row_query,
    with_benchmark,
)
from volcast.operations.forecasting.limits import check_limit


class EvaluationQuery(Selection, LeagueChoices):
    symbol: list[str] = Field([])
    """Only these assets. May be repeated."""


def evaluate_backtest(run: StoredRun, query: EvaluationQuery) -> Json:
    """A horizon with nothing to score becomes a warning, unless they all have nothing."""
    horizons, origins = query.horizons(run), run.origins[query.among(run.origins)]
    rows = row_query(origins, with_benchmark(run, query.model, query.benchmark), query.symbol)
    sections, notices, refusals = [], [], []
    for horizon in horizons:
        grid = read_grid(run, horizon, origins, rows)
        try:
            evaluation, section, found = evaluate_horizon(run, grid, horizon, rows, query)
        except InputError as error:
            refusals.append(error)
            found = [Notice(error.code, f"Not evaluated. {error.detail}")]
        else:
            query = query.model_copy(update={"benchmark": evaluation.benchmark})  # One benchmark for every horizon.
            sections.append(section)
        place = f"Horizon {horizon_name(horizon)}: " if len(horizons) > 1 else ""
        notices += [Notice(notice.code, place + notice.detail) for notice in found] + basis_notices(grid)
    if not sections:
        raise refusals[0]
    return league_answer(sections, query, str(query.benchmark), notices + backtest_notices(run), run.job.data_version)


def evaluate_horizon(
    run: StoredRun, grid: Grid, horizon: Horizon, rows: RowQuery, choices: LeagueChoices
) -> tuple[Evaluation, Json, list[Notice]]:
    """With its section of the answer, and its warnings."""
    check_limit(run.service.settings, "draws", choices.draws, "draws")
    ahead = _periods_ahead(run, horizon, float(grid.years.min()))
    comparison = Comparison(grid.models, grid.forecasts, grid.realized, ahead, grid.origins, horizon)
    evaluation = score(comparison, choices)
    options = scoring_options(choices, evaluation.benchmark, ahead)
    judged, notices = judge_distributions(run, horizon, grid.origins, rows, options)
    return evaluation, horizon_section(comparison, evaluation) | judged, evaluation.warnings + notices


def basis_notices(grid: Grid) -> list[Notice]:
    detail = (
        f"{listed(grid.mismatched)}: these forecast close to close, but proxy `rv` leaves out the overnight move, "
        "so they look too high. Run the backtest with `rv_scaled` or `rv_overnight`."
    )
    return [Notice("mixed_basis", detail)] if grid.mismatched else []


def _periods_ahead(run: StoredRun, horizon: Horizon, shortest_year: float) -> int:
    """How many origins pass before the outcome is known."""
    if run.layout.daily:
        return horizon.end
    if horizon == ONE_MONTH:  # Scored on the next calendar month, so it overlaps nothing.
        return 1
    return math.ceil(12 * horizon.end / shortest_year)
