"""Combining forecasts origin by origin, on the losses of earlier month ends as far as each origin knew them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.base.errors import InputError, Notice
from volcast.core.base.flags import Flag
from volcast.core.combination.weights import Combination, Weights, combination_weights, combine, period_losses
from volcast.core.data.batch import Study
from volcast.core.engine.events import CountedEvents
from volcast.core.engine.results import Forecasts, Results
from volcast.core.engine.targets import settled_by, variance_to_learn_from

_NO_MEMBER, _MIXED_BASIS = range(2)


@dataclass(frozen=True)
class Recipe:
    """A combination with its defaults filled in."""

    combination: Combination
    members: tuple[str, ...]
    history_start: int


@dataclass(frozen=True)
class Combined:
    """`weights` and `periods`, the number of month ends whose losses counted, are by horizon."""

    forecasts: Forecasts
    weights: list[Weights]
    periods: list[int]


@dataclass
class _Period:
    origin: int
    results: Results | None
    """Dropped once the losses can no longer change."""
    losses: list[FloatArray] = field(default_factory=list)
    """For each recipe, [horizon, member]."""


class LossHistory:
    """Feed it month ends in order with `add`, and ask `combine` at origins that do not fall."""

    def __init__(self, study: Study, recipes: Sequence[Recipe]) -> None:
        self._study, self._recipes = study, recipes
        self._periods: list[_Period] = []

    def add(self, origin: int, results: Results) -> None:
        self._periods.append(_Period(origin, results))

    def combine(self, origin: int, results: Results) -> list[Combined]:
        earlier = [period for period in self._periods if period.origin < origin]
        for period in earlier:
            self._score(period, origin)
        combined = []
        for number, recipe in enumerate(self._recipes):
            counted = [period.losses[number] for period in earlier if period.origin >= recipe.history_start]
            losses = np.array(counted).reshape(len(counted), len(self._study.horizons), len(recipe.members))
            weights = [combination_weights(recipe.combination, of_horizon) for of_horizon in losses.swapaxes(0, 1)]
            periods = np.isfinite(losses).any(axis=2).sum(axis=0).tolist()
            combined.append(Combined(combined_forecasts(recipe, weights, results), weights, periods))
        return combined

    def _score(self, period: _Period, cutoff: int) -> None:
        if (results := period.results) is None:
            return
        horizons = self._study.horizons
        realized = variance_to_learn_from(self._study.panel, results.cases, horizons, period.origin, cutoff)
        period.losses = []
        for recipe in self._recipes:
            variance = np.array([results.by_label(label).variance for label in recipe.members])
            losses = np.full((len(horizons), len(recipe.members)), np.nan)
            for column in range(len(horizons)):
                # A month end with too few assets for a cross-sectional loss has none.
                with suppress(InputError):
                    losses[column] = period_losses(recipe.combination, realized[:, column], variance[:, :, column])
            period.losses.append(losses)
        if cutoff >= settled_by(period.origin, horizons):
            period.results = None


def combined_forecasts(recipe: Recipe, weights: list[Weights], results: Results) -> Forecasts:
    members = [results.by_label(label) for label in recipe.members]
    variances, member_flags = np.array([m.variance for m in members]), np.array([m.flags for m in members])
    present, intraday = ~np.isnan(variances), np.array([member.intraday for member in members])[:, :, None]
    variance = np.column_stack([combine(own, variances[:, :, column]) for column, own in enumerate(weights)])
    counts = np.stack([own.among(present[:, :, column]) > 0 for column, own in enumerate(weights)], axis=2)
    mixed = (present & intraday).any(axis=0) & (present & ~intraday).any(axis=0)
    failure = np.select([mixed, np.isnan(variance)], [_MIXED_BASIS, _NO_MEMBER], -1)
    label = recipe.combination.alias
    reasons = [
        Notice("no_member_forecast", f"No member of {label} has a forecast; their own failures say why."),
        Notice(
            "mixed_basis",
            f"Some members of {label} forecast the trading session alone and others close to close, so they are not "
            "combined. Use proxy `rv_scaled` or `rv_overnight`.",
        ),
    ]
    variance[mixed] = np.nan
    flags = np.bitwise_or.reduce(member_flags * counts, axis=0)
    unclipped = variance.copy()
    if (clipped := (flags & Flag.CLIPPED) > 0).any():
        own = np.where(present, [member.unclipped for member in members], np.nan)
        unclipped[clipped] = np.column_stack([combine(w, own[:, :, at]) for at, w in enumerate(weights)])[clipped]
    session_only, events = (present & intraday).any(axis=(0, 2)), _combined_events(members, weights, variance)
    return Forecasts(label, variance, unclipped, flags, failure, reasons, session_only, events=events)


def _combined_events(members: list[Forecasts], weights: list[Weights], variance: FloatArray) -> CountedEvents | None:
    """The factor is over the same combination of the members' forecasts without events."""
    if not (counted := [member.events for member in members if member.events]):
        return None
    ordinary = np.array([m.variance / (np.nan_to_num(m.events.factor, nan=1.0) if m.events else 1.0) for m in members])
    factor = variance / np.column_stack([combine(own, ordinary[:, :, at]) for at, own in enumerate(weights)])
    return CountedEvents(np.where(np.isnan(counted[0].factor), np.nan, factor), counted[0].names)
