"""Which of the month ends that a strategy stored earlier still hold: those whose data, options and code are today's."""

import hashlib
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from pandas.util import hash_array
from sqlalchemy import Connection

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.base.calendar import period_of, period_start, to_date
from volcast.core.base.errors import Notice
from volcast.core.data.daily import DailyTable
from volcast.core.data.indicator import UNDATED_RELEASE
from volcast.core.engine.results import Results
from volcast.core.models.base import Model
from volcast.operations.backtests.request import Layout
from volcast.operations.common.service import Service, code_version
from volcast.operations.forecasting.history import computed_history
from volcast.operations.forecasting.inputs import Inputs
from volcast.operations.jobs.queue import document
from volcast.operations.strategies.definition import Strategy
from volcast.store.events import read_events
from volcast.store.market import read_assets
from volcast.store.results import read_part
from volcast.store.strategies import history_sources
from volcast.store.tickers import successors


class RebalanceLayout(Layout):
    """Its last origin is the rebalance's own day, and its last part is stored by its last chunk."""

    strategy: str
    reused: dict[int, str]
    """For month ends that an earlier rebalance stored: its job."""
    digests: dict[int, str] = {}  # noqa: RUF012
    """For each of its own origins, from `input_digests`."""
    warnings: list[Notice] = []  # noqa: RUF012

    @property
    def chunks(self) -> int:
        return len(self.parts) + (self.division.count if self.division else 0)


def reusable(connection: Connection, key: str, digests: Mapping[int, str]) -> dict[int, str]:
    """Of the days in `digests`, those that one of the strategy's publications stored, each with its job."""
    found: dict[int, str] = {}
    for job_id in history_sources(connection, key, list(map(to_date, digests)), code_version()):
        layout = RebalanceLayout.model_validate_json(document(connection, job_id, "plan"))
        found |= {day: job_id for day, digest in layout.digests.items() if digests.get(day) == digest}
    return found


def input_digests(connection: Connection, inputs: Inputs, strategy: Strategy, origins: Sequence[int]) -> dict[int, str]:
    """For each origin, a digest of the options and of all that is stored and could be read there."""
    assert inputs.data_version is not None
    days = np.array(origins)
    joined: dict[str, int] = {}
    for spell in (*inputs.wanted, *inputs.pool):
        joined[spell.id] = min(spell.start, joined.get(spell.id, spell.start))
    joined |= {strategy.market: min(origins)} if strategy.market else {}

    for old, change in successors(connection, set(joined), inputs.data_version).items():  # Read in its place.
        joined[change.new] = min(joined[old], joined.get(change.new, joined[old]))

    sums = np.zeros(len(days), dtype=np.uint64)
    for symbol, asset in read_assets(connection, sorted(joined), inputs.data_version):
        sums += _table_known_by(days, symbol, asset.table) * (days >= joined[symbol])
    for symbol, events in read_events(connection, sorted(joined), inputs.data_version).items():
        spans = [(e.day, zlib.crc32(e.kind.encode()), e.known, e.withdrawn) for e in events]
        own, kinds, *ends = np.array(spans).T
        for name, known in zip(("known", "withdrawn"), ends, strict=True):
            sums += _known_by(days, f"{symbol} event {name}", known, own, kinds * 1.0) * (days >= joined[symbol])
    for key, indicator in inputs.study.indicators.items():
        rows, frequency = indicator.rows, indicator.frequency
        earliest = period_start(period_of(rows.days, frequency), frequency)
        known = np.where(rows.available_from == UNDATED_RELEASE, earliest, rows.available_from)
        label = (
            f"{key} {frequency} {indicator.publication_lag_days} {indicator.has_vintages} {indicator.mixes_vintages}"
        )
        sums += _known_by(days, label, known, rows.days, rows.values)

    options, digests = strategy.history_digest, {}
    for day, total in zip(origins, sums.tolist(), strict=True):
        members = [sorted({s.id for s in spells if s.start <= day <= s.end}) for spells in (inputs.wanted, inputs.pool)]
        digests[day] = hashlib.sha256(repr((options, members, total)).encode()).hexdigest()[:32]
    return digests


def _table_known_by(origins: DayArray, symbol: str, table: DailyTable) -> NDArray[np.uint64]:
    """As `_known_by`, for all the columns at once. Each value is known on its own day."""
    cells = np.array(list(table.columns.values())).reshape(len(table.columns), len(table))
    labels = np.array([zlib.crc32(f"{symbol} {name}".encode()) for name in table.columns], dtype=np.uint64)
    places = hash_array((hash_array(table.days) ^ labels[:, None]).ravel())
    hashes = hash_array(places ^ cells.ravel().view(np.uint64)).reshape(cells.shape)
    running = np.zeros(len(table) + 1, dtype=np.uint64)
    np.cumsum(hashes.sum(axis=0, where=~np.isnan(cells)), out=running[1:])
    return running[table.days.searchsorted(origins, side="right")]


def _known_by(origins: DayArray, label: str, known: DayArray, days: DayArray, values: FloatArray) -> NDArray[np.uint64]:
    """At each origin, the sum modulo 2^64 of a hash of each value that is `known` by then, with its place."""
    place = hash_array((known.astype(np.int64) << 32) + days) ^ np.uint64(zlib.crc32(label.encode()))
    order = np.argsort(known, kind="stable")
    running = np.cumsum(hash_array(hash_array(place) ^ values.view(np.uint64))[order], dtype=np.uint64)
    return np.insert(running, 0, 0)[known[order].searchsorted(origins, side="right")]


def stored_history(
    service: Service, inputs: Inputs, sources: Mapping[int, str], models: Sequence[Model]
) -> Iterator[tuple[int, Results]]:
    """Each month end from the job that `sources` names, in no order, with its assets numbered as they are now."""
    days_of: dict[str, set[int]] = defaultdict(set)
    for day, job_id in sources.items():
        days_of[job_id].add(day)
    for job_id, days in days_of.items():
        with service.database.read() as connection:
            layout = Layout.model_validate_json(document(connection, job_id, "plan"))
        position = np.array([inputs.position.get(name, -1) for name in layout.ids])
        for number, bounds in enumerate(layout.parts):
            if not (wanted := days.intersection(layout.origins[slice(*bounds)])):
                continue
            with service.database.read() as connection:
                part = read_part(connection, job_id, number, [model.label for model in models])
            if part.notes["code_version"] != code_version():  # From a worker that had not been upgraded yet.
                yield from computed_history(inputs, models, np.array(sorted(wanted)))
                continue
            results = replace(part.results, cases=replace(part.results.cases, asset=position[part.results.cases.asset]))
            for origin, past in results.take(np.flatnonzero(results.cases.asset >= 0)).by_origin():
                if origin in wanted:
                    yield origin, past
