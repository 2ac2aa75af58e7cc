"""Building blocks of the requests and answers."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, ConfigDict, Field

from volcast.core.base.errors import InputError, Notice
from volcast.core.base.fields import Fields
from volcast.core.base.wording import listed as listed
from volcast.ingest.common.symbols import normalise_symbol
from volcast.operations.common.answers import Answer

Json = dict[str, Any]
Item = TypeVar("Item")
Symbol = Annotated[str, AfterValidator(normalise_symbol)]


class Schema(Fields):
    """Unknown fields are refused. The string under a field is its description in the OpenAPI document."""

    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True, ser_json_inf_nan="constants")

    def presumed_fields(self) -> set[str]:
        """Those that were left out, and whose default means something else once it is stated. A job leaves them out."""
        return set()

    def filled_in(self) -> dict[str, Any]:
        """As pydantic's `exclude`: what an earlier release may have filled in otherwise, for the same request."""
        return {}


class WarningRow(Answer):
    code: str
    """Stable, for programs."""
    detail: str
    """What was noticed, for people."""


class Page(Answer):
    next_cursor: str | None
    """Pass it as `cursor` to get the next page. Null on the last."""


class Paging(Schema):
    limit: int = Field(1000, ge=1, le=100_000)
    """The most entries on a page."""
    cursor: str = Field("", max_length=200, pattern=r"^[^\x00]*$")
    """The `next_cursor` of the page before."""


class Deleted(Answer):
    deleted: str
    """What is gone. Runs that were pinned to an earlier data version still see it."""
    data_version: int
    """The store's version after the change."""


def paged(items: Sequence[Item], limit: int, cursor_of: Callable[[Item], str]) -> tuple[list[Item], str | None]:
    """A page and its `next_cursor`, from `items` that were fetched with one more than the limit."""
    return list(items[:limit]), cursor_of(items[limit - 1]) if len(items) > limit else None


def invalid_cursor() -> InputError:
    return InputError("invalid_cursor", "`cursor` must be the `next_cursor` of the page before.")


def warning_rows(notices: Sequence[Notice]) -> list[WarningRow]:
    return [{"code": notice.code, "detail": notice.detail} for notice in dict.fromkeys(notices)]
