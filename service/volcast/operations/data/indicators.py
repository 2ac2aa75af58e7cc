"""Storing and reading indicators."""

import re
from datetime import date

import numpy as np
from pydantic import Field
from sqlalchemy import Connection

from volcast.core.base.answers import Answer, IsoDate, rows_of
from volcast.core.base.calendar import Frequency, iso_dates, period_of, to_date, to_day
from volcast.core.base.errors import ConflictError, InputError, NotFoundError
from volcast.core.data.indicator import Indicator, IndicatorRows
from volcast.ingest.common.options import IndicatorOptions
from volcast.ingest.indicators.files import IndicatorData, read_indicator, read_indicators
from volcast.operations.common.names import checked_name
from volcast.operations.common.schemas import Deleted, Json, Page, WarningRow, paged, warning_rows
from volcast.operations.common.service import Service
from volcast.operations.common.versioning import PinnedPaging
from volcast.operations.data.market_data import DryRun, data_transaction, expansion_limit
from volcast.store import indicators as stored
from volcast.store import tables
from volcast.store.database import DATA_LOCK
from volcast.store.versions import latest_version, new_version, pinned_version, retire


class IndicatorUpload(DryRun, IndicatorOptions):
    publication_lag_days: int | None = Field(
        None,
        ge=0,
        le=3660,
        description="Days from a period's end until a value without `available_from` is known. "
        "Unstated, the stored lag stays, or else it is 0.",
    )


class AllSeriesUpload(IndicatorUpload):
    prefix: str = Field("", max_length=32)
    """Put before each series' name, as `FF_` makes `FF_SMB`."""


class IndicatorRow(Answer):
    name: str
    """As it was first written. Any case finds it."""
    frequency: Frequency
    """How often it is observed."""
    publication_lag_days: int
    """Days from a period's end until a value without `available_from` is known."""
    has_vintages: bool
    """Whether any value has an `available_from`."""
    first_date: date
    """Of its first period."""
    last_date: date
    """Of its last period."""
    rows: int
    """Values stored, revisions included."""


class IndicatorPage(Page):
    indicators: list[IndicatorRow]
    """In order of name."""


class StoredSeries(IndicatorRow):
    rows_added: int
    """Values for a period and release that had none."""
    rows_revised: int
    """Values that correct one stored for the same period and release."""
    data_version: int
    """The store's version with them in it."""


class IndicatorStored(StoredSeries):
    dry_run: bool
    """If true, nothing was stored, and the answer says what would have been."""
    understood: Json
    """How the file was read."""
    warnings: list[WarningRow]
    """What looks wrong but was stored as given."""


class AllSeriesStored(Answer):
    indicators: list[IndicatorStored]
    """In the file's order."""
    data_version: int
    """The store's version after the upload."""
    dry_run: bool
    """If true, nothing was stored."""


class Observation(Answer):
    date: IsoDate
    """A day in the period, as uploaded."""
    value: float
    """As known on `as_of`."""


class IndicatorAnswer(IndicatorRow):
    as_of: date | None
    """Null means with every release."""
    observations: list[Observation]
    """One for each period, oldest first."""
    data_version: int
    """The version that was read."""


def upload_indicator(service: Service, name: str, content: bytes, options: IndicatorUpload) -> IndicatorStored:
    data = read_indicator(content, options, _stored_frequency(service, name), name, expansion_limit(service))
    with data_transaction(service, options.dry_run) as connection:
        return _store_read(connection, name, data, options)


def upload_all_series(service: Service, content: bytes, options: AllSeriesUpload) -> AllSeriesStored:
    """Each series of the file as an indicator of its own: all of them, or none."""
    if options.series is not None:
        raise InputError("invalid_option", "`series` picks one series. Upload it under a name, or leave `series` out.")

    def name_of(series: str) -> str:
        return checked_name(options.prefix + re.sub(r"[^A-Za-z0-9_.:^=&+ -]+", "_", series))

    found = read_indicators(
        content, options, expansion_limit(service), lambda series: _stored_frequency(service, name_of(series))
    )
    taken: dict[str, str] = {}
    for series in found:
        if series.startswith("#") or series.lower() == "value":
            raise InputError("missing_name", f"Column `{series}` does not name its series. Upload it under a name.")
        if (other := taken.setdefault(name_of(series).upper(), series)) != series:
            raise InputError("ambiguous_series", f"`{other}` and `{series}` would have one name. Rename one.")
    with data_transaction(service, options.dry_run) as connection:
        since = latest_version(connection)
        answers = [_store_read(connection, name_of(series), data, options, since) for series, data in found.items()]
    return {"indicators": answers, "data_version": answers[-1]["data_version"], "dry_run": options.dry_run}


def _stored_frequency(service: Service, name: str) -> Frequency | None:
    with service.database.read() as connection:
        known = stored.read_indicators(connection, [name], latest_version(connection)).get(name.upper())
    return known.frequency if known else None


