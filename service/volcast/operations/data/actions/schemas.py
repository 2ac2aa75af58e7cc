"""The requests that record an action, and the answers that list them."""

import datetime
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, RootModel, StrictFloat, model_validator
from typing_extensions import TypedDict

from volcast.core.base.answers import Answer
from volcast.core.base.errors import InputError, Notice
from volcast.operations.common.schemas import Symbol, WarningRow, warning_rows
from volcast.operations.common.versioning import Pinned, Reason
from volcast.operations.data.market_data import DryRun

Day = Annotated[datetime.date, Field(ge=datetime.date(1678, 1, 1), le=datetime.date(2200, 1, 1))]


class _Action(DryRun):
    reason: Reason = None
    """Why, for the record of changes."""

    def recorded(self, symbol: str, version: int, notices: Sequence[Notice] = ()) -> "ActionRecorded":
        warnings = warning_rows(notices)
        return ActionRecorded(
            symbol=symbol, universes=[], strategies=[], data_version=version, dry_run=self.dry_run, warnings=warnings
        )


class SplitAction(_Action):
    kind: Literal["split"]
    """Takes a split out of the returns of raw prices. The stored prices stay as they were traded."""
    date: Day
    """The ex-date: the first day at the new price. It may be recorded before that day's prices are uploaded."""
    ratio: StrictFloat = Field(ge=1e-6, le=1e6)
    """New shares for one old: 4 for a 4-for-1 split, 0.125 for a 1-for-8 reverse split."""

    @model_validator(mode="after")
    def _changes_the_shares(self) -> Self:
        if self.ratio == 1:
            raise InputError("invalid_request", "A `ratio` of 1 is no split. To take one back, revert its version.")
        return self


class TickerChangeAction(_Action):
    kind: Literal["ticker_change"]
    """Carries the history, the memberships and the strategies that name the symbol across to a new one."""
    date: Day
    """The first day under the new ticker."""
    new_symbol: Symbol
    """The new ticker. Rows that are already stored under it are joined to the history."""


class DelistingAction(_Action):
    kind: Literal["delisting"]
    """Ends the asset's life. From then on it gets no forecast and no weight."""
    date: Day
    """Its last day of trading, or the later day on which holders were paid."""
    return_: StrictFloat = Field(alias="return", ge=-1, le=10)
    """What holders got beyond the last price, as a simple decimal return: 0 for nothing more, -1 for a total loss."""


class AcceptAction(_Action):
    kind: Literal["accept"]
    """Says that what was found on a day is real, so that it is neither screened nor flagged `suspect_data`."""
    date: Day
    """The day of the finding."""
    end: Day | None = None
    """The last day, for a finding that spans several."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end and self.end < self.date:
            raise InputError("invalid_request", "`end` is before `date`.")
        return self


class ActionRequest(RootModel[SplitAction | TickerChangeAction | DelistingAction | AcceptAction]):
    """`kind` tells them apart."""

    root: SplitAction | TickerChangeAction | DelistingAction | AcceptAction = Field(discriminator="kind")


_BEYOND = "Of a delisting: the simple return beyond the last price."
_Return = TypedDict("_Return", {"return": Annotated[float | None, Field(description=_BEYOND)]})


class ActionRow(Answer, _Return):
    kind: Literal["split", "ticker_change", "delisting", "accept"]
    """What happened."""
    date: datetime.date
    """The day from which it is known."""
    ratio: float | None
    """Of a split: new shares for one old."""
    old_symbol: str | None
    """Of a change of ticker: the one before."""
    new_symbol: str | None
    """Of a change of ticker: the one after."""


class ActionQuery(Pinned):
    as_of: datetime.date | None = None
    """Give only the actions dated on or before this day."""


class ActionList(Answer):
    symbol: str
    """The asset's ticker at this version."""
    actions: list[ActionRow]
    """In order of date."""
    data_version: int
    """The version that was read."""


class ActionRecorded(Answer):
    symbol: str
    """The asset's ticker after the action."""
    universes: list[str]
    """Those whose members a change of ticker renamed."""
    strategies: list[str]
    """Those whose `market` it renamed."""
    data_version: int
    """The store's version after the action, which a revert takes. Unchanged if it was recorded already."""
    dry_run: bool
    """If true, nothing was stored."""
    warnings: list[WarningRow]
    """Where the stored prices do not bear the action out."""


ACTION_FIELDS = ("kind", "date", "ratio", "return", "old_symbol", "new_symbol")
