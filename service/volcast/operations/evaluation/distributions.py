"""Scoring distribution forecasts, and a backtest's quantiles and value at risk."""

import numpy as np
from scipy.special import ndtri

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.base.errors import InputError, Notice
from volcast.core.data.batch import Horizon
from volcast.core.evaluation.density.calibration import count_breaches
from volcast.core.evaluation.density.comparison import score_forecasts
from volcast.core.evaluation.density.empirical import Quantiles
from volcast.core.evaluation.density.normals import LogNormal
from volcast.core.evaluation.density.options import MOST_LEVELS, ScoreChoice, ScoringOptions
from volcast.core.evaluation.density.results import DensityComparison
from volcast.operations.backtests.stored import RowQuery, StoredRun
from volcast.operations.evaluation.comparison import of_horizon
from volcast.operations.evaluation.grid import read_tables
from volcast.operations.evaluation.schemas import DistributionRow, RiskRow
from volcast.operations.forecasting.risk import distribution_tables
from volcast.store.results import Part

_ENOUGH_LEVELS = 9


def scoring_options(choices: ScoreChoice, benchmark: str | None, horizon_periods: int) -> ScoringOptions:
    """From those of a request's fields that the scoring has too."""
    given = choices.model_dump(include=set(ScoringOptions.model_fields))
    return ScoringOptions(**given | {"benchmark": benchmark, "horizon_periods": horizon_periods})


def distribution_rows(comparison: DensityComparison, horizon: Horizon | None = None) -> list[DistributionRow]:
    return [DistributionRow(**result, **of_horizon(horizon)) for result in comparison.results]


def ranking_notices(comparison: DensityComparison) -> list[Notice]:
    detail = "The distribution forecasts rank differently under the noisier proxy, so their order is in doubt."
    return comparison.warnings + [Notice("ranking_depends_on_proxy", detail)] * (comparison.same_ranking is False)


def score_quantiles(
    run: StoredRun, horizon: Horizon, origins: DayArray, query: RowQuery, options: ScoringOptions
) -> tuple[list[DistributionRow], list[Notice]]:
    if not run.request.quantiles:
        if options.score == "crps":
            return [], []
        raise InputError("no_quantiles", f"`score`: {options.score} needs a backtest that was run with `quantiles`.")
    column, (levels, places) = run.request.spans.index(horizon), np.unique(run.request.quantiles, return_index=True)

    def variances(part: Part) -> list[FloatArray]:
        quantiles = [one.quantiles[:, column, places].T for one in part.results.forecasts if one.quantiles is not None]
        outcomes = [part.outcomes[name][:, column] for name in ("realized", "noisy_realized")]
        return list(run.request.years(part.results.cases) * np.vstack([*outcomes, *quantiles]))

    tables = np.sqrt(read_tables(run, origins, query, variances, len(levels))[1])
    by_model = zip(run.labels(query), np.split(tables[2:], (len(tables) - 2) // len(levels)), strict=True)
    quantiles = {name: Quantiles(levels, np.moveaxis(own, 0, -1)) for name, own in by_model if not np.isnan(own).all()}
    realized, noisy = tables[:2]
    # Squared returns are no second opinion on themselves, and a density on the positive numbers cannot score a zero.
    useless = np.isnan(noisy).all() or np.allclose(noisy, realized, equal_nan=True)
    second = None if useless or (options.score != "crps" and (noisy == 0).any()) else noisy

    central = tuple(
        round(1 - 2 * low, 12) for low in levels.tolist() if low < 0.5 and np.isclose(levels, 1 - low).any()
    )
    outer = tuple(sorted(sorted(levels.tolist(), key=lambda level: -abs(level - 0.5))[:MOST_LEVELS]))
    by_crps = dict.fromkeys(ScoreChoice.model_fields) | {"score": "crps"}
    tested = options.model_copy(update=by_crps | {"intervals": central[:MOST_LEVELS], "tails": outer})
    comparison, notices = score_forecasts(realized, quantiles, tested, second), []
    if options.score != "crps":
        densities = {name: _log_normal(own, options.score) for name, own in quantiles.items()}
        scored = score_forecasts(realized, densities, options, second)
        for row, own in zip(scored.results, comparison.results, strict=True):
            row["pit"], row["intervals"], row["tails"] = own["pit"], own["intervals"], own["tails"]
        comparison = scored
        notices.append(Notice("fitted_density", "The score is that of a log-normal fitted to each row's quantiles."))
    elif len(levels) < _ENOUGH_LEVELS:
        detail = (
            f"The CRPS rests on {len(levels)} quantiles. Run the backtest with {_ENOUGH_LEVELS} or more to rank by it."
        )
        notices.append(Notice("few_quantiles", detail))
    return distribution_rows(comparison, horizon), ranking_notices(comparison) + notices


def _log_normal(forecast: Quantiles, score: str) -> LogNormal:
    """By least squares of the log quantiles on the normal's."""
    if len(forecast.levels) < 2:
        raise InputError("no_quantiles", f"`score`: {score} needs a backtest with at least two `quantiles`.")
    normal, logs = ndtri(forecast.levels), np.log(forecast.values)
    centred = normal - normal.mean()
    scale = np.maximum(logs @ centred / (centred @ centred), 1e-6)
    return LogNormal(logs.mean(axis=-1) - scale * normal.mean(), scale)


def count_losses(
    run: StoredRun, horizon: Horizon, origins: DayArray, query: RowQuery, horizon_periods: int
) -> list[RiskRow]:
    if not run.request.risk_levels:
        return []
    column, levels, labels = run.request.spans.index(horizon), run.request.risk_levels, run.labels(query)

    def losses(part: Part) -> list[FloatArray]:
        found = distribution_tables(part.results, run.request.spans, run.request.years(part.results.cases))
        limits = np.array([found[field][:, :, column] for field in ("value_at_risk", "expected_shortfall")])
        return [-part.outcomes["realized_return"][:, column], *limits.swapaxes(0, 1).reshape(limits.shape[1], -1).T]

    tables = read_tables(run, origins, query, losses, 2 * len(levels))[1]
    lost, span, rows = tables[0], of_horizon(horizon), []
    limits, shortfalls = tables[1:].reshape(2, len(labels), len(levels), *lost.shape)
    for model, place in np.ndindex(len(labels), len(levels)):
        limit, level = limits[model, place], levels[place]
        if (known := ~np.isnan(lost + limit)).any():
            breached = lost > limit
            counted = count_breaches(np.where(known, breached, np.nan), round(1 - level, 15), horizon_periods)
            expected = shortfalls[model, place][breached]
            ratio = float(np.mean(lost[breached] / expected)) if len(expected) and expected.all() else None
            rows.append(RiskRow(model=labels[model], **span, level=level, **counted, shortfall_ratio=ratio))
    return rows
