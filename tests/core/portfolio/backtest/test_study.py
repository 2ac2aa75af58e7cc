import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from volcast.core.base.errors import InputError
from volcast.core.portfolio.backtest.market import Market
from volcast.core.portfolio.backtest.settlement import holding_returns
from volcast.core.portfolio.backtest.study import POST_HOC, prepare_study
from volcast.core.portfolio.rule import Rule

NAN = np.nan
MODELS = ["blind", "sharp", "perfect"]
FACTORS = ["mkt_rf", "smb", "hml", "mom", "rmw", "cma"]


def compare_portfolios(models, forecasts, *choices, **named):
    study = prepare_study(models, forecasts, *choices, **named)
    results = [study.result(model, forecasts[models.index(model)]) for model in study.models]
    results += [] if study.realized is None else [study.result(POST_HOC, study.realized)]
    return SimpleNamespace(results=results, benchmark=study.benchmark, periods=study.periods, warnings=study.warnings)


def world(periods=60, assets=40):
    """Calm stocks earn more, so better forecasts are worth something."""
    random = np.random.default_rng(0)
    realized = 2e-4 * random.lognormal(size=(periods, assets))
    factors = dict(zip(FACTORS, random.normal(0.005, 0.02, (6, periods)), strict=True))
    returns = (
        factors["mkt_rf"][:, None] - 40 * realized + np.sqrt(2 * realized) * random.standard_normal(realized.shape)
    )
    forecasts = np.array([random.permutation(realized), realized * random.lognormal(0, 0.3, realized.shape), realized])
    sectors, rate = np.arange(assets) % 4, np.full(periods, 0.001)
    return forecasts, Market(returns, realized, realized * 1e12, sectors, 0.002, rate, factors)


def codes(answer):
    return {notice.code for notice in answer.warnings}


def test_better_forecasts_come_closer_to_hindsight():
    forecasts, market = world()
    results = compare_portfolios(MODELS, forecasts, market, Rule()).results
    blind, sharp, perfect, post_hoc = (result.figures for result in results)
    assert perfect == post_hoc
    assert blind["fee"] > sharp["fee"] > perfect["fee"] == 0
    assert blind["oracle_overlap"] < sharp["oracle_overlap"] < perfect["oracle_overlap"] == 1
    assert (
        blind["weight_deviations"]["mean"]
        > sharp["weight_deviations"]["mean"]
        > perfect["weight_deviations"]["maximum"]
        == 0
    )
    assert blind["return_p_value"] is None
    assert sharp["net_sharpe_p_value"] < 0.01
    assert sharp["quintiles"][0]["return"] > sharp["quintiles"][4]["return"]
    assert list(sharp["net_regressions"]) == ["capm", "four_factor", "five_factor"]
    assert sharp["net_regressions"]["capm"]["betas"]["mkt_rf"]["estimate"] == pytest.approx(1, abs=0.1)
    np.testing.assert_allclose(sum(results[1].sector_weights.values()), 1)
    assert perfect["held_volatility"] == pytest.approx(np.sqrt(252 * np.sort(market.realized)[:, :32].mean()))


def test_a_row_on_paper():
    market = Market(np.array([[1.0, 0], [-0.5, 0]]), costs=0.003, bill_rate=np.array([0.01, 0.02]))
    (result,) = compare_portfolios(["a"], np.ones((1, 2, 2)), market, Rule(keep=1)).results
    expected = {"return": 1.5, "excess_return": 1.32, "net_return": 1.491, "turnover": 1 / 3, "cost": 0.001}
    expected |= {"volatility": 0.75 * 6**0.5, "sharpe": 1.32 / (0.76 * 6**0.5), "max_drawdown": 0.25, "fee": None}
    assert {name: result.figures[name] for name in expected} == pytest.approx(expected)


def test_nothing_after_an_origin_changes_its_weights():
    forecasts, market = world()
    rule = Rule(max_weight=0.05, max_sector_weight=0.3)
    before = compare_portfolios(MODELS, forecasts, market, rule).results[1].ledger
    forecasts[:, 31:] = forecasts[:, 31:, ::-1]
    market.returns[30:, :9] = market.realized[30:, :9] = NAN
    after = compare_portfolios(MODELS, forecasts, market, rule).results[1]
    np.testing.assert_array_equal(after.ledger.weights[:31], before.weights[:31])
    assert "missing_returns" in codes(after)


