import gc
import io
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import volcast
from tests.support.data import backtest, fake_vix, ok, simulate, upload
from tests.support.services import api_client
from volcast.operations.backtests.request import BacktestRequest
from volcast.operations.forecasting.requests import ForecastRequest
from volcast.operations.portfolios.live import PortfolioRequest
from volcast.operations.risk.covariances import CovarianceRequest
from volcast.operations.risk.schemas import RiskRequest
from volcast.operations.strategies.definition import Strategy
from volcast.python import keywords

pytestmark = pytest.mark.filterwarnings("ignore::volcast.VolcastWarning")

TABLE = pd.concat(simulate(760, seed, symbol=symbol) for seed, symbol in enumerate(["A", "NA", "@ES", "D"]))
PRICES = TABLE.pivot(index="date", columns="symbol", values="close").rename(index=pd.Timestamp)
PRICES.iloc[:90, 0] = PRICES.iloc[[500, 501, 750], 1] = np.nan
SERIES = [
    {"id": name, "dates": PRICES.index.strftime("%F").tolist(), "prices": [p if p == p else None for p in prices]}
    for name, prices in PRICES.items()
]
VIX = fake_vix(TABLE[TABLE.symbol == "A"]).set_index("date")["value"]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with api_client(tmp_path_factory.mktemp("server")) as http:
        upload(http, PRICES.stack().dropna().rename("adj_close").reset_index())
        yield http


@pytest.fixture
def client(server):
    return volcast.Client("http://localhost", http=server)


def assert_is_the_csv(table, text):
    expected = pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False, na_values=[""])
    assert list(table.columns) == list(expected.columns)
    for name in table.select_dtypes("number"):
        np.testing.assert_array_equal(table[name], [float(cell) for cell in expected[name]], name)
    assert table["id"].equals(expected["id"].str.lstrip("'"))


CALLS = {
    "forecast": ("forecasts", {"models": ["auto", "gjr_garch"], "horizons": [1, [2, 5]], "risk_levels": [0.99]}),
    "fit": ("fits", {"models": ["gjr_garch", "har"], "as_of": "2017-06-30"}),
    "portfolio": ("portfolios", {"rule": {"keep": 0.5}, "holdings": {"A": 1.0}}),
    "portfolio by minimum variance": ("portfolios", {"rule": {"weighting": "minimum_variance", "max_weight": 0.4}}),
    "risk": ("risk", {"positions": {"A": 0.7, "D": -0.2, "NA": 0.5}, "horizons": [1, 22], "covariance": "ewma"}),
}


@pytest.mark.parametrize("name", CALLS)
def test_in_process_through_the_client_and_over_http_the_numbers_are_the_same(name, server, client):
    (path, fields), name = CALLS[name], name.split()[0]
    table = getattr(volcast, name)(prices=PRICES, **fields)
    pd.testing.assert_frame_equal(getattr(client, name)(prices=PRICES, **fields), table, check_exact=True)
    pd.testing.assert_frame_equal(getattr(client, name)(tickers=PRICES.columns, **fields), table, check_exact=True)
    assert_is_the_csv(table, server.post(f"/v1/{path}?format=csv", json={"series": SERIES, **fields}).text)
    assert_shows_itself(table)


def assert_shows_itself(result):
    axes = result.plot(ax=Figure().subplots())
    assert axes.lines or axes.patches or axes.images
    assert "<table" in result._repr_html_()
    assert pickle.loads(pickle.dumps(result)).answer == result.answer
    assert type(result.head()) is pd.DataFrame


def test_a_covariance_is_a_labelled_matrix(server, client):
    matrix, answer = (
        volcast.covariance(prices=PRICES),
        ok(server.post("/v1/covariances", json={"series": SERIES, "correlations": True})),
    )
    assert (list(matrix.index), list(matrix.columns)) == (answer["ids"], answer["ids"])
    assert matrix.to_numpy().tolist() == client.covariance(prices=PRICES).to_numpy().tolist() == answer["covariance"]
    np.testing.assert_allclose(matrix.correlations, answer["correlations"], atol=1e-12)
    np.testing.assert_allclose(volcast.covariance(prices=PRICES, factors=3).correlations, matrix.correlations, atol=0.1)
    assert_shows_itself(matrix)


