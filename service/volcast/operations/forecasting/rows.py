"""Forecast arrays as the rows of an answer."""

from collections.abc import Sequence
from typing import Literal, NotRequired

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.base.calendar import iso_dates
from volcast.core.base.errors import InputError, Notice
from volcast.core.base.flags import Flag, flag_names
from volcast.core.data.batch import Horizon
from volcast.core.data.proxies import PROXIES, Proxy
from volcast.core.engine.results import Cases, Results
from volcast.operations.common.answers import Answer, AnyAnswer, IsoDate
from volcast.operations.forecasting.grounds import Grounds, add_grounds
from volcast.operations.forecasting.risk import distribution_tables, nulls_for_nan

FORECAST_COLUMNS = (
    *("id", "model", "origin", "horizon_start", "horizon_end", "variance", "volatility", "proxy", "basis"),
    *("flags", "unclipped_variance"),
)
YEAR_COLUMN = "periods_per_year"
"""Last in CSV, so that the columns before it keep their places."""


class ForecastRow(Grounds):
    id: str
    """The series' id, or the symbol."""
    model: str
    """The alias, or else the name."""
    origin: IsoDate | None
    """The asset's last day with data. Null for a series without dates."""
    horizon_start: int
    """The first day forecast, counted from the origin."""
    horizon_end: int
    """The last day forecast."""
    variance: float
    """Mean daily variance of decimal log returns over the horizon."""
    volatility: float
    """Annualised: 0.18 is 18% a year."""
    periods_per_year: float
    """What it was annualised by: the request's, or else the asset's own."""
    proxy: Proxy
    """The asset's daily variance proxy."""
    basis: Literal["close_to_close", "intraday"]
    """`intraday` where the forecast rests on RV as given, which leaves out the overnight move."""
    flags: Sequence[str]
    """Any of `stale`, `gaps`, `short_history`, `zero_variance_days`, `clipped`, `not_converged`, `fallback`,
    `non_stationary`, `screened` and `suspect_data`."""
    unclipped_variance: NotRequired[float | None]
    """On a `clipped` row, what the model gave. Null if that was not positive."""
    volatility_quantiles: NotRequired[list[float | None] | None]
    """For each of `quantiles`: of the annualised volatility that the proxy will show over the horizon."""
    value_at_risk: NotRequired[list[float | None] | None]
    """For each of `risk_levels`: the fraction of value lost over the horizon's days, not annualised."""
    expected_shortfall: NotRequired[list[float | None] | None]
    """For each of `risk_levels`: the mean loss beyond the value at risk."""


class FailureRow(Answer):
    id: str
    """The series' id, or the symbol."""
    model: str
    """The alias, or else the name."""
    code: str
    """Stable, for programs."""
    detail: str
    """The cause, and how to mend it."""
    origin: NotRequired[IsoDate | None]
    """Where the asset has one."""
    horizon_start: NotRequired[int | None]
    """Given when only some horizons failed."""
    horizon_end: NotRequired[int | None]
    """Given when only some horizons failed."""


def origin_dates(cases: Cases, undated: Sequence[int]) -> list[str | None]:
    without = set(undated)
    return [None if a in without else day for a, day in zip(cases.asset.tolist(), iso_dates(cases.day), strict=True)]


def forecast_rows(
    results: Results, ids: Sequence[str], horizons: Sequence[Horizon], years: FloatArray, undated: Sequence[int] = ()
) -> list[ForecastRow]:
    """In order of case, model and horizon. `years` are by case."""
    if not results.forecasts:
        return []
    variance = np.array([forecasts.variance for forecasts in results.forecasts]).swapaxes(0, 1)
    cells = (variance == variance).nonzero()
    flags = np.array([forecasts.flags for forecasts in results.forecasts]).swapaxes(0, 1)[cells]
    intraday = np.array([forecasts.intraday for forecasts in results.forecasts]).T[cells[:2]]
    names = [ids[asset] for asset in results.cases.asset.tolist()]
    origins, proxies = origin_dates(results.cases, undated), [PROXIES[code] for code in results.cases.proxy.tolist()]
    labels = [forecasts.label for forecasts in results.forecasts]
    columns = (*cells, variance[cells], np.sqrt(years[cells[0]] * variance[cells]), flags, intraday)
    periods = years.tolist()
    rows: list[ForecastRow] = [
        {
            "id": names[case],
            "model": labels[model],
            "origin": origins[case],
            "horizon_start": horizons[horizon][0],
            "horizon_end": horizons[horizon][1],
            "variance": daily,
            "volatility": annual,
            "periods_per_year": periods[case],
            "proxy": proxies[case],
            "basis": "intraday" if session_only else "close_to_close",
            "flags": flag_names(bits),
        }
        for case, model, horizon, daily, annual, bits, session_only in zip(*(c.tolist() for c in columns), strict=True)
    ]
    for row in (flags & int(Flag.CLIPPED)).nonzero()[0].tolist():
        unclipped = float(results.forecasts[cells[1][row]].unclipped[cells[0][row], cells[2][row]])
        rows[row]["unclipped_variance"] = unclipped if unclipped > 0 else None
    for field, table in distribution_tables(results, horizons, years).items():
        for entry, levels in zip(rows, nulls_for_nan(table[cells]), strict=True):
            entry[field] = levels
    add_grounds(rows, results, cells, years)
    return rows


def failure_rows(
    results: Results, ids: Sequence[str], horizons: Sequence[Horizon], undated: Sequence[int] = ()
) -> list[FailureRow]:
    """One for each case and model, or for each horizon where the horizons fared differently."""
    rows: list[FailureRow] = []
    if not any(np.count_nonzero(forecasts.failure >= 0) for forecasts in results.forecasts):
        return rows
    origins = origin_dates(results.cases, undated)
    failed = np.stack([(forecasts.failure >= 0).any(axis=1) for forecasts in results.forecasts], axis=1)
    for case, model in np.argwhere(failed).tolist():
        forecasts, name = results.forecasts[model], ids[results.cases.asset[case]]
        reasons = [forecasts.reasons[number] if number >= 0 else None for number in forecasts.failure[case].tolist()]
        alike = len(set(reasons)) == 1
        for horizon, reason in zip(horizons, reasons[:1] if alike else reasons, strict=False):
            if reason:
                detail, origin = f"{name}: {reason.detail}", origins[case]
                rows.append(FailureRow(id=name, model=forecasts.label, code=reason.code, detail=detail, origin=origin))
                if not alike:
                    rows[-1]["horizon_start"], rows[-1]["horizon_end"] = horizon
    return rows


def missing_rows(missing: dict[str, Notice], labels: list[str]) -> list[FailureRow]:
    return [
        {"id": name, "model": label, "code": reason.code, "detail": reason.detail}
        for name, reason in missing.items()
        for label in labels
    ]


def nothing_computed(failures: Sequence[AnyAnswer]) -> InputError:
    """Takes the failures' own code where they agree on one."""
    codes, details = {row["code"] for row in failures}, list(dict.fromkeys(row["detail"] for row in failures))
    more = f" ({len(details) - 3} more in `failures`.)" if len(details) > 3 else ""
    code = codes.pop() if len(codes) == 1 else "nothing_computed"
    return InputError(code, " ".join(details[:3]) + more, failures=failures)
