"""Simulated nulls and alternatives, and how often each test rejects them at 5%."""

from collections import Counter
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.signal import lfilter

from volcast.core.evaluation.point.confidence_set import confidence_set_p_values
from volcast.core.evaluation.point.superiority import (
    reality_check,
    subsample_length,
    subsampling_test,
    superior_predictive_ability,
)
from volcast.core.portfolio.backtest.differences import compare_returns
from volcast.core.portfolio.backtest.factor_regression import factor_regression
from volcast.core.statistics.blocks import Blocks, choose_blocks
from volcast.core.statistics.bootstrap import resample
from volcast.core.statistics.losses import qlike
from volcast.core.statistics.pairwise import diebold_mariano, giacomini_white

LEVEL, DRAWS, MODELS, WARM_UP = 0.05, 499, 10, 100


@dataclass(frozen=True)
class Design:
    """Losses of equally good models. With an `edge`, model 1 is better by that many standard errors of a difference."""

    kind: Literal["independent", "qlike", "autoregressive", "overlapping"]
    periods: int
    horizon: int = 1
    edge: float = 0.0

    def losses(self, random):
        shocks = random.standard_normal((self.periods + WARM_UP, MODELS))
        if self.kind == "qlike":
            losses = qlike(random.gamma(5, 0.2, size=(len(shocks), 1)), np.exp(0.3 * shocks))
            long_run_deviation = (losses[:, 0] - losses[:, 1]).std()
        else:
            carry = 0.5 if self.kind == "autoregressive" else 0.0
            losses = lfilter(np.ones(self.horizon), [1, -carry], shocks, axis=0)
            long_run_deviation = np.sqrt(2) * self.horizon / (1 - carry)
        losses[:, 1] -= self.edge * long_run_deviation / np.sqrt(self.periods)
        return losses[WARM_UP:]


def forecast_p_values(design, random):
    losses, horizon = design.losses(random), design.horizon
    blocks = choose_blocks(losses, horizon)
    corrected = resample(losses, blocks, DRAWS, int(random.integers(2**32)))
    published = resample(losses, Blocks(blocks.length), DRAWS, int(random.integers(2**32)))
    return {
        "DM": diebold_mariano(losses[:, 1], losses[:, 0], horizon).p_value,
        "GW": giacomini_white(losses[:, 1], losses[:, 0], horizon).p_value,
        # Under the null every model belongs in the set, so dropping any is a false rejection.
        "MCS range": confidence_set_p_values(corrected, "range").min(),
        "MCS max": confidence_set_p_values(corrected, "max").min(),
        "Reality check": reality_check(corrected, 0),
        "SPA": superior_predictive_ability(corrected, 0),
        "Subsampling": subsampling_test(losses, 0, subsample_length(design.periods, horizon)),
        "MCS range, uncorrected": confidence_set_p_values(published, "range").min(),
        "SPA, uncorrected": superior_predictive_ability(published, 0),
    }


@dataclass(frozen=True)
class ReturnDesign:
    """Two fat-tailed portfolios, correlated at 0.94, with clustered volatility. The first is shifted and scaled."""

    periods: int
    shift: float = 0.0
    scale: float = 1.0


def return_p_values(design, random):
    volatility = np.exp(lfilter([0.15], [1, -0.8], random.standard_normal(design.periods + WARM_UP)))[WARM_UP:]
    market, first, second = random.standard_t(6, size=(3, design.periods)) * volatility * [[0.032], [0.008], [0.008]]
    portfolio, benchmark = 0.008 + design.shift + design.scale * (market + first), 0.008 + market + second
    differences = compare_returns(portfolio, benchmark, DRAWS, int(random.integers(2**32)))
    return {
        "Return": differences["return_p_value"],
        "Sharpe ratio": differences["sharpe_p_value"],
        "Variance": differences["variance_p_value"],
        "Alpha": factor_regression(portfolio, {"mkt_rf": 0.008 + market})["alpha"]["p_value"],
    }


def rejection_rates(p_values, design, replications, seed=0):
    random, rejections = np.random.default_rng(seed), Counter()
    for _ in range(replications):
        rejections.update({test: int(value <= LEVEL) for test, value in p_values(design, random).items()})
    return {test: count / replications for test, count in rejections.items()}
