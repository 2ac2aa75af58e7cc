"""The record of changes, as it is asked for and answered."""

import datetime
from typing import Literal, NotRequired

from pydantic import Field

from volcast.core.base.answers import Answer, Timestamp
from volcast.operations.common.names import Name
from volcast.operations.common.schemas import Json, Page, Paging, Symbol, WarningRow
from volcast.operations.common.versioning import Pinned, Reason
from volcast.operations.data.market_data import DryRun

LISTED = 20


class ChangeQuery(Pinned, Paging):
    limit: int = Field(100, ge=1, le=1000)
    """The most entries on a page."""
    symbol: Symbol | None = None
    """Give only the versions that changed this symbol."""
    indicator: Name | None = None
    """Give only the versions that changed this indicator."""
    universe: Name | None = None
    """Give only the versions that changed this universe."""


class AssetPaging(Paging):
    limit: int = Field(100, ge=1, le=1000)
    """The most assets on a page."""


class ChangeRow(Answer):
    version: int
    """The data version that the change made."""
    kind: str
    """`market_data`, `intraday`, `events`, `indicator`, `universe`, `factor`, `import`, `demo`, `deletion`,
    `action` or `revert`."""
    created_at: Timestamp
    """When it was made."""
    via: Literal["api", "cli", "provider", "demo"] | None
    """How it came. Null where that was not recorded, as in release 0.1.0."""
    key: str | None
    """The label or fingerprint of the API key that asked for it. Null if there was none."""
    request_id: str | None
    """Of that request, as in the log."""
    reason: str | None
    """As its author gave it."""
    details: Json | None
    """What was asked: the action, the days to delete, the version to revert, or the provider's series."""
    symbol_count: int
    """How many symbols it changed."""
    symbols: list[str]
    """The first twenty of them."""
    indicators: list[str]
    """The indicators that it changed, in upper case."""
    universes: list[str]
    """The universes that it changed, in upper case."""
    reverted_by: list[int]
    """The later versions that reverted it."""


class ChangePage(Page):
    changes: list[ChangeRow]
    """Latest first."""


class CellChange(Answer):
    date: datetime.date
    """Its day."""
    column: str
    """Its column."""
    before: float | None
    """The value at the version before."""
    after: float | None
    """Null if it was removed."""


class AssetChange(Answer):
    symbol: str
    """In upper case."""
    cells_added: int
    """Values where there was none."""
    cells_revised: int
    """Values that took the place of others."""
    cells_removed: int
    """Values that are gone."""
    first_date: datetime.date | None
    """The first day on which a cell changed."""
    last_date: datetime.date | None
    """The last such day."""
    columns: list[str]
    """Those in which a cell changed."""
    replaced: list[CellChange]
    """The latest twenty of the values that were revised or removed."""


class EventChange(Answer):
    symbol: str
    """In upper case."""
    added: list[datetime.date]
    """The days of events that were not stored."""
    revised: list[datetime.date]
    """Of those that were moved, called off or known from another day."""
    removed: list[datetime.date]
    """Of those that are gone."""


class IndicatorChange(Answer):
    name: str
    """In upper case."""
    rows_added: int
    """Values for a period and release that had none."""
    rows_revised: int
    """Values that took the place of others."""
    rows_removed: int
    """Values that are gone."""


class UniverseChange(Answer):
    name: str
    """In upper case."""
    added: list[str]
    """Symbols that were not in it."""
    revised: list[str]
    """Symbols whose spells or sector changed."""
    removed: list[str]
    """Symbols that are no longer in it."""


class ChangeAnswer(Page, ChangeRow):
    asset_changes: list[AssetChange]
    """In order of symbol. `next_cursor` pages these."""
    event_changes: NotRequired[list[EventChange] | None]
    """In order of symbol, and paged with `asset_changes`."""
    indicator_changes: list[IndicatorChange]
    """In order of name."""
    universe_changes: list[UniverseChange]
    """In order of name."""


class RevertRequest(DryRun):
    reason: Reason = None
    """Why, for the record of changes."""
    force: bool = False
    """Where later versions have changed the same data, leave what they wrote, and undo the rest."""


class Reverted(Answer):
    reverted: int
    """The version that was undone."""
    data_version: int
    """The store's version after the revert. Unchanged if nothing was left to undo."""
    symbols: list[str]
    """Those that the revert changed."""
    indicators: list[str]
    """Those that the revert changed, in upper case."""
    universes: list[str]
    """Those that the revert changed, in upper case."""
    dry_run: bool
    """If true, nothing was stored."""
    warnings: list[WarningRow]
    """With `force`: what was left as later versions have it."""
