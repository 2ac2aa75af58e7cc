"""What a computation reads that a provider could supply, and the store lacks."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date

from pydantic import BaseModel
from sqlalchemy import Connection

from volcast.core.base.calendar import to_day
from volcast.core.data.panel import Asset
from volcast.ingest.common.exchanges import DEFAULT_CALENDAR, session_by
from volcast.operations.backtests.request import BacktestRequest
from volcast.operations.common.service import Service
from volcast.operations.forecasting.inputs import FOREVER, Spell, universe_spells
from volcast.operations.forecasting.planning import day_of
from volcast.operations.forecasting.requests import StudyRequest
from volcast.operations.imports.indicators import imported_series
from volcast.operations.imports.prices import is_delisted, priced_through, quoted_rows
from volcast.operations.imports.schemas import SERIES_ID, SeriesImport
from volcast.store.indicators import read_indicators
from volcast.store.versions import latest_version

_HISTORY_DAYS = 37 * 31  # A combination looks back 36 month ends.


class Work(BaseModel):
    """What to fetch."""

    symbols: dict[str, int] = {}
    """Each with the session that it must have to be up to date."""
    indicators: list[SeriesImport] = []

    def __bool__(self) -> bool:
        return bool(self.symbols or self.indicators)

    @property
    def names(self) -> list[str]:
        return [*self.symbols, *(series.stored_as for series in self.indicators)]


@dataclass(frozen=True)
class Needs:
    request: StudyRequest
    through: int
    """The last session whose prices are final."""
    calendar: str = DEFAULT_CALENDAR
    history_start: date | None = None
    stored: dict[str, int] = field(default_factory=dict)
    """Filled by `lacking`: the last day of each symbol that is stored."""
    measured: list[str] = field(default_factory=list)
    """Filled by `lacking`: outdated symbols that end in `rv`. Prices alone would move their origin past it."""

    def lacking(self, service: Service, to_latest: bool = False) -> Work:
        """With `to_latest`, data counts as outdated unless it reaches `through`, whatever the request reads."""
        first, last, ahead = self._span()
        through = self.through if to_latest else min(self.through, last + ahead)
        settings = service.settings
        with service.database.read() as connection:
            version = latest_version(connection)
            spells = self._spells(connection, version) if settings.price_provider else []
            members = [spell for spell in spells if spell.start <= last and spell.end >= first]
            wanted = sessions_wanted(members, through, self.calendar, ahead)
            assets = service.load_assets(connection, sorted(wanted), version)
            series = self._series(connection, version, session_by(through, self.calendar)) if settings.fred_key else []
        self.stored.clear()
        self.stored.update(priced_through(assets))
        behind = {symbol: day for symbol, day in wanted.items() if self.stored.get(symbol, -FOREVER) < day}
        for symbol in behind.keys() & assets.keys():
            if is_delisted(assets[symbol], behind[symbol]):
                del behind[symbol]
        self.measured[:] = sorted(symbol for symbol in behind.keys() & self.stored if _ends_in_rv(assets[symbol]))
        for symbol in self.measured:
            del behind[symbol]
        return Work(symbols=behind, indicators=series)

    def _span(self) -> tuple[int, int, int]:
        """The first and last origin, and how many days past an origin are read."""
        request = self.request
        if isinstance(request, BacktestRequest):
            first, last = day_of(request.start, -FOREVER), day_of(request.end, self.through)
            ahead = 2 * max(end for _, end in request.spans) + 7  # Forecasts are scored against what followed.
        else:
            first = last = day_of(getattr(request, "as_of", None), self.through)
            ahead = 0
        if request.combinations:
            starts = [self.history_start, *(combination.history_start for combination in request.combinations)]
            first = min([first - _HISTORY_DAYS, *(to_day(start) for start in starts if start)])
        return first, last, ahead

    def _spells(self, connection: Connection, version: int) -> list[Spell]:
        request = self.request
        spells = [Spell(symbol) for symbol in (*(request.tickers or ()), request.market) if symbol]
        for field_name, name in (("universe", request.universe), ("pool", request.pool)):
            spells += universe_spells(connection, field_name, name, version) if name else []
        return spells

    def _series(self, connection: Connection, version: int, through: int) -> list[SeriesImport]:
        """Those that came from FRED and may have a newer release, and the missing ones that it may know by name."""
        models, series = self.request.models, []
        names = {x.indicator.upper() for model in models for x in model.named_covariates if x.indicator}
        if self.request.vix or any("vix" in model.needs for model in models):
            names.add((self.request.vix or "VIX").upper())
        stored = read_indicators(connection, names, version)
        for name in sorted(names):
            if (known := stored.get(name)) is None:
                series += [SeriesImport.model_validate({"series": name})] if re.fullmatch(SERIES_ID, name) else []
            elif source := imported_series(connection, name, version):
                by_release = known.has_vintages and known.frequency != "daily"
                if (known.rows.available_from if by_release else known.rows.days).max() < through:
                    fields = {"series": source, "name": known.name, "vintages": known.has_vintages}
                    series.append(SeriesImport.model_validate(fields))
        return series


def _ends_in_rv(asset: Asset) -> bool:
    return "rv" in asset.columns and not math.isnan(asset.columns["rv"][quoted_rows(asset)][-1])


def sessions_wanted(spells: Iterable[Spell], through: int, calendar: str, ahead: int = 0) -> dict[str, int]:
    """The session that each symbol must have. One that has left its universe is not followed further."""
    days: dict[str, int] = {}
    for spell in spells:
        days[spell.id] = max(days.get(spell.id, -FOREVER), min(spell.end + ahead, through))
    sessions = {day: session_by(day, calendar) for day in set(days.values())}
    return {symbol: sessions[day] for symbol, day in days.items()}
