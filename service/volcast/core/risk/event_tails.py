"""The tails of a return whose forecast counted events.

The forecast is that of ordinary days plus that of the events in the horizon. So the shocks are drawn from ordinary days
alone, and an event adds a shock of its own. An asset has too few events to show their tail, which is Student's t.
"""

from functools import cache

import numpy as np
from scipy import special

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.data.batch import Study
from volcast.core.data.events import DAYS_MOVED
from volcast.core.data.panel import Panel
from volcast.core.data.reports import known_dates, next_report_due
from volcast.core.data.schedule import Schedule
from volcast.core.engine.events import CountedEvents, event_share
from volcast.core.engine.results import Cases
from volcast.core.engine.tails import Tails, tail_points
from volcast.core.models.base import last_day
from volcast.core.risk.historical_simulation import PATHS, day_draws, filtered_shocks, horizon_outcomes

_DEGREES = 4
_EARLY = 14  # Days. A report may come this much sooner than its usual spacing says.


def with_event(outcomes: FloatArray, share: float) -> FloatArray:
    """Equally likely outcomes of variance one, with `share` of it replaced by an independent event's shock."""
    if share <= 0:
        return outcomes
    evenly = np.sort(outcomes)[((np.arange(PATHS) + 0.5) * len(outcomes) / PATHS).astype(np.int64)]
    return np.sqrt(1 - share) * evenly + np.sqrt(share) * _event_shocks()


@cache
def _event_shocks() -> FloatArray:
    """The t's quantiles, in an order that pairs them evenly with sorted values: a Fibonacci lattice.

    None is nearer to zero than the normal's. The t pays for its far tail with thin shoulders, which reports lack.
    """
    order = np.argsort(np.argsort((np.arange(PATHS) + 0.5) * (np.sqrt(5) - 1) / 2 % 1))
    levels = (order + 0.5) / PATHS
    fat, normal = special.stdtrit(_DEGREES, levels) * np.sqrt((_DEGREES - 2) / _DEGREES), special.ndtri(levels)
    return np.where(np.abs(fat) > np.abs(normal), fat, normal)


def event_tails(study: Study, cases: Cases, events: CountedEvents | None, plain: Tails) -> Tails | None:
    """The `plain` ones stay where a report may fall in the horizon that is not known yet, or no event is known."""
    if events is None:
        return None
    chosen, points = np.flatnonzero(events.known), plain.points.copy()
    if not len(own := cases.take(chosen)):
        return plain
    panel, view = study.panel.as_known(own.asset, own.as_of)
    row = panel.rows_on(view, own.day)
    found = known_dates(panel, row, last_day(study.horizons))
    past = found.take(found.step <= 0)
    moved = (row[past.case] + past.step)[:, None] + np.arange(DAYS_MOVED)
    skipped = np.split(moved, past.case.searchsorted(np.arange(1, len(own))))
    shares, draws = event_share(events.factor[chosen]), day_draws(study)
    usable = (shares > 0) | _foreseen(panel, row, found, np.array(study.horizons)[:, 1])
    for case, shocks in enumerate(filtered_shocks(study, own, skipped=skipped)):
        for slot, outcomes in enumerate(horizon_outcomes(shocks, draws, study.horizons) if shocks else ()):
            if usable[case, slot]:
                cell = chosen[case], slot
                counted = tail_points(with_event(outcomes, shares[case, slot]), study.risk_levels)
                points[cell] = np.where(np.isnan(points[cell]) | np.isnan(counted), points[cell], counted)
    return Tails(points, plain.overnight)


def _foreseen(panel: Panel, row: IntArray, found: Schedule, ends: IntArray) -> BoolArray:
    """[case, horizon]: whether it ends before a report could come that is not known yet."""
    last = panel.days[row][:, None] + ends * 365 / panel.years(row)[:, :1]
    return ~(last >= next_report_due(panel, row, found)[:, None] - _EARLY)
