"""What a portfolio's weights have become since it was last rebalanced."""

import math
from collections.abc import Mapping

import numpy as np

from volcast.core.data.panel import PERCENT, Asset


def drifted(
    weights: Mapping[str, float], assets: Mapping[str, Asset], since: int, until: int, cash_return: float = 0.0
) -> dict[str, float]:
    """``w_i (1 + R_i) / (1 + R)``, where R is the whole portfolio's return with its cash. Empty if all is lost.

    Prices are those known on the day `until`. A halted stock stands at its last, and one without data at its cost.
    """
    values = {name: w * (_growth(assets[name], since, until) if name in assets else 1.0) for name, w in weights.items()}
    wealth = math.fsum(values.values()) + (1 - math.fsum(weights.values())) * (1 + cash_return)
    return {name: value / wealth for name, value in values.items() if value} if wealth > 0 else {}


def _growth(asset: Asset, since: int, until: int) -> float:
    asset = asset.as_known_on(until)
    held = slice(*asset.days.searchsorted([since, until], side="right"))
    growth = math.exp(np.nansum(asset.moves[held]) / PERCENT)
    ends = asset.columns.get("delisting_return")
    return growth if ends is None else growth * float(np.nanprod(1 + ends[held]))
