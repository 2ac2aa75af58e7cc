import io

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from tests.support.data import forecasts, simulate, upload
from volcast.cli import app

TABLE = pd.concat(simulate(400, seed, symbol=symbol) for seed, symbol in enumerate("ABC"))[["date", "symbol", "close"]]


@pytest.fixture
def command(tmp_path):
    pd.concat([TABLE, TABLE.tail(3).assign(symbol="NEW")]).to_csv(file := tmp_path / "prices.csv", index=False)
    return lambda name, options: CliRunner().invoke(app, [name, str(file), "--model", "hist_12m", *options.split()])


def test_a_file_gets_the_routes_quantiles_and_value_at_risk(command, api):
    upload(api, TABLE)
    row = forecasts(api, tickers=list("ABC"), models=["hist_12m"], quantiles=[0.95], risk_levels=[0.99])["forecasts"][0]
    expected = [*row["volatility_quantiles"], *row["value_at_risk"], *row["expected_shortfall"]]
    options = "--quantile 0.95 --risk-level 0.99"
    table = pd.read_csv(io.StringIO(command("forecast", f"{options} --format csv").stdout))
    names = ["volatility_quantile_0.95", "value_at_risk_0.99", "expected_shortfall_0.99"]
    assert table[names].iloc[0].tolist() == pytest.approx(expected, rel=1e-9)
    assert command("forecast", options).stdout.splitlines()[1].split()[6:9] == [f"{value:.4f}" for value in expected]


def test_a_files_portfolio_is_by_inverse_volatility_and_names_what_it_leaves_out(command):
    closes = TABLE.pivot(index="date", columns="symbol", values="close")
    inverse = (np.log(closes).diff().tail(252) ** 2).mean() ** -0.5
    result = command("portfolio", "--keep 1 --risk-level 0.99 --format csv")
    weights = pd.read_csv(io.StringIO(result.stdout), index_col="id")["weight"]
    assert weights.to_dict() == pytest.approx((inverse / inverse.sum()).to_dict())
    assert ("failed: NEW" in result.stderr, "value_at_risk_0.99" in result.stderr) == (True, True)
    capped = command("portfolio", "--weighting minimum_variance --max-weight 0.4").stdout
    assert max(float(line.split()[1]) for line in capped.splitlines()[1:]) == 0.4


def test_a_large_fall_among_returns_of_no_stated_kind_is_warned_of(tmp_path):
    returns = TABLE[TABLE["symbol"] == "A"].set_index("date")["close"].pct_change().rename("return")
    returns.iloc[100] = -0.35
    returns.to_csv(file := tmp_path / "A.csv")
    for options, warned in (([], True), (["--return-type", "simple"], False)):
        result = CliRunner().invoke(app, ["forecast", str(file), "--model", "hist_1m", *options])
        assert (result.exit_code, "return_type_unstated" in result.stderr) == (0, warned)
