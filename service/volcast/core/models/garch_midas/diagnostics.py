"""What a GARCH-MIDAS fit implies, and tests of its specification (Kleen, 2020, sections 1.2 and 1.4)."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtrc

from volcast.core.base.arrays import FloatArray
from volcast.core.base.calendar import period_of
from volcast.core.estimation.standard_errors import sandwich
from volcast.core.models.beta_weights import beta_weights, log_positions
from volcast.core.models.garch_midas.likelihood import Lagged, MidasWindow

AUTOCORRELATION_LAGS = (1, 5, 22, 66, 132, 252)
_INSTRUMENTS = range(4, 11)


def variance_ratio(window: MidasWindow, long_term: FloatArray, short_term: FloatArray) -> float | None:
    """``Var(log tau) / Var(log(tau g))``, on calendar months' means (equation 1.7)."""
    calendar = period_of(window.days, "monthly")
    month = np.cumsum(np.diff(calendar, prepend=calendar[0]) != 0)
    tau, total = (
        np.log(np.bincount(month, daily) / np.bincount(month)) for daily in (long_term, long_term * short_term)
    )
    return float(tau.var() / total.var()) if len(tau) > 2 and total.var() > 0 else None


def lag_weights(covariate: Lagged, parameters: dict[str, float]) -> FloatArray:
    shapes = (math.log(parameters.get(f"{name}[{covariate.label}]", 1.0)) for name in ("w1", "w2"))
    return beta_weights(log_positions(covariate.lags), *shapes)[0]


def implied_moments(
    parameters: dict[str, float], long_term: FloatArray, kurtosis: float, negative_share: float = 0.5
) -> dict[str, Any]:
    """Kurtosis of returns, autocorrelations of their squares and of the variance, and the R² of the squared return k
    days ahead on its best forecast (Propositions 1.1 to 1.4).

    The mean of ``(alpha + gamma 1{z < 0})^2`` is used where the paper squares the mean, which is too low if gamma > 0.
    Negative shocks are taken to hold the same share of the fourth moment as of the second.
    """
    alpha, gamma, beta = parameters["alpha"], parameters.get("gamma", 0.0), parameters["beta"]
    impact = alpha + gamma * negative_share
    persistence = impact + beta
    growth = (impact**2 + gamma**2 * negative_share * (1 - negative_share)) * kurtosis + 2 * impact * beta + beta**2
    if growth >= 1:
        reason = "With shocks as fat-tailed as these, the short-term component has no fourth moment."
        names = ("kurtosis", "autocorrelations", "variance_autocorrelations", "mz_r2")
        return {**{f"implied_{name}": None for name in names}, "implied_moments_reason": reason}
    g_squared = (1 - persistence**2) / (1 - growth)
    first_covariance = g_squared * (impact * kurtosis + beta) - persistence
    tau = long_term / long_term.mean()
    tau_squared = float(np.mean(tau**2))
    fourth_moment, spread = kurtosis * g_squared * tau_squared, g_squared * tau_squared - 1
    of_squares, of_variance, r_squared = {}, {}, {}
    for lag in (lag for lag in AUTOCORRELATION_LAGS if lag < len(tau) / 2):
        of_tau, decay = float((tau[lag:] - 1) @ (tau[:-lag] - 1)) / len(tau), persistence ** (lag - 1)
        of_squares[str(lag)] = (of_tau + decay * first_covariance * (of_tau + 1)) / (fourth_moment - 1)
        of_variance[str(lag)] = (of_tau + decay * persistence * (g_squared - 1) * (of_tau + 1)) / max(spread, 1e-300)
        r_squared[str(lag)] = ((1 + decay**2 * (g_squared - 1)) * tau_squared - 1) / (fourth_moment - 1)
    return {
        "implied_kurtosis": fourth_moment,
        "implied_autocorrelations": of_squares,
        "implied_variance_autocorrelations": of_variance,
        "implied_mz_r2": r_squared,
    }


def instrumented_autocorrelations(proxy: FloatArray) -> dict[str, float]:
    """Of the variance behind a noisy proxy (Hansen and Lunde, 2014), which the proxy's own understate.

    Each is the two-stage least-squares slope of the proxy on its value some days before, whose instruments are the
    values 4 to 10 days before that.
    """
    centred, first, found = proxy - proxy.mean(), max(_INSTRUMENTS), {}
    for lag in (lag for lag in AUTOCORRELATION_LAGS if lag + first < len(proxy) / 2):
        rows = np.arange(first, len(proxy) - lag)
        instruments = centred[rows[:, None] - _INSTRUMENTS]
        fitted = instruments @ np.linalg.lstsq(instruments, centred[rows])[0]
        found[str(lag)] = float(fitted @ centred[rows + lag]) / (float(fitted @ centred[rows]) or math.nan)
    return found


