"""One day of a strategy, as a job: the month ends that its history still lacks, then the day itself."""

from dataclasses import dataclass, replace

import numpy as np
from sqlalchemy import Connection

from volcast.core.base.calendar import to_date
from volcast.core.engine.results import Results
from volcast.core.engine.rolling import run_model
from volcast.operations.backtests.parts import as_part, compute_part, job_inputs
from volcast.operations.common.service import Service
from volcast.operations.forecasting.history import History, default_history_start
from volcast.operations.forecasting.inputs import Inputs
from volcast.operations.forecasting.live import LiveRun, run_on
from volcast.operations.forecasting.planning import batches, day_of
from volcast.operations.jobs.queue import Save, document
from volcast.operations.portfolios.live import PortfolioRequest
from volcast.operations.strategies.definition import Strategy
from volcast.operations.strategies.readiness import Dating
from volcast.operations.strategies.record.outcomes import BENCHMARK
from volcast.operations.strategies.reuse import RebalanceLayout, input_digests, reusable, stored_history
from volcast.store import strategies as stored
from volcast.store.jobs import Claim
from volcast.store.results import Row, part_rows, write_rows


def plan_day(
    connection: Connection, row: stored.StoredStrategy, strategy: Strategy, inputs: Inputs, dating: Dating
) -> RebalanceLayout:
    origin = dating.origin
    # The first rebalance fixes where the history starts, and later days extend it.
    fixed = strategy.start or stored.first_history_start(connection, row.key)
    history_start = day_of(fixed, default_history_start(inputs, origin))
    needed = History.needed(inputs, strategy, origin, history_start).days.tolist()
    has_history = strategy.combinations or strategy.quantiles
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
    )


@dataclass(frozen=True)
class Day:
    """A chunk of a rebalance or of a daily run, with what it reads."""

    service: Service
    claim: Claim
    strategy: Strategy
    layout: RebalanceLayout
    request: PortfolioRequest
    inputs: Inputs

    @staticmethod
    def open(service: Service, claim: Claim) -> "Day":
        with service.database.read() as connection:
            strategy = Strategy.model_validate_json(document(connection, claim.job.id, "request"))
            layout = RebalanceLayout.model_validate_json(document(connection, claim.job.id, "plan"))
        request = strategy.request(to_date(layout.origins[-1]))
        return Day(service, claim, strategy, layout, request, job_inputs(service, claim.job, request))

    @property
    def key(self) -> str:
        return self.layout.strategy.upper()

    @property
    def version(self) -> int:
        return self.claim.job.data_version or 0

    @property
    def history(self) -> dict[str, int]:
        return {"months_reused": len(self.layout.reused), "months_computed": self.layout.first_reported}

    def history_chunk(self) -> Save:
        job_id, number = self.claim.job.id, self.claim.number
        days = np.array(self.layout.origins[slice(*self.layout.parts[number])])
        past = part_rows(compute_part(self.inputs, self.request.models, days, monthly=True))
        return lambda connection: write_rows(connection, job_id, number, past)

    def forecast(self) -> LiveRun:
        layout = self.layout
        history = History.needed(self.inputs, self.request, layout.origins[-1], layout.history_start)
        sources = layout.reused | dict.fromkeys(layout.origins[:-1], self.claim.job.id)
        past = sorted(stored_history(self.service, self.inputs, sources, history.models), key=lambda pair: pair[0])
        return run_on(self.inputs, self.request, history.recipes, past)

    def rows(self, run: LiveRun) -> list[Row]:
        """With the benchmark's forecasts from the same data, so that a later correction favours neither."""
        part = as_part(self.inputs, run.batch, run.runs, self.strategy.is_monthly, run.origin)
        (benchmark,) = Results.collect(run.batch, [run_model(BENCHMARK, run.batch)]).forecasts
        return part_rows(replace(part, results=run.results, outcomes=part.outcomes | {"benchmark": benchmark.variance}))