def test_shares_and_money_are_not_taken_for_weights():
    shares, last = pd.Series({"A": 2.0, "D": 3.0}, name="shares"), PRICES.iloc[-1][["A", "D"]]
    money = (shares * last).rename("value")
    expected = volcast.risk(prices=PRICES, positions=(money / money.sum()).to_dict())["volatility"]
    for positions in (shares, money, shares.rename_axis("Ticker").reset_index()):
        pd.testing.assert_series_equal(volcast.risk(prices=PRICES, positions=positions)["volatility"], expected)
    held = volcast.portfolio(prices=PRICES)
    assert volcast.risk(prices=PRICES, positions=held).answer["net"] == pytest.approx(1)
    with pytest.raises(volcast.InputError, match="nan"):
        volcast.portfolio(prices=PRICES, rule={"max_weight": np.nan})


@pytest.mark.slow
def test_the_vix_the_market_and_the_pool_are_values_in_process(tmp_path):
    fields = {"prices": PRICES[["A", "D"]], "models": ["auto", "har_vix", "har_market"]}
    with api_client(tmp_path) as http:
        client = volcast.Client("http://localhost", http=http)
        client.upload_indicator("VIX", VIX)
        client.put_universe("others", client.upload(prices=PRICES[["NA", "@ES"]])["symbols"])
        expected = client.forecast(market="NA", vix="VIX", pool="others", **fields)
    table = volcast.forecast(vix=VIX, market=PRICES["NA"], pool=PRICES[["NA", "@ES"]], **fields)
    pd.testing.assert_frame_equal(table, expected, check_exact=True)
    assert len(table) == 6


@pytest.mark.slow
def test_characteristics_may_be_a_frame_with_gaps():
    run = volcast.backtest(prices=PRICES, models="hist_12m")
    days = pd.date_range(PRICES.index[0], PRICES.index[-1], freq="YS")
    table = pd.DataFrame([(name, day, 0.25) for name in PRICES for day in days], columns=["symbol", "date", "value"])
    table.loc[len(table)] = [PRICES.columns[0], days[-1] + pd.Timedelta(days=1), float("nan")]
    first = run.portfolios(keep=0.5, characteristics=table).answer["results"][0]
    assert first["characteristics"]["value"] == pytest.approx(0.25)
    with pytest.raises(volcast.InputError, match="`symbol` and `date`"):
        run.portfolios(characteristics=table.set_index("date"))


@pytest.mark.slow
def test_a_backtest_is_the_servers_and_leaves_nothing_behind(server, client, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("VOLCAST_DATABASE_URL", f"sqlite:///{tmp_path / 'own.db'}")
    fields = {"models": ["hist_1m", "hist_12m"], "combinations": [{"alias": "mix"}], "min_observations": 300}
    run, remote = volcast.backtest(prices=PRICES, progress=True, **fields), client.backtest(prices=PRICES, **fields)
    assert "100%" in capsys.readouterr().err
    pd.testing.assert_frame_equal(run, remote, check_exact=True)
    assert_is_the_csv(run, server.get(f"{backtest(server, series=SERIES, **fields)}/forecasts?format=csv").text)
    assert set(run.failures[["id", "code"]].itertuples(index=False)) == {
        ("@ES", "too_short"),
        ("@ES", "no_member_forecast"),
    }
    for each in (run, remote):
        twice = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(each))))
        pd.testing.assert_frame_equal(twice.failures, run.failures)
    for read, query in [
        ("evaluate", {"benchmark": "hist_12m", "split": "year"}),
        ("portfolios", {"keep": 0.5}),
        *((name, {}) for name in ("portfolio_returns", "portfolio_weights", "combination_weights", "fits")),
    ]:
        pd.testing.assert_frame_equal(getattr(run, read)(**query), getattr(remote, read)(**query), check_exact=True)
    for result in (run, volcast.evaluate(run), run.portfolios(), run.portfolio_returns()):
        assert_shows_itself(result)
    del run, result
    gc.collect()
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_a_strategy_publishes_what_the_call_in_process_gives(client):
    client.put_universe("four", PRICES.columns)
    strategy = client.put_strategy("calm one", universe="four", models="hist_12m")
    published = strategy.rebalance(pd.Timestamp("2017-10-31"))
    expected = volcast.portfolio(prices=PRICES, models="hist_12m", as_of="2017-10-31")
    assert (
        published.weights.to_dict()
        == client.strategy("CALM ONE").weights().weights.to_dict()
        == expected.weights.to_dict()
    )
    closes = PRICES.loc["2017-10-31"]
    held = pd.Series({"A": 10.0}, name="shares")
    orders = strategy.orders(held, cash=1e6, as_of="2017-10-31", prices=closes, lot_size=1e-3)
    worth = 1e6 + 10 * closes["A"]
    after = (published.weights * worth / closes).dropna()
    assert orders.set_index("id")["shares_after"][after.index].tolist() == pytest.approx(after.tolist(), abs=0.01)
    with pytest.raises(volcast.InputError):
        strategy.orders(published, cash=1e6)  # Weights are no shares.
    record, risk = strategy.performance(cost_bps=0), strategy.run_day("2017-11-10")
    growth = (published.weights * PRICES.iloc[-1] / closes).sum()
    assert (record["wealth"].iloc[-1], risk.answer["as_of"]) == (pytest.approx(growth), "2017-11-10")
    for result in (orders, record, risk):
        assert_shows_itself(result)
    strategy.withdraw("2017-10-31", "A test.")
    assert strategy.rebalances()["in_force"].tolist() == [False]
    assert client.strategies()["name"].tolist() == ["calm one"]
    with pytest.raises(volcast.NotFoundError, match="no rebalance"):
        strategy.weights()
    strategy.delete()