def _store_read(
    connection: Connection, name: str, data: IndicatorData, options: IndicatorUpload, since: int | None = None
) -> IndicatorStored:
    upload = Indicator(name, data.frequency, options.publication_lag_days, data.rows)
    dry_run, warnings = options.dry_run, warning_rows(data.warnings)
    answer = store_indicator(connection, upload, dry_run=dry_run, since=since)
    return IndicatorStored(**answer, dry_run=dry_run, understood=data.understood, warnings=warnings)


def store_indicator(
    connection: Connection,
    upload: Indicator,
    kind: str = "indicator",
    dry_run: bool = False,
    since: int | None = None,
    imported: bool = False,
) -> StoredSeries:
    """Merge by period and release. Call under `DATA_LOCK`, unless it is a dry run.

    `since` is the version at which this transaction began. Its changes then share one version, which one revert undoes.
    An upload may add vintages to plain values, and is warned when they are used. What is `imported` is never mixed.
    """
    version = latest_version(connection)
    old = stored.read_indicators(connection, [upload.name], version).get(upload.name.upper())
    merged, added, revised = upload, len(upload.rows.days), 0
    if old:
        if old.frequency != upload.frequency:
            detail = f"{old.name} is stored as {old.frequency}, not {upload.frequency}. Delete it, or use another name."
            raise InputError("frequency_mismatch", detail)
        rows, added, revised = _merge(old.rows, upload.rows, old.frequency)
        lag = old.publication_lag_days if upload.publication_lag_days is None else upload.publication_lag_days
        merged = Indicator(old.name, old.frequency, lag, rows)
        if imported and merged.mixes_vintages:
            cause = f"{old.name} is stored {'without' if upload.has_vintages else 'with'} vintages, unlike this import"
            raise ConflictError("history_mismatch", f"{cause}. Delete it first, or give another `name`.")
        if old.has_vintages and not old.mixes_vintages and merged.mixes_vintages:
            detail = (
                f"{old.name} is stored with vintages, and this upload has values without `available_from`. They would "
                "count as known before their release. Give each its date, or delete the indicator, or use another name."
            )
            raise ConflictError("mixed_vintages", detail)
    if not dry_run and (not old or added or revised or merged.publication_lag_days != old.publication_lag_days):
        if since in (None, version):
            version = new_version(connection, kind)
        stored.write_indicator(connection, merged, version)
    return {**_summary(merged), "rows_added": added, "rows_revised": revised, "data_version": version}


def read_observations(
    service: Service, name: str, as_of: date | None, data_version: int | None = None
) -> IndicatorAnswer:
    with service.database.read() as connection:
        version = pinned_version(connection, data_version)
        indicator = _find(connection, name, version)
    known = indicator.known_on(to_day(as_of) if as_of else None)
    rows = rows_of(Observation, {"date": iso_dates(known.days), "value": known.values.tolist()})
    return {**_summary(indicator), "as_of": as_of, "observations": rows, "data_version": version}


def list_indicators(service: Service, paging: PinnedPaging) -> IndicatorPage:
    with service.database.read() as connection:
        version = pinned_version(connection, paging.data_version)
        found = stored.list_indicators(connection, version, paging.cursor, paging.limit + 1)
    found, cursor = paged(found, paging.limit, lambda indicator: indicator.name)
    return {"indicators": [_summary(indicator) for indicator in found], "next_cursor": cursor}


def delete_indicator(service: Service, name: str) -> Deleted:
    with service.database.write(DATA_LOCK) as connection:
        indicator = _find(connection, name, latest_version(connection))
        version = new_version(connection, "deletion")
        retire(connection, tables.indicators, name.upper(), version)
    return {"deleted": indicator.name, "data_version": version}


def _find(connection: Connection, name: str, version: int) -> Indicator:
    for indicator in stored.read_indicators(connection, [name], version).values():
        return indicator
    raise NotFoundError("unknown_indicator", f"There is no indicator {name}. GET /v1/indicators lists them.")


def _merge(old: IndicatorRows, new: IndicatorRows, frequency: Frequency) -> tuple[IndicatorRows, int, int]:
    days, released = np.append(old.days, new.days), np.append(old.available_from, new.available_from)
    keys = np.column_stack([period_of(days, frequency), released])
    _, first, slot = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    before = np.append(old.values, new.values)[first]
    after = before.copy()
    after[slot.ravel()[len(old.days) :]] = new.values
    revised = ~np.isclose(after, before, rtol=1e-12, atol=0, equal_nan=True)
    return IndicatorRows(days[first], released[first], after), int((first >= len(old.days)).sum()), int(revised.sum())


def _summary(indicator: Indicator) -> IndicatorRow:
    return {
        "name": indicator.name,
        "frequency": indicator.frequency,
        "publication_lag_days": indicator.publication_lag_days or 0,
        "has_vintages": indicator.has_vintages,
        "first_date": to_date(indicator.rows.days.min()),
        "last_date": to_date(indicator.rows.days.max()),
        "rows": len(indicator.rows.days),
    }
