"""Options that several models share."""

from typing import Annotated, Any

from pydantic import Field, StrictInt

from volcast.core.models.distributions import DistributionName


def added(default: object) -> Any:
    """A later option of a released model. Its default is not written, so a stored definition keeps its digest."""
    return Field(default, exclude_if=lambda value: value == default)


DistributionOption = Annotated[
    DistributionName,
    Field(description="Of the shocks. `t` and `ged` estimate `nu`, and `skew_t` (Hansen's) `nu` and `lambda`."),
]
Diagnostics = Annotated[
    bool,
    Field(description="Whether a fit's `details` give each day's volatility and residual, tests, and the news impact."),
]
Order = Annotated[
    tuple[Annotated[StrictInt, Field(ge=1, le=5)], Annotated[StrictInt, Field(ge=0, le=3)]],
    Field(description="Lags of the shock, and of the variance."),
]
ArLags = Annotated[StrictInt, Field(ge=0, le=10, description="Lags of the return in its mean.")]
Backcast = Annotated[
    bool, Field(description="Whether the recursion starts from the window's first weeks, and not from its variance.")
]
