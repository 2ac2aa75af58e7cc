"""The engine: run a model over a batch of assets and origins. A live forecast is the case of one origin."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.base.calendar import to_date
from volcast.core.base.flags import Flag, Outcome
from volcast.core.data import marks
from volcast.core.data.batch import Batch, Reads
from volcast.core.data.daily import IMPLIED
from volcast.core.data.panel import PERCENT, follows_gap
from volcast.core.data.proxies import PROXIES, REQUIREMENTS, coverage, lapsed
from volcast.core.data.windows import WHOLE_HISTORY, Windows
from volcast.core.engine.doubts import (
    Reach,
    differs,
    finding_flags,
    flag_index,
    flag_indices,
    flag_market,
    lately_mended,
    material_factors,
    unclosed_bars,
)
from volcast.core.engine.events import CountedEvents, widened
from volcast.core.engine.explanation import Explanation
from volcast.core.engine.implied import implied_flags
from volcast.core.engine.peers import peer_doubts
from volcast.core.engine.sanity import (
    broken_down,
    forgets_storm,
    has_loose_level,
    inflated,
    last_month,
    misses_storm,
    outgrows_window,
    sanity_bounds,
    stands_still,
    strays,
)
from volcast.core.models.auto.pools import NOISE
from volcast.core.models.auto.prior import weighted_average
from volcast.core.models.base import DEFAULT_WINDOW, Breakdown, Describe, Fits, Model, Sample
from volcast.core.models.garch.extensions import RecursionModel
from volcast.core.statistics.blending import LEAST_ERROR

_GAP_DAYS = 7
_RECURSIONS = (
    "garch",
    "ms_garch",
    "factor_garch",
    "garch_midas",
    "realized_garch",
    "heavy",
    "mem",
    "realized_recursion",
)


@dataclass(frozen=True)
class ModelRun:
    """Arrays by [case of the batch, horizon]. A variance is decimal, finite and positive, or else NaN."""

    model: Model
    variance: FloatArray
    unclipped: FloatArray
    outcome: Outcome
    fitted: Sample | None
    fits: Fits
    fit_of: IntArray
    """For each case, the position in `fits` that its forecast came from, or -1."""
    reach: Reach | None = None
    events: CountedEvents | None = None
    explanation: Explanation | None = None
    used_vix: bool = False
    """Whether it chose to, for a wanted case."""

    @property
    def quantiles(self) -> FloatArray | None:
        """[case, horizon, level] of the variance, if they were asked for and the model has a density."""
        if not (self.fitted and self.fitted.batch.study.quantiles and self.model.has_density):
            return None
        ratios = np.maximum(self.fits.state["error_quantiles"][self.fit_of], LEAST_ERROR)
        if self.events:
            ratios = widened(ratios, self.events.factor, self.fitted.batch.study.quantiles)
        return self.variance[:, :, None] * ratios

    def describe(self) -> Describe:
        """(position in `fits`, slot) -> standard errors and the rest. Costs more than the fit itself."""
        assert self.fitted is not None, "nothing was fitted"
        return self.model.describe(self.fitted, self.fits)


def run_model(model: Model, batch: Batch) -> ModelRun:
    horizons, batch = batch.study.horizons, batch.drawn(batch.study.pool_size or model.pool_size)
    outcome = Outcome(len(batch), len(horizons))
    variance = np.full((len(batch), len(horizons)), np.nan)
    fit_of = np.full(len(batch), -1)
    if not len(batch):
        return ModelRun(model, variance, variance, outcome, None, Fits.blank((), 0), fit_of)
    lengths, fewest = model.own_windows(batch)
    length = model.window_length(batch.study.window)
    everything = Sample(batch, np.arange(len(batch)), _windows(batch, model.reads, lengths), length, horizons, outcome)
    _check(model, everything, lengths, fewest)
    reach = Reach.of(model, everything)
    doubted = _flag_findings(model, everything, reach)
    asked, usable = batch.wanted.copy(), everything.usable()
    asked[batch.twin[doubted]] = True
    if not np.count_nonzero(usable & batch.wanted):
        return ModelRun(model, variance, variance, outcome, None, Fits.blank((), 0), fit_of)

    wanted = (usable & asked).nonzero()[0]
    source = _refit_sources(batch, wanted, usable)
    to_fit = np.zeros(len(batch), dtype=np.bool_)
    to_fit[source] = True
    if model.pooled:
        to_fit |= usable & batch.pooled & np.isin(batch.group, batch.group[source])
    fitted = everything.take(to_fit.nonzero()[0])
    fits = model.fit(fitted)
    fit_of[wanted] = fitted.cases.searchsorted(source)
    if source is not wanted:
        outcome.failure[wanted] = outcome.failure[source]
        outcome.flags[wanted] |= outcome.flags[source] & Flag.FALLBACK
    if np.count_nonzero(fits.converged) < fits.converged.size:
        outcome.flags[wanted] |= np.where(fits.converged[fit_of[wanted]], 0, Flag.NOT_CONVERGED)

    ready = (everything.usable() & asked).nonzero()[0]
    breakdown = Breakdown(variance[ready])
    if len(ready):
        with np.errstate(all="ignore"):  # Whatever is not finite becomes a failure below.
            breakdown = model.breakdown(everything.take(ready), fits[fit_of[ready]])
        variance[ready] = breakdown.variance
    unclipped = np.where(np.isfinite(variance), variance, np.nan) / PERCENT**2
    if model.family in _RECURSIONS and not model.forecasts_proxy and len(ready):
        _flag_unchanged_prices(model, everything, ready)
    if model.sanity_filter is not False and not batch.study.paper_floor:
        _replace_broken(model, everything, variance, reach)
        # Without its mean correction a model does not forecast the mean, so it cannot be judged by one.
        if model.family in _RECURSIONS and getattr(model, "mean_correction", True) and len(ready):
            variance[ready] = _mend_recursion(model, everything.take(ready), variance[ready], fits[fit_of[ready]])
    if model.filtered:
        variance = _clip(model, everything, variance)
    _refuse_unusable(everything, variance, asked)
    variance = np.where((outcome.failure < 0) & asked[:, None], variance / PERCENT**2, np.nan)
    run = _with_grounds(ModelRun(model, variance, unclipped, outcome, fitted, fits, fit_of, reach), breakdown, ready)
    if len(doubted):
        _flag_material_doubts(run, doubted, batch.twin[doubted], material_factors(batch, doubted))
        variance[~batch.wanted] = np.nan
    return run


def _with_grounds(run: ModelRun, breakdown: Breakdown, cases: IntArray) -> ModelRun:
    """With what the model says of these cases, and the flags of the optional inputs that it read."""
    assert run.fitted is not None
    batch, factor = run.fitted.batch, breakdown.event_factor
    if IMPLIED in run.model.optional_inputs and IMPLIED in batch.study.panel.names:
        run.outcome.flags[:] |= implied_flags(batch.study.panel, batch.row)[:, None]
    with_vix = cases[:0] if breakdown.used_vix is None else cases[breakdown.used_vix.any(axis=1) & batch.wanted[cases]]
    if len(with_vix) and batch.study.found_vix:
        flag_index(batch, run.outcome, batch.study.found_vix, with_vix)
    return replace(
        run,
        events=None if factor is None else CountedEvents.of(batch, cases, factor),
        explanation=Explanation.of(breakdown, cases, run.variance) if batch.study.explain else None,
        used_vix=bool(len(with_vix)),
    )


def _windows(batch: Batch, reads: Reads, lengths: IntArray) -> Windows:
    distinct = set(lengths.tolist())
    windows = batch.windows(reads, max(distinct))
    if len(distinct) == 1:
        return windows
    return replace(windows, start=np.maximum(windows.start, windows.end - lengths))


def _refit_sources(batch: Batch, cases: IntArray, usable: BoolArray) -> IntArray:
    """For each case, the first of the same asset in its run of origins. A twin takes that one's twin."""
    if (runs := batch.origins.fit_run) is None:
        return cases
    own = cases[batch.wanted[cases]]
    key = batch.asset[own] * (runs.max() + 1) + runs[batch.origin[own]]
    _, first, run = np.unique(key, return_index=True, return_inverse=True)
    source, sources = own[first[run]], np.arange(len(batch))
    sources[own] = source
    has_twin, of_source = batch.twin[own] >= 0, batch.twin[source]
    sources[batch.twin[own[has_twin]]] = np.where((of_source >= 0) & usable[of_source], of_source, source)[has_twin]
    return sources[cases]


