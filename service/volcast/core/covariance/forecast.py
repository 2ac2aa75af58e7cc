"""A covariance forecast at one origin. It keeps no state, so a backtest's is the live one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.base.errors import Notice
from volcast.core.base.labels import spelt_alike
from volcast.core.covariance.alignment import align
from volcast.core.covariance.base import CovarianceModel, Fit
from volcast.core.covariance.events import Tie, split_events
from volcast.core.covariance.history import History
from volcast.core.covariance.notices import fit_notices
from volcast.core.covariance.shrinkage import RIDGE
from volcast.core.data.batch import Horizon, Study
from volcast.core.data.proxies import scale_factors
from volcast.core.engine.results import Cases


@dataclass(frozen=True)
class Covariance:
    """Arrays by kept asset. If none is kept, there is no history and no fit."""

    model: CovarianceModel
    horizons: tuple[Horizon, ...]
    kept: IntArray
    """Rising positions among the cases that were given."""
    ids: list[str]
    excluded: dict[str, Notice]
    periods_per_year: int
    """The calendar's: that of the asset with the fewest."""
    to_calendar: FloatArray
    """What takes a variance of the asset's own period to one of the calendar's."""
    overnight: FloatArray
    """What takes a session's variance to that of close-to-close returns."""
    variance: FloatArray
    """[asset, horizon]: the variance forecasts, after both of those."""
    estimated: tuple[History, Fit] | None
    event_share: FloatArray | None = None
    """[asset, horizon]: how much of `variance` is that of events that are independent, but for their `ties`."""
    ties: tuple[tuple[Tie, ...], ...] = ()
    """By horizon, if there is an `event_share`."""

    def event_variance(self, slot: int) -> FloatArray:
        return self.variance[:, slot] * (0.0 if self.event_share is None else self.event_share[:, slot])

    def event_risk(self, weights: FloatArray, slot: int) -> float:
        """The part of a portfolio's variance that comes of its holdings' own events."""
        sizes = weights * np.sqrt(events := self.event_variance(slot))
        shared = (sizes[own] @ rho @ sizes[own] for own, rho in (self.ties[slot] if self.ties else ()))
        return float(weights**2 @ events + sum(shared))

    @property
    def history(self) -> History:
        assert self.estimated, "no asset was kept"
        return self.estimated[0]

    @property
    def fit(self) -> Fit:
        assert self.estimated, "no asset was kept"
        return self.estimated[1]

    @cached_property
    def notices(self) -> list[Notice]:
        return fit_notices(self.model, *self.estimated, self.ids) if self.estimated else []

    def matrix(self, slot: int = 0) -> FloatArray:
        """The mean covariance a period of decimal log returns, over a horizon. Symmetric and positive definite."""
        if not self.estimated:
            return np.empty((0, 0))
        own = self.event_variance(slot)
        matrix = self.fit.matrix(self.variance[:, slot] - own, slot)
        matrix += matrix.T
        matrix /= 2
        diagonal = (matrix.diagonal() + own) * (1 + RIDGE)
        for assets, correlation in self.ties[slot] if self.ties else ():
            matrix[np.ix_(assets, assets)] += correlation * np.sqrt(np.outer(own[assets], own[assets]))
        matrix[np.diag_indices(len(matrix))] = diagonal
        return matrix

    def with_forecasts(self, variance: FloatArray, intraday: BoolArray) -> "Covariance":
        """The same fit under another model's forecasts, by case as at first. The kept ones must all be positive."""
        scale = self.to_calendar * np.where(intraday[self.kept], self.overnight, 1.0)
        return replace(self, variance=variance[self.kept] * scale[:, None])


def forecast_covariance(
    model: CovarianceModel,
    study: Study,
    cases: Cases,
    variance: FloatArray,
    intraday: BoolArray,
    ids: Sequence[str],
    sectors: Sequence[str | None] | None = None,
    event_factor: FloatArray | None = None,
) -> Covariance:
    """For cases of one origin, with their forecasts [case, horizon]. An asset that cannot take part is `excluded`."""
    sound = (np.isfinite(variance) & (variance > 0)).all(axis=1)
    lacking = [ids[case] for case in np.flatnonzero(~sound).tolist()]
    excluded = {name: Notice("no_forecast", f"{name} has no variance forecast.") for name in lacking}
    usable = np.flatnonzero(sound)
    aligned = align(study, cases.take(usable), [ids[case] for case in usable.tolist()], model.window, model.undoubted)
    kept, estimated, overnight = usable[aligned.kept], None, np.ones(len(aligned.kept))
    event_share, ties = None, tuple[tuple[Tie, ...], ...]()
    if len(kept) and event_factor is not None and model.takes_forecasts:
        event_share, ties, aligned = split_events(study, cases.take(kept), event_factor[kept], aligned)
    if len(kept):
        names = spelt_alike(sectors[case] if sectors else None for case in kept.tolist())
        codes = np.unique(["", *(name or "" for name in names)], return_inverse=True)[1][1:] - 1
        history = History.of(aligned, codes, model.synchronise)
        estimated = history, model.fit(history, study)
        if "rv" in study.panel.names:
            panel, view = study.panel.as_known(cases.asset[kept], cases.as_of[kept])
            overnight = np.nan_to_num(scale_factors(panel, "rv_scaled", panel.rows_on(view, cases.day[kept])), nan=1.0)
    return Covariance(
        model,
        study.horizons,
        kept,
        [ids[case] for case in kept.tolist()],
        excluded | aligned.excluded,
        aligned.periods_per_year,
        aligned.own_periods,
        np.where(overnight > 0, overnight, 1.0),
        variance[kept],
        estimated,
        event_share,
        ties,
    ).with_forecasts(variance, intraday)
