"""What a model reads from the store without its being named: events, and the VIX."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from sqlalchemy import Connection

from volcast.core.base.arrays import DayArray
from volcast.core.data.events import Events
from volcast.core.data.indicator import Indicator
from volcast.core.data.panel import Asset
from volcast.core.screening.indices import screened_index
from volcast.operations.common.service import Service
from volcast.operations.forecasting.requests import ModelChoices, StudyRequest
from volcast.store.events import event_tokens, read_events
from volcast.store.indicators import read_indicators
from volcast.store.tickers import TickerChange
from volcast.store.versions import token_of

_VIX_NAMES = ("VIX", "VIXCLS")
_ENOUGH_VIX_DAYS = 250
_BYTES_AN_EVENT, _BYTES_A_ROW = 250, 50


@dataclass(frozen=True)
class FoundVix:
    key: str
    given: Indicator
    screened: Indicator
    mended: DayArray


@dataclass(frozen=True)
class Available:
    """In one version of the store."""

    event_tokens: dict[str, str]
    vixes: tuple[FoundVix, ...]


def reads(request: ModelChoices, name: str) -> bool:
    return any(name in model.optional_inputs for model in request.models)


def looks_for_vix(request: StudyRequest) -> bool:
    dated = request.series is None or any(series.dates is not None for series in request.series)
    return request.use_vix and not request.vix and dated and reads(request, "vix")


def available(service: Service, connection: Connection, version: int) -> Available:
    """Kept by the version's token, so that a request pays one small query for it."""
    key = ("available", token_of(connection, version))
    if not isinstance(found := service.kept.get(key), Available):
        stored = read_indicators(connection, _VIX_NAMES, version)
        daily = [name for name in _VIX_NAMES if name in stored and stored[name].frequency == "daily"]
        vixes = tuple(FoundVix(name, stored[name], *screened_index(stored[name])) for name in daily)
        found = Available(event_tokens(connection, version), vixes)
        rows = len(found.event_tokens) * 4 + sum(len(vix.given.rows.days) for vix in vixes)
        service.kept.put(key, found, _BYTES_A_ROW * (rows + 20))
    return found


def freshest(vixes: Sequence[FoundVix], day: int | None) -> FoundVix | None:
    """The one whose sound values reach furthest by `day`, or else the first. A stub never displaces a history."""
    if len(vixes) < 2:
        return vixes[0] if vixes else None

    def reach(vix: FoundVix) -> tuple[int, list[int]]:
        days = vix.screened.known_on(day).days
        return min(len(days), _ENOUGH_VIX_DAYS), days[-1:].tolist()

    return max(vixes, key=reach)


def with_events(
    service: Service,
    connection: Connection,
    assets: dict[str, Asset],
    renamed: Mapping[str, TickerChange],
    tokens: Mapping[str, str],
    version: int,
) -> dict[str, Asset]:
    """Events are kept apart from the screened assets, so that a change to either leaves the other warm."""
    if not tokens:
        return assets
    ticker = {name: renamed[name].new if name in renamed else name for name in assets}
    keys = {symbol: ("events", symbol, tokens[symbol]) for symbol in ticker.values() if symbol in tokens}
    events: dict[str, Events] = {s: warm for s, key in keys.items() if isinstance(warm := service.kept.get(key), tuple)}
    for symbol, own in read_events(connection, sorted(keys.keys() - events.keys()), version).items():
        events[symbol] = own
        service.kept.put(keys[symbol], own, _BYTES_AN_EVENT * len(own))
    return assets | {name: replace(assets[name], events=events[s]) for name, s in ticker.items() if s in events}