def _flag_findings(model: Model, sample: Sample, reach: Reach) -> IntArray:
    """Gives the wanted cases that have a doubted day within the model's reach."""
    batch, key = sample.batch, (reach.first.tobytes(), reach.concern.tobytes())
    found = batch.shared(("found", key), lambda: reach.found(batch))
    flags = batch.shared(("findings", key), lambda: finding_flags(batch.study.panel, found, reach.first, batch.row))
    sample.outcome.flags[:] |= flags[:, None]
    if model.reads == "proxy":
        zeros = np.where(batch.proxy == PROXIES.index("range"), marks.ZERO_RANGE, marks.ZERO_RV)
        sample.flag(((found & zeros) > 0) & ~sample.noisy, Flag.ZERO_VARIANCE_DAYS)
    if "market" in model.needs and batch.study.market:
        flag_market(sample)
    if batch.study.mended_indices:
        flag_indices(model, sample)
    return (batch.wanted & (batch.twin >= 0) & ((found & marks.DOUBTED) > 0)).nonzero()[0]


def _flag_material_doubts(run: ModelRun, doubted: IntArray, twins: IntArray, factors: FloatArray) -> None:
    moved = differs(np.sqrt(run.variance[doubted]), np.sqrt(run.variance[twins]), factors[:, None])
    run.outcome.flags[doubted] |= moved * Flag.MOVED_VARIANCE
    if (quantiles := run.quantiles) is not None:
        moved |= differs(np.sqrt(quantiles[doubted]), np.sqrt(quantiles[twins]), factors[:, None, None]).any(axis=2)
    run.outcome.flags[doubted] |= moved * Flag.SUSPECT_DATA


