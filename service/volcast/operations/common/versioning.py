"""What requests say about data versions: which one to read, and why a new one is made."""

from typing import Annotated

from pydantic import Field

from volcast.operations.common.schemas import Paging, Schema

Reason = Annotated[str | None, Field(max_length=1000, pattern=r"^[^\x00]*$")]


class Pinned(Schema):
    """Mixed into a request that reads the store."""

    data_version: int | None = Field(None, ge=0)
    """Answer as the store stood at this version. By default the latest."""

    def version_or(self, default: int | None) -> int | None:
        return default if self.data_version is None else self.data_version


class PinnedPaging(Pinned, Paging):
    pass
