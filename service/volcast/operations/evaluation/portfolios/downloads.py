"""A backtest's portfolios month by month: returns, weights and exposures."""

import io
from collections.abc import Iterator
from typing import Literal

import numpy as np
import pyarrow as pa
from pyarrow import csv
from pydantic import Field

from volcast.core.base.answers import rows_of
from volcast.core.base.arrays import FloatArray
from volcast.core.base.calendar import iso_dates
from volcast.core.base.errors import InputError
from volcast.core.portfolio.backtest.notices import ledger_notices
from volcast.core.portfolio.backtest.study import exposures
from volcast.operations.backtests.stored import StoredRun
from volcast.operations.common.csv_text import csv_text, text_cell
from volcast.operations.common.schemas import Paging, invalid_cursor, listed, warning_rows
from volcast.operations.evaluation.comparison import finite
from volcast.operations.evaluation.portfolios import schemas
from volcast.operations.evaluation.portfolios.options import PortfolioQuery
from volcast.operations.evaluation.portfolios.study import Portfolios, open_portfolios
from volcast.operations.evaluation.portfolios.trading import with_job

RETURN_COLUMNS = (
    *("model", "origin", "end", "return", "net_return", "bill_rate"),
    *("turnover", "cost", "wealth", "holdings", "flagged_weight"),
    *("cash", "predicted_volatility", "realized_volatility"),
)
WEIGHT_COLUMNS = tuple(schemas.MonthlyWeight.__annotations__)
EXPOSURE_COLUMNS = tuple(schemas.MonthlyExposure.__annotations__)


class WeightsQuery(Paging, PortfolioQuery):
    limit: int = Field(10_000, ge=1, le=100_000)
    """The most rows on a page of JSON. CSV gives all of them."""


def monthly_returns(run: StoredRun, query: PortfolioQuery) -> schemas.MonthlyReturns:
    portfolios, names = _open(run, query)
    market, periods = portfolios.study.market, portfolios.study.periods
    dates = iso_dates(portfolios.origins), iso_dates(portfolios.ends)
    bill_rate = np.full(len(portfolios.origins), np.nan) if market.bill_rate is None else market.bill_rate[periods]
    ledgers = {name: portfolios.ledger(name) for name in names}
    rows, notices = [], portfolios.notices + portfolios.holding_notices(ledgers)
    for name, ledger in ledgers.items():
        series = (ledger.returns, ledger.net_returns, bill_rate, ledger.turnover, ledger.costs, ledger.wealth)
        held = (ledger.weights != 0).sum(axis=1), portfolios.flagged_weight(name, ledger)
        columns = [
            [name] * len(bill_rate),
            *dates,
            *(values.tolist() for values in (*series, *held, ledger.cash, ledger.predicted, ledger.realized)),
        ]
        rows += rows_of(schemas.MonthlyReturn, dict(zip(RETURN_COLUMNS, columns, strict=True)))
        if name in portfolios.names:
            notices += ledger_notices(name, portfolios.variance(name), market, ledger)
    return {"returns": finite(rows), "warnings": warning_rows(notices)}


def monthly_exposures(run: StoredRun, query: PortfolioQuery) -> schemas.MonthlyExposures:
    portfolios, names = _open(run, query)
    rows, origins = list[schemas.MonthlyExposure](), iso_dates(portfolios.origins)
    for name in names:
        sectors, characteristics = exposures(portfolios.study.market, portfolios.ledger(name))
        series: dict[tuple[Literal["sector", "characteristic"], str], FloatArray]
        series = {("sector", portfolios.sector_name(code)): one for code, one in sectors.items()}
        series |= {("characteristic", trait): one for trait, one in characteristics.items()}
        rows += [
            {"model": name, "origin": origins[month], "kind": kind, "name": of, "value": float(one[month])}
            for (kind, of), one in sorted(series.items())
            for month in np.flatnonzero(np.isfinite(one)).tolist()
        ]
    return {"exposures": rows}


def weights_page(run: StoredRun, query: WeightsQuery) -> schemas.MonthlyWeights:
    """A cursor is a portfolio's position and the number of its rows already given."""
    first, _, given = (query.cursor or "0.0").partition(".")
    if not (first.isdecimal() and given.isdecimal()):
        raise invalid_cursor()
    portfolios, names = _open(run, query)
    rows: list[schemas.MonthlyWeight] = []
    skip, origins = int(given), iso_dates(portfolios.origins)
    for number, name in list(enumerate(names))[int(first) :]:
        weights = portfolios.ledger(name).weights
        held, stop = np.argwhere(weights != 0), skip + query.limit - len(rows)
        rows += [
            {"model": name, "origin": origins[month], "id": portfolios.ids[asset], "weight": weights[month, asset]}
            for month, asset in held[skip:stop].tolist()
        ]
        if len(held) > stop:
            return {"weights": rows, "next_cursor": f"{number}.{stop}"}
        skip = 0
    return {"weights": rows, "next_cursor": None}


def weights_csv(run: StoredRun, query: PortfolioQuery) -> Iterator[bytes]:
    """Column by column, since a study has millions of rows. A cap that cannot be met is refused before the first."""
    portfolios, names = _open(run, query)
    held = {name: portfolios.ledger(name).weights for name in names}
    ids = pa.array([text_cell(name) for name in portfolios.ids], pa.string())

    def pieces() -> Iterator[bytes]:
        yield csv_text(WEIGHT_COLUMNS, []).encode()
        for name, weights in held.items():
            month, asset = np.nonzero(weights)
            origins = portfolios.origins[month].astype("datetime64[D]")
            columns = [pa.repeat(text_cell(name), len(month)), origins, ids.take(asset), weights[month, asset]]
            lines = io.BytesIO()
            csv.write_csv(pa.table(columns, names=WEIGHT_COLUMNS), lines, csv.WriteOptions(include_header=False))
            yield lines.getvalue()

    return pieces()


def _open(run: StoredRun, query: PortfolioQuery) -> tuple[Portfolios, list[str]]:
    """With the portfolios asked for. A download has the post-hoc one if `model` allows it, and a reference if named."""
    query, stored = with_job(run, query)
    portfolios = open_portfolios(run, query, stored)
    names = [name for name in portfolios.names if not query.model or name in query.model]
    if set(query.model) - set(names):
        names += [name for name in portfolios.references if name in query.model]
    portfolios.refuse_if_slow(names)
    if not names:
        detail = f"`model`: {listed(query.model)} has no portfolio here. Choose from {listed(portfolios.names)}."
        raise InputError("unknown_model", detail)
    return portfolios, names
