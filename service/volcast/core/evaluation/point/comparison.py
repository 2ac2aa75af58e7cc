"""The comparison of forecasts: every statistic and test, on their common sample."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray, IntArray
from volcast.core.base.calendar import period_of
from volcast.core.base.errors import InputError, Notice
from volcast.core.evaluation.point.confidence_set import confidence_set_p_values
from volcast.core.evaluation.point.mincer_zarnowitz import mincer_zarnowitz
from volcast.core.evaluation.point.options import EvaluationOptions
from volcast.core.evaluation.point.ranking import loss_ratios, top_rates, unbeaten_rates, win_rates
from volcast.core.evaluation.point.results import Comparison, Evaluation, ModelScore, SuperiorityTests
from volcast.core.evaluation.point.superiority import (
    reality_check,
    subsample_length,
    subsampling_test,
    superior_predictive_ability,
)
from volcast.core.evaluation.sample import SampleCoverage, benchmark_among, common_sample
from volcast.core.statistics.blocks import Blocks, choose_blocks
from volcast.core.statistics.bootstrap import resample
from volcast.core.statistics.long_run import NEGLIGIBLE
from volcast.core.statistics.losses import loss_of
from volcast.core.statistics.pairwise import diebold_mariano, giacomini_white

# Both count stretches as long as the horizon, which is what the tests have to work with.
_FEWEST_TO_TEST = 10
_FEWEST_TO_TRUST = 50
_FEWEST_FOR_CROSS_SECTION = 3


@dataclass(frozen=True)
class _Scores:
    """`realized` and `scored` are ``[period, asset]``; `forecasts` and `losses` ``[model, period, asset]``.

    Every period has a scored cell, and `losses` is zero in the other cells.
    """

    realized: FloatArray
    scored: BoolArray
    forecasts: FloatArray
    losses: FloatArray
    years: IntArray | None = None

    def during(self, periods: IntArray) -> "_Scores":
        years = None if self.years is None else self.years[periods]
        return _Scores(
            self.realized[periods], self.scored[periods], self.forecasts[:, periods], self.losses[:, periods], years
        )

    def by_instance(self) -> FloatArray | None:
        """``[model, instance]``. An instance is a stock in a calendar year."""
        if self.years is None:
            return None
        first = np.unique(self.years, return_index=True)[1]
        return np.add.reduceat(self.losses, first, axis=1)[:, np.logical_or.reduceat(self.scored, first)]

    def by_period(self) -> FloatArray:
        return np.asarray(self.losses.sum(axis=2) / self.scored.sum(axis=1))


def evaluate_forecasts(
    models: Sequence[str],
    realized: FloatArray,
    forecasts: FloatArray,
    options: EvaluationOptions | None = None,
    splits: Mapping[str, BoolArray] | None = None,
    origins: DayArray | None = None,
) -> Evaluation:
    """Compare `forecasts` ``[model, period, asset]`` of `realized` ``[period, asset]``, for one horizon.

    Periods are in order of time; NaN is missing; one series is the one-asset case. Each statistic rests on the periods'
    mean losses across stocks (Conrad, Kleen and Lönn, 2023, equation 1), so stocks that move together are not taken for
    independent evidence. Each of `splits`, a mask ``[period]``, is also compared alone if it has anything to score.
    """
    options = options or EvaluationOptions()
    sample = common_sample(models, realized, forecasts, options.loss)
    names = [name for name, compared in zip(models, sample.compared, strict=True) if compared]
    benchmark = benchmark_among(options.benchmark, names, models)
    periods = np.flatnonzero(sample.scored.any(axis=1))
    scores = _score(realized[periods], forecasts[np.ix_(sample.compared, periods)], sample.scored[periods], options)
    if origins is not None:
        scores = replace(scores, years=period_of(origins[periods], "monthly") // 12)
    overall = _compare(names, benchmark, scores, options)
    by_split = {}
    for name, mask in (splits or {}).items():
        if mask.shape != (len(realized),):
            raise InputError("unequal_lengths", f"Split {name!r} has {mask.size} periods, not {len(realized)}.")
        if mask[periods].any():
            by_split[name] = _compare(names, benchmark, scores.during(np.flatnonzero(mask[periods])), options)
    warnings = _sample_notices(sample.coverage) + overall.warnings
    return Evaluation(
        names[benchmark], overall, by_split, sample.coverage, sample.scored, periods, scores.by_period(), warnings
    )


def _score(realized: FloatArray, forecasts: FloatArray, scored: BoolArray, options: EvaluationOptions) -> _Scores:
    realized = np.where(scored, realized, np.nan)
    threshold: FloatArray | float = options.threshold or 0.0
    if options.loss == "elementary" and options.threshold is None:
        across_stocks = scored.sum(axis=1).max() >= _FEWEST_FOR_CROSS_SECTION
        threshold = np.nanquantile(realized, options.threshold_quantile, 1 if across_stocks else None, keepdims=True)
    with np.errstate(all="ignore"):  # Cells outside the sample may hold anything, and overflow is refused below.
        losses = np.where(scored, loss_of(options.loss, realized, forecasts, threshold), 0.0)
        total = losses.sum()
    if not np.isfinite(total):
        raise InputError(
            "loss_overflow",
            f"The `{options.loss}` loss is too large to compute. Check the units of the forecasts and `realized`.",
        )
    return _Scores(realized, scored, forecasts, np.maximum(losses, 0.0, out=losses))


def _compare(names: list[str], benchmark: int, scores: _Scores, options: EvaluationOptions) -> Comparison:
    losses = scores.by_period()
    periods, horizon = losses.shape[1], options.horizon_periods
    means = losses.mean(axis=1)
    ratios = loss_ratios(losses, benchmark)
    wins, best, top4 = win_rates(losses, benchmark), top_rates(losses, 1), top_rates(losses, 4)
    by_asset = scores.losses.sum(axis=1)[:, scores.scored.any(axis=0)]
    asset_wins, asset_best, asset_top4 = win_rates(by_asset, benchmark), top_rates(by_asset, 1), top_rates(by_asset, 4)
    instance_wins = None if (instances := scores.by_instance()) is None else unbeaten_rates(instances)
    over_time = mincer_zarnowitz(scores.realized, scores.forecasts, scores.scored)
    across = mincer_zarnowitz(scores.realized.T, scores.forecasts.transpose(0, 2, 1), scores.scored.T)
    testable = periods >= _FEWEST_TO_TEST * horizon
    mcs, superiority = _joint_tests(losses.T, benchmark, options) if testable else (None, None)
    results = []
    for model, name in enumerate(names):
        paired = testable and model != benchmark
        equal = diebold_mariano(losses[model], losses[benchmark], horizon, options.lags) if paired else None
        conditional = giacomini_white(losses[model], losses[benchmark], horizon) if paired else None
        results.append(
            ModelScore(
                model=name,
                rank=1 + int((means < means[model] * (1 - NEGLIGIBLE)).sum()),
                mean_loss=float(means[model]),
                loss_ratio=float(means[model] / means[benchmark]) if ratios.size else None,
                mean_ratio=float(ratios[model].mean()) if ratios.size else None,
                median_ratio=float(np.median(ratios[model])) if ratios.size else None,
                win_rate=float(wins[model]),
                asset_win_rate=float(asset_wins[model]),
                best_rate=float(best[model]),
                top4_rate=float(top4[model]),
                mz_r2=over_time[model].r_squared,
                mz_intercept=over_time[model].intercept,
                mz_slope=over_time[model].slope,
                cross_sectional_mz_r2=across[model].r_squared,
                dm_statistic=equal.statistic if equal else None,
                dm_p_value=equal.p_value if equal else None,
                gw_statistic=conditional.statistic if conditional else None,
                gw_p_value=conditional.p_value if conditional else None,
                mcs_p_value=None if mcs is None else float(mcs[model]),
                in_mcs=mcs is None or bool(mcs[model] >= 1 - options.confidence),
                asset_best_rate=float(asset_best[model]),
                asset_top4_rate=float(asset_top4[model]),
                instance_win_rate=None if instance_wins is None else float(instance_wins[model]),
            )
        )
    warnings = _length_notices(periods, horizon) + _ratio_notices(scores.scored, periods - ratios.shape[1])
    untested = [
        row["model"]
        for row in results
        if None in (row["dm_p_value"], row["gw_p_value"]) and row["model"] != names[benchmark]
    ]
    if testable and untested:
        detail = f"The losses of {', '.join(untested)} vary too little against the benchmark's for every pairwise test."
        warnings.append(Notice("no_variation", detail))
    return Comparison(periods, names[int(means.argmin())], results, superiority, warnings)


def _joint_tests(losses: FloatArray, benchmark: int, options: EvaluationOptions) -> tuple[FloatArray, SuperiorityTests]:
    """The confidence set's p-values and the tests against the benchmark, from one bootstrap of ``[period, model]``."""
    # A split can be shorter than the length asked for, and a block as long as the sample resamples nothing.
    length = options.block_length and min(options.block_length, len(losses) / 2)
    blocks = choose_blocks(losses, options.horizon_periods, length)
    if not options.finite_sample_correction:
        blocks = Blocks(blocks.length)
    resampled = resample(losses, blocks, options.draws, options.seed)
    run = subsample_length(len(losses), options.horizon_periods)
    return confidence_set_p_values(resampled, options.statistic), SuperiorityTests(
        reality_check_p_value=reality_check(resampled, benchmark),
        spa_p_value=superior_predictive_ability(resampled, benchmark),
        subsampling_p_value=subsampling_test(losses, benchmark, run),
        block_length=blocks.length,
        subsample_length=run,
    )


