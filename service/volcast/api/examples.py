"""The requests that Swagger UI offers. All run against `volcast serve --demo`, and the tests run every one."""

import math
from typing import Any

from fastapi.openapi.models import Example

# A made-up series whose volatility swells and fades.
_RETURNS = [round((1 + 0.5 * math.sin(day / 25)) * 1.4 * math.sin(day**2), 2) for day in range(1, 161)]


def examples(**bodies: tuple[str, dict[str, Any]]) -> dict[str, Example]:
    return {key: Example(summary=summary, value=body) for key, (summary, body) in bodies.items()}


FORECASTS = examples(
    tickers=("Next month's volatility of two stored stocks", {"tickers": ["AAPL", "KO"]}),
    models=(
        "Several models and horizons, as of a past date",
        {
            "universe": "demo",
            "models": ["har", {"name": "gjr_garch", "alias": "gjr_t", "distribution": "t"}, "har_market"],
            "horizons": [1, 22, [23, 44]],
            "as_of": "2021-12-31",
            "market": "SP500",
        },
    ),
    risk=(
        "With a 90% interval, value at risk and expected shortfall",
        {"tickers": ["KO"], "horizons": [1, 22], "quantiles": [0.05, 0.95], "risk_levels": [0.99]},
    ),
    realized=(
        "Models of realized variance, on simulated stocks",
        {"universe": "simulated", "models": ["log_shar", "realized_garch", "heavy", {"name": "mlog", "order": [2, 1]}]},
    ),
    inline=(
        "Your own returns, with nothing stored",
        {"series": [{"id": "ACME", "units": "percent", "returns": _RETURNS}], "models": ["garch"]},
    ),
)
FITS = examples(
    gjr=("GJR-GARCH and HAR with robust standard errors", {"tickers": ["SP500"], "models": ["gjr_garch", "har"]}),
    garch_midas=(
        "GARCH-MIDAS on a simulated stock and its monthly macro series",
        {
            "tickers": ["SIM-1"],
            "models": [{"name": "garch_midas", "covariates": [{"indicator": "SIM_MACRO", "lags": 36}]}],
        },
    ),
)
SIMULATIONS = examples(short=("A quarter of one path, with realized variance", {"days": 66, "seed": 1}))
PORTFOLIOS = examples(
    default=("The calmest 80%, by inverse volatility", {"universe": "demo"}),
    risk=("With the portfolio's own volatility and value at risk", {"universe": "demo", "risk_levels": [0.99]}),
    capped=(
        "Ten stocks under caps, with the trades from today's holdings",
        {
            "universe": "demo",
            "models": ["panel_har_lr"],
            "rule": {"count": 10, "weighting": "inverse_variance", "max_weight": 0.15, "max_sector_weight": 0.5},
            "holdings": {"KO": 0.5, "AMD": 0.5},
        },
    ),
)
COVARIANCES = examples(
    default=("Next month's covariance of three stocks", {"tickers": ["AAPL", "KO", "PEP"], "correlations": True}),
    dcc=("By DCC, for tomorrow", {"tickers": ["AAPL", "KO", "PEP"], "covariance": "dcc", "horizons": [1]}),
    factors=("A universe, in factor form", {"universe": "demo", "factors": 5}),
)
RISK = examples(
    weights=("A long-short book in weights", {"positions": {"KO": 0.6, "PEP": 0.7, "AMD": -0.3}, "horizons": [1, 10]}),
    money=(
        "In shares and money, beside the index",
        {
            "positions": [{"id": "AAPL", "shares": 2000}, {"id": "XOM", "value": -100_000}],
            "value": 500_000,
            "benchmark": "SP500",
            "market_shock": -0.1,
        },
    ),
)

_COMBINED = {
    "universe": "demo",
    "models": ["hist_12m", "gjr_garch", "panel_har_lr", "auto"],
    "combinations": [{"alias": "combined", "loss": "qlike", "eta": 1, "delta": 1}],
}
FORECASTS |= examples(combined=("A combination, weighted by the last 36 months' losses", _COMBINED))
BACKTESTS = examples(
    monthly=("Four models and their combination at each month end", {**_COMBINED, "start": "2005-01-01"})
)
STRATEGIES = examples(on_request=("Rebalanced only when asked", {**_COMBINED, "rule": {"keep": 0.5}, "schedule": None}))
REBALANCES = examples(
    month_end=("At a month's end", {"as_of": "2022-11-30"}), earlier=("The month before", {"as_of": "2022-10-31"})
)
