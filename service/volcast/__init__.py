"""Volcast: volatility forecasts, covariances, portfolio weights and risk.

    table = volcast.forecast(prices=frame, models=["auto", "gjr_garch"], horizons=[1, 22])  # In this process.
    table = volcast.Client("http://127.0.0.1:8000").forecast(tickers=["KO"])  # The same names, on a server.

The public interface is what `__all__` lists, the HTTP API and the `volcast` command. Every module is internal.
"""

from importlib import import_module

__version__ = "0.2.0"

# Each is imported on first use, so that `import volcast` costs nothing. `__init__.pyi` gives their types.
_HOMES = {
    "python.local": "forecast fit covariance portfolio risk backtest evaluate models",
    "python.client": "Client",
    "python.jobs": "Job",
    "python.strategy": "Strategy",
    "python.results": "Result Forecasts Fits Covariance Portfolio Risk Evaluation",
    "python.backtests": "Backtest",
    "python.notices": "VolcastWarning FailureWarning",
    "core.base.errors": "VolcastError InputError NotFoundError ConflictError TooLargeError UnauthorizedError "
    "ForbiddenError OverloadedError UnavailableError",
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names.split()}
__all__ = [*_HOME_OF, "__version__"]


def __getattr__(name: str) -> object:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'volcast' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"volcast.{_HOME_OF[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
