"""The list of models."""

from collections.abc import Sequence
from functools import cache

from volcast.core.data.windows import WHOLE_HISTORY
from volcast.core.models.presets import PRESETS
from volcast.core.models.registry import MODELS
from volcast.operations.common.answers import Answer
from volcast.operations.common.schemas import Json


class ModelRow(Answer):
    name: str
    """As it is written in `models`."""
    family: str
    """The group of related models that it belongs to."""
    summary: str
    """What it is, in a line."""
    needs: Sequence[str]
    """Its inputs. `proxy` is met by any of RV, OHLC or closes, and `market` by the pool if none is named."""
    pooled: bool
    """Whether one asset's forecast depends on the other assets."""
    direct: bool
    """Whether it is estimated anew for each horizon."""
    min_observations: int
    """The shortest history that it accepts. A direct model needs the horizon on top."""
    default_window: int | str
    """Days that it reads, or `all`."""
    sanity_filter: bool
    """Whether its forecasts are clipped by default."""
    options: Json
    """The JSON schema of each option."""


class PresetRow(Answer):
    name: str
    """As it is written in `models`."""
    summary: str
    """The paper's set that it stands for."""
    members: list[Json]
    """The models that it expands to."""


class Catalogue(Answer):
    models: list[ModelRow]
    """Every model."""
    presets: list[PresetRow]
    """Names for whole sets of models."""


@cache
def catalogue() -> Catalogue:
    presets = [PresetRow(name=name, summary=preset.summary, members=preset.members) for name, preset in PRESETS.items()]
    return {"models": [_row(name) for name in MODELS], "presets": presets}


def _row(name: str) -> ModelRow:
    model = MODELS[name].example(name)
    schema, window = type(model).model_json_schema(), model.window_length(None)
    return {
        "name": name,
        "family": model.family,
        "summary": model.summaries[name],
        "needs": model.needs,
        "pooled": model.pooled,
        "direct": model.direct,
        "min_observations": model.minimum,
        "default_window": "all" if window == WHOLE_HISTORY else window,
        "sanity_filter": model.filtered,
        "options": {key: _inlined(value, schema) for key, value in schema["properties"].items() if key != "name"},
    }


def _inlined(part: object, schema: Json) -> object:
    if isinstance(part, dict):
        if "$ref" in part:
            return _inlined(schema["$defs"][part["$ref"].rsplit("/", 1)[1]], schema)
        return {key: _inlined(value, schema) for key, value in part.items()}
    return [_inlined(item, schema) for item in part] if isinstance(part, list) else part
