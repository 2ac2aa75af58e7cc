"""The optimiser beside skfolio's, on the same matrix and constraints: ``python -m benchmarks.weights``.

The matrix is Ledoit and Wolf's, of the 500 stocks' last 1,260 days. Times are CPU times, taken in turn.
"""

import time
import warnings
from dataclasses import replace

import cvxpy
import numpy as np
import pandas as pd
from skfolio.moments import BaseCovariance
from skfolio.optimization import MeanRisk, RiskBudgeting
from skfolio.prior import EmpiricalPrior
from sklearn.covariance import ledoit_wolf

from benchmarks.harness import DATA
from volcast.core.portfolio.optimisation.allocation import allocate
from volcast.core.portfolio.optimisation.candidates import Candidates
from volcast.core.portfolio.rule import Rule

TIGHT = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-11}


class Given(BaseCovariance):
    """So that skfolio spends no time on an estimate."""

    def __init__(self, matrix=None):
        super().__init__(nearest=False)
        self.matrix = matrix

    def fit(self, returns, y=None):
        self.covariance_ = self.matrix
        return self


def timed(work):
    start = time.process_time()
    return work(), time.process_time() - start


def compare(label, stocks, returns, rule, kind, options):
    prior = EmpiricalPrior(covariance_estimator=Given(stocks.covariance))

    def theirs(**more):
        return kind(prior_estimator=prior, **options, **more).fit(returns).weights_

    pairs = [(timed(lambda: allocate(Rule(**rule), stocks))[1], timed(theirs)[1]) for _ in range(2)]
    exact = allocate(Rule(**rule, min_holding=0), stocks).weights
    ours, peer = np.min(pairs, axis=0)
    gap = np.abs(exact - theirs(solver_params=TIGHT)).max()
    print(f"| {label} | {gap:.0e} | {1000 * ours:.0f} | {1000 * peer:,.0f} | {peer / ours:.0f} |", flush=True)


def main():
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    closes = pd.read_csv(DATA / "sp500_ohlcv.csv.gz", usecols=["date", "symbol", "adj_close"])
    returns = np.log(closes.pivot(index="date", columns="symbol", values="adj_close")).diff().tail(1260).dropna(axis=1)
    sectors = pd.read_csv(DATA / "sp500_sectors.csv.gz").set_index("symbol").gics_sector.reindex(returns.columns)
    names, matrix = [f"G{code + 1}" for code in sectors.factorize()[0]], 252 * ledoit_wolf(returns)[0]
    held = np.full(len(names), 1 / len(names))
    stocks = replace(Candidates(list(returns.columns), np.diag(matrix), matrix, names), held=held)
    calm, cap = {"weighting": "minimum_variance", "max_weight": 0.05}, {"max_weights": 0.05}
    by_sector = {"groups": [names], "linear_constraints": [f"{name} <= 0.15" for name in set(names)]}
    traded = {"add_constraints": lambda weights: cvxpy.norm1(weights - held) <= 0.3}
    cases = {
        "Long only, 5% cap": (calm, MeanRisk, cap),
        "With sectors capped at 15%": (calm | {"max_sector_weight": 0.15}, MeanRisk, cap | by_sector),
        "With turnover of 30%": (calm | {"max_turnover": 0.3}, MeanRisk, cap | traded),
        "130/30": (calm | {"max_gross": 1.6}, MeanRisk, cap | {"min_weights": -0.05, "max_short": 0.3}),
        "Risk parity": ({"weighting": "risk_parity"}, RiskBudgeting, {}),
        "Risk parity, 0.3% cap": (
            {"weighting": "risk_parity", "max_weight": 0.003},
            RiskBudgeting,
            {"max_weights": 0.003},
        ),
    }
    print(f"| {len(names)} stocks | Largest gap in a weight | Volcast, ms | skfolio, ms | Ratio |")
    for label, case in cases.items():
        compare(label, stocks, returns, *case)


if __name__ == "__main__":
    main()
