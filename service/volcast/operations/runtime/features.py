"""The modules that register kinds of job."""

from importlib import import_module

_FEATURES = (
    "backtests.run",
    "evaluation.portfolios.job",
    "evaluation.submitted",
    "forecasting.fits",
    "forecasting.forecasts",
    "imports.job",
    "portfolios.live",
    "research.factors.estimate",
    "research.predictions.predict",
    "research.simulations",
    "risk.books",
    "risk.covariances",
    "strategies.daily",
    "strategies.rebalance",
)


def register_features() -> None:
    """For a process that takes any job, and not only those that it has submitted."""
    for name in _FEATURES:
        import_module(f"volcast.operations.{name}")
