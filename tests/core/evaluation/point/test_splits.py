import numpy as np

from volcast.core.evaluation.point.splits import by_breaks, by_year, latest_known_level, volatility_regimes


def members(splits):
    return {name: np.flatnonzero(mask).tolist() for name, mask in splits.items()}


def test_regimes_cut_at_the_quartiles():
    regimes = volatility_regimes(np.array([8, 1, 2, 3, np.nan, 4, 5, 6, 7]))
    assert members(regimes) == {"low_volatility": [1, 2], "normal_volatility": [3, 5, 6, 7], "high_volatility": [0, 8]}
    assert volatility_regimes(np.full(3, np.nan)) == {}


def test_the_level_uses_only_outcomes_known_at_the_origin():
    realized = np.array([[1, 3], [np.nan, np.nan], [5, np.nan], [7, 9], [8, 8]])
    np.testing.assert_array_equal(latest_known_level(realized, 2), [np.nan, np.nan, 2, np.nan, 5])
    assert np.isnan(latest_known_level(realized, 9)).all()


def test_splits_by_date():
    origins = np.array(["2019-11-29", "2019-12-31", "2020-01-31", "2020-02-28"], dtype="datetime64[D]").astype(np.int64)
    assert members(by_year(origins)) == {"2019": [0, 1], "2020": [2, 3]}
    assert members(by_breaks(origins, origins[[1]])) == {
        "2019-11-29/2019-11-29": [0],
        "2019-12-31/2020-02-28": [1, 2, 3],
    }
