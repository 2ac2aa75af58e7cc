"""Filtered historical simulation (Barone-Adesi, Giannopoulos and Vosper, 1999).

A GJR-GARCH turns an asset's past returns into shocks of variance one. Days drawn from those are fed back through it,
which gives the shape of the horizon's return: its fat tails, and the skew that comes of the leverage effect.
The size of the return is left to whichever model's forecast is asked for. No drift is assumed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.compiled import kernel
from volcast.core.data.batch import Horizon, Study
from volcast.core.data.proxies import PROXIES, coverage, scale_factors, series_windows
from volcast.core.data.windows import Windows
from volcast.core.engine.results import Cases
from volcast.core.engine.tails import SLICES, Tails, tail_points
from volcast.core.models.base import last_day, mean_decay
from volcast.core.risk.shock_filter import filtered

DAYS, FEWEST_DAYS, PATHS = 2520, 100, 10_000


@dataclass(frozen=True)
class Shocks:
    """One asset's, oldest first. Variances are relative to the window's."""

    values: FloatArray
    days: IntArray
    parameters: FloatArray
    one_step: float
    negative_share: float = 0.5
    """kappa: the share of the shocks' variance that the falls hold, and so the weight of gamma in the persistence."""

    def simulate(self, draws: FloatArray, horizons: tuple[Horizon, ...]) -> FloatArray:
        """[horizon, path]: the log return over its deviation."""
        share = self.negative_share
        expected = 1 + (self.one_step - 1) * mean_decay(self.parameters[None] @ [1, share, 1], horizons)[0]
        sums = _paths(self.values, self.parameters, share, self.one_step, draws, np.array(horizons, dtype=np.int64))
        return sums / np.sqrt(expected * [horizon.days for horizon in horizons])[:, None]


def day_draws(study: Study) -> FloatArray:
    """[day, path], uniform. Shared by all assets, and the same for a day whatever horizons are asked for."""
    return np.random.default_rng(study.seed).random((last_day(study.horizons), PATHS))


def filtered_shocks(
    study: Study, cases: Cases, undoubted: bool = False, skipped: Sequence[IntArray] = ()
) -> list[Shocks | None]:
    """None for a case with too few returns, or none that are recent. With `undoubted`, those of the cases' twins.

    `skipped` are each case's rows to leave out.
    """
    panel, view = study.panel.as_known(cases.asset, cases.as_of)
    row = panel.rows_on(panel.twin[view] if undoubted else view, cases.day)
    windows = series_windows(panel, "returns", row, DAYS)
    windows = _without(windows.separate(), skipped) if skipped else windows
    usable = np.flatnonzero(coverage(panel, "returns", row).fresh & (windows.length >= FEWEST_DAYS) & ~windows.constant)
    windows = windows.take(usable).separate()
    shocks: list[Shocks | None] = [None] * len(cases)
    for window, (values, parameters, one_step, share) in enumerate(filtered(windows)):
        shocks[usable[window]] = Shocks(values, windows.days[windows.span(window)], parameters, one_step, share)
    return shocks


def _without(windows: Windows, rows: Sequence[IntArray]) -> Windows:
    kept = [~np.isin(windows.rows[windows.span(window)], own, kind="table") for window, own in enumerate(rows)]
    lengths, index = np.array([np.count_nonzero(own) for own in kept]), np.concatenate(kept)
    end = np.cumsum(lengths)
    return Windows(windows.values[index], windows.days[index], windows.rows[index], end - lengths, end, windows.scale)


def simulated_tails(study: Study, cases: Cases, undoubted: bool = False) -> Tails:
    points = np.full((len(cases), len(study.horizons), len(study.risk_levels), 1 + SLICES), np.nan)
    draws = day_draws(study)
    for case, shocks in enumerate(filtered_shocks(study, cases, undoubted)):
        if shocks:
            # However many paths are drawn, nothing is known of days rarer than one in the window.
            known = (1 - np.array(study.risk_levels)) * (len(shocks.values) + 1) >= 1 - 1e-9
            for slot, outcomes in enumerate(horizon_outcomes(shocks, draws, study.horizons)):
                points[case, slot, known] = tail_points(outcomes, study.risk_levels)[known]
    session = np.flatnonzero(cases.proxy == PROXIES.index("rv"))
    (panel, view), overnight = study.panel.as_known(cases.asset, cases.as_of), np.ones(len(cases))
    overnight[session] = scale_factors(panel, "rv_scaled", panel.rows_on(view[session], cases.day[session]))
    return Tails(points, overnight)


def horizon_outcomes(shocks: Shocks, draws: FloatArray, horizons: tuple[Horizon, ...]) -> list[FloatArray]:
    """For each horizon, equally likely log returns over their deviation. Tomorrow's are the shocks themselves."""
    paths = shocks.simulate(draws, horizons) if len(draws) > 1 else np.empty((len(horizons), 0))
    return [shocks.values if horizon.end == 1 else own for horizon, own in zip(horizons, paths, strict=True)]


@kernel
def _paths(
    shocks: FloatArray, parameters: FloatArray, share: float, one_step: float, draws: FloatArray, horizons: IntArray
) -> FloatArray:
    alpha, gamma, beta = parameters
    days, paths = draws.shape
    # Scaled so that variance decays as the model says, though these shocks' own kappa differs a little.
    impacts = (alpha + gamma * (shocks < 0)) * shocks**2
    growth = beta + impacts * ((alpha + share * gamma) / impacts.mean() if impacts.mean() > 1e-12 else 1.0)
    variance, sums = np.full(paths, one_step), np.zeros((len(horizons), paths))
    change, drawn = np.empty(paths), np.empty(paths)
    for day in range(days):
        for path in range(paths):
            chosen = np.uint64(draws[day, path] * len(shocks))
            change[path], drawn[path] = shocks[chosen], growth[chosen]
        for path in range(paths):
            change[path] *= math.sqrt(variance[path])
            variance[path] = 1 - alpha - share * gamma - beta + drawn[path] * variance[path]
        for slot in range(len(horizons)):
            if horizons[slot, 0] <= day + 1 <= horizons[slot, 1]:
                sums[slot] += change
    return sums
