"""A publication's stored forecasts, with their outcomes as they are known now."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from volcast.operations.backtests.stored import RowQuery, StoredRun
from volcast.operations.strategies.definition import Strategy
from volcast.operations.strategies.record.outcomes import Outcomes
from volcast.store.results import Part
from volcast.store.versions import latest_version


@dataclass(frozen=True)
class _FilledIn(StoredRun):
    def parts(self, query: RowQuery, with_fits: bool = False, first: int = 0) -> Iterator[tuple[int, Part]]:
        return ((number, self._filled(part)) for number, part in super().parts(query, with_fits, first))

    def _filled(self, part: Part) -> Part:
        strategy, cases, since = self.request, part.results.cases, self.job.data_version or 0
        assert isinstance(strategy, Strategy)
        if not len(cases):
            return part
        with self.service.database.read() as connection:
            version = latest_version(connection)
        ids = [self.layout.ids[asset] for asset in cases.asset.tolist()]
        outcomes = Outcomes.load(self.service, strategy, [(ids, since)], version)
        cases, monthly = (
            replace(cases, asset=outcomes.positions(ids, since)),
            outcomes.is_monthly(strategy, self.layout.origins[-1]),
        )
        return replace(
            part, outcomes={n: outcomes.realized(n, strategy.spans, cases, monthly) for n in self.outcome_fields}
        )


def with_outcomes(run: StoredRun) -> StoredRun:
    return _FilledIn(run.service, run.job, run.request, run.layout)
