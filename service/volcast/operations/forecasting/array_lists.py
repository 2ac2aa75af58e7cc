"""Arrays in the place of a series' lists, for callers in this process."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from volcast.operations.common.schemas import Json
from volcast.operations.forecasting.requests import SeriesInput


class ArrayList(Sequence[Any]):
    """Floats, or valid days as ``datetime64[D]``. It reads as a list of them, and numpy takes it back at no cost."""

    def __init__(self, array: NDArray[Any]) -> None:
        self.array = array

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, index: Any) -> Any:
        return self.array[index].tolist()

    def __iter__(self) -> Iterator[Any]:
        return iter(self.array.tolist())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.array, dtype) if copy else np.asarray(self.array, dtype)


def validated_series(given: Any) -> Any:
    """As a `SeriesInput` if it holds arrays. Their types say all that a check of each entry would."""
    arrays: Json = {k: v for k, v in given.items() if isinstance(v, ArrayList)} if isinstance(given, dict) else {}
    if not arrays:
        return given
    try:
        return SeriesInput.model_validate({k: v for k, v in given.items() if k not in arrays}).model_copy(update=arrays)
    except ValidationError:  # The request's own validation names the place.
        return given


def with_lists(body: Any) -> Any:
    """A request's body, as it can be sent."""
    if not (isinstance(body, dict) and isinstance(body.get("series"), list)):
        return body

    def listed(one: Any) -> Any:
        return {k: list(v) if isinstance(v, ArrayList) else v for k, v in one.items()} if isinstance(one, dict) else one

    return body | {"series": list(map(listed, body["series"]))}
