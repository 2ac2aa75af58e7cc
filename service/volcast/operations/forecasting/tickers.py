"""From the names in a request to the assets of its run, whose tickers may have changed."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from volcast.core.base.errors import Notice
from volcast.core.base.labels import spelt_alike
from volcast.ingest.common.symbols import normalise_symbol
from volcast.operations.common.service import Service
from volcast.operations.forecasting.findings import new_ticker_notices
from volcast.operations.forecasting.live import LiveResults
from volcast.store.tickers import successors


@dataclass(frozen=True)
class Naming:
    known_as: dict[str, str]
    """The run's id for each name that the request uses."""
    sectors: dict[str, str | None]
    """By the run's id. The request's win over those of the universe or the series."""
    notices: list[Notice]

    @staticmethod
    def of(service: Service, run: LiveResults, names: Iterable[str], sectors: Mapping[str, str] | None) -> "Naming":
        """`names` are any ids in the request besides those of `sectors`."""
        inputs, is_inline = run.inputs, bool(run.request.series)
        spelt = {name: name if is_inline else normalise_symbol(name) for name in (*names, *(sectors or ()))}
        renamed = {} if is_inline else renamed_tickers(service, spelt.values(), inputs.position, inputs.data_version)
        known_as = {name: renamed.get(symbol, symbol) for name, symbol in spelt.items()}
        given = inputs.sectors(run.origin) | {known_as[name]: own for name, own in (sectors or {}).items()}
        alike = dict(zip(given, spelt_alike(given.values()), strict=True))
        return Naming(known_as, alike, new_ticker_notices(renamed.items()))


def renamed_tickers(
    service: Service, symbols: Iterable[str], ids: Collection[str], version: int | None
) -> dict[str, str]:
    """The ticker at that version for each symbol that has changed to one of `ids`."""
    if not (strangers := set(symbols).difference(ids)) or version is None:
        return {}
    with service.database.read() as connection:
        changes = successors(connection, strangers, version)
    return {old: change.new for old, change in changes.items() if change.new in ids}
