import numpy as np
import pytest

from volcast.ingest.common.options import MarketDataOptions
from volcast.ingest.market.files import read_market_data
from volcast.ingest.review.rebasing import reconcile


def read(header, *lines, first=4):
    text = "\n".join([f"date,{header}", *(f"2021-01-{day:02},{line}" for day, line in enumerate(lines, first))])
    return read_market_data(text.encode(), MarketDataOptions(), "A").tables["A"]


@pytest.mark.parametrize(
    ("header", "lines", "growth"),
    [
        ("close,dividend", ["100,0", "99,2", "99,0"], [1.01, 1]),
        ("close,dividend", ["100,", ",2", "99,"], [np.nan, 1.01]),
        ("close,divCash,splitFactor", ["100,0,1", "49.5,1,2"], [1.01]),
        ("Close,Adj Close,Dividends", ["100,100,0", "99,99,2"], [1.01]),
        ("Close,Adj Close,Dividends", ["100,98,0", "98,98,2"], [1]),
        ("Close,Dividends", ["98,0", "98,2"], [1]),  # As yfinance adjusts it.
        ("close,dividend", ["100,2", "100,2", "100,2"], [1, 1]),  # A yearly rate.
    ],
)
def test_a_dividend_is_added_only_to_prices_that_lack_it(header, lines, growth):
    np.testing.assert_allclose(np.exp(read(header, *lines).log_returns()[1:]), growth)


def test_stored_dividends_follow_their_prices_to_a_new_base():
    stored = read("close,dividend", "100,0", "99,2", "99,0")
    written, _ = reconcile("A", read("close", "49.5", "49.5", first=6), stored, "restate")
    np.testing.assert_allclose(np.exp(stored.overlaid(written).log_returns()[1:]), [1.01, 1, 1])
