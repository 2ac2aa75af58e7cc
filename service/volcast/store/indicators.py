"""Indicators with their vintages. They are small, so each version is stored whole."""

from collections.abc import Iterable

import numpy as np
from sqlalchemy import ColumnElement, Connection, insert, select

from volcast.core.data.indicator import Indicator, IndicatorRows
from volcast.store.blocks import decode, encode
from volcast.store.tables import data_versions, indicators, source_of, valid_at
from volcast.store.versions import retire


def read_indicators(connection: Connection, names: Iterable[str], version: int) -> dict[str, Indicator]:
    """Those that are stored, by name in upper case."""
    keys = sorted({name.upper() for name in names})
    found = _read(connection, indicators.c.key.in_(keys), version, None) if keys else []
    return {indicator.name.upper(): indicator for indicator in found}


def list_indicators(connection: Connection, version: int, after: str, limit: int) -> list[Indicator]:
    return _read(connection, indicators.c.key > after.upper(), version, limit)


def indicator_source(connection: Connection, name: str, version: int) -> str | None:
    """The kind of the version that brought the indicator's latest values."""
    query = (
        select(source_of(indicators))
        .join_from(indicators, data_versions, indicators.c.version == data_versions.c.id)
        .where(indicators.c.key == name.upper(), valid_at(indicators, version))
    )
    return connection.scalar(query)


def write_indicator(connection: Connection, indicator: Indicator, version: int, source: str | None = None) -> None:
    key, rows = indicator.name.upper(), indicator.rows
    arrays = {"date": rows.days.astype(np.int32), "available_from": rows.available_from.astype(np.int32)}
    retire(connection, indicators, key, version)
    row = {
        "key": key,
        "version": version,
        "name": indicator.name,
        "frequency": indicator.frequency,
        "publication_lag_days": indicator.publication_lag_days,
        "payload": encode({**arrays, "value": rows.values}, compress=True),
        "source": source,
    }
    connection.execute(insert(indicators), row)


def _read(connection: Connection, chosen: ColumnElement[bool], version: int, limit: int | None) -> list[Indicator]:
    query = select(indicators).where(chosen, valid_at(indicators, version)).order_by(indicators.c.key).limit(limit)
    found = []
    for row in connection.execute(query):
        arrays = decode(row.payload)
        rows = IndicatorRows(
            arrays["date"].astype(np.int64), arrays["available_from"].astype(np.int64), arrays["value"]
        )
        found.append(Indicator(row.name, row.frequency, row.publication_lag_days, rows))
    return found