def wang_ghysels_errors(window: MidasWindow, estimates: FloatArray, kurtosis: float) -> dict[str, float]:
    """From ``(kurtosis - 1) (sum x x')^-1``, with x the derivatives of the log variance (Wang and Ghysels, 2015).

    Unlike the sandwich, they take the shocks to be independent. They leave out the mean.
    """
    standard, root = window.standard(estimates), window.log_variance_derivatives(estimates)
    fixed = window.collapsed(standard) | (np.array(window.names) == "mu")
    covariance = sandwich(root @ root.T, math.sqrt(max(kurtosis - 1, 0) / 2) * root, fixed=fixed)
    errors = window.in_natural_units(covariance, estimates).errors
    return {name: error for name, error in zip(window.names, errors.tolist(), strict=True) if name != "mu"}


def omitted_component_tests(
    window: MidasWindow, estimates: FloatArray, lags: int
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The LM test of a plain GJR-GARCH against one whose level moves with a covariate's first lags: for each covariate,
    and for all of them jointly.

    The statistic is n R² from regressing ``z^2 - 1`` on the derivatives of the log variance (Conrad and Schienle,
    2020), on daily data whatever the covariate's frequency.
    """
    plain, start = replace(window, linear=False).nested((), estimates)
    start[plain.names.index("m")] = math.log(window.returns.var())
    null, _, converged = plain.fit(start)
    tau, g = plain.components(null)
    excess = (((plain.returns - null[0]) ** 2) / (tau * g)[:-1] - 1)[plain.counted]

    def test(covariates: tuple[Lagged, ...]) -> dict[str, Any]:
        single = tuple(
            Lagged(f"{x.label} {lag}", x.values, x.known - lag, 1, False)
            for x in covariates
            for lag in range(min(lags, x.lags))
        )
        (wider, point), count = plain.nested(single, null), len(single)
        derivatives = wider.log_variance_derivatives(point)[[name[0] != "w" and name != "mu" for name in wider.names]]
        # A null estimate on a bound leaves a score of its own, which is no evidence about the covariate.
        statistic = _explained(derivatives, excess) - _explained(derivatives[:-count], excess)
        result = {"statistic": statistic, "p_value": chdtrc(count, max(statistic, 0.0))}
        return {"lags": count, **(result if converged else _unavailable())}

    each = {x.label: test((x,)) for x in window.covariates}
    return each, test(window.covariates) if len(each) > 1 else each[window.covariates[0].label]


def weighting_tests(window: MidasWindow, estimates: FloatArray, value: float, kurtosis: float) -> dict[str, Any]:
    """For each covariate, the likelihood ratio of unrestricted against restricted weights.

    Dividing by (kurtosis - 1) / 2 makes it valid for shocks that are not normal. The restriction, w1 = 1, lies on a
    bound, so the p-value is half that of a chi-square with one degree of freedom. It is too small when
    theta is near zero, since the weights are then hardly identified.
    """
    tests = {}
    for covariate in window.covariates:
        flipped = replace(covariate, unrestricted=not covariate.unrestricted)
        other, start = window.nested(tuple(flipped if d is covariate else d for d in window.covariates), estimates)
        _, other_value, converged = other.fit(start)
        ratio = max(2 * (value - other_value if covariate.unrestricted else other_value - value), 0.0)
        statistic = ratio / max((kurtosis - 1) / 2, 1e-6)
        result = {
            "likelihood_ratio": ratio,
            "statistic": statistic,
            "p_value": chdtrc(1, statistic) / 2 if ratio > 1e-6 else 1.0,
        }
        tests[covariate.label] = result if converged else _unavailable()
    return tests


def _explained(regressors: FloatArray, target: FloatArray) -> float:
    projected = regressors @ target
    return float(len(target) * projected @ np.linalg.lstsq(regressors @ regressors.T, projected)[0] / (target @ target))


def _unavailable() -> dict[str, Any]:
    return {"statistic": None, "p_value": None, "reason": "The model that the test compares with did not converge."}
