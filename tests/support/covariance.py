"""Covariances of made-up returns, straight from the core."""

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from volcast.core.covariance.forecast import forecast_covariance
from volcast.core.covariance.registry import CovarianceOption
from volcast.core.data.batch import Horizon, Study
from volcast.core.data.daily import DailyTable
from volcast.core.data.panel import Panel
from volcast.core.engine.results import Cases
from volcast.core.screening.assets import asset_of

covariance_model = TypeAdapter(CovarianceOption).validate_python


def dated(returns, end="2021-12-31", freq="B"):
    """A frame of returns [day, asset], with the columns A0, A1 and so on."""
    days = pd.date_range(end=end, periods=len(returns), freq=freq)
    return pd.DataFrame(returns, days).add_prefix("A")


def correlated(correlation, days=1260, seed=0, assets=2):
    """Returns of 1% a day, with the same correlation for every pair."""
    matrix = np.full((assets, assets), correlation) + (1 - correlation) * np.eye(assets)
    return dated(np.random.default_rng(seed).multivariate_normal(np.zeros(assets), 1e-4 * matrix, days))


def stocks(assets, days=1260, seed=0):
    """Returns with a market and five sectors, their true covariance, and the sectors."""
    random, sector = np.random.default_rng(seed), np.arange(assets) % 5
    loadings = 0.01 * np.column_stack([random.uniform(0.6, 1.4, assets), 0.6 * np.eye(5)[sector]])
    own = random.uniform(0.01, 0.02, assets)
    returns = random.normal(size=(days, 6)) @ loadings.T + own * random.normal(size=(days, assets))
    return dated(returns), loadings @ loadings.T + np.diag(own**2), [f"sector {code}" for code in sector]


def day_numbers(index):
    return index.to_numpy().astype("datetime64[D]").astype(np.int64)


def covariance_of(frame, method="auto", variance=None, sectors=None, horizons=(22,), column="return", as_of=None):
    """Each column of `frame` is an asset, and NaN is a day without a row. By default the variance forecast is each
    asset's mean squared return, as the screen gives them.
    """
    columns = [frame[name].dropna() for name in frame]
    assets = [asset_of(DailyTable(day_numbers(own.index), {column: own.to_numpy(copy=True)})) for own in columns]
    study, number = Study(Panel(assets), tuple(Horizon(1, days) for days in horizons)), np.arange(len(assets))
    origin = np.full(len(assets), day_numbers(frame.loc[:as_of].index)[-1])
    row = study.panel.rows_on(number, origin)
    cases = Cases(number, origin, study.panel.days[row], 0 * number, study.panel.years(row)[:, 0])
    if variance is None:
        variance = np.array([np.nanmean(asset.columns["returns"] ** 2) for asset in assets]) / 1e4
    variance = np.repeat(np.asarray(variance)[:, None], len(horizons), axis=1)
    return forecast_covariance(covariance_model(method), study, cases, variance, number < 0, list(frame), sectors)


def correlations(matrix):
    return matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))


def notice_codes(found):
    return {notice.code for notice in found.notices}
