"""The stored series that factors and predictions read, all at one data version."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from volcast.core.base.answers import Answer
from volcast.core.base.calendar import to_day
from volcast.core.base.errors import InputError, Notice, TooLargeError
from volcast.core.data.daily import DailyTable
from volcast.core.data.indicator import UNDATED_RELEASE, Indicator, IndicatorRows
from volcast.core.data.panel import PERCENT
from volcast.core.research.factors.releases import release_days, timing_notices
from volcast.core.screening.assets import asset_of
from volcast.operations.common.names import Name
from volcast.operations.common.schemas import Schema, Symbol, WarningRow, warning_rows
from volcast.operations.common.service import Service, code_version
from volcast.operations.common.versioning import Pinned
from volcast.operations.research.factors.screened import OF_MEASURES, screen_notices, screened_measure
from volcast.store.indicators import read_indicators
from volcast.store.market import read_assets
from volcast.store.tickers import successors
from volcast.store.versions import pinned_version

MOST_SECONDS = 3600


class Source(Schema):
    """Exactly one of `indicator` and `symbol`."""

    indicator: Name | None = None
    """A stored indicator, which may be a factor."""
    symbol: Symbol | None = None
    """A stored asset, for its daily `measure` in percent squared."""
    measure: Literal["rv", "bpv", "jump_variation"] | None = None
    """With `symbol`; `rv` by default. `jump_variation` is RV less BPV, or zero if that is less. Truncated RV is an
    indicator, which POST /v1/factors/intraday stores."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.indicator is None) == (self.symbol is None):
            raise ValueError("give exactly one of `indicator` and `symbol`")
        if self.measure and not self.symbol:
            raise ValueError("`measure` goes with `symbol`")
        return self

    @property
    def label(self) -> str:
        return self.indicator or f"{self.symbol}:{self.measure or 'rv'}"


class SourceRequest(Pinned):
    screen: bool = True
    """Keep what cannot be true in the market data from the models, and warn of what is in doubt. False gives them the
    data as it is."""


class Provenance(Answer):
    warnings: list[WarningRow]
    """What to know before relying on the numbers."""
    data_version: int
    """The version of the store that was read."""
    code_version: str
    """The release and a digest of its code."""


@dataclass(frozen=True)
class Stored:
    version: int
    indicators: dict[str, Indicator]
    tables: dict[str, DailyTable]
    screen: bool
    as_of: date | None
    _measures: dict[str, Indicator] = field(default_factory=dict)
    _notices: list[Notice] = field(default_factory=list)

    def table(self, symbol: str) -> DailyTable:
        if symbol not in self.tables:
            raise InputError("unknown_ticker", f"{symbol} has no stored data. Upload it to /v1/market-data.")
        return self.tables[symbol]

    def series(self, source: Source) -> Indicator:
        if source.symbol is None:
            if source.label.upper() not in self.indicators:
                detail = f"There is no indicator {source.label}. Upload it to /v1/indicators/{source.label}."
                raise InputError("unknown_indicator", detail)
            return self.indicators[source.label.upper()]
        if source.label not in self._measures:
            self._measures[source.label] = self._measure(source.label, source.symbol, source.measure or "rv")
        return self._measures[source.label]

    def _measure(self, label: str, symbol: str, measure: str) -> Indicator:
        table = self.table(symbol)
        jumps = measure == "jump_variation"
        values = np.maximum(table.column("rv") - table.column("bpv"), 0) if jumps else table.column(measure)
        if self.screen:
            asset = asset_of(table)
            values = screened_measure(table, asset, values)
            self._notices.extend(screen_notices(symbol, asset, OF_MEASURES, to_day(self.as_of) if self.as_of else None))
        else:
            values = PERCENT**2 * values
        given = ~np.isnan(values)
        if not given.any():
            needed = "`rv` and `bpv`" if jumps else f"`{measure}`"
            raise InputError("missing_input", f"{symbol} has no {needed}. Upload it to /v1/market-data.")
        days = table.days[given].astype(np.int64)
        rows = IndicatorRows(days, np.full(len(days), UNDATED_RELEASE), values[given])
        return Indicator(label, "daily", 0, rows)

    def provenance(self, notices: Iterable[Notice]) -> Provenance:
        timing = [notice for indicator in self.indicators.values() for notice in timing_notices(indicator)]
        warnings = warning_rows([*timing, *self._notices, *notices])
        return {"warnings": warnings, "data_version": self.version, "code_version": code_version()}


def read_sources(
    service: Service,
    request: SourceRequest,
    sources: Iterable[Source],
    as_of: date | None,
    version: int | None,
    tickers: Iterable[str] = (),
) -> Stored:
    sources = list(sources)
    symbols = sorted({source.symbol for source in sources if source.symbol}.union(tickers))
    with service.database.read() as connection:
        version = pinned_version(connection, request.version_or(version))
        indicators = read_indicators(connection, [s.indicator for s in sources if s.indicator], version)
        renamed = successors(connection, symbols, version)
        names = {symbol: renamed[symbol].new if symbol in renamed else symbol for symbol in symbols}
        found = {name: asset.table for name, asset in read_assets(connection, sorted(set(names.values())), version)}
    tables = {symbol: found[name] for symbol, name in names.items() if name in found}
    notices = [
        Notice("ticker_changed", f"{old} changed its ticker on {change.date}, so the data of {change.new} was read.")
        for old, change in renamed.items()
    ]
    return Stored(version, indicators, tables, request.screen, as_of, {}, notices)


def last_release(indicator: Indicator) -> int:
    return int(release_days(indicator).max())


def refuse_endless(seconds: float, mend: str) -> None:
    if seconds > MOST_SECONDS:
        detail = f"This would take about {seconds / 60:,.0f} minutes, and the limit is {MOST_SECONDS // 60}. {mend}"
        raise TooLargeError("grid_too_large", detail)
