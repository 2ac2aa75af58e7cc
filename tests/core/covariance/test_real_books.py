"""`auto` out of sample on real prices, beside scikit-learn's Ledoit-Wolf."""

import pytest

from tests.support.real_books import Market, monthly

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("files", [["india"], ["bonds", "futures", "fx"]])
def test_it_beats_ledoit_wolf_on_markets_that_it_was_not_tuned_on(real_data, files):
    market = Market(real_data / "markets", *files)
    (_, ours), (_, peer) = monthly(market, ["auto"]).iterrows()
    assert ours.unconstrained < peer.unconstrained and ours.nll < peer.nll


def test_its_portfolios_of_500_stocks_are_calm_and_no_riskier_than_it_says(real_data):
    ours = monthly(Market(real_data, "sp500_ohlcv"), ["auto"], "2015-01-01").loc["auto"]
    assert ours.long_only <= 12.9 and ours.unconstrained <= 11.5 and ours.nll <= 1.625
    assert ours[["bias_long_only", "bias_equal", "bias_long_short"]].between(0.93, 1.08).all()
