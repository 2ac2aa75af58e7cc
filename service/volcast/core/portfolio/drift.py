"""What a portfolio's weights have become since it was last rebalanced."""

import math
from collections.abc import Mapping

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.base.calendar import to_date
from volcast.core.base.errors import Notice
from volcast.core.data import marks
from volcast.core.data.panel import PERCENT, Asset

_DOUBTED_MOVE = marks.SPLIT | marks.JUMP | marks.NEW_JUMP
_WORTH_A_WARNING, _MOST_NAMED = 0.001, 10

Since = int | Mapping[str, int]
"""The day at whose close the weights were bought, or each one's own."""


def drift(weights: FloatArray, growth: FloatArray, cash_growth: float = 1.0) -> FloatArray:
    """``w_i (1 + R_i) / (1 + R)``, where R is the whole portfolio's return with its cash. Zero if all is lost."""
    values = weights * growth
    wealth = math.fsum(values) + (1 - math.fsum(weights)) * cash_growth
    return values / wealth if wealth > 0 else np.zeros_like(values)


def drifted(
    weights: Mapping[str, float], assets: Mapping[str, Asset], since: Since, until: int, cash_return: float = 0.0
) -> dict[str, float]:
    """The `drift` of weights by id, less those that have come to nothing.

    Prices are those known on the day `until`. A halted stock stands at its last, and one without data at its cost.
    """
    growth = [_growth(assets[name], _bought(since, name), until) if name in assets else 1.0 for name in weights]
    now = drift(np.array(list(weights.values())), np.array(growth), 1 + cash_return)
    return {name: weight for name, weight in zip(weights, now.tolist(), strict=True) if weight}


def drift_notices(held: Mapping[str, float], assets: Mapping[str, Asset], since: Since, until: int) -> list[Notice]:
    """Which of the drifted holdings rest on a move that the screen doubts, such as a split that is not on record."""
    doubts = []
    for name in sorted(held.keys() & assets.keys()):
        asset = assets[name].as_known_on(until)
        rows = asset.marked.rows[asset.marked.marks & _DOUBTED_MOVE > 0]
        rows = rows[(asset.days[rows] > _bought(since, name)) & (asset.days[rows] <= until)]
        gain = held[name] * math.expm1(-np.nansum(asset.moves[rows]) / PERCENT)
        if abs(gain) > _WORTH_A_WARNING and gain > -1:
            weights = f"{held[name]:.2%}, or {(held[name] + gain) / (1 + gain):.2%}"
            doubts.append((abs(gain), f"{name} ({weights} without the move of {to_date(asset.days[rows[0]])})"))
    named = ", ".join(text for _, text in sorted(doubts, reverse=True)[:_MOST_NAMED])
    detail = (
        f"The holdings, and so the trades and the turnover, rest on a move that may be a split or a bad price: {named}."
        " Record the split, correct the day, or accept it as real."
    )
    return [Notice("doubtful_holdings", detail)] if doubts else []


def _bought(since: Since, name: str) -> int:
    return since[name] if isinstance(since, Mapping) else since


def _growth(asset: Asset, since: int, until: int) -> float:
    asset = asset.as_known_on(until)
    held = slice(*asset.days.searchsorted([since, until], side="right"))
    growth = math.exp(np.nansum(asset.moves[held]) / PERCENT)
    ends = asset.columns.get("delisting_return")
    return growth if ends is None else growth * float(np.nanprod(1 + ends[held]))
