"""What an import asks for, and what it reports."""

from collections import Counter
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from volcast.core.base.answers import Answer
from volcast.core.base.errors import InputError, Notice
from volcast.operations.common.names import Name
from volcast.operations.common.schemas import Page, Schema, Symbol, WarningRow
from volcast.operations.data.market_data import Audited
from volcast.operations.jobs.queue import JobAnswer

Status = Literal["imported", "up_to_date", "failed", "pending"]
SERIES_ID = r"^[A-Za-z0-9_]{1,25}$"


class SeriesImport(Schema):
    series: str = Field(pattern=SERIES_ID)
    """Its id at FRED, such as `HOUST`."""
    name: Name | None = None
    """The indicator to store it as. By default the id."""
    vintages: bool = True
    """Take every release with its date. If false, today's revised values, which a backtest would not have known."""
    publication_lag_days: int | None = Field(None, ge=0, le=3660)
    """Without vintages: days from a period's end until its value is known."""

    @property
    def stored_as(self) -> str:
        return self.name or self.series.upper()


def _as_series(given: Any) -> Any:
    return {"series": given} if isinstance(given, str) else given


class ImportRequest(Audited):
    """At least one of `tickers`, `universe` and `indicators` is given."""

    tickers: list[Symbol] = Field([], max_length=50_000)
    """Symbols for the price provider. Those that are up to date are not asked for."""
    universe: Name | None = None
    """A stored universe: all who have ever been members."""
    indicators: list[
        Annotated[SeriesImport, BeforeValidator(_as_series, json_schema_input_type=str | SeriesImport)]
    ] = Field([], max_length=1000)
    """FRED's series, as ids or as objects."""
    full_history: bool = False
    """Fetch each symbol's whole history, and every vintage of a series, and lay it over what is stored."""

    @model_validator(mode="after")
    def _names_something(self) -> Self:
        if not (self.tickers or self.universe or self.indicators):
            raise InputError("invalid_request", "Give `tickers`, `universe` or `indicators` to import.")
        for name, count in Counter(series.stored_as.upper() for series in self.indicators).items():
            if count > 1:
                raise InputError("invalid_request", f"`indicators`: {name} comes twice. Give each its own `name`.")
        return self


class Report(Schema):
    name: str
    """The symbol, or the indicator's name."""
    status: Status
    """`pending` means that the provider stopped answering first. The same request again takes it up."""
    added: int = 0
    """Values for which nothing was stored."""
    revised: int = 0
    """Values that differ from those stored."""
    last_date: date | None = None
    """The last date that the provider gave, or else that is stored."""
    error: WarningRow | None = None
    """Why it failed or is pending."""
    warnings: list[WarningRow] = Field([])
    """What the audit found in the new data."""

    @classmethod
    def of_stored(cls, name: str, added: int, revised: int, last_date: date | None, notices: list[Notice]) -> Self:
        status: Status = "imported" if added or revised else "up_to_date"
        warnings = [WarningRow(code=notice.code, detail=notice.detail) for notice in notices]
        return cls(name=name, status=status, added=added, revised=revised, last_date=last_date, warnings=warnings)

    @property
    def is_halted(self) -> bool:
        return self.status == "pending"


class ImportPage(Page):
    imports: list[JobAnswer]
    """Newest first."""


class ImportAnswer(Answer):
    complete: bool
    """Whether nothing failed and nothing is pending."""
    counts: dict[str, int]
    """How many have each status."""
    tickers: list[Report]
    """In the order asked for."""
    indicators: list[Report]
    """In the order asked for."""
    data_version: int
    """The store's version at the end."""
