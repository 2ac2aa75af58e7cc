"""The simulation of Kleen's (2020) Table 3.2: how noise in the outcome disturbs each score's ranking."""

from itertools import product

import numpy as np
from scipy.signal import lfilter

from volcast.core.evaluation.density.normals import Normal
from volcast.core.evaluation.density.options import ScoringOptions
from volcast.core.evaluation.density.rules import score
from volcast.core.statistics.pairwise import diebold_mariano

FITTED, SCORED, BURN_IN = 100, 100, 100
NEWEY_WEST_LAGS = 4  # The usual 4 (n / 100)^(2/9); the paper names none.
RULES = ("log", "quadratic", "crps")
# The noise's standard deviation and how often it strikes. The last chance is as printed, and gives half the variance
# that the text asks for.
SCENARIOS = {"small": (1.38, 1.0), "large": (2.76, 1.0), "outliers": (4.0, 1 - np.sqrt(1 - (1.38 / 4) ** 2))}
# Equal rankings, mean statistic, its mean shift under noise, and the shift's standard deviation.
PUBLISHED = {
    "small": [(0.93, -2.45, -0.72, 0.61), (0.91, -2.00, -0.61, 0.71), (0.95, -2.05, -0.36, 0.56)],
    "large": [(0.81, -2.17, -1.51, 1.23), (0.79, -1.64, -1.64, 1.24), (0.85, -1.30, -0.67, 1.04)],
    "outliers": [(0.95, -2.36, -0.40, 0.55), (0.98, -1.95, -0.12, 0.30), (0.98, -2.08, -0.11, 0.31)],
}


def innovations(series, autoregressive, moving_average):
    """For each period of a centred ARMA(1,1): the exact one-step error, and its variance over the shock's."""
    ratio = 1 + (autoregressive + moving_average) ** 2 / (1 - autoregressive**2)
    forecast = 0.0
    for value in series:
        yield value - forecast, ratio
        forecast = autoregressive * value + moving_average * (value - forecast) / ratio
        ratio = 1 + moving_average**2 * (1 - 1 / ratio)


def fit_arma(series):
    """Both coefficients and the shock's variance for each run of [period, run]: maximum likelihood on finer grids."""
    best, runs = np.zeros((2, series.shape[1])), np.arange(series.shape[1])
    for step in 0.3 / 2.5 ** np.arange(6):
        grid = np.array(list(product(step * np.arange(-3, 4), repeat=2))).T
        candidates = np.clip(best[:, None] + grid[:, :, None], -0.99, 0.99)
        squares, determinant = 0.0, 1.0
        for error, ratio in innovations(series, *candidates):
            squares, determinant = squares + error**2 / ratio, determinant * ratio
        chosen = (squares * determinant ** (1 / len(series))).argmin(axis=0)
        best = candidates[:, chosen, runs]
    return *best, squares[chosen, runs] / len(series)


def simulate(scenario, runs, seed=0):
    """[rule, column] of the table: an ARMA against a constant normal, both fitted to noisy data."""
    random, (size, chance) = np.random.default_rng(seed), SCENARIOS[scenario]
    shocks = random.normal(0, np.sqrt(4.43), (BURN_IN + FITTED + SCORED, runs))
    truth = lfilter([1, -0.38], [1, -0.7], shocks, axis=0)[BURN_IN:]
    observed = truth + random.normal(0, size, truth.shape) * (random.random(truth.shape) < chance)
    mean = observed[:FITTED].mean(axis=0)
    *coefficients, variance = fit_arma(observed[:FITTED] - mean)
    errors = np.array([error for error, _ in innovations(observed - mean, *coefficients)])
    shape = (SCORED, runs)
    arma = Normal((observed - errors)[FITTED:], np.broadcast_to(np.sqrt(variance), shape))
    constant = Normal(mean, observed[:FITTED].std(axis=0, ddof=1))

    def statistics(rule, outcome):
        scores = [score(forecast, outcome[FITTED:], ScoringOptions(score=rule)).T for forecast in (arma, constant)]
        return np.array([diebold_mariano(*pair, lags=NEWEY_WEST_LAGS).statistic for pair in zip(*scores, strict=True)])

    table = []
    for rule in RULES:
        clean, noisy = statistics(rule, truth), statistics(rule, observed)
        table.append([np.mean(clean * noisy > 0), clean.mean(), np.mean(noisy - clean), np.std(noisy - clean)])
    return np.array(table)
