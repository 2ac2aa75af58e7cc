"""From a rule's fields to limits on the weights of one origin's candidates."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.base.errors import InputError
from volcast.core.base.labels import spelt_alike
from volcast.core.portfolio.optimisation.candidates import Candidates
from volcast.core.portfolio.optimisation.largest_names import on_largest_names
from volcast.core.portfolio.optimisation.limits import Limits
from volcast.core.portfolio.proportional import sizes_of
from volcast.core.portfolio.rule import MOST_GROSS, Range, Rule

_LEAST_INVESTED = 1e-4
_LEAST_IN_RISK_PARITY = 1e-6  # Its objective takes the logarithm of every weight.

_Row = tuple[BoolArray, float, float]


def limits_of(rule: Rule, candidates: Candidates, guarded: bool = False, search: bool = True) -> Limits:
    """`guarded` adds the safeguards. The limits may allow no weights at all, and `InfeasibleError` may say so."""
    invested = rule.max_leverage or 1.0
    budget = (np.ones(len(candidates), dtype=np.bool_), _LEAST_INVESTED if rule.target_volatility else 1.0, invested)
    lower, upper = _stock_bounds(rule, candidates)
    rows = [budget, *_sector_rows(rule, candidates), *_absent_stocks(rule, candidates)]
    if guarded:
        rows += _guard(rule, candidates, lower, upper)
    for members, _, most in rows:
        if most <= 0 and (lower[members] >= 0).all():
            upper[members] = np.minimum(upper[members], 0.0)
    sums, row_lower, row_upper = (np.array(column, dtype=np.float64) for column in zip(*rows, strict=True))
    held = candidates.held if rule.follows_holdings else None
    turnover = math.inf if held is None or rule.max_turnover is None else rule.max_turnover - candidates.forced_sales
    limits = Limits(lower, upper, sums, row_lower, row_upper, held, rule.max_gross or math.inf, turnover)
    limits = replace(limits, min_holding=rule.min_holding or 0.0, max_names=rule.max_names or math.inf)
    if rule.weighting == "minimum_variance":
        return limits
    floor = _LEAST_IN_RISK_PARITY if rule.weighting == "risk_parity" else 0.0
    return on_largest_names(limits, sizes_for(rule, candidates), candidates.calmest_first, floor, search)


def benchmark_of(rule: Rule, candidates: Candidates) -> FloatArray:
    given = rule.benchmark_weights
    if isinstance(given, dict):
        sizes = np.array([given.get(name, 0.0) for name in candidates.ids])
    elif given == "market_cap" and candidates.market_caps is None:
        detail = "`rule.benchmark_weights` is `market_cap`, but no stock has one."
        raise InputError("missing_market_cap", f"{detail} Give that column, or the benchmark's weights by id.")
    else:
        sizes = sizes_of(given or "equal", candidates.variance, candidates.market_caps)
    if not sizes.sum() > 0:
        raise InputError("empty_benchmark", "`rule.benchmark_weights` gives no weight to any stock that can be held.")
    return sizes / sizes.sum()


def sizes_for(rule: Rule, candidates: Candidates) -> FloatArray:
    """What the weights are proportional to. For risk parity it is a first guess, exact if correlations are equal."""
    if rule.weighting == "risk_parity":
        return 1 / np.sqrt(np.diag(candidates.matrix))
    return sizes_of(rule.weighting, candidates.variance, candidates.market_caps)


def sector_members(rule: Rule, candidates: Candidates) -> dict[str, BoolArray]:
    """Under the spelling of `sector_bounds`, where it has one. A sector that only it names has no members."""
    named = list(rule.sector_bounds or ())
    spelt = spelt_alike([*named, *(candidates.sectors or [None] * len(candidates))])
    own = np.array(spelt[len(named) :], dtype=object)
    others = {name: name for name in dict.fromkeys(own) if name and name not in spelt[: len(named)]}
    return {name: own == tidy for name, tidy in (dict(zip(named, spelt, strict=False)) | others).items()}


def _stock_bounds(rule: Rule, candidates: Candidates) -> tuple[FloatArray, FloatArray]:
    widest, floor = rule.max_gross or MOST_GROSS, rule.min_weight
    if floor is None and rule.weighting == "minimum_variance" and (rule.max_gross or 0) > (rule.max_leverage or 1):
        floor = -(rule.max_weight or widest)
    lower, upper = np.full(len(candidates), floor or 0.0), np.full(len(candidates), rule.max_weight or widest)
    dropped = candidates.calmest_first[rule.held(len(candidates)) :]
    lower[dropped] = min(floor or 0.0, 0.0)
    for name, bounds in (rule.weight_bounds or {}).items():
        if (stock := candidates.position.get(name)) is not None:
            lower[stock], upper[stock] = _overridden((lower[stock], upper[stock]), bounds)
    if rule.max_active_weight is not None:
        benchmark = benchmark_of(rule, candidates)
        lower = np.maximum(lower, benchmark - rule.max_active_weight)
        upper = np.minimum(upper, benchmark + rule.max_active_weight)
    lower[dropped], upper[dropped] = np.maximum(lower[dropped], 0.0), np.minimum(upper[dropped], 0.0)
    return lower, upper


def _overridden(general: tuple[float, float], own: Range) -> tuple[float, float]:
    """A side that is left open gives way to the one that is stated."""
    least, most = own
    if least is not None and most is not None:
        return least, most
    if least is not None:
        return least, max(general[1], least)
    return general if most is None else (min(general[0], most) if most >= 0 else general[0], most)


def _sector_rows(rule: Rule, candidates: Candidates) -> Iterator[_Row]:
    if not rule.needs_sectors:
        return
    if candidates.sectors is None or None in candidates.sectors:
        detail = "The rule bounds sectors, but a stock to be held has none."
        raise InputError("missing_sector", f"{detail} Give each member of the universe a `sector`, or drop the bound.")
    band = rule.max_active_sector_weight
    benchmark = None if band is None else benchmark_of(rule, candidates)
    for name, members in sector_members(rule, candidates).items():
        floor = -math.inf if rule.min_sector_weight is None or not members.any() else rule.min_sector_weight
        own = (rule.sector_bounds or {}).get(name, (None, None))
        least, most = _overridden((floor, rule.max_sector_weight or math.inf), own)
        if band is not None and benchmark is not None:
            least, most = max(least, benchmark[members].sum() - band), min(most, benchmark[members].sum() + band)
        yield members, least, most


def _absent_stocks(rule: Rule, candidates: Candidates) -> Iterator[_Row]:
    """A stock that must be held and cannot be is a row that nothing fills, and so clashes like any other bound."""
    for name, own in (rule.weight_bounds or {}).items():
        least, most = _overridden((-math.inf, math.inf), own)
        if name not in candidates.position and not least <= 0 <= most:
            yield np.zeros(len(candidates), dtype=np.bool_), least, most


def _guard(rule: Rule, candidates: Candidates, lower: FloatArray, upper: FloatArray) -> list[_Row]:
    """Narrows the bounds in place, but for stocks with bounds of their own, and gives the rows of the twins."""
    own = np.array([name in (rule.weight_bounds or ()) for name in candidates.ids])
    ceiling = np.full(len(candidates), 1 / rule.held(len(candidates)))
    if rule.benchmark_weights is not None:
        ceiling = np.maximum(ceiling, benchmark_of(rule, candidates))
    if rule.follows_holdings and candidates.held is not None:  # A doubt forces no trade.
        ceiling = np.maximum(ceiling, np.abs(candidates.held))
    doubted = np.isin(np.arange(len(candidates)), list(candidates.doubts)) & ~own
    upper[doubted] = np.minimum(upper, np.maximum(ceiling, lower))[doubted]
    lower[doubted] = np.maximum(lower, -ceiling)[doubted]
    rows: list[_Row] = []
    for group in candidates.twins:
        members = np.isin(np.arange(len(candidates)), group) & ~own
        lower[members] = np.maximum(lower[members], 0.0)  # One against the other looks like no risk at all.
        if rule.max_weight is not None and members.sum() > 1:
            rows.append((members, -math.inf, max(rule.max_weight, lower[members].sum())))
    return rows
