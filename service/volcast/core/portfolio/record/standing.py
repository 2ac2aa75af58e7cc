"""Whether a model has fallen behind its benchmark."""

from dataclasses import dataclass
from typing import Literal

from volcast.core.base.arrays import FloatArray
from volcast.core.statistics.pairwise import diebold_mariano

Status = Literal["too_early", "ahead", "level", "behind"]
FEWEST_STRETCHES = 6
"""Of origins, each as long as the horizon."""
_SIZE = 0.05


@dataclass(frozen=True)
class Standing:
    """`p_value` is Diebold and Mariano's, two-sided."""

    status: Status
    loss_ratio: float | None
    p_value: float | None


def standing_of(losses: FloatArray, benchmark: FloatArray, horizon_periods: int) -> Standing:
    """From the mean losses ``[origin]``. `ahead` and `behind` are each a one-sided test at 5%."""
    ratio = float(losses.sum() / benchmark.sum()) if benchmark.sum() > 0 else None
    if len(losses) < FEWEST_STRETCHES * horizon_periods:
        return Standing("too_early", ratio, None)
    test = diebold_mariano(losses, benchmark, horizon_periods)
    if test is None or test.p_value >= 2 * _SIZE:
        return Standing("level", ratio, test.p_value if test else None)
    return Standing("behind" if test.statistic > 0 else "ahead", ratio, test.p_value)
