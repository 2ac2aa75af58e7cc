"""The weights that a rule asks for within given limits: its weighting, its names, and how much is invested."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy import optimize

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.base.errors import InputError
from volcast.core.portfolio.optimisation import risk_parity
from volcast.core.portfolio.optimisation.candidates import Candidates
from volcast.core.portfolio.optimisation.constraints import limits_of, sizes_for
from volcast.core.portfolio.optimisation.limits import InfeasibleError, Limits
from volcast.core.portfolio.optimisation.names import choose_names, dust_of
from volcast.core.portfolio.optimisation.quadratic import Quadratic, minimise
from volcast.core.portfolio.optimisation.rounding import summing_exactly
from volcast.core.portfolio.optimisation.segments import Segments, feasible_sides, investable
from volcast.core.portfolio.rule import Rule

_BARELY_BEGUN = 0.01  # Of the weight that a purchase is heading for.


@dataclass(frozen=True)
class Solution:
    """`gap` is that of `names.Choice`."""

    weights: FloatArray
    limits: Limits
    gap: float = 0.0


def solve(rule: Rule, candidates: Candidates, guarded: bool = False, search: bool = True) -> Solution:
    """Raises `InfeasibleError`. Without `search`, the first names that meet the limits are taken."""
    limits = narrowed = limits_of(rule, candidates, guarded)
    problem, gap = _Problem(rule, candidates, limits), 0.0
    weights, amount = problem.on_target(limits)
    if not limits.convex:
        try:
            choice = choose_names(problem.variance(amount), limits.investing(amount), weights, search)
            weights, gap, sides = choice.weights, choice.gap, np.sign(choice.weights)
        except InfeasibleError:
            if rule.target_volatility is None:
                raise
            sides = feasible_sides(limits, weights)  # They may fit another amount.
        narrowed = limits.on_sides(sides)
        if rule.target_volatility is not None:
            weights, amount = problem.on_target(narrowed)
    if rule.min_holding is None:
        with suppress(InfeasibleError):
            while (dust := problem.dust(weights)).any():
                weights, amount = problem.on_target(narrowed := narrowed.without(dust | (weights == 0)))
    return Solution(summing_exactly(weights, limits, amount), limits, gap)


def feasible(rule: Rule, candidates: Candidates, guarded: bool = False) -> bool:
    try:
        limits = limits_of(rule, candidates, guarded, search=rule.target_volatility is not None)
        if rule.target_volatility is not None:
            if limits.convex and (meets := _Problem(rule, candidates, limits).meets_target()) is not None:
                return meets
            solve(rule, candidates, guarded, search=False)
        elif limits.convex:
            Segments.of(limits).vertex()
        else:
            feasible_sides(limits)
    except InfeasibleError:
        return False
    return True


@dataclass
class _Problem:
    rule: Rule
    candidates: Candidates
    limits: Limits
    guess: FloatArray | None = None

    def on_target(self, limits: Limits) -> tuple[FloatArray, float]:
        """The weights and their sum: one, or the most that keeps the volatility within the target."""
        if (target := self.rule.target_volatility) is None:
            return self._weights(limits, 1.0), 1.0

        @cache
        def at(amount: float) -> FloatArray:
            return self._weights(limits.investing(amount), amount)

        def excess(amount: float) -> float:
            found = self.candidates.volatility(at(amount)) / target - (1 - 1e-12)  # So that rounding cannot pass it.
            return 0.0 if -1e-9 < found < 1e-13 else found

        least, most = investable(limits)
        if excess(most) <= 0:
            return at(most), most
        low = max(least, most / (1 + excess(most)))  # Exact if no limit binds.
        if excess(low) > 0:
            low, most = max(least, low / 2), low
        if excess(low) > 0 and excess(low := least) > 0:  # A sale may undo a hedge, so less is not always calmer.
            low = optimize.minimize_scalar(excess, bounds=(least, most), options={"xatol": 1e-4}).x
            if excess(low) > 0:
                raise InfeasibleError
        amount = optimize.brentq(excess, low, most, xtol=1e-13)
        back = 1e-11
        while excess(amount) > 0:
            amount, back = max(low, amount - back), 10 * back
        return at(amount), amount

    def meets_target(self) -> bool | None:
        """Judged in one solve, at the least that can be invested. None where a hedge could make more the calmer."""
        least = investable(self.limits)[0]
        try:
            weights = self._weights(self.limits.investing(least), least)
        except (InfeasibleError, InputError):  # The limits leave the solver little room there.
            return None
        if self.candidates.volatility(weights) <= (self.rule.target_volatility or math.inf) * (1 - 1e-9):
            return True
        return False if (self.limits.lower >= 0).all() and (self.candidates.matrix @ weights > 0).all() else None

    def dust(self, weights: FloatArray) -> BoolArray:
        """Other weightings than minimum variance mean their small positions, unless turnover ran out on the way."""
        small, limits = dust_of(weights, self.limits), self.limits
        if self.rule.weighting == "minimum_variance" or not small.any():
            return small
        if limits.held is None or self.rule.max_turnover is None:
            return np.zeros_like(small)
        return small & (limits.held == 0) & (weights < np.minimum(_BARELY_BEGUN * self._ideal, limits.upper))

    def variance(self, amount: float) -> Quadratic:
        """``w'Σw / (2 V) + κ Σ|w - held| / amount``, where V is the least variance if trading were free."""
        return Quadratic(
            self.candidates.matrix, np.zeros(len(self.candidates)), self._scale / amount**2, self._penalty / amount
        )

    def _weights(self, limits: Limits, amount: float) -> FloatArray:
        if self.rule.weighting == "minimum_variance":
            self.guess = minimise(self.variance(amount), limits, self.guess)
            return self.guess
        ideal, penalty = amount * self._ideal, self._penalty / amount
        if not penalty and limits.violation(ideal) <= 1e-15:
            return np.clip(ideal, limits.lower, limits.upper)
        # The nearest in Σ (w - ideal)² / ideal, which shares out an excess in proportion, as the plain caps do.
        distance = Quadratic(1 / np.where(ideal > 0, ideal, 1.0), np.zeros(len(ideal)), 1 / amount, penalty)
        nearest = minimise(distance, limits)
        if self.rule.weighting != "risk_parity":
            return nearest
        return risk_parity.constrained(self.candidates.matrix, self._budgets, limits, nearest, penalty)

    @property
    def _penalty(self) -> float:
        return 0.0 if self.limits.held is None else self.rule.turnover_penalty or 0.0

    @cached_property
    def _scale(self) -> float:
        """One over the variance of a unit invested: the least, where a penalty gives it meaning, and else a guess."""
        guess = 1 / np.diag(self.candidates.matrix) * (self.limits.upper > 0)
        if not guess.any():
            raise InfeasibleError
        scale = float(guess.sum() ** 2 / (guess @ self.candidates.matrix @ guess))
        if not self._penalty:
            return scale
        free = replace(self.limits, held=None, max_turnover=math.inf)
        amount = 1.0 if self.rule.target_volatility is None else investable(free)[1]
        calmest = minimise(Quadratic(self.candidates.matrix, 0 * guess, scale), free.investing(amount))
        return float(amount**2 / (calmest @ self.candidates.matrix @ calmest))

    @cached_property
    def _budgets(self) -> FloatArray:
        """Equal, but that twins share one, as the one stock that they are."""
        budgets = (self.limits.upper > 0).astype(np.float64)
        for group in self.candidates.twins if self.rule.safeguards is not False else ():
            budgets[group] /= max(budgets[group].sum(), 1.0)
        return budgets / budgets.sum()

    @cached_property
    def _ideal(self) -> FloatArray:
        """The weighting over the stocks that may be held, with no other limit."""
        if not (self.limits.upper > 0).any():
            raise InfeasibleError
        if self.rule.weighting == "risk_parity":
            return risk_parity.unconstrained(self.candidates.matrix, self._budgets)
        sizes = sizes_for(self.rule, self.candidates) * (self.limits.upper > 0)
        return sizes / sizes.sum()