def test_models_are_compared_over_the_same_periods():
    forecasts, market = world()
    forecasts[0, :5] = forecasts[1, 20] = forecasts[2] = market.returns[-2:] = NAN
    table = compare_portfolios(MODELS, forecasts, market, Rule(), benchmark="sharp")
    assert (table.periods, [result.model for result in table.results]) == (slice(5, 58), ["blind", "sharp", "post_hoc"])
    assert codes(table) == {"model_without_forecasts", "common_sample"}
    assert codes(table.results[1]) == {"not_rebalanced"}


def test_refusals():
    forecasts, market = world()
    gap = np.where(np.arange(60) == 7, NAN, 0)
    for arguments, code in [
        ({"forecasts": forecasts[:, 1:]}, "unequal_lengths"),
        ({"forecasts": forecasts * NAN}, "nothing_to_evaluate"),
        ({"models": ["a", "b", "post_hoc"]}, "invalid_models"),
        ({"benchmark": "z"}, "unknown_benchmark"),
        ({"market": replace(market, bill_rate=gap)}, "missing_bill_rate"),
        ({"market": replace(market, returns=market.returns + gap[:, None])}, "missing_returns"),
        ({"market": replace(market, market_caps=None), "rule": Rule(weighting="market_cap")}, "missing_market_cap"),
    ]:
        with pytest.raises(InputError) as refusal:
            compare_portfolios(
                **{"models": MODELS, "forecasts": forecasts, "market": market, "rule": Rule(), **arguments}
            )
        assert refusal.value.code == code


def test_awkward_inputs_never_give_nan():
    random, answered = np.random.default_rng(0), 0

    def some_of(values, shape):
        return random.choice(random.choice(values, random.integers(1, 4)), shape)

    for _ in range(300):
        shape = (random.choice([1, 2, 13]), random.choice([1, 2, 6]))
        returns, realized = some_of([0, 0.01, -0.02, -1, 30, NAN], shape), some_of([1e-4, 2e-4, 0, NAN], shape)
        market = Market(returns, realized, costs=0.01, factors={"mkt_rf": some_of([0, 0.01, NAN], shape[0])})
        try:
            table = compare_portfolios(["a", "b"], some_of([1, 2, 1e-30, 0, NAN], (2, *shape)), market, Rule())
        except InputError:
            continue
        answered += 1
        for result in table.results:
            json.dumps(result.figures, allow_nan=False)
            assert result.ledger.wealth.min() >= 0
    assert answered > 150


@pytest.mark.slow
def test_the_twelve_month_benchmark_on_500_stocks(real_data):
    """The figures are from a separate calculation. The stocks are recent index members, so returns are overstated."""
    rows = pd.read_csv(real_data / "sp500_ohlcv.csv.gz", engine="pyarrow", parse_dates=["date"])
    logs = np.log(rows.drop(columns="volume").pivot(index="date", columns="symbol"))
    daily = logs["adj_close"].diff()
    months = daily.index.to_period("M")
    ends = daily.index.to_series().groupby(months).max()["2004-12":"2021-12"]
    variance = (daily**2).rolling(252).mean().where(daily.notna().cumsum() >= 600).loc[ends[:-1]]
    garman_klass = (logs["high"] - logs["low"]) ** 2 / 2 - (2 * np.log(2) - 1) * (logs["close"] - logs["open"]) ** 2
    scale = ((daily**2).rolling(1008, 600).sum() / garman_klass.rolling(1008, 600).sum()).replace(np.inf, NAN)
    realized = garman_klass.groupby(months).mean().loc["2005-01":"2021-12"] * scale.loc[ends[:-1]].to_numpy()

    days, borders = (dates.to_numpy().astype("datetime64[D]").astype(np.int64) for dates in (daily.index, ends))
    market = Market(holding_returns(daily.to_numpy().T, days, borders[:-1], borders[1:]), realized.to_numpy())
    table = compare_portfolios(["hist_12m"], variance.to_numpy()[None], market, Rule())
    benchmark, post_hoc = (result.figures for result in table.results)
    assert table.periods == slice(0, 204)
    assert [round(100 * benchmark[name], 1) for name in ("return", "volatility", "turnover")] == [13.8, 14.0, 6.7]
    assert [round(100 * post_hoc[name], 1) for name in ("return", "volatility")] == [15.6, 13.4]