@pytest.mark.slow
def test_uploads_keep_every_number_and_say_what_they_skip(api, tmp_path):
    client, returns = volcast.Client("http://localhost", http=api), np.log(PRICES["D"]).diff().dropna()
    client.upload(returns=100 * returns.rename("BRK/B"), units="percent", calendar="none")
    pd.testing.assert_series_equal(client.history("brk/b")["return"], returns, check_names=False, check_index=False)
    (file := tmp_path / "ko.csv").write_text("date,close\n2024-01-02,60\n2024-01-03,-1\n2024-01-04,61\n")
    with pytest.warns(volcast.FailureWarning, match="above zero"):
        client.upload(file, on_error="skip")
    assert client.assets()[["symbol", "rows"]].to_numpy().tolist() == [["BRK/B", 759], ["KO", 2]]


@pytest.mark.slow
def test_what_is_too_slow_for_a_request_becomes_a_job(tmp_path):
    fields, rule = (
        {"prices": PRICES, "models": "hist_1m"},
        {"weighting": "minimum_variance", "weight_bounds": {"A": [0.3, 0.4]}},
    )
    run = volcast.backtest(**fields)
    with api_client(tmp_path, max_request_seconds=1e-9) as http:
        client = volcast.Client("http://localhost", http=http)
        pd.testing.assert_frame_equal(client.forecast(**fields), volcast.forecast(**fields), check_exact=True)
        remote = client.backtest(**fields)
        for read in ("portfolios", "portfolio_weights"):
            pd.testing.assert_frame_equal(getattr(remote, read)(**rule), getattr(run, read)(**rule), check_exact=True)
        assert len(client.jobs()) == 3
        for each in (run, remote):
            assert "hist_1m" in each.report(tmp_path / "report.html", **rule).read_text()


@pytest.mark.parametrize(
    ("typed", "request_"),
    [
        (keywords.ForecastKeywords, ForecastRequest),
        (keywords.CovarianceKeywords, CovarianceRequest),
        (keywords.RiskKeywords, RiskRequest),
        (keywords.PortfolioKeywords, PortfolioRequest),
        (keywords.BacktestKeywords, BacktestRequest),
        (keywords.StrategyKeywords, Strategy),
    ],
)
def test_the_typed_keywords_are_the_routes_fields(typed, request_):
    own = {"prices", "returns", "rv", "implied_volatility", "events", "data", "read", "sectors"}
    assert typed.__annotations__.keys() - own == request_.model_fields.keys() - own


def test_importing_the_package_imports_nothing_heavy_and_its_stub_is_complete():
    code = "import sys, volcast; print(*{'numpy', 'pandas', 'pydantic', 'numba'} & set(sys.modules))"
    source = Path(volcast.__file__).parents[1]
    assert subprocess.check_output([sys.executable, "-c", code], cwd=source).split() == []
    stub = (source / "volcast" / "__init__.pyi").read_text()
    assert {line.split()[-1] for line in stub.splitlines() if " as " in line} == set(volcast.__all__) - {"__version__"}
    assert all(getattr(volcast, name) for name in volcast.__all__)


def test_a_result_is_an_ordinary_frame_that_shares_nothing_with_the_next():
    prices = pd.Series(
        np.exp(np.random.default_rng(0).normal(0, 0.01, 300).cumsum()), pd.bdate_range("2020", periods=300)
    )
    first = volcast.forecast(prices=prices, models="hist_1m", horizons=[1, 5])
    pd.testing.assert_frame_equal(pd.DataFrame(first), pd.DataFrame({name: first[name] for name in list(first)}))
    first.columns.name, first.loc[0, "id"], first.loc[1, "variance"] = "field", "changed", 1.0
    assert (first.id.tolist(), first.model.tolist()) == (["changed", "series"], ["hist_1m"] * 2)
    second = volcast.forecast(prices=prices, models="hist_1m", horizons=[1, 5])
    assert (second.columns.name, second.id[0], second.variance[1] < 1) == (None, "series", True)
