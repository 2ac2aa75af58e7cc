"""The covariance models, and the type of a request's `covariance`: a name, or an object with a `name` and options."""

from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field

from volcast.core.base.errors import InputError
from volcast.core.covariance.auto import AutoCovariance
from volcast.core.covariance.base import CovarianceModel
from volcast.core.covariance.dcc import Dcc
from volcast.core.covariance.standard import EwmaCovariance, LedoitWolf, NonlinearShrinkage, SampleCovariance

_CLASSES = (AutoCovariance, SampleCovariance, LedoitWolf, NonlinearShrinkage, EwmaCovariance, Dcc)
COVARIANCES: dict[str, type[CovarianceModel]] = {
    get_args(model.model_fields["name"].annotation)[0]: model for model in _CLASSES
}
DEFAULT_COVARIANCE = AutoCovariance(name="auto")


def _with_known_name(spec: Any) -> Any:
    spec = {"name": spec} if isinstance(spec, str) else spec
    if isinstance(spec, dict) and not (isinstance(name := spec.get("name"), str) and name in COVARIANCES):
        cause = f"there is no method {name!r:.80}" if name else "the object has no `name`"
        raise InputError("unknown_model", f"`covariance`: {cause}. Use one of {', '.join(COVARIANCES)}.")
    return spec


if TYPE_CHECKING:
    CovarianceOption = CovarianceModel
else:
    _WithOptions = Annotated[reduce(or_, _CLASSES), Field(discriminator="name")]
    _Written = Literal[tuple(COVARIANCES)] | _WithOptions
    CovarianceOption = Annotated[_WithOptions, BeforeValidator(_with_known_name, json_schema_input_type=_Written)]
