"""One ticker's predictions, scores and monthly sums, as the rows of an answer."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray
from volcast.core.base.calendar import iso_dates, period_end, period_of, period_start
from volcast.core.base.errors import Notice
from volcast.core.research.factors.series import weekday_through
from volcast.core.research.prediction.learners import Learner
from volcast.core.research.prediction.scoring import accuracy, score
from volcast.core.research.prediction.walk import Walk, nonsense, walk_forward
from volcast.operations.research.predictions.answers import MonthlySum, MonthlySumScore, ReturnPrediction, ReturnScore


@dataclass(frozen=True)
class Ticker:
    symbol: str
    days: DayArray
    returns: FloatArray
    walk: Walk
    notices: list[Notice]


@dataclass
class TickerRows:
    results: list[ReturnScore] = field(default_factory=list)
    predictions: list[ReturnPrediction] = field(default_factory=list)
    monthly_results: list[MonthlySumScore] = field(default_factory=list)
    monthly_sums: list[MonthlySum] = field(default_factory=list)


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
        sizes = None if learner.classifies else predicted[scored]
        scores = score(learner.label, sizes, rises[scored], benchmark[scored], actual[scored], 1)
        rows.results.append(
            ReturnScore(id=ticker.symbol, **scores, filtered=int(filtered[scored].sum()), tuned=setting)
        )
        if not learner.classifies:
            _add_months(rows, ticker, learner.label, predicted, benchmark)
    return rows


def _daily(
    ticker: Ticker, learner: Learner, predicted: FloatArray, rises: BoolArray, filtered: BoolArray
) -> list[ReturnPrediction]:
    dates, realized = iso_dates(ticker.days), [*ticker.returns.tolist(), None]
    symbol, label, classifies = ticker.symbol, learner.label, learner.classifies
    has_probability = classifies and learner.name != "support_vector"
    return [
        {
            "id": symbol,
            "model": label,
            "origin": dates[origin],
            "date": dates[origin + 1] if origin + 1 < len(dates) else None,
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
    rows.monthly_results.append(MonthlySumScore(id=ticker.symbol, **accuracy(label, own, own > 0, base, actual)))
    starts = iso_dates(period_start(months[whole], "monthly"))
    rows.monthly_sums += [
        {"id": ticker.symbol, "model": label, "month": month, "sum_of_daily_predictions": total, "realized": outcome}
        for month, total, outcome in zip(starts, own.tolist(), actual.tolist(), strict=True)
    ]
