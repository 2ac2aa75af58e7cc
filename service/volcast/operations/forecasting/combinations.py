"""Combinations in a request: their defaults, and their weights as rows."""

from collections.abc import Iterable, Sequence

import numpy as np

from volcast.core.base.calendar import to_date
from volcast.core.base.errors import Notice
from volcast.core.combination.loss_history import Combined, Recipe
from volcast.core.combination.weights import period_losses
from volcast.core.data.batch import Horizon
from volcast.operations.common.answers import Answer, IsoDate
from volcast.operations.common.schemas import Json
from volcast.operations.forecasting.inputs import Inputs
from volcast.operations.forecasting.planning import day_of
from volcast.operations.forecasting.requests import ModelChoices

WEIGHT_COLUMNS = ("combination", "origin", "horizon_start", "horizon_end", "model", "weight")


class CombinationWeights(Answer):
    combination: str
    """Its alias."""
    origin: IsoDate | None
    """Null if no series has dates."""
    horizon_start: int
    """Each horizon has its own losses and weights."""
    horizon_end: int
    """The horizon's last day."""
    weights: dict[str, float]
    """By member. For an asset that some members do not forecast, the others' weights are renormalised."""
    members: Sequence[str]
    """The models combined."""
    history_start: IsoDate | None
    """The first origin whose loss could count."""
    periods: int
    """Month ends whose losses were known at the origin. With none, the weights are equal."""


def recipes(request: ModelChoices, inputs: Inputs, default_start: int) -> list[Recipe]:
    names, assets = [model.label for model in request.models], len(inputs.position)
    for combination in request.combinations:  # Refuses a loss that needs more assets than there are.
        period_losses(combination, np.full(assets, np.nan), np.full((1, assets), np.nan))
    return [Recipe(c, tuple(c.members or names), day_of(c.history_start, default_start)) for c in request.combinations]


def weight_rows(
    chosen: Sequence[Recipe], combined: Sequence[Combined], horizons: Sequence[Horizon], origin: str | None
) -> list[CombinationWeights]:
    return [
        {
            "combination": recipe.combination.alias,
            "origin": origin,
            "horizon_start": horizon.start,
            "horizon_end": horizon.end,
            "weights": dict(zip(recipe.members, weights.shares.tolist(), strict=True)),
            "members": recipe.members,
            "history_start": to_date(recipe.history_start).isoformat() if origin else None,
            "periods": periods,
        }
        for recipe, one in zip(chosen, combined, strict=True)
        for horizon, weights, periods in zip(horizons, one.weights, one.periods, strict=True)
    ]


def long_weight_rows(rows: Iterable[CombinationWeights]) -> list[Json]:
    return [{**row, "model": model, "weight": weight} for row in rows for model, weight in row["weights"].items()]


def echo_combinations(chosen: Sequence[Recipe], dated: bool = True) -> list[Json]:
    return [
        recipe.combination.model_dump(mode="json")
        | {"members": recipe.members, "history_start": to_date(recipe.history_start).isoformat() if dated else None}
        for recipe in chosen
    ]


def equal_weight_notices(rows: Iterable[CombinationWeights]) -> list[Notice]:
    return [
        Notice("no_loss_history", f"{row['combination']} has no past loss to go by yet, so its weights are equal.")
        for row in rows
        if not row["periods"]
    ]
