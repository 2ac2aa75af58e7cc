"""The daily series that only intraday prices give: truncated RV, and continuous and jump correlations."""

import numpy as np
from pydantic import Field

from volcast.core.base.answers import Answer
from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.base.errors import InputError, Notice
from volcast.core.data.indicator import UNDATED_RELEASE, Indicator, IndicatorRows
from volcast.core.data.panel import PERCENT
from volcast.core.realized.covariance import realized_covariance
from volcast.ingest.common.options import IntradayOptions
from volcast.ingest.intraday.daily_measures import DailyMeasures
from volcast.ingest.intraday.files import read_intraday
from volcast.operations.common.names import checked_name
from volcast.operations.common.schemas import Json, Symbol, WarningRow, listed, warning_rows
from volcast.operations.common.service import Service
from volcast.operations.data.indicators import StoredSeries, store_indicator
from volcast.store.database import DATA_LOCK
from volcast.store.versions import latest_version


class IntradayFactorOptions(IntradayOptions):
    market: Symbol | None = Field(None, description="The symbol in the file that the others' correlations are with.")


class IntradayFactorAnswer(Answer):
    indicators: list[StoredSeries]
    """`SYMBOL:truncated_rv`, in percent squared; and with a `market`, `SYMBOL:MARKET:continuous_correlation` and
    `SYMBOL:MARKET:jump_correlation`."""
    understood: Json
    """How the file was read."""
    warnings: list[WarningRow]
    """What was left out, or looks wrong."""


def store_intraday_factors(service: Service, content: bytes, options: IntradayFactorOptions) -> IntradayFactorAnswer:
    data, market = read_intraday(content, options), options.market
    if market and market not in data.measures:
        raise InputError("unknown_symbol", f"`market`: {market} is not in the file: {listed(list(data.measures))}.")
    series: dict[str, tuple[DayArray, FloatArray]] = {}
    notices = list(data.warnings)
    for symbol, daily in data.measures.items():
        series[f"{symbol}:truncated_rv"] = daily.table.days, PERCENT**2 * daily.table.column("truncated_rv")
        if market and symbol != market:
            days, continuous, jump = _correlations(daily, data.measures[market])
            series[f"{symbol}:{market}:continuous_correlation"] = days, continuous
            series[f"{symbol}:{market}:jump_correlation"] = days, jump
            if not len(days):
                detail = (
                    f"{symbol} and {market} share no complete day, at one `interval`, after the jump test's first "
                    f"{options.jump_window} returns. Send more days, or lower `jump_window`."
                )
                notices.append(Notice("no_correlations", detail))

    indicators = []
    for name, (days, values) in series.items():
        if (given := ~np.isnan(values)).any():
            rows = IndicatorRows(days[given], np.full(given.sum(), UNDATED_RELEASE), values[given])
            indicators.append(Indicator(checked_name(name.replace("/", "-")), "daily", None, rows))
    if not indicators:
        raise InputError("no_data", "The file has no complete day. Check `timezone`, and `calendar` or `session`.")
    with service.database.write(DATA_LOCK) as connection:
        since = latest_version(connection)
        stored = [store_indicator(connection, indicator, "factor", since=since) for indicator in indicators]
    return {"indicators": stored, "understood": data.understood, "warnings": warning_rows(notices)}


def _correlations(asset: DailyMeasures, market: DailyMeasures) -> tuple[DayArray, FloatArray, FloatArray]:
    """Only on days when both were tested for jumps throughout: an untested day would pass for one without any."""
    days, own, theirs = np.intersect1d(asset.table.days, market.table.days, return_indices=True)
    tested = ~np.isnan(asset.table.column("jumps")[own] + market.table.column("jumps")[theirs])
    tested &= asset.interval == market.interval
    parts = np.empty((2, tested.sum()))
    for place, rows in enumerate(zip(own[tested].tolist(), theirs[tested].tolist(), strict=True)):
        pair = [(one, slice(*one.bounds[row : row + 2])) for one, row in zip((asset, market), rows, strict=True)]
        day = realized_covariance(np.array([o.returns[s] for o, s in pair]), np.array([o.jumps[s] for o, s in pair]))
        parts[:, place] = day.continuous_correlation[0, 1], day.jump_correlation[0, 1]
    return days[tested], parts[0], parts[1]
