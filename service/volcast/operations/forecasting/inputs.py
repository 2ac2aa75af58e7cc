"""From a request to what the engine reads, all at one data version."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property, partial

import numpy as np
from pydantic import BaseModel
from sqlalchemy import Connection

from volcast.core.base.arrays import BoolArray, DayArray, IntArray
from volcast.core.base.calendar import period_of, to_day
from volcast.core.base.errors import InputError, Notice, UnavailableError
from volcast.core.data.batch import Origins, Study
from volcast.core.data.daily import DailyTable
from volcast.core.data.indicator import Indicator
from volcast.core.data.marks import NO_CLOSE
from volcast.core.data.panel import Asset, Panel
from volcast.core.models.base import window_days
from volcast.core.screening.assets import asset_of
from volcast.core.screening.indices import screened_index
from volcast.ingest.market.conventions import stored_conventions
from volcast.operations.common.doubts import standing_doubts
from volcast.operations.common.service import Service
from volcast.operations.forecasting.draw import Draw
from volcast.operations.forecasting.inline import (
    UNDATED_END,
    inline_conventions,
    inline_events,
    inline_indicators,
    inline_table,
)
from volcast.operations.forecasting.limits import check_limit, check_loaded_days, check_study
from volcast.operations.forecasting.optional_inputs import (
    FoundVix,
    available,
    freshest,
    looks_for_vix,
    reads,
    with_events,
)
from volcast.operations.forecasting.requests import ForecastRequest, StudyRequest
from volcast.settings import Settings
from volcast.store.indicators import read_indicators
from volcast.store.market import read_extents
from volcast.store.tickers import TickerChange, successors
from volcast.store.universes import read_universe
from volcast.store.versions import latest_version, pinned_version

FOREVER = 10**7
NOTHING = Asset(np.array([FOREVER]), {}, np.array([False]))  # Stands in for an asset that is not loaded.
MANY_ASSETS, PEERS = 1000, 200
"""In a run of more than the first, an asset's latest days are held against a draw of the second."""
Load = Callable[[Connection, Sequence[str], int], dict[str, Asset]]


@dataclass(frozen=True)
class Spell:
    """Membership from day `start` to day `end`, both included."""

    id: str
    start: int = -FOREVER
    end: int = FOREVER
    sector: str | None = None


class Survey(BaseModel):
    """What `Inputs` would find in the data of all a run's assets."""

    calendar: list[int]
    sessions: list[int]
    latest_day: int | None


