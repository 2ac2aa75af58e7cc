"""One of FRED's series as an indicator. The data version that stores it records the series, for later refreshes."""

from sqlalchemy import Connection

from volcast.core.base.errors import ConflictError, Notice
from volcast.core.data.indicator import Indicator
from volcast.ingest.indicators.files import IndicatorData
from volcast.ingest.providers.fred import Fred
from volcast.operations.common.service import Service
from volcast.operations.data.indicators import store_indicator
from volcast.operations.imports.schemas import Report, SeriesImport
from volcast.store.database import DATA_LOCK
from volcast.store.indicators import indicator_source, read_indicators
from volcast.store.versions import latest_version

_KIND = "fred:"


def imported_series(connection: Connection, name: str, version: int) -> str | None:
    """FRED's id for a stored indicator, unless an upload was the last to change it."""
    kind = indicator_source(connection, name, version) or ""
    return kind.removeprefix(_KIND) if kind.startswith(_KIND) else None


def import_indicator(service: Service, fred: Fred, asked: SeriesImport, full_history: bool = False) -> Report:
    series, name = asked.series.upper(), asked.stored_as
    known = _stored_vintages(service, name, series) if asked.vintages and not full_history else None
    if known:
        data = IndicatorData(fred.later_releases(series, known), known.frequency, {}, [])
    else:
        data = fred.indicator(series, asked.vintages)
    fetched = Indicator(name, data.frequency, asked.publication_lag_days, data.rows)
    with service.database.write(DATA_LOCK) as connection:
        version = latest_version(connection)
        stored = read_indicators(connection, [name], version).get(name.upper())
        if known and (stored is None or stored.rows.available_from.max() < known.rows.available_from.max()):
            raise ConflictError("deleted_meanwhile", f"{name} was deleted while it was fetched. Import it again.")
        if stored and (source := imported_series(connection, name, version)) not in (None, series):
            detail = f"{stored.name} holds FRED's {source}, not {series}. Delete it first, or give another `name`."
            raise ConflictError("history_mismatch", detail)
        answer = store_indicator(connection, fetched, _KIND + series, imported=True)
    notices = list(data.warnings)
    if not asked.vintages and data.frequency != "daily":
        detail = f"{name} holds today's revised values. A backtest on them sees revisions before they were made."
        notices.append(Notice("revised_values", detail))
    return Report.of_stored(name, answer["rows_added"], answer["rows_revised"], answer["last_date"], notices)


def _stored_vintages(service: Service, name: str, series: str) -> Indicator | None:
    """The indicator, if it holds FRED's vintages of that series and so lacks only the later ones."""
    with service.database.read() as connection:
        version = latest_version(connection)
        stored = read_indicators(connection, [name], version).get(name.upper())
        return (
            stored if stored and stored.has_vintages and imported_series(connection, name, version) == series else None
        )
