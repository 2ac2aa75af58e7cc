"""Which of a request's assets a rule may hold."""

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.base.errors import Notice
from volcast.core.data.panel import Panel
from volcast.core.engine.results import Cases, Forecasts
from volcast.core.portfolio.rule import Rule

_MARKET_CAP_AGE = 66  # A market value is often reported monthly or quarterly.


def market_caps(panel: Panel, cases: Cases) -> FloatArray:
    """Each case's latest market value, if it is recent; else NaN."""
    observed = panel.observed("market_cap")
    if not len(observed):
        return np.full(len(cases), np.nan)
    row = panel.rows_on(cases.asset, cases.day)
    last = observed[observed.searchsorted(row, side="right") - 1]
    recent = (last >= panel.offsets[cases.asset]) & (last <= row) & (row - last <= _MARKET_CAP_AGE)
    return np.where(recent, panel.column("market_cap")[last], np.nan)


def ineligible(
    rule: Rule,
    ids: list[str],
    forecasts: Forecasts,
    behind: BoolArray,
    market_cap: FloatArray | None,
    sectors: list[str | None],
) -> dict[str, Notice]:
    reasons = {}
    for case, name in enumerate(ids):
        if (failure := forecasts.failure[case, 0]) >= 0:
            reasons[name] = Notice(forecasts.reasons[failure].code, f"{name}: {forecasts.reasons[failure].detail}")
        elif behind[case]:
            detail = f"{name} is halted, delisted or more than five trading days behind the latest origin."
            reasons[name] = Notice("stale", detail)
        elif market_cap is not None and not market_cap[case] > 0:
            detail = f"{name} has no `market_cap` in its last {_MARKET_CAP_AGE} days, which the weighting needs."
            reasons[name] = Notice("missing_market_cap", detail)
        elif rule.needs_sectors and sectors[case] is None:
            needs = "the rule" if rule.max_sector_weight is None else "`max_sector_weight`"
            detail = f"{name} has no sector, which {needs} needs. Give it in the universe or in `sectors`."
            reasons[name] = Notice("missing_sector", detail)
    return reasons
