"""A book's risk, split among its positions, with a stand-in for each that the covariance lacks.

Volatility is homogeneous in the weights, so ``w[i] (S w)[i] / (w' S w)`` are shares that add up to one (Euler's
theorem). The losses are split in the same shares. A position with no covariance is taken to move against its holder
just when the rest does, so its own risk is added in full.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.covariance.forecast import Covariance
from volcast.core.risk.portfolio import PortfolioRisk, fat_tails, portfolio_risk

UNKNOWN_VOLATILITY = 0.5


@dataclass(frozen=True)
class Book:
    """By position."""

    weights: FloatArray
    place: IntArray
    """Its row of the covariance, or -1."""
    own_variance: FloatArray
    """For a position without a row: the annualised variance that its own data shows, or NaN."""
    years_halted: FloatArray
    """How long it has been quoted without a trade. The move of that time is still to come."""

    def in_matrix(self, assets: int) -> FloatArray:
        return np.bincount(self.place[self.place >= 0], self.weights[self.place >= 0], assets).astype(np.float64)


@dataclass(frozen=True)
class BookRisk:
    """At one horizon. The contributions are by [position] or [position, level], and add up to the book's figures."""

    covered: PortfolioRisk
    """Of the positions that the covariance has."""
    own_volatility: FloatArray
    volatility: FloatArray
    value_at_risk: FloatArray
    expected_shortfall: FloatArray


def own_volatilities(book: Book, matrix: FloatArray, year: int) -> FloatArray:
    """Annualised. A stand-in is at least the median of the rest, or with no data of its own at least their highest."""
    known, lacking = np.sqrt(year * matrix.diagonal()[book.place]), book.place < 0
    rest = known[~lacking] if not lacking.all() else np.zeros(1)
    stand_in = np.maximum(np.sqrt(book.own_variance), np.median(rest))
    return np.where(lacking, np.nan_to_num(stand_in, nan=max(rest.max(), UNKNOWN_VOLATILITY)), known)


def book_risk(
    found: Covariance,
    matrix: FloatArray,
    book: Book,
    levels: Sequence[float],
    seed: int,
    optimised: bool | None,
    slot: int,
) -> BookRisk:
    """`matrix` is ``found.matrix(slot)``."""
    weights, lacking = book.in_matrix(len(matrix)), book.place < 0
    whole = portfolio_risk(found, weights, levels, seed, optimised, slot, matrix)
    covariance = matrix @ weights
    share = np.where(lacking, 0.0, book.weights * covariance[book.place] / (weights @ covariance or 1.0))
    own = own_volatilities(book, matrix, found.periods_per_year)
    sizes = np.where(lacking, book.weights, 0.0)
    years = found.horizons[slot].days / found.periods_per_year
    pent_up = own * np.sqrt(1 + book.years_halted / years)
    deviations = pent_up * math.sqrt(years)

    def split(losses: FloatArray, multiples: FloatArray) -> FloatArray:
        against = np.minimum(-np.outer(np.sign(sizes) * deviations, multiples), 50.0)
        return np.outer(share, losses) - sizes[:, None] * np.expm1(against)

    quantiles, shortfalls = fat_tails(np.array(levels, dtype=np.float64))
    return BookRisk(
        whole,
        own,
        share * whole.volatility + np.abs(sizes) * pent_up,
        split(whole.value_at_risk, quantiles),
        split(whole.expected_shortfall, shortfalls),
    )
