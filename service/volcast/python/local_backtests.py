"""What the routes under /v1/backtests/{id} give, for a backtest that was run in this process."""

from volcast.operations.backtests.export import export_csv
from volcast.operations.backtests.stored import RowQuery, StoredRun
from volcast.operations.backtests.summary import describe_backtest, weight_history
from volcast.operations.common.answers import dumps
from volcast.operations.common.csv_text import csv_text
from volcast.operations.common.schemas import Json
from volcast.operations.evaluation.backtest import EvaluationQuery, evaluate_backtest
from volcast.operations.evaluation.portfolios.downloads import monthly_returns, weights_csv
from volcast.operations.evaluation.portfolios.options import PortfolioQuery
from volcast.operations.evaluation.portfolios.table import backtest_portfolios
from volcast.operations.forecasting.combinations import WEIGHT_COLUMNS, long_weight_rows
from volcast.operations.runtime.standalone import announcing_compilation
from volcast.python.backtests import Read
from volcast.python.bodies import explained


def reader(run: StoredRun) -> Read:
    def read(path: str, query: Json) -> bytes:
        with announcing_compilation(), explained():
            return _read(run, path, {name: value for name, value in query.items() if name != "format"})

    return read


def _read(run: StoredRun, path: str, query: Json) -> bytes:
    match path:
        case "":
            return dumps(describe_backtest(run.service, run.job.id))
        case "/combination-weights":
            return csv_text(WEIGHT_COLUMNS, long_weight_rows(weight_history(run.service, run.job.id))).encode()
        case "/evaluation":
            return dumps(evaluate_backtest(run, EvaluationQuery.model_validate(query)))
        case "/portfolios":
            return dumps(backtest_portfolios(run, PortfolioQuery.model_validate(query)))
        case "/portfolios/returns":
            return dumps(monthly_returns(run, PortfolioQuery.model_validate(query)))
        case "/portfolios/weights":
            return b"".join(weights_csv(run, PortfolioQuery.model_validate(query)))
        case "/report":
            from volcast.operations.reporting.pages import ReportQuery, backtest_report  # It imports matplotlib.

            return backtest_report(run, ReportQuery.model_validate(query)).encode()
    return b"".join(export_csv(run, path.removeprefix("/"), RowQuery.model_validate(query)))
