"""The calls that `volcast` and a `Client` share. Each builds a route's request, and makes a table of its answer."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any, ParamSpec, TypeVar, Unpack

import pandas as pd

from volcast.core.base.errors import InputError, Notice
from volcast.operations.backtests.request import BacktestRequest
from volcast.operations.common.schemas import Json, warning_rows
from volcast.operations.forecasting.fits import FITS
from volcast.operations.forecasting.forecasts import FORECASTS
from volcast.operations.jobs.computation import Computation
from volcast.python.backtests import Backtest
from volcast.python.bodies import plain_body, study_body
from volcast.python.keywords import (
    BacktestKeywords,
    CovarianceKeywords,
    ForecastKeywords,
    PortfolioKeywords,
    RiskKeywords,
)
from volcast.python.outcomes import aligned
from volcast.python.results import (
    Covariance,
    Evaluation,
    Fits,
    Forecasts,
    Portfolio,
    Result,
    Risk,
    columns_of,
    frame_of,
    matrix_of,
)

Kind = TypeVar("Kind", bound=Result)
Value = TypeVar("Value")
Given = ParamSpec("Given")


def by_keyword(method: Callable[Given, Value]) -> Callable[Given, Value]:
    """A frame does not say whether it holds prices or returns, and Python's own error would not say what to write."""

    @wraps(method)
    def checked(*args: Given.args, **keywords: Given.kwargs) -> Value:
        if len(args) > 1:
            detail = f"Say what the data is: `{method.__name__}(prices=...)`, or `returns=`, `rv=` or `data=`."
            raise InputError("invalid_request", f"{detail} Every argument needs its keyword.")
        return method(*args, **keywords)

    return checked


