"""A request's `models`: names, or objects with options. The schema follows from the registry."""

from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from volcast.core.base.errors import InputError
from volcast.core.combination.weights import Combination
from volcast.core.models.base import Model
from volcast.core.models.presets import COMBINATIONS, PRESETS
from volcast.core.models.registry import CLASSES, MODELS
from volcast.operations.common.names import did_you_mean


def _with_known_name(spec: Any) -> Any:
    spec = {"name": spec} if isinstance(spec, str) else spec
    if isinstance(spec, dict) and not (isinstance(name := spec.get("name"), str) and name in MODELS):
        cause = (
            f"there is no model {name!r:.80}.{did_you_mean(str(name), MODELS)}" if name else "a model has no `name`."
        )
        raise InputError("unknown_model", f"`models`: {cause} GET /v1/models lists them all.")
    return spec


def _with_presets(specs: Any) -> Any:
    if not isinstance(specs, list):
        return specs
    presets = [spec for spec in specs if isinstance(spec, str) and spec in PRESETS]
    if len(set(presets)) < len(presets):
        raise InputError("duplicate_model", "`models`: a preset comes twice.")
    for spec in specs:
        if isinstance(spec, str) and spec.startswith("preset:") and spec not in PRESETS:
            raise InputError("unknown_model", f"`models`: there is no {spec:.80}. Use {', '.join(PRESETS)}.")
    return [member for s in specs for member in (PRESETS[s].members if isinstance(s, str) and s in PRESETS else [s])]


def _named_combination(spec: Any) -> Any:
    if isinstance(spec, str) and spec not in COMBINATIONS:
        detail = f"`combinations`: there is no {spec!r:.80}. Give an object, or {', '.join(COMBINATIONS)}."
        raise InputError("invalid_request", detail)
    return COMBINATIONS[spec] if isinstance(spec, str) else spec


if TYPE_CHECKING:
    ModelList = list[Model]
    CombinationSpec = Combination
else:
    _WithOptions = Annotated[reduce(or_, CLASSES), Field(discriminator="name")]
    _Written = Literal[(*MODELS, *PRESETS)] | _WithOptions
    _Spec = Annotated[_WithOptions, BeforeValidator(_with_known_name, json_schema_input_type=_Written)]
    ModelList = Annotated[list[_Spec], Field(min_length=1), BeforeValidator(_with_presets)]
    _Named = Combination | Literal[tuple(COMBINATIONS)]
    CombinationSpec = Annotated[Combination, BeforeValidator(_named_combination, json_schema_input_type=_Named)]
