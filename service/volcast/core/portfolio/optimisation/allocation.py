"""One origin's weights under any rule, with what a reader should know about them."""

import math
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.base.errors import Notice
from volcast.core.portfolio.optimisation.candidates import Candidates
from volcast.core.portfolio.optimisation.clashes import nearest_value, refusal
from volcast.core.portfolio.optimisation.constraints import sector_members
from volcast.core.portfolio.optimisation.limits import InfeasibleError
from volcast.core.portfolio.optimisation.solution import Solution, feasible, solve
from volcast.core.portfolio.proportional import portfolio_weights
from volcast.core.portfolio.rule import Rule

_MOST_NAMED = 10


@dataclass(frozen=True)
class Allocation:
    """`weights` ``[candidate]`` and `cash` sum to one."""

    weights: FloatArray
    cash: float = 0.0
    notices: list[Notice] = field(default_factory=list)


def allocate(rule: Rule, candidates: Candidates) -> Allocation:
    """Refuses a rule that cannot be met. The safeguards give way first, and then a soft limit on turnover."""
    if not rule.needs_solver:
        names = [sector or "" for sector in candidates.sectors or [None] * len(candidates)]
        codes = np.where([bool(name) for name in names], np.unique(names, return_inverse=True)[1], -1)
        return Allocation(portfolio_weights(rule, candidates.variance, candidates.market_caps, codes))
    wanted = rule.optimised and rule.safeguards is not False and bool(candidates.doubts or candidates.twins)
    # Where most stocks are in doubt, capping them would only hand the portfolio to the few others.
    attempts = (True, False) if wanted and 2 * len(candidates.doubts) <= len(candidates) else (False,)
    for guarded in attempts:
        with suppress(InfeasibleError):
            return _allocation(rule, candidates, solve(rule, candidates, guarded), guarded, [])
    if not rule.soft_turnover:
        raise refusal(rule, candidates)
    for guarded in attempts:
        with suppress(InfeasibleError):
            return _with_least_turnover(rule, candidates, guarded)
    raise refusal(rule.model_copy(update={"max_turnover": None}), candidates)


def _with_least_turnover(rule: Rule, candidates: Candidates, guarded: bool) -> Allocation:
    least = nearest_value(
        rule, "max_turnover", lambda more: feasible(rule.model_copy(update=more), candidates, guarded)
    )
    if least is None:
        raise InfeasibleError
    solution = solve(rule.model_copy(update={"max_turnover": least}), candidates, guarded)
    detail = f"The other constraints need a turnover of {least:g}, over the `max_turnover` of {rule.max_turnover:g}."
    return _allocation(rule, candidates, solution, guarded, [Notice("turnover_exceeded", detail)])


def _allocation(
    rule: Rule, candidates: Candidates, solution: Solution, guarded: bool, notices: list[Notice]
) -> Allocation:
    weights = solution.weights
    if rule.optimised:
        notices += _doubt_notices(rule, candidates, weights, guarded)
    if solution.gap:
        detail = (
            "These are the best names found, but too many choices remain to prove them the best. No choice lowers the "
            f"volatility, with any penalty, by more than {1 - (1 + solution.gap) ** -0.5:.2%} of itself."
        )
        notices.append(Notice("names_not_proven", detail))
    cash = 0.0 if rule.target_volatility is None or math.fsum(weights) == 1 else math.fsum([1.0, *-weights])
    if rule.target_volatility and (reached := candidates.volatility(weights)) < rule.target_volatility * (1 - 1e-6):
        detail = f"With the most that the rule lets it invest, {1 - cash:.1%}, the forecast is {reached:.2%} a year"
        notices.append(Notice("below_target", f"{detail}, under the target of {rule.target_volatility:.2%}."))
    return Allocation(weights, cash, notices + _unused_bounds(rule, candidates))


def _doubt_notices(rule: Rule, candidates: Candidates, weights: FloatArray, guarded: bool) -> list[Notice]:
    why_not = "`safeguards` is false" if rule.safeguards is False else "the rule, or their number, leaves no room"
    notices, ids = [], candidates.ids
    if held := sorted((stock for stock in candidates.doubts if weights[stock]), key=lambda stock: -abs(weights[stock])):
        named = _listed([f"{ids[stock]} ({weights[stock]:.2%}: {candidates.doubts[stock]})" for stock in held])
        done = "Each is held to an equal weight, unless it is held already or has a benchmark weight or bounds."
        done = done if guarded else f"They are not capped, since {why_not}."
        notices.append(Notice("doubtful_calm", f"These may look calmer than they are: {named}. {done}"))
    if twins := [group for group in candidates.twins if weights[group].any()]:
        named = _listed([f"{'/'.join(ids[stock] for stock in group)} ({weights[group].sum():.2%})" for group in twins])
        done = "Each group shares one `max_weight` and one budget of risk, and is not sold short."
        done = done if guarded else f"Each has its own bounds, since {why_not}."
        notices.append(Notice("twin_assets", f"These move as one, and do not diversify each other: {named}. {done}"))
    return notices


def _unused_bounds(rule: Rule, candidates: Candidates) -> list[Notice]:
    """A misspelt name would otherwise bound nothing, unseen."""
    notices = []
    unused = [name for name in rule.weight_bounds or () if name not in candidates.position]
    if rule.sector_bounds:
        unused += [f"sector {name}" for name, members in sector_members(rule, candidates).items() if not members.any()]
    if unused:
        notices.append(Notice("unused_bounds", f"Bounded, but not among what can be held: {_listed(unused)}."))
    if isinstance(given := rule.benchmark_weights, dict):
        absent = [name for name, weight in given.items() if weight and name not in candidates.position]
        if absent:
            share = sum(given[name] for name in absent) / sum(given.values())
            detail = f"{share:.1%} of the benchmark cannot be held, and is spread over the rest: {_listed(absent)}."
            notices.append(Notice("benchmark_rescaled", detail))
    return notices


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