@dataclass
class Inputs:
    """`ids` are in the panel's order: the request's assets, sorted, and then any that only the pool has."""

    ids: list[str]
    study: Study
    wanted: list[Spell]
    pool: list[Spell]
    position: dict[str, int]
    pool_position: dict[str, int]
    unusable: dict[str, Notice]
    data_version: int | None
    warnings: list[Notice] = field(default_factory=list)
    spare_indicator: str | None = None
    """The key of a VIX that was found, and that no model needs. Nothing waits for it."""
    renamed: dict[str, str] = field(default_factory=dict)
    """The ticker now, of each id whose data is stored under another."""
    pool_sizes: frozenset[float] = frozenset()
    """Of the models that read the pool: the most members that each does."""
    survey: Survey | None = None
    """Where the panel lacks some of the run's data."""
    whole: "Inputs | None" = None
    """For a shard: the run that it is part of."""

    def members(self, days: DayArray) -> Origins:
        """With nothing drawn."""
        wanted, pool = self._spells
        members = self._members(wanted, days)
        return Origins(days, members, members.copy() if pool is wanted else self._members(pool, days))

    def origins(self, days: DayArray, keep_stale: bool = True, fit_run: IntArray | None = None) -> Origins:
        every, place = self.members(days), None
        pool, sizes = every.pool, [size for size in self.pool_sizes if size < math.inf]
        if sizes and pool.sum(axis=1).max() > min(sizes):
            place = np.full(pool.shape, most := int(max(sizes)))
            for own, members, day in zip(place, pool, days.tolist(), strict=True):
                drawn = list(self.draw.first(most, members, day))
                own[drawn] = np.arange(len(drawn))
            pool = pool & (place < max(self.pool_sizes))
        return Origins(days, every.wanted, pool, keep_stale, fit_run, place, (self.whole or self).peers(days))

    def peers(self, days: DayArray) -> list[list[Asset]]:
        if len(self.ids) <= MANY_ASSETS or self.study.undated:  # Made-up days are no witness, and never in a shard.
            return []
        every = self.members(days)
        by_origin = zip(every.wanted | every.pool, days.tolist(), strict=True)
        return [list(self.draw.first(PEERS, members, day).values()) for members, day in by_origin]

    @cached_property
    def draw(self) -> Draw:
        return Draw.among(self.ids, self.study.panel.assets)

    @cached_property
    def calendar(self) -> DayArray:
        """The days on which any of the request's assets has data, from when it first is a member.

        Or a later member that trades at weekends would move earlier month ends. A month with no member yet takes the
        days of the next to join.
        """
        if self.survey:
            return np.array(self.survey.calendar, dtype=np.int64)
        panel, joins = self.study.panel, np.full(len(self.position), FOREVER)
        np.minimum.at(joins, [self.position[one.id] for one in self.wanted], [one.start for one in self.wanted])
        days = panel.calendar(len(joins))
        if not len(days) or joins.min() == joins.max():
            return days
        first_join = np.full(days[-1] - days[0] + 1, FOREVER)
        for number in np.argsort(-joins).tolist():
            asset = panel.assets[number]
            first_join[asset.days[asset.has_data if asset.quoted is None else asset.quoted] - days[0]] = joins[number]
        first_join = first_join[days - days[0]]
        _, starts, month = np.unique(period_of(days, "monthly"), return_index=True, return_inverse=True)
        return np.compress(first_join <= np.maximum(days, np.minimum.reduceat(first_join, starts)[month]), days)

    def latest_day(self) -> int | None:
        """The last day on which any of the request's assets is quoted, or has a bar that awaits its close."""
        if self.survey:
            return self.survey.latest_day
        panel, count = self.study.panel, len(self.position)
        rows = panel.rows_on(np.arange(count), np.array([FOREVER] * count, dtype=np.int64), quoted=True)
        days = panel.days[rows[rows >= 0]].tolist()
        if len(unclosed := panel.rows_marked(NO_CLOSE)):
            days += panel.days[unclosed[unclosed < panel.offsets[count]]].tolist()
        return int(max(days)) if days else None

    def sectors(self, day: int) -> dict[str, str]:
        return {spell.id: spell.sector for spell in self.wanted if spell.sector and spell.start <= day <= spell.end}

    @cached_property
    def _spells(self) -> list[IntArray]:
        """Of the request and of the pool: [(asset, start, end), spell]."""

        def table(spells: list[Spell], position: dict[str, int]) -> IntArray:
            return np.array([(position[s.id], s.start, s.end) for s in spells], dtype=np.int64).reshape(-1, 3).T

        wanted, is_same = (
            table(self.wanted, self.position),
            self.pool is self.wanted and self.pool_position is self.position,
        )
        return [wanted, wanted if is_same else table(self.pool, self.pool_position)]

    def _members(self, spells: IntArray, days: DayArray) -> BoolArray:
        asset, start, end = spells
        origin, spell = ((start <= days[:, None]) & (days[:, None] <= end)).nonzero()
        members = np.zeros((len(days), len(self.ids)), dtype=np.bool_)
        members[origin, asset[spell]] = True
        return members


@dataclass
class _Stored:
    version: int | None = None
    wanted: list[Spell] = field(default_factory=list)
    pool: list[Spell] | None = None
    assets: dict[str, Asset] = field(default_factory=dict)
    indicators: dict[str, Indicator] = field(default_factory=dict)
    renamed: dict[str, TickerChange] = field(default_factory=dict)
    vixes: tuple[FoundVix, ...] = ()
    doubts: list[Notice] = field(default_factory=list)


def most_undivided(settings: Settings) -> int:
    return max(MANY_ASSETS, settings.shard_assets)


def load_inputs(
    service: Service,
    request: StudyRequest,
    last_day: int | None,
    version: int | None = None,
    spells: tuple[list[Spell], list[Spell]] | None = None,
    load: Load | None = None,
) -> Inputs:
    """At the request's own data version, or else `version`, or else the latest. Inline series are cut at `last_day`.

    `spells` stand in for the request's assets and pool, and `load` for the reading of their histories and events.
    """
    check_study(service.settings, request)
    stored = _Stored()
    if service.given_assets is not None:
        stored = _Stored(wanted=[Spell(symbol) for symbol in request.tickers or ()], assets=service.given_assets)
    elif request.series is None or request.market or request.pool or _indicator_names(request):
        with service.database.read() as connection:
            if version is None or request.data_version is not None:
                version = pinned_version(connection, request.data_version)
            stored = _read_store(service, connection, request, version, spells, load)
            if load is None:  # Else the data is not read here, and each shard tells of its own.
                names = stored.assets.keys() & {request.market, *(spell.id for spell in stored.wanted)}
                stored_as = {name: stored.renamed[name].new if name in stored.renamed else name for name in names}
                stored.doubts = standing_doubts(service, connection, stored_as, version, last_day)
    elif looks_for_vix(request):
        stored = _vix_alone(service, request, version)
    is_warm = request.series is None and load is None and service.given_assets is None
    return _assemble(request, last_day, stored, service.panel_of if is_warm else Panel)