def _length_notices(periods: int, horizon: int) -> list[Notice]:
    if periods < _FEWEST_TO_TEST * horizon:
        detail = f"The tests need {_FEWEST_TO_TEST * horizon} periods and there are {periods}, so none was run"
        return [Notice("too_few_periods", f"{detail} and no model is ruled out of the confidence set.")]
    if periods < _FEWEST_TO_TRUST * horizon:
        detail = f"With {periods} periods, under {_FEWEST_TO_TRUST * horizon}, p-values are rough and may be too small."
        if horizon > 1:
            detail += (
                f" Giacomini-White's is instead too large: it rests on only {periods // horizon} outcomes that do not "
                "overlap, and seldom rejects, so a high `gw_p_value` is no evidence that the models are equal."
            )
        return [Notice("short_sample", detail)]
    return []


def _ratio_notices(scored: BoolArray, perfect_periods: int) -> list[Notice]:
    notices = []
    if perfect_periods:
        detail = (
            f"The benchmark's loss is zero in {perfect_periods} periods, which the mean and median ratio leave out."
        )
        notices.append(Notice("zero_benchmark_loss", detail))
    if scored.sum(axis=1).min() < _FEWEST_FOR_CROSS_SECTION:
        detail = "With so few stocks in a period, one near hit by the benchmark can swamp `mean_ratio`."
        notices.append(Notice("unstable_mean_ratio", f"{detail} Read `loss_ratio`, the ratio of mean losses."))
    return notices


def _sample_notices(coverage: SampleCoverage) -> list[Notice]:
    notices = []
    if left_out := coverage["models_without_forecasts"]:
        detail = f"Left out, having no forecast that can be scored: {', '.join(left_out)}."
        notices.append(Notice("model_without_forecasts", detail))
    causes = {
        "with no realized variance": coverage["dropped_no_realized"],
        "with a realized variance of zero, which this loss cannot score": coverage["dropped_zero_realized"],
        "that some model did not forecast": coverage["dropped_missing_forecast"],
    }
    if dropped := "; ".join(f"{count:,} {cause}" for cause, count in causes.items() if count):
        detail = f"Models are compared on the {coverage['observations']:,} observations they share."
        notices.append(Notice("common_sample", f"{detail} Dropped: {dropped}."))
    return notices