class Calls(ABC):
    @abstractmethod
    def _compute(self, path: str, computation: Computation[Any, Any], body: Json) -> Json: ...

    @abstractmethod
    def _backtest(self, body: Json, notices: Sequence[Notice], progress: bool | None) -> Backtest: ...

    @abstractmethod
    def _catalogue(self) -> Json: ...

    @by_keyword
    def forecast(self, **keywords: Unpack[ForecastKeywords]) -> Forecasts:
        """Volatility forecasts: a row for each asset, model and horizon.

        Data is one of these, and the other calls take it in the same way:

        prices, returns, rv
            A Series, an array, or a frame with a column for each asset and dates as its index. NaN is a day without
            data, so late listings need no clean-up. `rv`, the daily realized variance, may go with either of them.
        data
            A long table with the upload's columns (`date`, `symbol`, `close`, `high`, `rv`, ...), bars as yfinance
            gives them, or a file's path. `read` holds further options of the upload, such as `date_format`.
        tickers, universe
            What a server has stored. For a `Client` only.

        The other keywords are the fields of POST /v1/forecasts. The usual ones:

        models
            Names, or dicts with a `name` and options. By default "auto"; `models()` lists them.
        horizons
            `h` is days 1 to h, and `[a, b]` inside the list is days a to b. By default 22.
        quantiles, risk_levels
            Such as [0.05, 0.95] and [0.99]: columns of volatility quantiles, value at risk and expected shortfall.
        as_of
            Nothing dated later is read.
        units, return_type
            Of `returns` and `rv`: "decimal" or "percent", and "log" or "simple". By default decimal logs.
        events
            Earnings dates, past and to come: a table or file with `date` and `symbol`, a dict of dates by asset, or
            one asset's dates.
        implied_volatility
            Each asset's own, annualised, shaped like `prices`.
        explain
            True adds the columns of `auto`'s long-run level, and of the factors that lead from it to the forecast.
        vix, market, pool
            In process: a Series of the VIX in points, one of the market's prices, and a frame of prices for pooled
            models to learn from. On a server, stored names.

        An asset that fails gives a `FailureWarning` and a row of `.failures`. If all do, `InputError` is raised.
        """
        return self._study(Forecasts, "forecasts", FORECASTS, keywords)

    @by_keyword
    def fit(self, **keywords: Unpack[ForecastKeywords]) -> Fits:
        """The parameters behind the same call's forecasts, for percent returns, with robust standard errors."""
        return self._study(Fits, "fits", FITS, keywords)

    @by_keyword
    def covariance(self, **keywords: Unpack[CovarianceKeywords]) -> Covariance:
        """The mean daily covariance of decimal log returns over one horizon, with the assets as index and columns.

        It takes the keywords of `forecast`, `sectors`, and in `covariance` the method: "auto", "sample",
        "ledoit_wolf", "nonlinear_shrinkage", "ewma" or "dcc". With `factors`, it is the factor form's loadings.
        """
        from volcast.operations.risk.covariances import COVARIANCES

        body, notices = study_body(COVARIANCES.request, keywords)
        answer = self._answer("covariances", COVARIANCES, body, notices)
        return Covariance._of(answer, matrix_of(answer, _as_given(answer["ids"], body)))

    @by_keyword
    def risk(self, **keywords: Unpack[RiskKeywords]) -> Risk:
        """A book's volatility, value at risk and expected shortfall, with each sector's and position's part of them.

        `positions` are weights by id, long or short. For money or shares, give a Series named "value" or "shares", or
        a frame with such columns. A result of `portfolio` will do. It also takes the keywords of `covariance`.
        """
        from volcast.operations.risk.books import RISK

        held = keywords.get("positions")
        if isinstance(held, Portfolio) and "optimised_portfolio" in set(held.warnings["code"]):
            keywords.setdefault("optimised", True)  # Weights that lie on their bounds do not show it.
        return self._study(Risk, "risk", RISK, keywords)

    @by_keyword
    def portfolio(self, **keywords: Unpack[PortfolioKeywords]) -> Portfolio:
        """Weights by a `rule`, such as {"weighting": "minimum_variance", "max_weight": 0.1}.

        It takes the keywords of `forecast`. `sectors` and `holdings` are dicts or Series by id; with `holdings`, the
        result has `.trades`.
        """
        from volcast.operations.portfolios.live import PORTFOLIOS

        return self._study(Portfolio, "portfolios", PORTFOLIOS, keywords)

    @by_keyword
    def backtest(self, *, progress: bool | None = None, **keywords: Unpack[BacktestKeywords]) -> Backtest:
        """Forecasts from each month end (or day, with `origins="daily"`) from `start` to `end`, on what was known then.

        It takes the keywords of `forecast` but for `as_of`, and needs dates. The result has `.evaluate()`,
        `.portfolios()` and `.report(path)`. Progress is shown in a terminal or a notebook, unless `progress` is given.
        """
        return self._backtest(*study_body(BacktestRequest, keywords), progress)

    def evaluate(self, backtest: Backtest | None = None, /, **keywords: Any) -> Evaluation:
        """Which forecast was best: of a backtest's, or of `forecasts` of `realized` that were made elsewhere.

        realized
            The variances that came about: a Series, or a frame with a column for each asset.
        forecasts
            For a Series, a frame with a column for each model. Otherwise a dict by model, of what is shaped like
            `realized`. They are matched by label, so a forecast must carry the same date as its outcome.
            Those of `arch` carry the date of their origin, and need `shift()`.

        The other keywords are the fields of POST /v1/evaluations, such as `loss`, `benchmark` and `horizon_periods`.
        """
        from volcast.operations.evaluation.submitted import EVALUATIONS

        if backtest is not None:
            if not isinstance(backtest, Backtest):
                raise TypeError("Give a backtest's whole result, or the keywords `realized` and `forecasts`.")
            return backtest.evaluate(**keywords)
        body, notices = aligned(keywords)
        answer: Any = self._answer("evaluations", EVALUATIONS, plain_body(EVALUATIONS.request, body), notices)
        return Evaluation._of(answer, columns_of(*EVALUATIONS.table(answer)))

    def models(self) -> pd.DataFrame:
        """Every model by name, with what it `needs` and the JSON schema of its `options`."""
        return frame_of(self._catalogue()["models"]).set_index("name")

    def _study(self, kind: type[Kind], path: str, computation: Computation[Any, Any], given: Mapping[str, Any]) -> Kind:
        answer = self._answer(path, computation, *study_body(computation.request, given))
        names, rows = computation.table(answer)
        rows = list(rows)
        if kind in (Forecasts, Fits) and all(row["id"].isdecimal() for row in rows):
            rows.sort(key=lambda row: int(row["id"]))  # As text, an array's column 10 comes before its column 2.
        return kind._of(answer, columns_of(names, rows))

    def _answer(self, path: str, computation: Computation[Any, Any], body: Json, notices: Sequence[Notice]) -> Json:
        answer = self._compute(path, computation, body)
        own = [row for row in warning_rows(notices) if row not in answer["warnings"]]
        return answer | {"warnings": own + answer["warnings"]}


def _as_given(ids: list[str], body: Json) -> list[str]:
    """In the caller's order, as from `DataFrame.cov`, since a matrix is soon used without its labels."""
    given = [one["id"] for one in body.get("series") or ()]
    given += [name.strip().upper() for name in body.get("tickers") or ()]
    places = {name: place for place, name in enumerate(given)}
    return sorted(ids, key=lambda name: places.get(name, len(given)))
