"""The risk of a book of long and short positions, at one origin."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.base.calendar import to_day
from volcast.core.base.errors import InputError, Notice
from volcast.core.base.flags import Flag, flag_names
from volcast.core.risk.book import BookRisk, book_risk
from volcast.ingest.common.symbols import normalise_symbol
from volcast.operations.common.answers import AnyAnswer
from volcast.operations.common.schemas import listed
from volcast.operations.common.service import Service
from volcast.operations.forecasting.findings import flagged_weight_notices
from volcast.operations.forecasting.inputs import FOREVER, universe_spells
from volcast.operations.forecasting.risk import nulls_for_nan
from volcast.operations.jobs.computation import Computation, Table
from volcast.operations.risk.benchmark import Comparison, scenario_rows
from volcast.operations.risk.joint import Joint, run_joint
from volcast.operations.risk.positions import Sizes, book_of, sizes_of, why_uncovered
from volcast.operations.risk.schemas import (
    BookRow,
    PositionRow,
    RiskAnswer,
    RiskFigures,
    RiskRequest,
    SectorRow,
    UncoveredRow,
)
from volcast.store.market import last_days
from volcast.store.versions import pinned_version

_LOSSES = ("value_at_risk", "expected_shortfall", "value_at_risk_amount", "expected_shortfall_amount")
_FIRST_COLUMNS = ("kind", "id", "sector", "horizon_start", "horizon_end", "weight", "value", "share", "volatility")
_LAST_COLUMNS = ("volatility_amount", "own_volatility", "beta", "tracking_error", "loss", "loss_amount", "flags")


def risk(service: Service, request: RiskRequest, version: int | None = None) -> RiskAnswer:
    held, compared = [lot.id for lot in request.lots], list(request.benchmark_weights)
    joint = _run_with(service, request, version, held, [*held, *compared])
    sizes, beside = sizes_of(service, request, joint), joint
    # A run of its own, so that naming a benchmark changes none of the book's figures.
    if not request.series and {joint.known_as[name] for name in compared} - {*joint.ids, *joint.excluded}:
        version = joint.run.inputs.data_version
        beside = _run_with(service, request, version, [*held, *compared], [*held, *compared])
    comparison, book = Comparison.of(beside, sizes, request), book_of(joint, sizes.weights)

    uncovered = [
        UncoveredRow(id=name, weight=weight, reason=(why := why_uncovered(joint, name)).code, detail=why.detail)
        for (name, weight), place in zip(sizes.weights.items(), book.place.tolist(), strict=True)
        if place < 0
    ]
    if not book.weights[book.place >= 0].any():
        causes = " ".join(row["detail"] for row in uncovered[:3])
        raise InputError("risk_unavailable", f"No position has a covariance. {causes}", uncovered=uncovered)
    scenarios, notices = scenario_rows(comparison, request, sizes.value)
    notices += [*sizes.notices, *comparison.notices, *_uncovered_notices(uncovered), *beside.found.notices]

    tables = _Tables(joint, sizes, book.place < 0)
    for slot, (start, end) in enumerate(request.spans):
        matrix = joint.found.matrix(slot)
        found = book_risk(joint.found, matrix, book, request.risk_levels, request.seed, request.optimised, slot)
        tables.add(slot, found, comparison.at(slot))
        notices += [Notice(own.code, f"Days {start} to {end}: {own.detail}") for own in found.covered.notices]
    gross, flags = np.abs(book.weights), np.bitwise_or.reduce(tables.flags, axis=1)
    notices += flagged_weight_notices(list(sizes.weights), gross / gross.sum(), flags * (gross > 0))
    # The assets' own tails gave their flags. Those that lack one are no concern of the book's.
    joint = replace(joint, run=replace(joint.run, results=replace(joint.run.results, tails=None)))
    return {
        "value": sizes.value,
        "net": math.fsum(book.weights),
        "gross": math.fsum(gross),
        "risk": tables.books,
        "positions": tables.positions,
        "sectors": tables.sectors,
        "uncovered": uncovered,
        "scenarios": scenarios,
        **joint.answer(*notices),
    }


def _run_with(
    service: Service, request: RiskRequest, version: int | None, needed: Sequence[str], names: Sequence[str]
) -> Joint:
    """With the `needed` stored assets beside the request's own. A holding may well have left the universe."""
    if request.series:
        return run_joint(service, request, version, names)
    members, sectors = list(request.tickers or ()), dict[str, str]()
    if request.universe:
        with service.database.read() as connection:
            if version is None or request.data_version is not None:
                version = pinned_version(connection, request.data_version)
            spells = universe_spells(connection, "universe", request.universe, version)
            latest = max(last_days(connection, sorted({s.id for s in spells}), version).values(), default=FOREVER)
        day = to_day(request.as_of) if request.as_of else latest
        members = [spell.id for spell in spells if spell.start <= day <= spell.end]
        sectors = {s.id: s.sector for s in sorted(spells, key=lambda s: s.start) if s.sector and s.start <= day}
    if outsiders := sorted(set(map(normalise_symbol, needed)) - set(members)):
        changes = {"tickers": members + outsiders, "universe": None, "sectors": sectors | (request.sectors or {})}
        request = request.model_copy(update=changes)
    return run_joint(service, request, version, names)