def _check(model: Model, sample: Sample, lengths: IntArray, fewest: IntArray) -> None:
    """Fail the cases that the model cannot work on, and flag what is odd about the others."""
    batch, windows, outcome = sample.batch, sample.windows, sample.outcome
    needed = np.maximum(fewest, batch.study.min_observations)
    for series, cases in batch.by_series(model.reads):
        covered = batch.shared(
            ("coverage", model.reads, series), partial(coverage, batch.study.panel, series, batch.row[cases])
        )
        absent = (covered.count == 0) | np.isnan(windows.scale[cases])
        if series not in ("returns", "squared_returns"):
            outcome.flags[cases[windows.zeros[cases] > 0]] |= Flag.ZERO_VARIANCE_DAYS
        if not np.count_nonzero(absent | (covered.count < needed[cases]) | ~covered.fresh):
            continue
        subject = model.label if series == "returns" else f"{model.label} on proxy {series}"
        outcome.reject(
            cases[absent], "missing_input", f"{subject} needs {REQUIREMENTS[series]}; there are none up to the origin."
        )
        short = ~absent & (covered.count < needed[cases])
        for least in set(needed[cases[short]].tolist()):
            own = short & (needed[cases] == least)
            outcome.reject_by(cases[own], covered.count[own], "too_short", partial(_too_short, subject, least))
        late = ~absent & ~covered.fresh
        last_days = batch.study.panel.days[covered.observed[covered.end[late] - 1]]
        outcome.reject_by(cases[late], last_days, "stale_input", partial(_stale_input, subject, REQUIREMENTS[series]))

    if sample.window_length < model.minimum:
        detail = f"`window` is {sample.window_length} days, and {model.label} needs at least {model.minimum}."
        outcome.reject(sample.cases, "window_too_short", detail)
    detail = f"The months of {model.label} hold too few observations of this series. Use a longer span, or a `window`."
    sample.reject(lengths < fewest, "window_too_short", detail)
    sample.reject(
        (windows.constant & (windows.length > 1)) | (windows.scale == 0) | ~(windows.mean**2 + windows.variance > 0),
        "constant_series",
        f"The series is constant over the window of {model.label}, so it has no volatility to estimate. "
        "Check the feed for a repeated value.",
    )
    sample.flag(batch.stale, Flag.STALE)
    outcome.flags[:] |= batch.shared("no close", lambda: unclosed_bars(batch))[:, None]
    sample.flag(peer_doubts(batch) > 0, Flag.SUSPECT_DATA)
    if model.reads == "proxy" and not batch.study.proxy:
        sample.flag(batch.shared("lapsed", lambda: lapsed(batch.study.panel, batch.row, batch.proxy)), Flag.GAPS)
    sample.flag(batch.shared(("gaps", model.reads, lengths.tobytes()), lambda: _has_gaps(batch, windows)), Flag.GAPS)
    if sample.window_length != WHOLE_HISTORY:
        sample.flag(windows.length < lengths, Flag.SHORT_HISTORY)


