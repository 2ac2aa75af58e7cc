import math

import numpy as np
import pytest

from volcast.core.base.errors import InputError
from volcast.ingest.common.symbols import normalise_symbol
from volcast.ingest.market.series import clean_series

RETURNS = np.random.default_rng(1).normal(0, 0.012, 300)


def clean(columns, units=None, return_type="log", days=None):
    columns = {name: np.array(cells, dtype=float) for name, cells in columns.items()}
    days = np.arange(len(next(iter(columns.values())))) if days is None else np.array(days)
    table, notices = clean_series("ACME", days, columns, units, return_type)
    return table, [notice.code for notice in notices]


def test_percent_simple_data_becomes_decimal_logs():
    table, _ = clean({"return": [2.0, -50.0], "rv": [4.0, 9.0], "rq": [16.0, 81.0]}, "percent", "simple")
    assert table.columns["return"] == pytest.approx([math.log(1.02), math.log(0.5)])
    assert table.columns["rv"] == pytest.approx([0.02**2, 0.03**2])
    assert table.columns["rq"] == pytest.approx([0.02**4, 0.03**4])


def test_rows_are_sorted_and_empty_ones_kept():
    table, codes = clean({"close": [3, np.nan, 1]}, days=[9, 5, 2])
    assert table.days.tolist() == [2, 5, 9]
    np.testing.assert_array_equal(table.columns["close"], [1, np.nan, 3])
    assert codes == ["unsorted_dates"]


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ({"columns": {"close": [1, 2, 3]}, "days": [0, 1, 0]}, "duplicate_dates", "entry 1 and entry 3"),
        ({"columns": {"rv": [1e-4, -1e-4]}}, "negative_variance", "1970-01-02"),
        ({"columns": {"close": [1, 0]}}, "non_positive_price", "`close` is 0"),
        ({"columns": {"low": [1, -2]}}, "non_positive_price", "`low` is -2"),
        ({"columns": {"volume": [1, -250]}}, "negative_value", "entry 2"),
        ({"columns": {"return": [0.01, -np.inf]}}, "not_finite", "entry 2"),
        ({"columns": {"return": [1, -100]}, "units": "percent", "return_type": "simple"}, "impossible_return", "-100"),
        ({"columns": {"return": RETURNS * 100}}, "unlikely_units", "units=percent"),
        ({"columns": {"return": RETURNS * 100}, "return_type": "simple"}, "unlikely_units", "units=percent"),
        ({"columns": {"rv": RETURNS**2 * 1e4}}, "unlikely_units", "units=percent"),
        ({"columns": {"return": [1.7]}}, "unlikely_units", "units=percent"),
        ({"columns": {"return": 50 * np.exp(RETURNS.cumsum())}, "units": "percent"}, "unlikely_units", "prices"),
        ({"columns": {"return": 1 + RETURNS}, "units": "decimal"}, "unlikely_units", "gross"),
    ],
)
def test_refusals_name_the_series_and_the_cause(arguments, code, words):
    with pytest.raises(InputError) as caught:
        clean(**arguments)
    assert caught.value.code == code
    assert "ACME" in caught.value.detail
    assert words in caught.value.detail


@pytest.mark.parametrize(
    ("columns", "units", "codes"),
    [
        ({"return": RETURNS}, None, []),
        ({"return": RETURNS * 100}, "percent", []),
        ({"return": RETURNS * 15}, None, ["unlikely_units"]),
        ({"return": RETURNS * 15}, "decimal", []),
        ({"return": RETURNS}, "percent", ["unlikely_units"]),
        ({"return": [-0.3]}, None, ["unlikely_units"]),
        ({"return": [0.5] * 100}, None, []),
        ({"return": [np.nan] * 100}, None, []),
        ({"return": RETURNS, "rv": np.abs(RETURNS)}, None, ["rv_mismatch"]),
        ({"low": [1, 0], "volume": [5, -1]}, None, ["non_positive_price", "missing_code"]),
        ({"return": RETURNS, "close": np.exp(RETURNS.cumsum())}, None, []),
        ({"return": -RETURNS, "close": np.exp(RETURNS.cumsum())}, None, ["return_disagrees"]),
    ],
)
def test_warnings(columns, units, codes):
    assert clean(columns, units)[1] == codes


def clustered(seed, level, days=400):
    """Returns in percent, and a realized variance that measures theirs from 78 intervals."""
    random, state = np.random.default_rng(seed), np.zeros(days)
    for day, shock in enumerate(random.normal(0, 0.22, days - 1), 1):
        state[day] = 0.95 * state[day - 1] + shock
    steps = random.normal(size=(days, 78)) * (level * np.exp(state / 2) / np.sqrt(78))[:, None]
    return steps.sum(axis=1) + random.standard_t(4, days) * 0.25 * level, (steps**2).sum(axis=1)


@pytest.mark.parametrize("level", [0.5, 1, 2.5])
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("given", ["return", "close"])
def test_a_volatility_or_a_yearly_figure_is_no_realized_variance(seed, level, given):
    returns, rv = clustered(seed, level, 750)
    moves = {given: returns if given == "return" else np.exp(returns.cumsum() / 100)}
    assert clean(moves | {"rv": rv}, "percent")[1] == []
    for wrong in (np.sqrt(rv), np.sqrt(252 * rv), 252 * rv):
        assert clean(moves | {"rv": wrong}, "percent")[1] == ["rv_mismatch"]


def test_symbols_are_trimmed_and_upper_case():
    assert [normalise_symbol(text) for text in (" brk.b\t", "na", "^gspc")] == ["BRK.B", "NA", "^GSPC"]


@pytest.mark.parametrize("text", ["", "  ", "A" * 65, "A\x00B", "A\nB", "\ud800"])
def test_unusable_symbols_are_refused(text):
    with pytest.raises(InputError):
        normalise_symbol(text)
