"""What a strategy published on one day, by a rebalance or a daily run, in the form in which it is scored."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np
import orjson
from sqlalchemy import Connection

from volcast.core.base.arrays import FloatArray
from volcast.core.base.calendar import to_day
from volcast.core.base.flags import Flag
from volcast.core.data.batch import Horizon
from volcast.core.engine.results import Cases
from volcast.operations.common.answers import AnyAnswer
from volcast.operations.common.lru import SizedCache
from volcast.operations.common.service import MEGABYTE, Service
from volcast.operations.jobs.queue import document
from volcast.operations.strategies.answers import HorizonRisk, StrategyRisk
from volcast.operations.strategies.definition import Strategy
from volcast.store.database import Database
from volcast.store.results import read_part

_CACHES: WeakKeyDictionary[Database, SizedCache["Publication"]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Entry:
    """A publication's row in the store."""

    job_id: str
    as_of: date
    published_at: float
    data_version: int
    is_rebalance: bool


@dataclass(frozen=True)
class ModelForecasts:
    """By case. NaN where the model failed."""

    variance: FloatArray
    quantiles: dict[float, FloatArray]
    value_at_risk: dict[float, FloatArray]


@dataclass(frozen=True)
class Publication:
    """Its `cases` are those that a backtest would have at that origin, and `ids` name them as they were known then."""

    entry: Entry
    strategy: Strategy
    ids: list[str]
    cases: Cases
    forecasts: dict[str, ModelForecasts]
    benchmark: FloatArray | None
    """None in those that releases before the record stored."""
    weights: dict[str, float]
    risk: StrategyRisk | None
    rebalance: str | None
    """The day of the weights that `risk` is of. None if the book was in cash."""

    @property
    def day(self) -> int:
        return to_day(self.entry.as_of)

    @property
    def horizon(self) -> Horizon:
        return self.strategy.spans[0]


def read_publications(service: Service, entries: Sequence[Entry]) -> list[Publication]:
    """A publication never changes, so each is read once."""
    cache = _CACHES.setdefault(service.database, SizedCache(service.settings.cache_mb * MEGABYTE))
    found = []
    with service.database.read() as connection:
        for entry in entries:
            if (publication := cache.get(entry.job_id)) is None:
                publication = _read(connection, entry)
                columns = 25 + len(publication.forecasts) * publication.strategy.size_of_a_row
                cache.put(entry.job_id, publication, 8 * columns * len(publication.ids) + 4000)
            found.append(publication)
    return found


def published_weights_of(connection: Connection, job_id: str) -> dict[str, float]:
    return _weights(orjson.loads(document(connection, job_id, "result")))


def risk_in(result: AnyAnswer, horizon: Horizon) -> StrategyRisk | None:
    """Of a job's result. Earlier releases gave only the horizon's, and only with `risk_levels`."""
    if "risk" in result:
        risk: StrategyRisk = result["risk"]
        return risk
    if result.get("value_at_risk") is None:
        return None
    row = HorizonRisk(
        horizon_start=horizon.start,
        horizon_end=horizon.end,
        volatility=result["volatility"],
        value_at_risk=result["value_at_risk"],
        expected_shortfall=result["expected_shortfall"],
    )
    return StrategyRisk(risk_levels=result["risk_levels"], horizons=[row], warnings=[])


@lru_cache(maxsize=64)
def _definition(content: bytes) -> Strategy:
    return Strategy.model_validate_json(content)


def _weights(result: AnyAnswer) -> dict[str, float]:
    return {row["id"]: row["weight"] for row in result["weights"]}


def _read(connection: Connection, entry: Entry) -> Publication:
    strategy = _definition(document(connection, entry.job_id, "request"))
    plan, result = (orjson.loads(document(connection, entry.job_id, name)) for name in ("plan", "result"))
    part = read_part(connection, entry.job_id, len(plan["parts"]) - 1, strategy.labels)
    cases = part.results.cases
    fresh = (part.results.forecasts[0].flags[:, 0] & Flag.STALE) == 0
    # On daily origins, a day that an asset skips would only repeat its last forecast.
    kept = np.flatnonzero(fresh & ((cases.day == cases.as_of) | (entry.is_rebalance and not strategy.runs_daily)))
    results, forecasts = part.results.take(kept), {}
    for one in results.forecasts:
        quantiles = {} if one.quantiles is None else dict(zip(strategy.quantiles, one.quantiles[:, 0].T, strict=True))
        limits = {}
        if results.tails:
            losses = results.losses(one, strategy.spans)[0]
            limits = dict(zip(strategy.risk_levels, losses[:, 0].T, strict=True))
        forecasts[one.label] = ModelForecasts(one.variance[:, 0], quantiles, limits)
    benchmark = part.outcomes.get("benchmark")
    return Publication(
        entry,
        strategy,
        [plan["ids"][asset] for asset in results.cases.asset.tolist()],
        results.cases,
        forecasts,
        None if benchmark is None else benchmark[kept, 0],
        _weights(result),
        risk_in(result, strategy.spans[0]),
        entry.as_of.isoformat() if entry.is_rebalance else result["rebalance"],
    )
