"""Why no weights meet a rule: the constraints that clash, and the nearest that would do.

The clash is an irreducible infeasible set, found by the deletion filter: each constraint is lifted in turn, and stays
lifted if the rest still cannot be met. Chinneck, J. W. and Dravnieks, E. W. (1991). Locating minimal infeasible
constraint sets in linear programs. ORSA Journal on Computing 3(2).
"""

import json
import math
from collections.abc import Callable, Mapping
from typing import Any

from volcast.core.base.errors import InputError
from volcast.core.portfolio.optimisation.candidates import Candidates
from volcast.core.portfolio.optimisation.solution import feasible
from volcast.core.portfolio.rule import MOST_GROSS, Bounds, Rule

Changes = Mapping[str, Any]
"""New values for some of a rule's fields."""

_STEPS = 10**6  # Six decimals, so that a figure works when it is typed back.
_LOOSEST: dict[str, Any] = {
    "target_volatility": 2.0,
    "max_turnover": 2 * MOST_GROSS,
    "max_names": 1_000_000,
    "min_holding": 0.0,
    "max_gross": MOST_GROSS,
    "max_active_weight": 1.0,
    "max_active_sector_weight": 1.0,
    "min_weight": 0.0,
    "min_sector_weight": -1.0,
    "max_weight": 1.0,
    "max_sector_weight": 1.0,
    "keep": 1.0,
    "count": 1_000_000,
    "weight_bounds": None,
    "sector_bounds": None,
}
"""Each constraint's value when it is lifted, with those that are the first to give way first."""


def refusal(rule: Rule, candidates: Candidates) -> InputError:
    """`clashing` names the fields, and each entry of `nearest` is a change to the rule that makes it feasible."""

    def works(changes: Changes) -> bool:
        return feasible(rule.model_copy(update=changes), candidates)

    def lifted(names: list[str]) -> dict[str, Any]:
        # Only `solve` can judge a target, so it is far quicker gone than loose.
        return {name: None if name == "target_volatility" else _LOOSEST[name] for name in names}

    given = [name for name, loosest in _LOOSEST.items() if getattr(rule, name) not in (None, loosest)]
    given = [name for name in given if name != "min_weight" or (rule.min_weight or 0) > 0]
    spared: list[str] = []
    for name in reversed(given):
        spared += [] if works(lifted([*spared, name])) else [name]
    clashing = [name for name in given if name not in spared] or given
    nearest = [{name: found} for name in clashing if (found := nearest_value(rule, name, works)) is not None]
    if not nearest and works(changes := lifted(given)):  # No one change is enough, so put back what can be.
        for name in reversed(given):
            others = {other: value for other, value in changes.items() if other != name}
            changes = others if works(others) else changes
        for name in reversed(list(changes)):
            changes[name] = nearest_value(rule, name, lambda change: works({**changes, **change}))
        nearest, clashing = [changes], [name for name in given if name in clashing or name in changes]

    stated = " and ".join(f"`rule.{name}`{_of(getattr(rule, name))}" for name in clashing)
    ways = "; or ".join(" with ".join(f"`{k}`{_of(v, getattr(rule, k))}" for k, v in way.items()) for way in nearest)
    detail = f"{stated} cannot {'all ' * (len(clashing) > 2)}{'both ' * (len(clashing) == 2)}be met "
    detail += f"with the {len(candidates):,} stock{'s' * (len(candidates) > 1)} that can be held."
    if "max_turnover" in clashing and candidates.forced_sales:
        detail += f" Holdings that must be sold take {candidates.forced_sales:.4g} of the turnover."
    if absent := _absent(rule, candidates) if "weight_bounds" in clashing else []:
        detail += f" {', '.join(absent[:10])} cannot be held at all."
    detail += f" The nearest that would do: {ways}." if nearest else ""
    detail += " With `soft_turnover`, the turnover gives way by itself." * ("max_turnover" in clashing)
    if nearest and set(clashing) <= {"max_weight", "max_sector_weight"}:
        field, smallest = next(iter(nearest[0].items()))
        context = {"field": field, "smallest_feasible": smallest}
        return InputError("infeasible_cap", detail, clashing=clashing, nearest=nearest, **context)
    return InputError("infeasible_constraints", detail, clashing=clashing, nearest=nearest)


def nearest_value(rule: Rule, name: str, works: Callable[[Changes], bool]) -> Any:
    """The value of one field, nearest to the rule's, that `works`. None if there is none."""
    given, loosest = getattr(rule, name), _LOOSEST[name]
    if isinstance(given, dict):
        return _nearest_bounds(given, lambda bounds: works({name: bounds}))
    if isinstance(loosest, int):
        more = _fewest(lambda steps: works({name: given + steps}), loosest - given, 1)
        return None if more is None else given + more
    sign = 1 if loosest > given else -1
    first = math.floor(sign * given * _STEPS)

    def value(steps: int) -> float:
        return sign * (first + steps) / _STEPS + 0.0

    steps = _fewest(lambda steps: works({name: value(steps)}), round(sign * loosest * _STEPS) - first, _STEPS // 16)
    return None if steps is None else value(steps)


def _nearest_bounds(given: Bounds, works: Callable[[Bounds], bool]) -> Bounds | None:
    """Of the sides that are in the clash, each is widened by the same, least amount."""

    def widened(sides: set[tuple[str, int]], steps: int) -> Bounds:
        def moved(name: str, side: int) -> float | None:
            bound = given[name][side]
            if bound is None or (name, side) not in sides:
                return bound
            if side:
                return min(round(bound + steps / _STEPS, 12), max(bound, 1.0))
            return max(round(bound - steps / _STEPS, 12), min(bound, 0.0))

        return {name: (moved(name, 0), moved(name, 1)) for name in given}

    every = [(name, side) for name in given for side in (0, 1)]
    steps = _fewest(lambda steps: works(widened(set(every), steps)), round(MOST_GROSS * _STEPS), _STEPS // 16)
    if steps is None:
        return None
    needed, groups = set(every), [every]
    for _ in range(100):  # Put back the sides that need not move, by halves.
        if not groups:
            break
        if works(widened(needed - set(group := groups.pop(0)), steps)):
            needed -= set(group)
        elif len(group) > 1:
            groups += [group[: len(group) // 2], group[len(group) // 2 :]]
    return widened(needed, steps)


def _fewest(works: Callable[[int], bool], most: int, high: int) -> int | None:
    """The least number from 1 to `most` that works, by bisection from a first guess."""
    if not works(most):
        return None
    low = 0
    while high < most and not works(high):
        low, high = high, 4 * high
    high = min(high, most)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if works(middle) else (middle, high)
    return high


def _absent(rule: Rule, candidates: Candidates) -> list[str]:
    required = (
        name for name, (least, most) in (rule.weight_bounds or {}).items() if (least or 0) > 0 or (most or 0) < 0
    )
    return [name for name in required if name not in candidates.position]


def _of(value: Any, before: Any = None) -> str:
    if not isinstance(value, dict):
        return "" if value is None else f" of {value:.10g}"
    changed = [f"{json.dumps(list(own))} for {name}" for name, own in value.items() if before and own != before[name]]
    return f" of {', '.join(changed[:5])}{' and more' * (len(changed) > 5)}" if changed else ""
