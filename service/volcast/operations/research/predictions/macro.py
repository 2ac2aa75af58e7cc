"""Predictions of a monthly series, and their scores."""

import math

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray
from volcast.core.base.calendar import iso_dates, period_end, period_of, period_start, to_date, to_day
from volcast.core.base.errors import InputError, Notice
from volcast.core.research.factors.releases import release_days
from volcast.core.research.prediction.macro import MacroRun, MacroStudy, predict_macro
from volcast.core.research.prediction.monthly import MonthlySource
from volcast.core.research.prediction.scoring import direction_tests, score
from volcast.core.statistics.long_run import NEGLIGIBLE
from volcast.operations.common.schemas import listed
from volcast.operations.common.service import Service
from volcast.operations.research.factors.sources import Stored, last_release, read_sources, refuse_endless
from volcast.operations.research.predictions.answers import MacroPrediction, MacroPredictionAnswer, MacroScore
from volcast.operations.research.predictions.requests import MacroPredictionRequest, MonthlySeries


def macro_predictions(
    service: Service, request: MacroPredictionRequest, version: int | None = None
) -> MacroPredictionAnswer:
    stored, study, origins = plan_macro(service, request, version)
    service.refuse_if_slow(_seconds(study, origins))
    run = predict_macro(study, origins)
    made = ~np.isnan(run.predictions[:, :, 0])
    if not made.any():
        causes = "; ".join(f"at {count}, {cause}" for cause, count in run.obstacles.most_common())
        detail = f"None of the {len(origins)} origins up to {to_date(origins[-1])} allows a prediction: {causes}."
        raise InputError("too_little_overlap", detail)

    months = period_of(origins, "monthly")
    targets = months[:, None] + np.array(study.horizons)
    latest = study.target.known_on(int(origins[-1]), final=True)
    realized = latest.at(targets) if latest else np.full(targets.shape, np.nan)
    if request.outcome == "first_release":
        realized = np.array([[run.first_release.get(month, np.nan) for month in row] for row in targets.tolist()])
    origin_dates = iso_dates(origins)
    rows: list[MacroPrediction] = [
        {
            "model": label,
            "origin": origin_dates[origin],
            "horizon": study.horizons[step],
            "date": to_date(period_start(targets[origin, step : step + 1], "monthly")[0]).isoformat(),
            "prediction": float(run.predictions[origin, step, model]),
            "realized": None if math.isnan(realized[origin, step]) else float(realized[origin, step]),
            "lags": int(run.lags[origin, step, model, 0]),
            "predictor_lags": int(run.lags[origin, step, model, 1]),
        }
        for origin, step in np.argwhere(made).tolist()
        for model, label in enumerate(study.labels)
    ]
    results = _scores(study, run, realized, made & ~np.isnan(realized))
    notices = _notices(request, study, run, origins, made.sum(axis=1) > 0)
    if absent := [str(horizon) for horizon, own in zip(study.horizons, made.T, strict=True) if not own.any()]:
        detail = f"There is too little history for any prediction at these `horizons`: {listed(absent)}."
        notices.append(Notice("horizons_skipped", detail))
    return {"kind": "macro", "results": results, "predictions": rows, **stored.provenance(notices)}


def _seconds(study: MacroStudy, origins: DayArray) -> float:
    reading = sum(3e-4 + 2e-8 * len(source.indicator.rows.days) for source in (study.target, *study.sources))
    widths = [study.max_lags + study.max_predictor_lags * len(columns) for columns in ((), *study.models.values())]
    rows = study.window or len(origins)
    fitting = sum(4e-5 + 2e-9 * rows * width**2 * study.max_predictor_lags for width in widths)
    return len(origins) * (reading + len(study.horizons) * fitting)


def plan_macro(
    service: Service, request: MacroPredictionRequest, version: int | None
) -> tuple[Stored, MacroStudy, DayArray]:
    distinct = {one.model_dump_json(): one for model in request.models for one in model.predictors}
    stored = read_sources(service, request, [request.target, *distinct.values()], request.as_of, version)

    def monthly(series: MonthlySeries) -> MonthlySource:
        return MonthlySource(stored.series(series), series.transform, series.aggregate)

    study = MacroStudy(
        monthly(request.target),
        [monthly(one) for one in distinct.values()],
        {m.alias: [list(distinct).index(one.model_dump_json()) for one in m.predictors] for m in request.models},
        sorted(set(request.horizons)),
        None if request.window == "all" else request.window,
        request.fewest_months,
        request.max_lags,
        request.max_predictor_lags,
        request.criterion,
    )
    end = to_day(request.as_of) if request.as_of else last_release(study.target.indicator)
    sources = (study.target, *study.sources)
    for source in sources:
        known = source.known_on(end, final=False)
        values = known.values[~np.isnan(known.values)] if known else np.empty(0)
        if len(values) > 1 and values.std() <= NEGLIGIBLE * np.abs(values).max():
            detail = f"{source.indicator.name} does not vary from month to month, after its transform."
            raise InputError("constant_predictor", f"{detail} Leave it out, or change the `transform`.")
    first = max(int(release_days(source.indicator).min()) for source in sources)
    if request.start and to_day(request.start) > end:
        raise InputError("invalid_request", f"`start` is after the last origin, {to_date(end)}.")
    first = max(first, to_day(request.start)) if request.start else first
    months = np.arange(*period_of(np.array([first, end]), "monthly"))
    origins = np.append(period_end(months, "monthly"), end)
    refuse_endless(_seconds(study, origins), "Use fewer models, horizons or lags, or a later `start`.")
    return stored, study, origins


def _scores(study: MacroStudy, run: MacroRun, realized: FloatArray, scored: BoolArray) -> list[MacroScore]:
    results = []
    for step, horizon in enumerate(study.horizons):
        if not (rows := scored[:, step]).any():
            continue
        actual, predicted, latest = realized[rows, step], run.predictions[rows, step].T, run.latest[rows]
        # An outcome is unknown for the horizon and for the delay in publishing it, and errors overlap for both.
        overlap = horizon + int(np.median(run.behind[rows]))
        for label, own in zip(study.labels, predicted, strict=True):
            change, robust = direction_tests(own >= latest, actual >= latest, overlap)
            results.append(
                MacroScore(
                    **score(label, own, own > 0, predicted[0], actual, overlap),
                    horizon=horizon,
                    change_accuracy=float(np.mean((own >= latest) == (actual >= latest))),
                    change_pt_p_value=change.p_value if change else None,
                    change_robust_pt_p_value=robust,
                )
            )
    return results


def _notices(
    request: MacroPredictionRequest, study: MacroStudy, run: MacroRun, origins: DayArray, made: BoolArray
) -> list[Notice]:
    notices = []
    skipped = ~made & (np.logical_or.accumulate(made) | (request.start is not None))
    if skipped.any():
        days = iso_dates(origins[skipped])
        detail = f"{len(days)} origins from {days[0]} to {days[-1]} have no prediction. The causes, over all origins: "
        notices.append(Notice("origins_skipped", detail + "; ".join(run.obstacles) + "."))
    target = study.target.indicator
    if target.frequency == "monthly" and not target.has_vintages:
        detail = f"{target.name} has no vintages. If it is ever revised, these predictions saw the revised values."
        notices.append(Notice("revised_data", detail))
    return notices
