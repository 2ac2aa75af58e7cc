"""Distributions of a model's shocks. A new one is a subclass of `Distribution`, and a line here."""

from typing import Literal

from volcast.core.models.distributions.base import Distribution
from volcast.core.models.distributions.families import Ged, Normal, SkewT, StudentT

DistributionName = Literal["normal", "t", "skew_t", "ged"]
DISTRIBUTIONS: dict[DistributionName, Distribution] = {
    "normal": Normal(),
    "t": StudentT(),
    "skew_t": SkewT(),
    "ged": Ged(),
}
