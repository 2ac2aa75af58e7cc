"""The default model. A released version keeps its recipe for good; a better recipe is a new version."""

from collections.abc import Sequence
from typing import Any, ClassVar, Literal

from pydantic import Field, computed_field, model_validator

from volcast.core.base.arrays import FloatArray
from volcast.core.models.auto.version_1 import PooledLogHar
from volcast.core.models.auto.version_2 import ShrunkPanelRegression
from volcast.core.models.auto.version_3.model import WholeDayRegression
from volcast.core.models.base import Breakdown, Describe, Fits, Model, Sample

_RECIPES: dict[int, tuple[str, type[PooledLogHar | ShrunkPanelRegression | WholeDayRegression]]] = {
    1: ("pooled_log_har", PooledLogHar),
    2: ("shrunk_panel_regression", ShrunkPanelRegression),
    3: ("whole_day_regression", WholeDayRegression),
}


class Auto(Model):
    family = "auto"
    reads = "proxy"
    direct = True
    summaries: ClassVar = {
        "auto": "The default: a pooled QLIKE regression on past volatility, overnight gaps, the cross-section and the "
        "calendar, and on any events, implied volatility and VIX that are stored"
    }

    name: Literal["auto"]
    version: Literal[1, 2, 3] = Field(
        3, description="The recipe. Name one to keep your numbers when a newer is released."
    )

    @model_validator(mode="before")
    @classmethod
    def _read_back(cls, given: Any) -> Any:
        """A dumped model carries its `recipe`, which follows from `version` and is no option."""
        if not isinstance(given, dict) or "recipe" not in given:
            return given
        options = {name: value for name, value in given.items() if name != "recipe"}
        if (recipe := cls.model_validate(options).recipe) != given["recipe"]:
            raise ValueError(f"the recipe of this `version` is {recipe}; leave `recipe` out, and choose by `version`")
        return options

    @computed_field  # type: ignore[prop-decorator]
    @property
    def recipe(self) -> str:
        """The name of the version's method."""
        return _RECIPES[self.version][0]

    @property
    def _method(self) -> Model:
        return _RECIPES[self.version][1](name=self.name, alias=self.alias, window=self.window)

    @property
    def pooled(self) -> bool:
        return True

    @property
    def pool_size(self) -> int | None:
        return self._method.pool_size

    @property
    def optional_inputs(self) -> tuple[str, ...]:
        return self._method.optional_inputs

    @property
    def has_density(self) -> bool:
        return self._method.has_density

    @property
    def microseconds(self) -> float:
        return self._method.microseconds

    @property
    def minimum(self) -> int:
        return self._method.minimum

    def window_length(self, requested: int | None) -> int:
        return self._method.window_length(requested)

    def fit(self, sample: Sample) -> Fits:
        return self._method.fit(sample)

    def forecast(self, sample: Sample, fits: Fits) -> FloatArray:
        return self._method.forecast(sample, fits)

    def breakdown(self, sample: Sample, fits: Fits) -> Breakdown:
        return self._method.breakdown(sample, fits)

    def describe(self, sample: Sample, fits: Fits) -> Describe:
        return self._method.describe(sample, fits)


def unnamed_versions(models: Sequence[Model]) -> dict[int, set[str]]:
    """By position, the fields that only the default filled in. Stored by an earlier release, they had other values."""
    unnamed = (isinstance(model, Auto) and "version" not in model.model_fields_set for model in models)
    return {position: {"version", "recipe"} for position, by_default in enumerate(unnamed) if by_default}
