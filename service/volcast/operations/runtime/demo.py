"""The demo data.

Universe `demo` is real: adjusted closes of 20 US stocks, with the index as SP500, 1990 to 2022, as the skfolio package
ships them. Universe `simulated` is not: five GARCH-MIDAS paths with realized variance, driven by indicator SIM_MACRO.
"""

from collections.abc import Sequence

import numpy as np
from sqlalchemy import Connection

from volcast.core.base.arrays import DayArray
from volcast.core.base.errors import InputError
from volcast.core.data.daily import DailyTable
from volcast.core.data.indicator import UNDATED_RELEASE, Indicator, IndicatorRows
from volcast.operations.common.service import Service
from volcast.operations.data.indicators import store_indicator
from volcast.operations.data.merging import DEMO, store_tables
from volcast.operations.data.universes import UniverseRequest, store_universe
from volcast.operations.research.simulations import SimulationRequest, simulate
from volcast.store.database import DATA_LOCK
from volcast.store.indicators import read_indicators
from volcast.store.market import asset_tokens
from volcast.store.universes import read_universe
from volcast.store.versions import latest_version

_SIMULATED, _MACRO = "simulated", "SIM_MACRO"
_SECTORS = {
    "Consumer Discretionary": "BBY HD",
    "Consumer Staples": "KO PEP PG WMT",
    "Energy": "CVX RRC XOM",
    "Financials": "BAC JPM",
    "Health Care": "JNJ LLY MRK PFE UNH",
    "Industrials": "GE",
    "Information Technology": "AAPL AMD MSFT",
}


def load_demo(service: Service) -> None:
    """Adds what is absent, and never touches a symbol, indicator or universe that is already stored."""
    with service.database.write(DATA_LOCK) as connection:
        if not read_universe(connection, DEMO, latest_version(connection)):
            members = [{"symbol": s, "sector": sector} for sector, symbols in _SECTORS.items() for s in symbols.split()]
            _add_universe(connection, DEMO, members, _price_tables())
        if not read_universe(connection, _SIMULATED, latest_version(connection)):
            _add_simulated(connection)


def _add_universe(connection: Connection, name: str, members: Sequence[object], tables: dict[str, DailyTable]) -> None:
    taken = asset_tokens(connection, list(tables), latest_version(connection))
    if absent := {symbol: table for symbol, table in tables.items() if symbol not in taken}:
        store_tables(connection, absent, DEMO)
    store_universe(connection, name, UniverseRequest.model_validate({"members": members}), DEMO)


def _add_simulated(connection: Connection) -> None:
    request = {
        "paths": 5,
        "days": 6000,
        "gamma": 0.08,
        "alpha": 0.03,
        "beta": 0.88,
        "theta": 0.8,
        "shared_covariate": True,
    }
    paths, tables = simulate(SimulationRequest.model_validate(request))["paths"], {}
    for series in (path["series"] for path in paths):
        columns = {"return": series["returns"], "rv": series["rv"], "rv_negative": series["rv_negative"]}
        tables[series["id"]] = DailyTable(_days(series["dates"]), columns)
    _add_universe(connection, _SIMULATED, list(tables), tables)
    if not read_indicators(connection, [_MACRO], latest_version(connection)):
        days, values = _days(paths[0]["covariate"]["dates"]), paths[0]["covariate"]["values"]
        rows = IndicatorRows(days, np.full(len(days), UNDATED_RELEASE), values)
        store_indicator(connection, Indicator(_MACRO, "monthly", 0, rows), DEMO)


def _days(dates: object) -> DayArray:
    return np.asarray(dates).astype("datetime64[D]").astype(np.int64)


def _price_tables() -> dict[str, DailyTable]:
    try:
        from skfolio.datasets import load_sp500_dataset, load_sp500_index
    except ImportError:
        detail = 'The demo data comes with the `demo` extra. In the checkout, run: pip install ".[demo]"'
        raise InputError("missing_extra", detail) from None
    return {
        symbol: DailyTable(_days(prices.index), {"adj_close": prices[symbol].to_numpy(np.float64)})
        for prices in (load_sp500_dataset(), load_sp500_index())
        for symbol in prices
    }