def _uncovered_notices(rows: Sequence[UncoveredRow]) -> list[Notice]:
    heaviest = sorted((row for row in rows if row["weight"]), key=lambda row: -abs(row["weight"]))
    names = [f"{row['id']} ({row['weight']:.1%}, {row['reason']})" for row in heaviest]
    detail = (
        f"There is no covariance for {listed(names)}. Each is taken to move against you just when the rest does, "
        "which errs on the high side. `covered_volatility` leaves them out."
    )
    return [Notice("uncovered_positions", detail)] if names else []


class _Tables:
    """The answer's rows, a horizon at a time."""

    def __init__(self, joint: Joint, sizes: Sizes, lacking: BoolArray) -> None:
        self.joint, self.sizes, self.lacking = joint, sizes, lacking
        self.books, self.positions, self.sectors = list[BookRow](), list[PositionRow](), list[SectorRow]()
        self.weights = np.array(list(sizes.weights.values()))
        self.annualised = math.sqrt(joint.year / joint.found.periods_per_year)
        flags = dict(zip(joint.ids, joint.forecasts.flags, strict=True))
        self.flags = np.array([flags.get(name, 0 * joint.forecasts.flags[0]) for name in sizes.weights])

    def add(self, slot: int, found: BookRisk, beside: tuple[FloatArray, float] | None) -> None:
        value, whole = self.sizes.value, float(found.volatility.sum()) or 1.0
        sectors = [self.joint.sectors.get(name) for name in self.sizes.weights]

        def part(chosen: list[int]) -> SectorRow:
            return {
                "sector": sectors[chosen[0]],
                "weight": math.fsum(self.weights[chosen]),
                "share": float(found.volatility[chosen].sum()) / whole,
                **self._figures(slot, found, chosen),
            }

        for place, (name, weight) in enumerate(self.sizes.weights.items()):
            row: PositionRow = {
                "id": name,
                "value": None if value is None else weight * value,
                "price": self.sizes.prices.get(name),
                "own_volatility": self.annualised * float(found.own_volatility[place]),
                "beta": float(beside[0][place]) if beside else None,
                "flags": self._flag_names(slot, [place]),
                **part([place]),
            }
            self.positions.append(row)
        for sector in sorted(set(sectors), key=lambda sector: (sector is None, sector)):
            self.sectors.append(part([place for place, own in enumerate(sectors) if own == sector]))
        misdated = any(notice.code == "suspect_data" for notice in self.joint.found.notices)
        book: BookRow = {
            **self._figures(slot, found, list(range(len(self.weights)))),
            "covered_volatility": self.annualised * found.covered.volatility,
            "allowance": found.covered.allowance,
            "beta": float(beside[0] @ self.weights) if beside else None,
            "tracking_error": beside[1] if beside else None,
            "flags": self._flag_names(slot, np.flatnonzero(self.weights).tolist(), misdated * Flag.SUSPECT_DATA),
        }
        self.books.append(book)

    def _flag_names(self, slot: int, chosen: list[int], more: int = 0) -> list[str]:
        bits = int(np.bitwise_or.reduce(self.flags[chosen, slot])) | more
        return [*flag_names(bits), *["stand_in"] * bool(self.lacking[chosen].any())]

    def _figures(self, slot: int, found: BookRisk, chosen: list[int]) -> RiskFigures:
        horizon, value = self.joint.found.horizons[slot], self.sizes.value
        volatility = self.annualised * float(found.volatility[chosen].sum())
        losses = np.array([found.value_at_risk[chosen].sum(axis=0), found.expected_shortfall[chosen].sum(axis=0)])
        fractions, amounts = nulls_for_nan(losses), nulls_for_nan(losses * value) if value else None
        return {
            "horizon_start": horizon.start,
            "horizon_end": horizon.end,
            "volatility": volatility,
            "value_at_risk": fractions[0],
            "expected_shortfall": fractions[1],
            "volatility_amount": volatility * value if value else None,
            "value_at_risk_amount": amounts[0] if amounts else None,
            "expected_shortfall_amount": amounts[1] if amounts else None,
        }


def risk_table(answer: RiskAnswer) -> Table:
    """One table for all: `kind` is `book`, `sector`, `position` or `scenario`."""
    levels = {f"{field}_{p}": (field, at) for field in _LOSSES for at, p in enumerate(answer.get("risk_levels") or ())}
    books = [{"weight": answer["net"], "value": answer["value"], "share": 1.0, **row} for row in answer["risk"]]
    kinds: dict[str, Sequence[AnyAnswer]] = {
        "book": books,
        "sector": answer["sectors"],
        "position": answer["positions"],
    }
    rows = [
        {"kind": kind, **row, **{name: row[field][at] for name, (field, at) in levels.items() if row[field]}}
        for kind, own in kinds.items()
        for row in own
    ]
    rows += [{"kind": "scenario", "id": row["name"], **row} for row in answer["scenarios"]]
    return (*_FIRST_COLUMNS, *levels, *_LAST_COLUMNS, "allowance", "estimated_share"), rows


RISK = Computation("risk", RiskRequest, risk, risk_table)
