"""Score, rank and test distribution forecasts on their common sample."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.base.errors import InputError, Notice
from volcast.core.evaluation.density.calibration import (
    FEWEST_TO_TEST,
    BreachCount,
    count_breaches,
    period_means,
    uniformity,
)
from volcast.core.evaluation.density.distribution import Distribution
from volcast.core.evaluation.density.empirical import Quantiles
from volcast.core.evaluation.density.forecasts import WrittenForecast
from volcast.core.evaluation.density.options import ScoringOptions
from volcast.core.evaluation.density.results import DensityComparison, ForecastScore, ScoreStanding
from volcast.core.evaluation.density.rules import score
from volcast.core.evaluation.sample import benchmark_among
from volcast.core.statistics.long_run import NEGLIGIBLE
from volcast.core.statistics.pairwise import diebold_mariano


def score_forecasts(
    realized: FloatArray,
    forecasts: Mapping[str, Distribution | WrittenForecast],
    options: ScoringOptions | None = None,
    noisy_realized: FloatArray | None = None,
) -> DensityComparison:
    """Compare `forecasts` of `realized`, which is ``[period]`` or ``[period, asset]`` in order of time; NaN is missing.

    Scores are averaged across the assets and then tested over time, so assets that move together are not taken for
    independent evidence. `noisy_realized` is a second proxy of the same outcomes, under which the forecasts are
    ranked again on the same cells (Kleen, 2020, section 3.4.3).
    """
    options = options or ScoringOptions()
    proxies = {"realized": realized} | ({} if noisy_realized is None else {"noisy_realized": noisy_realized})
    _check_proxies(proxies)
    given = {name: _distribution(name, forecast, realized.shape) for name, forecast in forecasts.items()}
    names = list(given)
    scored, warnings = _common_cells(proxies, given)
    benchmark = benchmark_among(options.benchmark, names, names)
    common = {name: forecast.take(scored) for name, forecast in given.items()}
    scores = [
        np.array([_period_scores(name, common[name], proxy, outcomes, scored, options) for name in names])
        for proxy, outcomes in proxies.items()
    ]
    standings = [_standings(table, benchmark, options) for table in scores]

    results, outcome = [], realized[scored]
    for position, (name, forecast) in enumerate(common.items()):
        pit = _table(forecast.pit(outcome, np.random.default_rng(options.seed)), scored)
        intervals, tails = _coverage(forecast, outcome, scored, options)
        asked = ((options.intervals, intervals), (options.tails, tails))
        if untold := sorted(
            {level for levels, told in asked for level in set(levels) - {one["level"] for one in told}}
        ):
            detail = f"{name} lacks the quantiles, or enough draws, to test coverage at {', '.join(map(str, untold))}."
            warnings.append(Notice("level_not_given", detail))
        results.append(
            ForecastScore(
                model=name,
                score=options.score,
                benchmark=names[benchmark],
                **standings[0][position],
                noisy=standings[1][position] if noisy_realized is not None else None,
                pit=uniformity(pit, options.pit_bins, options.horizon_periods),
                intervals=intervals,
                tails=tails,
            )
        )

    ranks = [[standing["rank"] for standing in table] for table in standings]
    return DensityComparison(
        benchmark=names[benchmark],
        best=names[ranks[0].index(1)],
        results=results,
        same_ranking=None if noisy_realized is None else ranks[0] == ranks[1],
        observations=len(outcome),
        scored_periods=np.flatnonzero(scored.reshape(len(scored), -1).any(axis=1)),
        period_scores=scores[0],
        warnings=warnings + _notices(common, scores[0].shape[1], options),
    )


@contextmanager
def _naming(model: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(error.code, f"Forecast {model!r}: {error.detail}") from None


def _check_proxies(proxies: Mapping[str, FloatArray]) -> None:
    shape = proxies["realized"].shape
    for name, outcomes in proxies.items():
        if outcomes.shape != shape or len(shape) not in (1, 2):
            detail = (
                f"`{name}` has shape {outcomes.shape}. Proxies are all [period] or all [period, asset], of one size."
            )
            raise InputError("unequal_lengths", detail)
        if np.isinf(outcomes).any():
            raise InputError("invalid_realized", f"`{name}` is infinite at {_place(np.isinf(outcomes))}.")


def _distribution(name: str, forecast: Distribution | WrittenForecast, shape: tuple[int, ...]) -> Distribution:
    with _naming(name):
        distribution = forecast if isinstance(forecast, Distribution) else forecast.distribution()
        if (cells := distribution.present.shape) not in ((), shape):
            raise InputError("unequal_lengths", f"It is for outcomes of shape {cells}, and `realized` has {shape}.")
    return distribution


def _common_cells(
    proxies: Mapping[str, FloatArray], forecasts: Mapping[str, Distribution]
) -> tuple[BoolArray, list[Notice]]:
    if not forecasts:
        raise InputError("invalid_models", "Give at least one forecast.")
    shape = proxies["realized"].shape
    present = {f"`{name}`": ~np.isnan(outcomes) for name, outcomes in proxies.items()}
    present |= {repr(name): np.broadcast_to(forecast.present, shape) for name, forecast in forecasts.items()}
    scored, offered = np.all([*present.values()], axis=0), np.any([*present.values()], axis=0)
    lacking = {name: int((offered & ~cells).sum()) for name, cells in present.items()}
    causes = "; ".join(f"{name} lacks {count:,}" for name, count in lacking.items() if count)
    if not scored.any():
        raise InputError("no_common_sample", f"No outcome has every proxy and forecast: {causes or 'all are empty'}.")
    detail = f"Distributions are compared on the {scored.sum():,} outcomes they share: {causes}."
    return scored, [Notice("common_sample", detail)] if causes else []


def _period_scores(
    name: str, forecast: Distribution, proxy: str, outcomes: FloatArray, scored: BoolArray, options: ScoringOptions
) -> FloatArray:
    """A score that is not finite is refused, not dropped: dropping it would spare the forecast its worst miss."""
    with _naming(name), np.errstate(all="ignore"):
        cells = score(forecast, outcomes[scored], options)
        wrong = np.zeros_like(scored)
        wrong[scored] = ~np.isfinite(cells * cells.size)  # Their sum must be finite too.
        if wrong.any():
            detail = (
                f"Its `{options.score}` score is not finite at {_place(wrong)}, where `{proxy}` is "
                f"{outcomes[wrong][0]:g}. Check the units; `crps` can score an outcome that a forecast rules out."
            )
            raise InputError("infinite_score", detail)
    return period_means(_table(cells, scored))


def _standings(scores: FloatArray, benchmark: int, options: ScoringOptions) -> list[ScoreStanding]:
    means, horizon = scores.mean(axis=1), options.horizon_periods
    standings = []
    for model, mean in enumerate(means.tolist()):
        paired = model != benchmark and scores.shape[1] >= FEWEST_TO_TEST * horizon
        test = diebold_mariano(scores[model], scores[benchmark], horizon, options.lags) if paired else None
        rank = 1 + int((means < mean - NEGLIGIBLE * abs(mean)).sum())
        statistic, p_value = (test.statistic, test.p_value) if test else (None, None)
        standings.append(ScoreStanding(rank=rank, mean_score=mean, dm_statistic=statistic, dm_p_value=p_value))
    return standings


def _coverage(
    forecast: Distribution, outcome: FloatArray, scored: BoolArray, options: ScoringOptions
) -> tuple[list[BreachCount], list[BreachCount]]:
    """Of the intervals and of the tails, at the levels that the forecast gives."""

    def counted(level: float, breached: BoolArray, probability: float) -> BreachCount:
        table = _table(breached.astype(np.float64), scored)
        return BreachCount(level=level, **count_breaches(table, probability, options.horizon_periods))

    intervals, tails = [], []
    for level in dict.fromkeys(options.intervals):
        low, high = forecast.quantile((1 - level) / 2), forecast.quantile((1 + level) / 2)
        if not np.isnan(low + high).any():
            intervals.append(counted(level, (outcome < low) | (outcome > high), round(1 - level, 15)))
    for level in dict.fromkeys(options.tails):
        if not np.isnan(limit := forecast.quantile(level)).any():
            breached = outcome < limit if level <= 0.5 else outcome > limit
            tails.append(counted(level, breached, min(level, round(1 - level, 15))))
    return intervals, tails


def _notices(forecasts: Mapping[str, Distribution], periods: int, options: ScoringOptions) -> list[Notice]:
    notices = []
    if periods < (needed := FEWEST_TO_TEST * options.horizon_periods):
        notices.append(Notice("too_few_periods", f"The tests need {needed} periods and there are {periods}."))
    if len({tuple(f.levels.tolist()) if isinstance(f, Quantiles) else () for f in forecasts.values()}) > 1:
        detail = "The CRPS of quantiles depends on their levels. To rank forecasts fairly, give all at the same levels."
        notices.append(Notice("mixed_quantile_levels", detail))
    return notices


def _table(cells: FloatArray, scored: BoolArray) -> FloatArray:
    """``[period, asset]``, with NaN outside the sample."""
    table = np.full(scored.shape, np.nan)
    table[scored] = cells
    return table.reshape(len(table), -1)


def _place(cells: BoolArray) -> str:
    position = zip(("period", "asset"), np.argwhere(cells)[0].tolist(), strict=False)
    return ", ".join(f"{axis} {index}" for axis, index in position) + " (counting from 0)"
