"""The models of returns and of their direction, with what each one tunes (Yao, 2020, section 3.3)."""

import math
from dataclasses import dataclass, field
from itertools import product
from typing import Any, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from volcast.core.base.fields import Fields
from volcast.core.base.labels import Label

LearnerName = Literal[
    "random_walk",
    "linear",
    "ridge",
    "lasso",
    "logit",
    "discriminant_analysis",
    "naive_bayes",
    "support_vector",
    "random_forest",
    "boosting",
    "neural_network",
    "nearest_neighbors",
    "lasso_network",
    "lasso_network_selected",
]
Predicts = Literal["return", "direction"]
Activation = Literal["identity", "logistic", "tanh", "relu"]
Setting = dict[str, float]


@dataclass(frozen=True)
class Family:
    predicts: tuple[Predicts, ...]
    seconds: float
    """To fit 500 days of ten features, at the default settings."""
    grid: dict[str, tuple[float, ...]] = field(default_factory=dict)
    """The most cautious values come first, and win a tie."""
    options: tuple[str, ...] = ()


_BOTH: tuple[Predicts, ...] = ("return", "direction")
_LASSO, _DECAY = (0.3, 0.1, 0.03, 0.01), (0.3, 0.03, 0.003)
_HYBRID = Family(("return",), 0.04, {"penalty": _LASSO[1:3], "weight_decay": _DECAY[:2]}, ("layers", "activation"))
FAMILIES: dict[LearnerName, Family] = {
    "random_walk": Family(("return",), 0.0003),
    "linear": Family(("return",), 0.0005),
    "ridge": Family(("return",), 0.002, {"penalty": (100, 10, 1, 0.1, 0.01)}),
    "lasso": Family(("return",), 0.002, {"penalty": _LASSO}),
    "logit": Family(("direction",), 0.005, {"penalty": (1, 0.1, 0.01, 0.0001)}),
    "discriminant_analysis": Family(("direction",), 0.004),
    "naive_bayes": Family(("direction",), 0.003),
    "support_vector": Family(_BOTH, 0.02, {"cost": (0.01, 0.1, 1), "gamma": (1,), "degree": (2,)}, ("kernel",)),
    "random_forest": Family(_BOTH, 0.15, {"depth": (2, 5), "leaf": (20,), "trees": (100,), "feature_share": (1 / 3,)}),
    "boosting": Family(_BOTH, 0.1, {"learning_rate": (0.01, 0.1), "depth": (2,), "leaf": (20,), "trees": (100,)}),
    "neural_network": Family(_BOTH, 0.04, {"weight_decay": _DECAY}, ("layers", "activation")),
    "nearest_neighbors": Family(("direction", "return"), 0.005, {"neighbors": (75, 25, 5)}),
    "lasso_network": _HYBRID,
    "lasso_network_selected": _HYBRID,
}
# Bounds that are integers ask for whole numbers.
_RANGES: dict[str, tuple[float, float]] = {
    "penalty": (1e-6, 1e6),
    "weight_decay": (1e-6, 1e3),
    "cost": (1e-6, 100.0),
    "gamma": (1e-4, 10.0),
    "degree": (2, 5),
    "depth": (1, 30),
    "leaf": (1, 10_000),
    "trees": (1, 10_000),
    "feature_share": (0.01, 1.0),
    "learning_rate": (1e-4, 1.0),
    "neighbors": (1, 10_000),
}


class Learner(Fields):
    """A model of the next day's return or of its direction. Its name alone will do."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    name: LearnerName = Field(
        description="The `lasso_network` hybrids add a network's fit of the lasso's residuals, from every feature or "
        "from those that the lasso `selected`. All but `random_walk` and `linear` need the `ml` extra."
    )
    alias: Label | None = Field(default=None, description="Its name in the answer.")
    predicts: Predicts | None = Field(
        default=None,
        description="`support_vector`, `random_forest`, `boosting` and `neural_network` predict the return unless "
        "told otherwise, and `nearest_neighbors` the direction. The others can do only one.",
    )
    kernel: Literal["radial", "linear", "polynomial"] | None = Field(
        default=None, description="For `support_vector`. Radial by default."
    )
    layers: int | None = Field(default=None, ge=1, le=4, description="A network's hidden layers. One by default.")
    activation: Activation | None = Field(default=None, description="A network's. By default `tanh`.")
    grid: dict[str, list[float]] = Field(
        default={},
        description='Values to try in place of the model\'s own, such as `{"depth": [2, 4]}`. Every combination is.',
    )

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        return {"name": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _suits_the_family(self) -> Self:
        family = FAMILIES[self.name]
        if self.predicts and self.predicts not in family.predicts:
            raise ValueError(f"{self.name} predicts only the {family.predicts[0]}")
        for option in ("kernel", "layers", "activation"):
            if getattr(self, option) is not None and option not in family.options:
                raise ValueError(f"{self.name} takes no `{option}`")
        for key, values in self.grid.items():
            if key not in family.grid:
                raise ValueError(
                    f"{self.name} does not tune {key!r:.40}; it tunes {', '.join(family.grid) or 'nothing'}"
                )
            low, high = _RANGES[key]
            whole = isinstance(low, int)
            if not values or any(not low <= value <= high or (whole and value % 1) for value in values):
                raise ValueError(f"`grid.{key}` takes {'whole ' * whole}numbers from {low:g} to {high:g}")
        return self

    @property
    def label(self) -> str:
        return self.alias or self.name

    @property
    def classifies(self) -> bool:
        return (self.predicts or FAMILIES[self.name].predicts[0]) == "direction"

    @property
    def needs_extra(self) -> bool:
        return self.name not in ("random_walk", "linear")

    @property
    def _values(self) -> dict[str, tuple[float, ...]]:
        return FAMILIES[self.name].grid | {key: tuple(values) for key, values in self.grid.items()}

    @property
    def setting_count(self) -> int:
        return math.prod(map(len, self._values.values()))

    def settings(self) -> list[Setting]:
        return [dict(zip(self._values, values, strict=True)) for values in product(*self._values.values())]

    def fit_seconds(self, rows: float, features: int) -> float:
        """A rough cost of one fit, at the dearest of its settings."""
        values, size = self._values, max(rows / 500, 0.5)
        if self.name == "support_vector":
            size *= size * (1 + max(values["cost"]) * (0.1 if self.kernel in (None, "radial") else 2))
        elif "trees" in values:
            size = (1 + size) / 2 * max(values["trees"]) / 100 * max(1, max(values["depth"]) / 5)
        elif self.name not in ("neural_network", "lasso_network", "lasso_network_selected"):
            size = (3 + size) / 4
        return FAMILIES[self.name].seconds * size * (self.layers or 1) * max(1, features / 10)
