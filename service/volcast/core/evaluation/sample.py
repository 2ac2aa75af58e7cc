"""The cells on which every model can be scored, and an account of the others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volcast.core.base.answers import Answer
from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.base.errors import InputError
from volcast.core.statistics.losses import Loss, takes_logs

USUAL_BENCHMARK = "hist_12m"


class SampleCoverage(Answer):
    """An observation is one asset in one period."""

    periods: int
    """Periods with something scored."""
    assets: int
    """Assets with something scored."""
    observations: int
    """Those that every model forecast, and that were scored."""
    dropped_periods: int
    """Periods with nothing scored."""
    dropped_no_realized: int
    """Observations with no realized variance, mostly because the horizon is not over."""
    dropped_zero_realized: int
    """Observations with a realized variance of zero, under a loss that takes its log."""
    dropped_missing_forecast: int
    """Observations that some model did not forecast."""
    missing_by_model: dict[str, int]
    """Who lacked those. The counts may overlap."""
    models_without_forecasts: list[str]
    """Left out altogether."""


@dataclass(frozen=True)
class CommonSample:
    """`compared` ``[model]`` marks the models with forecasts, `scored` ``[period, asset]`` the cells they share."""

    compared: BoolArray
    scored: BoolArray
    coverage: SampleCoverage


def common_sample(models: Sequence[str], realized: FloatArray, forecasts: FloatArray, loss: Loss) -> CommonSample:
    """The sample of `realized` ``[period, asset]`` and `forecasts` ``[model, period, asset]``; NaN is missing."""
    check_forecast_shape(models, forecasts, realized.shape, "realized")
    impossible = np.isinf(realized) | ((realized < 0) & (loss != "se"))
    _refuse(impossible, realized, "invalid_realized", "`realized`", "a variance or missing (`se` takes any sign)")
    present = ~np.isnan(forecasts)
    known = ~np.isnan(realized)
    usable = realized > 0 if takes_logs(loss) else known
    compared = np.asarray((present & usable).any(axis=(1, 2)))
    if not compared.any():
        raise InputError(
            "nothing_to_evaluate",
            f"No forecast has a {'positive ' if takes_logs(loss) else ''}realized variance to be scored against. "
            "Check that the horizons have ended and that the two line up.",
        )
    offered = present.any(axis=0)
    scored = present[compared].all(axis=0) & usable
    missing = {models[m]: int((usable & offered & ~present[m]).sum()) for m in np.flatnonzero(compared).tolist()}
    if not scored.any():
        raise InputError(
            "no_common_sample",
            "There is no period and asset that every model forecasts, so they cannot be compared. "
            f"Leave out {max(missing, key=missing.__getitem__)!r}, which lacks the most.",
        )
    for model in np.flatnonzero(compared).tolist():
        _check_forecast(models[model], forecasts[model], scored, loss)
    periods = int(scored.any(axis=1).sum())
    coverage = SampleCoverage(
        periods=periods,
        assets=int(scored.any(axis=0).sum()),
        observations=int(scored.sum()),
        dropped_periods=len(scored) - periods,
        dropped_no_realized=int((offered & ~known).sum()),
        dropped_zero_realized=int((offered & known & ~usable).sum()),
        dropped_missing_forecast=int((offered & usable & ~scored).sum()),
        missing_by_model={name: count for name, count in missing.items() if count},
        models_without_forecasts=[models[model] for model in np.flatnonzero(~compared).tolist()],
    )
    return CommonSample(compared, scored, coverage)


def check_forecast_shape(models: Sequence[str], forecasts: FloatArray, shape: tuple[int, ...], other: str) -> None:
    """Refuse forecasts that are not one ``[period, asset]`` table of `shape` for each of the distinct `models`."""
    if len(models) == 0 or len(set(models)) < len(models):
        raise InputError("invalid_models", "Give at least one model, and each a name of its own.")
    if len(shape) != 2 or forecasts.shape != (len(models), *shape):
        raise InputError(
            "unequal_lengths",
            f"`forecasts` has shape {forecasts.shape} for {len(models)} models, and `{other}` {shape}. "
            "They must be [model, period, asset] and [period, asset], with missing values to fill any gaps.",
        )


def benchmark_among(benchmark: str | None, compared: Sequence[str], models: Sequence[str]) -> int:
    """The benchmark's place in `compared`, which are those of `models` that have forecasts."""
    if benchmark is None:
        return compared.index(USUAL_BENCHMARK) if USUAL_BENCHMARK in compared else 0
    if benchmark not in compared:
        cause = "has no usable forecasts" if benchmark in models else "is not one of the models"
        detail = f"`benchmark` {benchmark!r:.80} {cause}. Choose from {', '.join(compared)}."
        raise InputError("unknown_benchmark", detail)
    return compared.index(benchmark)


def _check_forecast(model: str, forecast: FloatArray, scored: BoolArray, loss: Loss) -> None:
    """An impossible forecast is refused, not dropped: dropping it would spare the model its worst miss."""
    wrong, need = np.isinf(forecast), "finite"
    if takes_logs(loss):
        wrong, need = wrong | (forecast <= 0), f"positive and finite under `{loss}` (`se` takes any sign)"
    elif loss == "sdls":
        wrong, need = wrong | (forecast < 0), "finite and not negative under `sdls` (`se` takes any sign)"
    _refuse(wrong & scored, forecast, "invalid_forecast", f"The forecast of {model!r}", need)


def _refuse(wrong: BoolArray, values: FloatArray, code: str, subject: str, need: str) -> None:
    if wrong.any():
        period, asset = np.argwhere(wrong)[0].tolist()
        place = f"period {period}" + (f", asset {asset}" if values.shape[1] > 1 else "")
        detail = f"{subject} is {values[period, asset]:g} at {place} (counting from 0), but must be {need}."
        raise InputError(code, detail, period=period, asset=asset)
