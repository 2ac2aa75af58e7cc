"""One ticker's predictions, scores and monthly sums, as the rows of an answer."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray
from volcast.core.base.calendar import iso_dates, period_end, period_of, period_start
from volcast.core.base.errors import Notice
from volcast.core.research.factors.series import weekday_through
from volcast.core.research.prediction.learners import Learner
from volcast.core.research.prediction.scoring import direction_figures, error_figures
from volcast.core.research.prediction.walk import Walk, nonsense, walk_forward
from volcast.operations.common.schemas import Json

RETURN_COLUMNS = ("id", "model", "origin", "date", "prediction", "direction", "probability_up", "filtered", "realized")
_ERRORS = ("msfe", "relative_msfe", "dm_statistic", "dm_p_value")
_UNTESTED = ("msfe", "relative_msfe", "directional_accuracy", "share_up")


@dataclass(frozen=True)
class Ticker:
    symbol: str
    days: DayArray
    returns: FloatArray
    walk: Walk
    notices: list[Notice]


@dataclass
class TickerRows:
    results: list[Json] = field(default_factory=list)
    predictions: list[Json] = field(default_factory=list)
    monthly_results: list[Json] = field(default_factory=list)
    monthly_sums: list[Json] = field(default_factory=list)


def ticker_rows(ticker: Ticker, learners: Sequence[Learner], nonsense_filter: bool) -> TickerRows:
    """The first learner is the benchmark."""
    rows, origins = TickerRows(), ticker.walk.origins
    actual = ticker.walk.outcomes[origins]
    scored = ~np.isnan(actual)
    runs = [walk_forward(ticker.walk, learner) for learner in learners]
    benchmark = runs[0][0]
    for learner, (predicted, setting) in zip(learners, runs, strict=True):
        filtered = np.zeros(len(origins), dtype=np.bool_)
        if nonsense_filter and not learner.classifies and learner.name != "random_walk":
            filtered = nonsense(predicted, ticker.returns, origins)
            predicted = np.where(filtered, benchmark, predicted)
        rises = predicted > (0.5 if learner.classifies else 0.0)
        rows.predictions += _daily(ticker, learner, predicted, rises, filtered)
        if not scored.any():
            continue
        errors = error_figures(predicted[scored], benchmark[scored], actual[scored], 1)
        rows.results.append(
            {
                "id": ticker.symbol,
                "model": learner.label,
                "periods": int(scored.sum()),
                **(dict.fromkeys(_ERRORS) if learner.classifies else errors),
                **direction_figures(rises[scored], actual[scored] > 0, 1),
                "filtered": int(filtered[scored].sum()),
                "tuned": setting,
            }
        )
        if not learner.classifies:
            _add_months(rows, ticker, learner.label, predicted, benchmark)
    return rows


def _daily(
    ticker: Ticker, learner: Learner, predicted: FloatArray, rises: BoolArray, filtered: BoolArray
) -> list[Json]:
    dates, realized = [*iso_dates(ticker.days), None], [*ticker.returns.tolist(), None]
    symbol, label, classifies = ticker.symbol, learner.label, learner.classifies
    has_probability = classifies and learner.name != "support_vector"
    return [
        {
            "id": symbol,
            "model": label,
            "origin": dates[origin],
            "date": dates[origin + 1],
            "prediction": None if classifies else value,
            "direction": "up" if up else "down",
            "probability_up": value if has_probability else None,
            "filtered": replaced,
            "realized": realized[origin + 1],
        }
        for origin, value, up, replaced in zip(
            ticker.walk.origins.tolist(), predicted.tolist(), rises.tolist(), filtered.tolist(), strict=True
        )
    ]


def _add_months(rows: TickerRows, ticker: Ticker, label: str, predicted: FloatArray, benchmark: FloatArray) -> None:
    """Only months that have ended, and in which every day was predicted."""
    daily = np.full((3, len(ticker.days) + 1), np.nan)
    daily[:2, ticker.walk.origins + 1], daily[2, :-1] = (predicted, benchmark), ticker.returns
    months, first = np.unique(period_of(ticker.days, "monthly"), return_index=True)
    sums = np.add.reduceat(daily[:, :-1], first, axis=1)
    whole = ~np.isnan(sums[0])
    whole[-1] &= weekday_through(ticker.days[-1:])[0] == weekday_through(period_end(months[-1:], "monthly"))[0]
    if not whole.any():
        return
    own, base, actual = sums[:, whole]
    names = {"id": ticker.symbol, "model": label}
    figures = error_figures(own, base, actual, None) | direction_figures(own > 0, actual > 0, None)
    rows.monthly_results.append({**names, "periods": len(own), **{key: figures[key] for key in _UNTESTED}})
    starts = iso_dates(period_start(months[whole], "monthly"))
    rows.monthly_sums += [
        {**names, "month": month, "sum_of_daily_predictions": total, "realized": outcome}
        for month, total, outcome in zip(starts, own.tolist(), actual.tolist(), strict=True)
    ]
