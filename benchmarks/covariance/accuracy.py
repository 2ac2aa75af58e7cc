"""Out of sample, scored here from the prices."""

import os

import numpy as np
import pandas as pd

from benchmarks.harness import DATA
from tests.support.real_books import HISTORY, Market, long_only, long_short, monthly
from volcast.core.portfolio.proportional import portfolio_weights
from volcast.core.portfolio.rule import Rule
from volcast.core.risk.portfolio import portfolio_risk


def stocks():
    return monthly(Market(DATA, "sp500_ohlcv"), ["auto", "nonlinear_shrinkage", "dcc"], "2015-01-01")


def markets():
    india, mixed = Market(DATA, "markets/india"), Market(DATA, "markets/bonds", "markets/futures", "markets/fx")
    books = {"india": (india, HISTORY), "mixed": (mixed, HISTORY), "mixed, from 2 years": (mixed, 504)}
    return pd.concat({name: monthly(market, ["auto", "dcc"], history=days) for name, (market, days) in books.items()})


def value_at_risk():
    """One day ahead from 2015: on every `EVERY`th day (1), for `STOCKS` stocks drawn afresh (100)."""
    market, random, rows = Market(DATA, "sp500_ohlcv"), np.random.default_rng(0), []
    returns, size, step = market.returns, int(os.environ.get("STOCKS", "100")), int(os.environ.get("EVERY", "1"))
    listed = returns.notna().rolling(HISTORY + 1).sum().shift(-1) > HISTORY
    for day in range(returns.index.searchsorted("2015-01-01"), len(returns) - 1, step):
        names = sorted(random.permutation(returns.columns[listed.iloc[day]])[:size])
        found = market.forecast(names, returns.index[day], horizon=1)("auto")
        matrix, earned = found.matrix(), returns.iloc[day + 1][found.ids].to_numpy()
        default = portfolio_weights(Rule.model_validate({}), found.variance[:, 0], None, None)
        books = [("default rule", default, False), ("long-only optimum", long_only(matrix), True)]
        for name, weights, optimised in books + [
            ("long-short", long_short(random, len(matrix)), None) for _ in range(3)
        ]:
            risk = portfolio_risk(found, weights, [0.95, 0.99], optimised=optimised, matrix=matrix)
            loss = -earned @ weights
            beyond = loss / risk.expected_shortfall[1] if loss > risk.value_at_risk[1] else np.nan
            rows.append(
                [name, *100.0 * (loss > risk.value_at_risk), (loss / risk.deviation) ** 2, beyond, risk.allowance]
            )
    columns = ["book", "breached_95", "breached_99", "square_over_variance", "loss_over_shortfall", "allowance"]
    books = pd.DataFrame(rows, columns=columns).groupby("book")
    return books.mean().assign(count=books.size())
