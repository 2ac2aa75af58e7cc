"""A publication's stored forecasts, with their outcomes as they are known now."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from volcast.operations.backtests.stored import RowQuery, StoredRun
from volcast.operations.forecasting.inputs import FOREVER, load_inputs
from volcast.operations.forecasting.shards import Shards
from volcast.operations.strategies.definition import Strategy
from volcast.operations.strategies.record.outcomes import Outcomes, request_for
from volcast.store.results import Part
from volcast.store.tickers import Renamings
from volcast.store.versions import latest_version


@dataclass(frozen=True)
class _FilledIn(StoredRun):
    def parts(self, query: RowQuery, with_fits: bool = False, first: int = 0) -> Iterator[tuple[int, Part]]:
        return ((number, piece) for number, _, piece in self.pieces(query, with_fits, first))

    def pieces(
        self, query: RowQuery, with_fits: bool = False, first_part: int = 0, first_case: int = 0
    ) -> Iterator[tuple[int, int, Part]]:
        """Each is filled in as it is read, so that a page of a large universe loads its own assets alone."""
        stored = StoredRun(self.service, self.job, self.request, self.layout)
        fill = {number: self._filler(part) for number, part in stored.parts(query) if len(part.results.cases)}
        pieces = stored.pieces(query, with_fits, first_part, first_case)
        return ((number, case, fill[number](piece)) for number, case, piece in pieces)

    def _filler(self, whole: Part) -> Callable[[Part], Part]:
        service, strategy, since = self.service, self.request, self.job.data_version or 0
        assert isinstance(strategy, Strategy)
        with service.database.read() as connection:
            renamings = Renamings.up_to(connection, version := latest_version(connection))
        request = request_for(strategy, renamings, [(self._ids(whole), since)])
        source = Shards.plan(service, request, version) or load_inputs(service, request, None, version)

        def filled(part: Part) -> Part:
            ids = self._ids(part)
            inputs = source.some(set(renamings.follow(ids, since))) if isinstance(source, Shards) else source
            outcomes = Outcomes(inputs, renamings, FOREVER, {})
            cases = replace(part.results.cases, asset=outcomes.positions(ids, since))
            monthly = outcomes.is_monthly(strategy, self.layout.origins[-1])
            found = {name: outcomes.realized(name, strategy.spans, cases, monthly) for name in self.outcome_fields}
            return replace(part, outcomes=found)

        return filled

    def _ids(self, part: Part) -> list[str]:
        return [self.layout.ids[asset] for asset in part.results.cases.asset.tolist()]


def with_outcomes(run: StoredRun) -> StoredRun:
    return _FilledIn(run.service, run.job, run.request, run.layout)