def _vix_alone(service: Service, request: StudyRequest, version: int | None) -> _Stored:
    """Series that came with the request need no store, so they do without it if it cannot be read."""
    with suppress(UnavailableError), service.database.read() as connection:
        if version is None or request.data_version is not None:
            version = min(latest := latest_version(connection), request.version_or(latest) or 0)
        if vixes := available(service, connection, version).vixes:
            return _Stored(version, vixes=vixes)
    return _Stored()


def _assemble(
    request: StudyRequest, last_day: int | None, stored: _Stored, panel_of: Callable[[Sequence[Asset]], Panel]
) -> Inputs:
    unusable: dict[str, Notice] = {}
    warnings = [
        Notice("ticker_changed", f"{old} has been {change.new} since {change.date}, whose data was read in its place.")
        for old, change in sorted(stored.renamed.items())
    ] + stored.doubts
    if request.series is None:
        wanted, assets = stored.wanted, stored.assets
        for symbol in {spell.id for spell in wanted} - assets.keys():
            unusable[symbol] = Notice("unknown_ticker", f"{symbol} has no stored data. Upload it to /v1/market-data.")
        read = assets.keys() & {request.market, *(spell.id for spell in wanted)}
        warnings += stored_conventions({name: assets[name] for name in sorted(read)}, last_day)
    else:
        wanted = [Spell(series.id, sector=series.sector) for series in request.series]
        assets = _inline_assets(request, last_day, stored, unusable, warnings)

    ids = sorted({spell.id for spell in wanted})
    position = {name: index for index, name in enumerate(ids)}
    members = [assets.get(name, NOTHING) for name in ids]
    pool, pool_position = wanted, position
    if stored.pool is not None:
        pool = [spell for spell in stored.pool if spell.id in stored.assets]
        # An inline series never stands in for a stored one of the same name.
        pool_position = {} if request.series else dict(position)
        for symbol in sorted({spell.id for spell in pool} - pool_position.keys()):
            pool_position[symbol] = len(ids)
            ids.append(symbol)
            members.append(stored.assets[symbol])

    indicators, mended = _screened(stored.indicators | inline_indicators(request, warnings), request)
    spare, until = None, getattr(request, "end", None)  # A backtest's last origin.
    if (vix := freshest(stored.vixes, to_day(until) if until else last_day)) and vix.key not in indicators:
        indicators[spare := vix.key] = vix.screened if request.screen else vix.given
        mended |= {vix.key: vix.mended} if request.screen and len(vix.mended) else {}
    study = Study(
        panel_of(members),
        request.spans,
        window=window_days(request.window) if request.window else None,
        proxy=request.proxy,
        min_observations=request.min_observations,
        market=stored.assets[request.market] if request.market else None,
        vix=request.vix,
        indicators=indicators,
        screen=request.screen,
        mended_indices=mended,
        undated=tuple(position[series.id] for series in request.series or () if series.dates is None),
        seed=request.seed,
        historical=request.historical,
        quantiles=tuple(request.quantiles),
        risk_levels=tuple(request.risk_levels),
        paper_floor=request.paper_floor,
        pool_size=request.pool_size,
        found_vix=vix.key if vix else None,
        explain=isinstance(request, ForecastRequest) and request.explain,
    )
    renamed = {old: change.new for old, change in stored.renamed.items()}
    sizes = frozenset(map(request.members_for, request.models)) - {0}
    found = unusable, stored.version, warnings, spare, renamed, sizes
    return Inputs(ids, study, wanted, pool, position, pool_position, *found)


def _screened(
    indicators: dict[str, Indicator], request: StudyRequest
) -> tuple[dict[str, Indicator], dict[str, DayArray]]:
    """Only those that are read as a volatility index. Other covariates are screened by vintage, as they are read."""
    names = {c.key for model in request.models for c in model.named_covariates if c.transform == "daily_vol"}
    names.add((request.vix or "VIX").upper())
    screened = {name: screened_index(indicators[name]) for name in names & indicators.keys() if request.screen}
    mended = {name: days for name, (_, days) in screened.items() if len(days)}
    return indicators | {name: indicator for name, (indicator, _) in screened.items()}, mended


def _indicator_names(request: StudyRequest) -> set[str]:
    names = {c.indicator for model in request.models for c in model.named_covariates if c.indicator}
    if request.vix or any("vix" in model.needs for model in request.models):
        names.add(request.vix or "VIX")
    return names


def _spells(connection: Connection, request: StudyRequest, version: int) -> tuple[list[Spell], list[Spell] | None]:
    wanted = [Spell(symbol) for symbol in dict.fromkeys(request.tickers or ())]
    if request.universe:
        wanted = universe_spells(connection, "universe", request.universe, version)
    return wanted, universe_spells(connection, "pool", request.pool, version) if request.pool else None


