"""Made-up markets for the optimiser, and a plain check of a rule's constraints."""

import math

import numpy as np
import pytest

from volcast.core.portfolio.optimisation.candidates import Candidates


def market(size, seed=0, sectors=4, **known):
    """A market factor, a factor for each sector, and noise."""
    random = np.random.default_rng(seed)
    sector = np.arange(size) % sectors
    loadings = np.column_stack([random.uniform(0.06, 0.24, size), 0.08 * np.eye(sectors)[sector]])
    covariance = loadings @ loadings.T + np.diag(random.uniform(0.1, 0.35, size) ** 2)
    ids, caps = [f"S{number:04}" for number in range(size)], random.lognormal(size=size)
    return Candidates(ids, np.diag(covariance), covariance, [f"G{code}" for code in sector], caps, **known)


def assert_meets(rule, stocks, found):
    """Bounds on a stock hold to the last bit, and those on sums to rounding."""
    weights, size, slack = found.weights, np.abs(found.weights), 1e-12
    sectors = {name: np.array(stocks.sectors) == name for name in set(stocks.sectors)}
    assert math.fsum([*weights, found.cash]) == pytest.approx(1, abs=3e-16)
    shorts = (rule.max_gross or 0) > (rule.max_leverage or 1)
    for name, weight in zip(stocks.ids, weights, strict=True):
        least, most = (rule.weight_bounds or {}).get(name, (rule.min_weight, rule.max_weight))
        assert (-math.inf if shorts else 0) <= weight if least is None else least <= weight or rule.keep != 1
        assert weight <= (math.inf if most is None else most)
    for name, members in sectors.items():
        least, most = (rule.sector_bounds or {}).get(name, (rule.min_sector_weight, rule.max_sector_weight))
        assert (
            (-9 if least is None else least) - slack <= weights[members].sum() <= (9 if most is None else most) + slack
        )
    if rule.benchmark_weights:
        benchmark = stocks.market_caps if rule.benchmark_weights == "market_cap" else np.ones(len(stocks))
        active = weights - benchmark / benchmark.sum()
        assert np.abs(active).max() <= (rule.max_active_weight or 9) + slack
        assert max(abs(active[own].sum()) for own in sectors.values()) <= (rule.max_active_sector_weight or 9) + slack
    if rule.max_turnover is not None and stocks.held is not None and not rule.soft_turnover:
        assert np.abs(weights - stocks.held).sum() + stocks.forced_sales <= rule.max_turnover + slack
    assert size.sum() <= (rule.max_gross or 99) + slack
    assert size[size > 0].min() >= (rule.min_holding or 1e-7)
    assert np.count_nonzero(weights) <= min(rule.max_names or math.inf, rule.held(len(stocks)))
    if rule.target_volatility:
        assert math.sqrt(weights @ stocks.covariance @ weights) <= rule.target_volatility
        assert found.cash >= 1 - (rule.max_leverage or 1) - slack
    else:
        assert found.cash == 0
