"""The traffic light for value at risk.

Basel Committee on Banking Supervision (1996), "Supervisory framework for the use of 'backtesting' in conjunction with
the internal models approach to market risk capital requirements".
"""

from typing import Literal

import numpy as np
from scipy import special

from volcast.core.base.arrays import BoolArray, IntArray

Light = Literal["green", "yellow", "red"]
LIGHTS: tuple[Light, ...] = ("green", "yellow", "red")
PERIODS, FEWEST_PERIODS = 250, 10
_YELLOW, _RED, _RARE = 0.95, 0.9999, 0.001


def traffic_light(breaches: int, periods: int, probability: float) -> Light:
    """Yellow once the binomial chance of no more breaches than these reaches 95%, and red at 99.99%.

    At 99% over 250 periods, that is 5 and 10 breaches. In a short record even one breach or none would pass those
    marks, so none is green, and red also needs the chance of so many to be under 0.1%.
    """
    if not breaches or (at_most := special.bdtr(breaches, periods, probability)) < _YELLOW:
        return "green"
    return "red" if at_most >= _RED and special.bdtrc(breaches - 1, periods, probability) < _RARE else "yellow"


def overlapping_light(breached: BoolArray, separate: IntArray, probability: float) -> Light:
    """`separate` are the positions of horizons that do not overlap.

    They may straddle a crash that most others hold, so they are given at least the rate of all since their first.
    """
    at_the_rate = round(float(breached[separate[0] :].mean()) * len(separate))
    return traffic_light(max(int(breached[separate].sum()), at_the_rate), len(separate), probability)


def apart(starts: IntArray, ends: IntArray) -> IntArray:
    """Positions of spans that do not overlap, from the first on. One may start on the day that another ends."""
    chosen, free_from = [], starts.min(initial=0)
    for position, (start, end) in enumerate(zip(starts.tolist(), ends.tolist(), strict=True)):
        if start >= free_from:
            chosen.append(position)
            free_from = end
    return np.array(chosen, dtype=np.int64)