def _too_short(subject: str, needed: int, count: int) -> str:
    return f"{subject} needs at least {needed} observations up to the origin, and has {count}. Send a longer history."


def _stale_input(subject: str, requirement: str, last_day: int) -> str:
    return f"{subject} needs {requirement} up to the origin, but they end on {to_date(last_day)}."


def _has_gaps(batch: Batch, windows: Windows) -> BoolArray:
    """Windows that skip a day with a missing value, or more than a week of the calendar."""
    if not len(windows.rows):
        return np.zeros(len(windows), dtype=np.bool_)
    first = windows.rows[np.minimum(windows.start, len(windows.rows) - 1)]
    holes = follows_gap(windows.days, _GAP_DAYS)
    has_hole = holes.searchsorted(windows.end) > holes.searchsorted(windows.start + 1, side="right")
    return np.asarray((batch.row - first >= windows.length) | has_hole)


def _replace_broken(model: Model, sample: Sample, variance: FloatArray, reach: Reach) -> None:
    """In place, by a weighted average of past variances. A floor would make the asset the calmest of all."""
    windows = sample.windows
    broken = variance <= 0
    if model.direct and model.filtered:
        broken = broken_down(windows, variance, sample.horizons)
        broken |= misses_storm(last_month(windows), variance, sample.horizons, lately_mended(sample.batch, reach))
    if not np.count_nonzero(broken):
        return
    for case, column in np.argwhere(broken).tolist():
        values, noise = windows.values[windows.span(case)], NOISE[sample.batch.proxy[case]]
        values, noise = (values, noise) if model.reads == "proxy" else (values**2, NOISE.max())
        variance[case, column] = windows.scale[case] * weighted_average(values, sample.horizons[column], noise)
    sample.outcome.flags[broken] |= Flag.FALLBACK | Flag.CLIPPED
    if broken[sample.batch.wanted].any():
        detail = (
            f"{model.label} forecast a variance below zero, or far below any that the asset has lately had. Rows "
            "flagged `fallback` take a weighted average of past variances. A model in logs does not break down so."
        )
        sample.outcome.warn("model_broke_down", detail)


def _flag_unchanged_prices(model: Model, sample: Sample, cases: IntArray) -> None:
    returns = sample.windows if model.reads == "returns" else sample.batch.windows("returns", sample.window_length)
    still = cases[stands_still(returns, getattr(model, "distribution", "normal"))[cases]]
    if not len(still):
        return
    sample.outcome.flags[still] |= Flag.ZERO_VARIANCE_DAYS
    if np.count_nonzero(sample.batch.wanted[still]):
        detail = (
            f"In rows of {model.label} flagged `zero_variance_days`, the price is unchanged on many days, as with thin "
            "trading, filled days or coarse ticks. That misleads the fit, and under `t` or `skew_t` the forecast can "
            "be several times too high. Leave out the days without a trade, or use the `normal` distribution."
        )
        sample.outcome.warn("unchanged_prices", detail)


