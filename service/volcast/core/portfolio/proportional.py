"""Weights in proportion to a size, under caps on stocks and sectors. They need no solver."""

import math

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.errors import InputError
from volcast.core.portfolio.rule import Rule, Weighting

_ROUNDING = 1e-12


def portfolio_weights(
    rule: Rule, variance: FloatArray, market_cap: FloatArray | None = None, sectors: IntArray | None = None
) -> FloatArray:
    """Weights ``[asset]`` that sum to one, zero for stocks not kept (Conrad, Kleen and Lönn, 2023, section 7.1).

    All arrays are ``[asset]``, in order of id, which breaks ties. `sectors` holds codes from 0, negative if unknown.
    """
    if len(variance) == 0:
        raise InputError("no_candidates", "No stock has a forecast, so there is nothing to weight.")
    if not (variance.min() > 0 and variance.max() < np.inf):
        raise InputError("invalid_variance", "Every candidate needs a positive, finite variance; leave out the others.")
    kept = np.argsort(variance, kind="stable")[: rule.held(len(variance))]
    sizes = sizes_of(rule.weighting, variance[kept], None if market_cap is None else market_cap[kept])
    weights = np.zeros(len(variance))
    weights[kept] = _capped(rule, sizes / sizes.sum(), None if sectors is None else sectors[kept])
    return weights


def sizes_of(weighting: Weighting, variance: FloatArray, market_cap: FloatArray | None) -> FloatArray:
    if weighting == "equal":
        return np.ones(len(variance))
    if weighting == "market_cap":
        if market_cap is None or not (market_cap.min() > 0 and market_cap.max() < np.inf):
            raise InputError(
                "missing_market_cap",
                "`rule.weighting` is `market_cap`, but a stock to be held has no positive `market_cap`. "
                "Give that column, or choose another weighting.",
            )
        return market_cap
    inverse: FloatArray = variance.min() / variance
    return inverse if weighting == "inverse_variance" else np.sqrt(inverse)


def _capped(rule: Rule, weights: FloatArray, sectors: IntArray | None) -> FloatArray:
    """The weights nearest to `weights` in relative entropy that respect both caps.

    They are ``min(max_weight, λ w, λ_s w)``, where λ_s fills sector s to its cap and λ fills the portfolio. So each
    stock's ceiling is found sector by sector, and one more pass settles everything, with no iteration.
    """
    if rule.max_weight is None and rule.max_sector_weight is None:
        return weights
    stock_cap = rule.max_weight or 1.0
    ceilings = np.full(len(weights), stock_cap)
    if rule.max_sector_weight is None:
        _check_feasible(stock_cap, 1.0, np.array([float(len(weights))]))
        return _fill(weights, ceilings, 1.0)
    if sectors is None or sectors.min() < 0:
        raise InputError(
            "missing_sector",
            "`rule.max_sector_weight` is set, but a stock to be held has no sector. "
            "Give each member of the universe a `sector`, or drop the cap.",
        )
    codes, counts = np.unique(sectors, return_counts=True)
    _check_feasible(stock_cap, rule.max_sector_weight, counts.astype(np.float64))
    for code in codes[counts * stock_cap > rule.max_sector_weight]:
        members = np.flatnonzero(sectors == code)
        ceilings[members] = _fill(weights[members], ceilings[members], rule.max_sector_weight)
    return _fill(weights, ceilings, 1.0)


def _fill(sizes: FloatArray, ceilings: FloatArray, total: float) -> FloatArray:
    """``min(ceilings, λ sizes)``, with the λ that makes it sum to `total`."""
    order = np.argsort(ceilings / sizes)
    ordered = ceilings[order]
    # Holding the first k at their ceilings never overstates λ, and is exact for the right k.
    scales = (total - (ordered.cumsum() - ordered)) / sizes[order][::-1].cumsum()[::-1]
    return np.asarray(np.minimum(ceilings, scales.max() * sizes))


def _check_feasible(stock_cap: float, sector_cap: float, counts: FloatArray) -> None:
    """Refuse caps that leave less than everything invested. `counts` is the number of stocks held in each sector."""
    if np.minimum(counts * stock_cap, sector_cap).sum() >= 1 - _ROUNDING:
        return
    stocks, sectors = int(counts.sum()), len(counts)
    if sectors * sector_cap >= 1 - _ROUNDING:
        field, given = "max_weight", stock_cap
        smallest = float((_fill(counts, np.full(sectors, sector_cap), 1.0) / counts).max())
        held = f"{stocks} stocks" + (f" and a `max_sector_weight` of {sector_cap:g}" if sector_cap < 1 else "")
    else:
        field, given = "max_sector_weight", sector_cap
        least_stock_cap = max(stock_cap, _rounded_up(1 / stocks)) if stocks * stock_cap < 1 - _ROUNDING else stock_cap
        smallest = float(_fill(np.ones(sectors), counts * least_stock_cap, 1.0).max())
        held = f"{stocks} stocks in {sectors} sectors"
        if least_stock_cap > stock_cap:
            held += f", even once `max_weight` is raised to the {least_stock_cap:g} that it needs"
    raise InputError(
        "infeasible_cap",
        f"`rule.{field}` of {given:g} cannot be met with {held}. "
        f"The smallest feasible cap is {_rounded_up(smallest):g}; raise it or hold more stocks.",
        field=field,
        smallest_feasible=_rounded_up(smallest),
    )


def _rounded_up(cap: float) -> float:
    """Six decimals, upwards, so that the figure in a message works when it is typed back."""
    return math.ceil(cap * 1e6 * (1 - _ROUNDING / 10)) / 1e6