def _read_store(
    service: Service,
    connection: Connection,
    request: StudyRequest,
    version: int,
    spells: tuple[list[Spell], list[Spell]] | None,
    load: Load | None,
) -> _Stored:
    wanted, pool = spells or _spells(connection, request, version)
    symbols = {spell.id for spell in (*wanted, *(pool or ()))} | ({request.market} if request.market else set())
    check_limit(service.settings, "series", len(symbols), "symbols, with its pool and market")
    if load is None and len(symbols) > most_undivided(service.settings):
        days = sum(extent.rows for extent in read_extents(connection, sorted(symbols), version).values())
        check_loaded_days(service.settings, days, "this work reads all its assets at once. Ask for fewer")
    read = load or partial(service.load_assets, screen=request.screen)
    assets = read(connection, sorted(symbols), version)
    renamed = successors(connection, symbols - assets.keys(), version) if symbols - assets.keys() else {}
    today = read(connection, sorted({one.new for one in renamed.values()}), version)
    assets |= today | {old: today[change.new] for old, change in renamed.items()}
    wanted, pool = _each_company_once(wanted, pool, renamed)
    if request.market and request.market not in assets:
        raise InputError("unknown_ticker", f"`market`: {request.market} has no stored data. Upload it first.")
    if pool is not None and not spells and not any(spell.id in assets for spell in pool):
        raise InputError("no_data", f"`pool`: no member of {request.pool} has stored data. Upload it first.")
    indicators = read_indicators(connection, _indicator_names(request), version)
    if request.vix and request.vix.upper() not in indicators:
        detail = f"`vix`: there is no indicator {request.vix}. Upload it to /v1/indicators/{request.vix}."
        raise InputError("unknown_indicator", detail)
    vixes: tuple[FoundVix, ...] = ()
    if reads(request, "events") or looks_for_vix(request):
        found = available(service, connection, version)
        assets = assets if load else with_events(service, connection, assets, renamed, found.event_tokens, version)
        vixes = found.vixes if looks_for_vix(request) else ()
    return _Stored(version, wanted, pool, assets, indicators, renamed, vixes)


def _each_company_once(
    wanted: list[Spell], pool: list[Spell] | None, renamed: Mapping[str, TickerChange]
) -> tuple[list[Spell], list[Spell] | None]:
    """One that is named by several of its tickers goes by the one it has now, or a portfolio would hold it twice."""
    if not renamed:
        return wanted, pool
    today = {spell.id: renamed[spell.id].new if spell.id in renamed else spell.id for spell in (*wanted, *(pool or ()))}
    names = Counter(today.values())

    def folded(spells: list[Spell]) -> list[Spell]:
        return [replace(spell, id=today[spell.id]) if names[today[spell.id]] > 1 else spell for spell in spells]

    return folded(wanted), None if pool is None else folded(pool)


def universe_spells(connection: Connection, field_name: str, name: str, version: int) -> list[Spell]:
    universe = read_universe(connection, name, version)
    if universe is None:
        detail = f"`{field_name}`: there is no universe {name}. Make it with PUT /v1/universes/{name}."
        raise InputError("unknown_universe", detail)

    def day(text: str | None, default: int) -> int:
        return to_day(date.fromisoformat(text)) if text else default

    return [
        Spell(m["symbol"], day(m["start"], -FOREVER), day(m["end"], FOREVER), m["sector"]) for m in universe.members
    ]


def _with_stated_year(asset: Asset, periods_per_year: float) -> Asset:
    """Made-up dates show no year. A stated one is taken for it, if it names a calendar and not a mere convention."""
    if periods_per_year not in (4, 12, 26, 52) and not 300 <= periods_per_year <= 366:
        return asset
    return replace(asset, years=np.full((len(asset.days), 2), round(periods_per_year), dtype=np.int16))


def _inline_assets(
    request: StudyRequest, last_day: int | None, stored: _Stored, unusable: dict[str, Notice], warnings: list[Notice]
) -> dict[str, Asset]:
    """Series with dates go first: those without are taken to end on the latest date in sight."""
    assets: dict[str, Asset] = {}
    tables: dict[str, DailyTable] = {}
    end = None
    for series in sorted(request.series or (), key=lambda series: series.dates is None):
        if series.dates is None and end is None:
            in_sight = assets or stored.assets
            end = max((int(asset.days[-1]) for asset in in_sight.values()), default=UNDATED_END)
        try:
            table, notices = inline_table(series, request, last_day, end or UNDATED_END)
            events = inline_events(series, notices) if series.events else ()
        except InputError as error:
            unusable[series.id] = Notice(error.code, error.detail)
        else:
            tables[series.id] = table
            asset = asset_of(table, request.screen)
            asset = replace(asset, events=events) if events else asset
            assets[series.id] = asset if series.dates else _with_stated_year(asset, request.periods_per_year)
            warnings += notices
    warnings += inline_conventions(request, tables, unusable)
    return assets