def _mend_recursion(model: Model, sample: Sample, variance: FloatArray, fits: Fits) -> FloatArray:
    """With a weighted average of past variances where a forecast misses a storm, or a doubtful one strays."""
    horizons, none, power = sample.horizons, np.zeros(len(sample), dtype=np.bool_), 1 if model.forecasts_proxy else 2
    windows = sample.windows
    if model.reads == "proxy" and not model.forecasts_proxy:
        windows = sample.batch.windows("returns", sample.window_length).take(sample.cases)
    flags, month = sample.outcome.flags[sample.cases], last_month(windows) ** power
    if isinstance(model, RecursionModel) or model.family == "garch_midas":
        flags[outgrows_window(windows, power, variance, horizons)] |= Flag.NON_STATIONARY
        sample.outcome.flags[sample.cases] = flags
    fragile = runaway = none[:, None]
    if isinstance(model, RecursionModel):
        fragile, runaway = model.fragile(fits)[:, None], flags & Flag.NON_STATIONARY > 0
    missed = misses_storm(month, variance, horizons, none) | forgets_storm(month, variance, horizons)
    loose = has_loose_level(fits, getattr(model, "distribution", "normal"))[:, None]
    doubtful = fragile | runaway | missed | loose
    if not np.count_nonzero(doubtful):
        return variance
    average, noise = variance.copy(), np.where(model.forecasts_proxy, NOISE[sample.batch.proxy], NOISE.max())
    for case in np.flatnonzero(doubtful.any(axis=1)).tolist():
        own = windows.scale[case] * windows.values[windows.span(case)] ** power
        average[case] = [weighted_average(own, horizon, noise[sample.cases[case]]) for horizon in horizons]
    astray = strays(variance, average)
    broken = (missed & (variance < average)) | (fragile & astray)
    flags = np.where(broken, flags & ~int(Flag.NON_STATIONARY), flags)
    broken |= (runaway & astray) | (loose & inflated(month, variance, average))
    sample.outcome.flags[sample.cases] = np.where(broken, flags | Flag.FALLBACK | Flag.CLIPPED, flags)
    if broken[sample.batch.wanted[sample.cases]].any():
        detail = (
            f"{model.label} was fitted so that it ignores, soon forgets, overstates or runs away with large moves, and "
            "its forecast is far from the asset's recent variance. Rows flagged `fallback` take a weighted average of "
            "past variances."
        )
        sample.outcome.warn("model_broke_down", detail)
    return np.where(broken, average, variance)


def _clip(model: Model, sample: Sample, variance: FloatArray) -> FloatArray:
    batch = sample.batch
    length = sample.window_length if sample.window_length > 252 or model.direct else DEFAULT_WINDOW
    clipped = variance.copy()
    for column, horizon in enumerate(sample.horizons):

        def bounds(reads: Reads, column: int = column) -> FloatArray:
            windows = batch.windows(reads, length)
            if reads == "returns":
                windows = windows.with_values(windows.values**2, windows.scale)
            return np.array(sanity_bounds(windows, sample.horizons[column]))

        limits = batch.shared(("bounds", "proxy", length, horizon), partial(bounds, "proxy"))
        # A close-to-close forecast is never judged by an intraday proxy.
        unfit = ((batch.proxy == PROXIES.index("rv")) | np.isnan(limits[1])) & (not model.forecasts_proxy)
        if unfit.any():
            of_returns = batch.shared(("bounds", "returns", length, horizon), partial(bounds, "returns"))
            limits = np.where(unfit, of_returns, limits)
        forecast = variance[:, column]
        outside = np.isfinite(forecast) & ((forecast < limits[0]) | (forecast > limits[1]))
        clipped[outside, column] = np.clip(forecast, *limits)[outside]
        sample.flag(outside, Flag.CLIPPED, column)
    return clipped


def _refuse_unusable(sample: Sample, variance: FloatArray, asked: BoolArray) -> None:
    for column in range(variance.shape[1]):
        forecast = variance[:, column]
        sample.reject(
            forecast <= 0,
            "non_positive_forecast",
            "The model forecasts a variance of zero or less. Turn `sanity_filter` on, or use a model in logs.",
            column,
        )
        sample.reject(
            ~(forecast < 1e12) & asked,
            "estimation_failed",
            "The fit gives no finite forecast on this window. Check the data for outliers, or use a simpler model.",
            column,
        )
