"""One day of a strategy, as a job: the month ends that its history lacks, or else its shards; then the day."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np
from sqlalchemy import Connection

from volcast.core.base.calendar import to_date
from volcast.core.engine.results import Results
from volcast.core.engine.rolling import run_model
from volcast.operations.backtests.parts import as_part, compute_part
from volcast.operations.common.service import Service
from volcast.operations.forecasting.divided import join, shard_chunk
from volcast.operations.forecasting.history import History, default_history_start
from volcast.operations.forecasting.inputs import FOREVER, Inputs, load_inputs
from volcast.operations.forecasting.live import LiveResults, LiveRun, run_on
from volcast.operations.forecasting.planning import batches, day_of
from volcast.operations.forecasting.shards import Division, Shards
from volcast.operations.jobs.queue import Save, document
from volcast.operations.portfolios.live import PortfolioRequest
from volcast.operations.strategies.attendance import last_year
from volcast.operations.strategies.definition import Strategy
from volcast.operations.strategies.readiness import Dating
from volcast.operations.strategies.record.outcomes import BENCHMARK
from volcast.operations.strategies.reuse import RebalanceLayout, input_digests, reusable, stored_history
from volcast.store import strategies as stored
from volcast.store.jobs import Claim
from volcast.store.results import Part, part_rows, write_rows
from volcast.store.shards import drop_shards, joined, read_shards


def load_day(
    service: Service, strategy: Strategy, as_of: date | None, version: int, obstacle: str = ""
) -> tuple[Inputs, Division | None]:
    """What a day is dated and planned by. `obstacle` is as in `Shards.plan`."""
    request = strategy.request(as_of)
    if strategy.quantiles and not all(model.has_density for model in strategy.models):
        obstacle = "a strategy keeps the past errors behind its `quantiles` for all its assets. Leave them out"
    if shards := Shards.plan(service, request, version, obstacle):
        return last_year(shards, day_of(as_of, FOREVER)), shards.division
    return load_inputs(service, request, None, version), None


def plan_day(
    connection: Connection,
    row: stored.StoredStrategy,
    strategy: Strategy,
    inputs: Inputs,
    dating: Dating,
    division: Division | None,
) -> RebalanceLayout:
    origin = dating.origin
    # The first rebalance fixes where the history starts, and later days extend it.
    fixed = strategy.start or stored.first_history_start(connection, row.key)
    history_start = day_of(fixed, default_history_start(inputs, origin))
    needed = History.needed(inputs, strategy, origin, history_start).days.tolist()
    has_history = (strategy.combinations or strategy.quantiles) and not division
    digests = input_digests(connection, inputs, strategy, [*needed, origin]) if has_history else {}
    reused = reusable(connection, row.key, {day: digests[day] for day in needed}) if needed else {}
    missing = [day for day in needed if day not in reused]
    return RebalanceLayout(
        ids=inputs.ids,
        origins=[*missing, origin],
        parts=[*batches(inputs, strategy.models, len(missing)), (len(missing), len(missing) + 1)],
        first_reported=len(missing),
        history_start=history_start,
        strategy=row.name,
        reused=reused,
        digests={day: digest for day, digest in digests.items() if day not in reused},
        warnings=dating.warnings,
        division=division,
    )


@dataclass(frozen=True)
class Day:
    """A chunk of a rebalance or of a daily run, with what it reads."""

    service: Service
    claim: Claim
    strategy: Strategy
    layout: RebalanceLayout
    request: PortfolioRequest
    source: Inputs | Shards

    @staticmethod
    def open(service: Service, claim: Claim) -> "Day":
        with service.database.read() as connection:
            strategy = Strategy.model_validate_json(document(connection, claim.job.id, "request"))
            layout = RebalanceLayout.model_validate_json(document(connection, claim.job.id, "plan"))
        request = strategy.request(to_date(layout.origins[-1]))

        def source() -> Inputs | Shards:
            if layout.division:
                return Shards(service, request, claim.job.data_version, layout.division)
            return load_inputs(service, request, None, claim.job.data_version)

        # Kept, since the job's next chunk is likely to come here too.
        return Day(service, claim, strategy, layout, request, service.remember(claim.job.id, source))

    @property
    def key(self) -> str:
        return self.layout.strategy.upper()

    @property
    def version(self) -> int:
        return self.claim.job.data_version or 0

    @property
    def history(self) -> dict[str, int]:
        return {"months_reused": len(self.layout.reused), "months_computed": self.layout.first_reported}

    def early_chunk(self) -> Save:
        if isinstance(self.source, Shards):
            return shard_chunk(self.source, self.request, self.claim, self._part)
        job_id, number = self.claim.job.id, self.claim.number
        days = np.array(self.layout.origins[slice(*self.layout.parts[number])])
        past = part_rows(compute_part(self.source, self.request.models, days, monthly=True))
        return lambda connection: write_rows(connection, job_id, number, past)

    def forecast(self) -> LiveResults:
        if isinstance(inputs := self.source, Shards):
            return join(inputs, self.request, self._shards)
        layout = self.layout
        history = History.needed(inputs, self.request, layout.origins[-1], layout.history_start)
        sources = layout.reused | dict.fromkeys(layout.origins[:-1], self.claim.job.id)
        past = sorted(stored_history(self.service, inputs, sources, history.models), key=lambda pair: pair[0])
        return run_on(inputs, self.request, history.recipes, past)

    def saving(self, run: LiveResults) -> Save:
        """The day's forecasts, as the job's last part."""
        rows = part_rows(self._part(run) if isinstance(run, LiveRun) else joined(self._shards))

        def save(connection: Connection) -> None:
            if self.layout.division:
                drop_shards(connection, self.claim.job.id)
            write_rows(connection, self.claim.job.id, len(self.layout.parts) - 1, rows)

        return save

    @cached_property
    def _shards(self) -> list[Part]:
        with self.service.database.read() as connection:
            return read_shards(connection, self.claim.job.id, 0, self.claim.number, self.request.labels, True)

    def _part(self, run: LiveRun) -> Part:
        """With the benchmark's forecasts from the same data, so that a later correction favours neither."""
        part = as_part(run.inputs, run.batch, run.runs, self.strategy.is_monthly, run.origin)
        (benchmark,) = Results.collect(run.batch, [run_model(BENCHMARK, run.batch)]).forecasts
        return replace(part, results=run.results, outcomes=part.outcomes | {"benchmark": benchmark.variance})
