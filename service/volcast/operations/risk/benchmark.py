"""A book beside its benchmark: betas, tracking error, and losses in past crises and under a shock."""

import math
from dataclasses import dataclass
from datetime import date

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.base.calendar import to_day
from volcast.core.base.errors import Notice
from volcast.core.risk.book import Book, book_risk, own_volatilities
from volcast.core.risk.scenarios import CRISES, betas, loss_of, moves_between, stand_in_falls, with_expected_moves
from volcast.operations.common.schemas import listed
from volcast.operations.risk.joint import Joint
from volcast.operations.risk.positions import Sizes, book_of, why_uncovered
from volcast.operations.risk.schemas import RiskRequest, ScenarioRow

_MOST_LACKING = 0.1  # Of the benchmark's weight.
_MOST_INFERRED = 0.5  # Of the book's gross exposure, unless the benchmark's own move is known.


@dataclass(frozen=True)
class Comparison:
    """In a covariance that holds the benchmark's assets too."""

    joint: Joint
    held: list[str]
    book: Book
    benchmark: FloatArray | None
    """Its weights, by row of the covariance. None if there is none, or it lacks data."""
    active: Book
    notices: list[Notice]

    @staticmethod
    def of(joint: Joint, sizes: Sizes, request: RiskRequest) -> "Comparison":
        active, given = dict(sizes.weights), dict[str, float]()
        for name, weight in request.benchmark_weights.items():
            given[joint.known_as[name]] = given.get(joint.known_as[name], 0.0) + weight
        for name, weight in given.items():
            active[name] = active.get(name, 0.0) - weight
        known, notices, benchmark = set(joint.found.ids), [], None
        lacking = sorted(name for name, weight in given.items() if weight and name not in known)
        share = math.fsum(abs(given[name]) for name in lacking)
        if given and share <= _MOST_LACKING:
            benchmark = np.array([given.get(name, 0.0) for name in joint.found.ids])
            benchmark *= math.fsum(given.values()) / benchmark.sum()
        if lacking:
            done = "Beta and tracking error are not given." if benchmark is None else "Beta is to the rest of it."
            detail = f"{share:.1%} of the benchmark has no covariance: {listed(lacking)}. {done}"
            notices.append(Notice("benchmark_uncovered", f"{detail} {why_uncovered(joint, lacking[0]).detail}"))
        book = book_of(joint, sizes.weights)
        return Comparison(joint, list(sizes.weights), book, benchmark, book_of(joint, active), notices)

    def at(self, slot: int) -> tuple[FloatArray, float] | None:
        """Each position's beta, which is one for a stand-in, and the annualised tracking error."""
        if self.benchmark is None:
            return None
        found = self.joint.found
        matrix = found.matrix(slot)
        error = book_risk(found, matrix, self.active, (), 0, False, slot).volatility.sum()
        beta = np.where(self.book.place >= 0, betas(matrix, self.benchmark)[self.book.place], 1.0)
        return beta, float(error) * math.sqrt(self.joint.year / found.periods_per_year)


def scenario_rows(
    comparison: Comparison, request: RiskRequest, value: float | None
) -> tuple[list[ScenarioRow], list[Notice]]:
    """Moves that must be inferred come from the covariance of the longest horizon."""
    joint, book, rows = comparison.joint, comparison.book, list[ScenarioRow]()
    found, study, sizes = joint.found, joint.run.inputs.study, np.abs(comparison.book.weights)
    matrix = found.matrix(max(range(len(found.horizons)), key=lambda slot: found.horizons[slot].days))
    cases, lacking = joint.run.results.cases, book.place < 0
    own_volatility = own_volatilities(book, matrix, found.periods_per_year)
    number = {name: case for case, name in enumerate(joint.ids)}
    case, dated = np.array([number.get(name, -1) for name in comparison.held]), ~np.isin(cases.asset, study.undated)
    doubts, other_days, guessed = list[str](), list[str](), np.zeros(len(sizes), dtype=np.bool_)

    def add(name: str, period: tuple[date, date] | None, loss: float | None, share: float) -> None:
        start, end = (day.isoformat() for day in period) if period else (None, None)
        amount = None if loss is None or value is None else loss * value
        rows.append(ScenarioRow(name=name, start=start, end=end, loss=loss, loss_amount=amount, estimated_share=share))

    for asked in list(CRISES) if request.scenarios is None else request.scenarios:
        name, period = (asked, CRISES[asked]) if isinstance(asked, str) else (asked.name, (asked.start, asked.end))
        first, last = map(to_day, period)
        moves = np.full(len(cases), np.nan)
        if last <= joint.run.origin and dated.any():
            moves, doubted, early = moves_between(study.panel, cases, first, last)
            moves[~dated] = np.nan
            for named, which in ((doubts, doubted), (other_days, early)):
                places = np.flatnonzero((which & dated)[case] & (case >= 0) & (sizes > 0)).tolist()
                named.extend(f"{comparison.held[place]} in {name}" for place in places)
        # A holding that has no covariance today may well have been through the crisis.
        own, of_matrix = np.where(case >= 0, moves[case], np.nan), moves[found.kept]
        inferred = float(sizes[np.isnan(own)].sum() / sizes.sum())
        benchmark = comparison.benchmark
        if inferred <= _MOST_INFERRED or (
            benchmark is not None and abs(benchmark) @ np.isnan(of_matrix) < _MOST_INFERRED
        ):
            guessed |= np.isnan(own) & (sizes > 0)
            own = np.where(lacking, own, with_expected_moves(of_matrix, matrix)[book.place])
            falls = stand_in_falls(own_volatility, (last - first) / 365.25, moves)
            add(name, period, loss_of(book.weights, own, falls), inferred)
        elif request.scenarios is not None:
            add(name, period, None, inferred)
    if request.market_shock is not None:
        shock, benchmark, loss = math.log1p(request.market_shock), comparison.benchmark, None
        if benchmark is not None:
            own = np.where(lacking, np.nan, shock * betas(matrix, benchmark)[book.place])
            in_step = own_volatility / math.sqrt(found.periods_per_year * (benchmark @ matrix @ benchmark))
            loss = loss_of(book.weights, own, abs(shock) * np.maximum(in_step, 1))
        add("market_shock", None, loss, 1.0)

    notices = []
    if unknown := [row["name"] for row in rows if row["loss"] is None]:
        detail = f"No loss is given for {listed(unknown)}: neither the benchmark nor most of the book has data for it."
        notices.append(Notice("scenario_unavailable", detail))
    if guessed.any():
        heaviest = np.flatnonzero(guessed)[np.argsort(-sizes[guessed], kind="stable")].tolist()
        names = [f"{comparison.held[place]} ({book.weights[place]:.1%})" for place in heaviest]
        detail = (
            f"Some scenarios have no data for {listed(names)}. Each makes the move that the other assets' "
            "imply, or a large one against you where they say little of it. A `benchmark` with a long history helps."
        )
        notices.append(Notice("scenario_estimated", detail))
    if doubts:
        detail = f"The losses of {listed(doubts)} hold a return that may be a split or a bad price. It was left in."
        notices.append(Notice("suspect_scenario", detail))
    if other_days:
        detail = (
            f"There is no price on the first or the last day for {listed(other_days)}. The one before it stands in, "
            "so a part of the move may be missed."
        )
        notices.append(Notice("scenario_dates_differ", detail))
    return rows, notices
