"""One entry point to the tests of this package."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.base.errors import InputError, Notice
from volcast.core.evaluation.density.distribution import Density
from volcast.core.evaluation.hypothesis.densities import corradi_swanson, kullback_leibler
from volcast.core.evaluation.hypothesis.dominance import loss_superiority
from volcast.core.evaluation.hypothesis.moments import granger, integrated_conditional_moment
from volcast.core.evaluation.hypothesis.nested import clark_mccracken, variance_inflation
from volcast.core.evaluation.hypothesis.options import (
    ForecastTestOptions,
    ForecastTestRow,
    ForecastTests,
    Inference,
    TestName,
)
from volcast.core.statistics.long_run import NEGLIGIBLE

FEWEST_PERIODS = 20
_PERIODS_A_HORIZON = 5
_LARGEST = 1e60
_MOST_INFLATION = 1.5
_ENCOMPASSES = "The further regressors of {model} add nothing to the forecasts of {benchmark}."
_NULLS = {
    "enc_t": _ENCOMPASSES,
    "enc_reg": _ENCOMPASSES,
    "enc_new": _ENCOMPASSES,
    "mse_t": "With its parameters known, {model} would have the same mean squared error as {benchmark}.",
    "granger": "The errors of {benchmark} are uncorrelated with the predictors.",
    "icm": "No function of the predictors, linear or not, is correlated with the errors of {benchmark}.",
    "klic": "The densities of {model} and {benchmark} are equally close to the true one.",
    "corradi_swanson": "No rival's predictive distribution is closer to the true one than that of {benchmark}.",
    "general_loss": "No rival beats {benchmark} under any loss that grows with the error on each side of zero.",
    "convex_loss": "No rival beats {benchmark} under any convex loss of the error.",
}


@dataclass
class _Sample:
    benchmark: str
    realized: FloatArray
    errors: dict[str, FloatArray]
    predictors: FloatArray | None
    regressors: FloatArray | None
    densities: dict[str, Density]
    warnings: list[Notice] = field(default_factory=list)


def run_forecast_tests(
    names: Sequence[str],
    realized: FloatArray,
    forecasts: FloatArray,
    options: ForecastTestOptions,
    predictors: Mapping[str, FloatArray] | None = None,
    benchmark_regressors: Mapping[str, FloatArray] | None = None,
    densities: Mapping[str, Density] | None = None,
) -> ForecastTests:
    """For one series: `realized[period]` and `forecasts[model, period]`, of any sign. NaN is missing.

    `predictors` and `benchmark_regressors` hold, for each period, what was known when its forecast was made.
    `densities` is by model. All tests use the periods in which every input has a value.
    """
    benchmark = _benchmark(names, list(densities or ()), options)
    sample = _sample(benchmark, names, realized, forecasts, predictors or {}, benchmark_regressors or {}, densities)
    periods, needed = len(sample.realized), max(FEWEST_PERIODS, _PERIODS_A_HORIZON * options.horizon_periods)
    if periods < needed or (options.block_length or 0) > periods / 2:
        detail = f"{periods} periods have every input, and the tests need {needed} and two of any `block_length`."
        raise InputError("too_little_overlap", detail)
    for name, column in zip(predictors or {}, () if sample.predictors is None else sample.predictors.T, strict=True):
        if column.std() <= NEGLIGIBLE * np.abs(column).max():
            raise InputError("constant_predictor", f"Predictor {name} does not vary. Leave it out.")

    lacking = _lacking(sample, options)
    chosen = options.tests or tuple(test for test, lack in lacking.items() if not lack)
    for test in chosen or ("general_loss",):
        if lacking[test]:
            raise InputError("missing_input", f"`{test}` needs {lacking[test]}.")
    rows = [
        ForecastTestRow(
            test=label,
            model=model,
            benchmark=benchmark,
            null_hypothesis=_NULLS[label].format(model=model, benchmark=benchmark),
            statistic=outcome.statistic,
            p_value=outcome.p_value,
            periods=periods,
            method=outcome.method,
        )
        for test in dict.fromkeys(chosen)
        for label, model, outcome in _run(test, sample, options)
    ]
    return ForecastTests(rows, list(dict.fromkeys(sample.warnings)))


def forecast_test_seconds(models: int, periods: int, options: ForecastTestOptions) -> float:
    """A rough cost of every test. The bootstraps of the two superiority tests make up most of it."""
    return options.draws * (3e-8 * periods * models + 2e-5 * sum(options.extra_parameters.values()))


def _run(test: TestName, sample: _Sample, options: ForecastTestOptions) -> Iterator[tuple[str, str | None, Inference]]:
    benchmark, own = sample.benchmark, sample.errors.get(sample.benchmark, np.empty(0))
    rivals = {name: density for name, density in sample.densities.items() if name != benchmark}
    if test == "clark_mccracken" and options.estimation_periods:
        for model, extra in options.extra_parameters.items():
            outcomes = clark_mccracken(own, sample.errors[model], extra, options.estimation_periods, options)
            yield from ((label, model, outcome) for label, outcome in outcomes.items())
            if variance_inflation(own, sample.errors[model]) > _MOST_INFLATION:
                detail = f"Errors are larger where {model} and {benchmark} disagree, so `enc_reg` and `enc_new` reject"
                sample.warnings.append(Notice("heteroskedastic_errors", f"{detail} too often. Rely on `enc_t`."))
    elif test in ("granger", "icm") and sample.predictors is not None:
        run = granger if test == "granger" else integrated_conditional_moment
        yield test, None, run(own, sample.predictors, sample.regressors, options)
        if sample.regressors is None or options.estimation_periods is None:
            detail = (
                "`granger` and `icm` take the benchmark's parameters as known. Give `estimation_periods` and its "
                "regressors to allow for their error, which matters most for a `fixed` scheme."
            )
            sample.warnings.append(Notice("estimation_error_ignored", detail))
    elif test == "klic":
        for model, rival in rivals.items():
            base = sample.densities[benchmark]
            yield test, model, kullback_leibler(sample.realized, rival, base, options)
    elif test == "corradi_swanson":
        yield test, None, corradi_swanson(sample.realized, list(rivals.values()), sample.densities[benchmark], options)
    else:
        others = np.array([errors for name, errors in sample.errors.items() if name != benchmark])
        yield test, None, loss_superiority(own, others, test == "convex_loss", options)


def _lacking(sample: _Sample, options: ForecastTestOptions) -> dict[TestName, str]:
    """What each test needs and was not given."""
    nested = options.extra_parameters and options.estimation_periods
    predictors = "" if sample.predictors is not None else "`predictors`"
    has_densities = sample.benchmark in sample.densities and len(sample.densities) > 1
    densities = "" if has_densities else f"`densities`, not samples or quantiles, for {sample.benchmark} and a rival"
    rival = "" if len(sample.errors) > 1 else "a rival to the benchmark"
    point = "" if sample.benchmark in sample.errors else "the benchmark among `forecasts`"
    return {
        "clark_mccracken": point or ("" if nested else "`extra_parameters` and `estimation_periods`"),
        "granger": point or predictors,
        "icm": point or predictors,
        "klic": densities,
        "corradi_swanson": densities,
        "general_loss": point or rival,
        "convex_loss": point or rival,
    }


def _benchmark(names: Sequence[str], densities: Sequence[str], options: ForecastTestOptions) -> str:
    known = [*names, *densities]
    if not known or len(set(names)) < len(names):
        raise InputError("invalid_request", "Give at least one forecast, and each its own name.")
    benchmark = known[0] if options.benchmark is None else options.benchmark
    if benchmark not in known:
        raise InputError("unknown_benchmark", f"`benchmark`: {benchmark!r:.70} is not among the forecasts.")
    for name in options.extra_parameters:
        if name not in names or name == benchmark:
            raise InputError("unknown_model", f"`extra_parameters`: {name!r:.70} is not one of the benchmark's rivals.")
    if options.extra_parameters and options.estimation_periods is None:
        raise InputError("missing_input", "`extra_parameters` needs `estimation_periods`.")
    return benchmark


def _sample(
    benchmark: str,
    names: Sequence[str],
    realized: FloatArray,
    forecasts: FloatArray,
    predictors: Mapping[str, FloatArray],
    regressors: Mapping[str, FloatArray],
    densities: Mapping[str, Density] | None,
) -> _Sample:
    densities = densities or {}
    inputs = {"`realized`": realized} | {f"Forecast {n}": row for n, row in zip(names, forecasts, strict=True)}
    inputs |= {f"Predictor {name}": column for name, column in predictors.items()}
    inputs |= {f"Regressor {name}": column for name, column in regressors.items()}
    for name, density in densities.items():
        if density.present.ndim:
            inputs[f"The density of {name}"] = np.where(density.present, 0.0, np.nan)
    for label, column in inputs.items():
        if column.shape != (len(realized),):
            raise InputError("length_mismatch", f"{label} must be one series of {len(realized)} values.")
        if (np.abs(column) > _LARGEST).any():
            raise InputError("invalid_value", f"{label} holds a value that is infinite or too large to square.")
    kept = ~np.isnan(np.array(list(inputs.values()))).any(axis=0)

    def table(columns: Mapping[str, FloatArray]) -> FloatArray | None:
        return np.column_stack(list(columns.values()))[kept] if columns else None

    errors = {name: (realized - row)[kept] for name, row in zip(names, forecasts, strict=True)}
    shown = {name: density.take(kept) for name, density in densities.items()}
    sample = _Sample(benchmark, realized[kept], errors, table(predictors), table(regressors), shown)
    if not kept.all():
        detail = f"{(~kept).sum()} of {len(kept)} periods lack an input, and were left out of the further tests."
        sample.warnings.append(Notice("periods_dropped", detail))
    return sample
