import numpy as np
import pytest
from pydantic import ValidationError

from volcast.core.base.errors import InputError
from volcast.core.combination.weights import Combination, combination_weights, combine, period_losses

NAN = np.nan


def shares(losses, **options):
    return combination_weights(Combination(**options), np.array(losses, dtype=float)).shares


@pytest.mark.parametrize(
    ("eta", "delta", "sizes"),
    [(0, 1, [1, 1]), (1, 0, [4, 1]), (0.5, 0, [2, 1]), (1, 1, [6, 9]), (1, 0.5, [5, 5]), ("inf", 1, [0, 1])],
)
def test_weights_follow_discounted_losses(eta, delta, sizes):
    np.testing.assert_allclose(shares([[8, 2], [1, 4]], eta=eta, delta=delta), np.array(sizes) / sum(sizes))


def test_no_history_gives_equal_weights_and_says_so():
    for losses in (np.empty((0, 4)), np.full((3, 4), NAN)):
        weights = combination_weights(Combination(eta="inf"), losses)
        assert weights.shares.tolist() == [0.25] * 4


def test_extremes():
    assert shares([[1e-12, 2e-12]], eta=1e6).tolist() == [1, 0]
    assert shares([[0, 0, 1]], eta=1).tolist() == [0.5, 0.5, 0]
    assert shares([[0, 1]], eta=0).tolist() == [0.5, 0.5]
    assert shares([[2, 2, 3]], eta="inf").tolist() == [0.5, 0.5, 0]
    assert shares([[2, NAN]], eta=1).tolist() == [1, 0]
    assert shares([[2, NAN]], eta=0).tolist() == [0.5, 0.5]


@pytest.mark.parametrize("delta", [0, 0.5, 1])
def test_missing_a_crisis_is_no_advantage(delta):
    np.testing.assert_allclose(shares([[100, NAN], [1, 2]], delta=delta), [2 / 3, 1 / 3])
    np.testing.assert_allclose(shares([[1, 2], [100, NAN]], delta=delta), [2 / 3, 1 / 3])


def test_the_next_best_takes_over_where_the_best_has_no_forecast():
    forecasts = np.array([[1, NAN, NAN, NAN], [2, 2, NAN, NAN], [4, 4, 4, NAN]])
    losses = np.array([[1.0, 2.0, 6.0]])
    for eta in ("inf", 1e5):
        np.testing.assert_allclose(
            combine(combination_weights(Combination(eta=eta), losses), forecasts), [1, 2, 4, NAN]
        )
    np.testing.assert_allclose(combine(combination_weights(Combination(), losses), forecasts), [1.6, 2.5, 4, NAN])


def test_skipping_a_hard_stock_is_no_advantage():
    forecasts = np.array([[2, 3, 4, 1], [2, 3, 4, NAN], [NAN] * 4])
    losses = period_losses(Combination(loss="se"), np.array([1.0, 2, 3, 50]), forecasts)
    np.testing.assert_allclose(losses, [1, 1, NAN])


def test_a_narrow_model_does_not_shrink_the_sample_of_the_others():
    forecasts = np.array([[2, 4, 4, 4], [3, NAN, NAN, NAN]])
    np.testing.assert_allclose(period_losses(Combination(loss="se"), np.ones(4), forecasts), [7, 28])


def test_mz_and_elementary_losses():
    realized, forecasts = np.arange(1.0, 6), np.array([[1.0, 3, 2, 5, 4], [5, 1, 4, 4, 2.5]])
    expected = [np.corrcoef(realized, forecast)[0, 1] ** -2 for forecast in forecasts]
    np.testing.assert_allclose(period_losses(Combination(loss="mz"), realized, forecasts), expected)
    at_median = Combination(loss="elementary", threshold_quantile=0.5)
    np.testing.assert_allclose(period_losses(at_median, realized, forecasts), [0, 4 / 5])


@pytest.mark.parametrize("loss", ["se", "qlike", "elementary", "mz"])
def test_weights_do_not_depend_on_units(loss):
    random = np.random.default_rng(1)
    realized = random.lognormal(size=(5, 40))
    forecasts = realized[:, None] * random.lognormal(size=(5, 3, 40))
    forecasts[random.random(forecasts.shape) < 0.1] = NAN
    realized[0, 0] = 0

    def weights(scale):
        periods = zip(realized * scale, forecasts * scale, strict=True)
        return shares([period_losses(Combination(loss=loss), *period) for period in periods], delta=0.9)

    assert weights(1).min() > 0
    np.testing.assert_allclose(weights(1e-8), weights(1))


def test_one_series():
    realized, forecasts = np.array([2.0]), np.array([[1.0], [4.0], [NAN]])
    np.testing.assert_allclose(period_losses(Combination(loss="se"), realized, forecasts), [1, 4, NAN])
    fixed = Combination(loss="elementary", threshold=1.5)
    np.testing.assert_allclose(period_losses(fixed, realized, forecasts), [0.5, 0, NAN])
    assert np.isnan(period_losses(Combination(), np.array([0.0]), forecasts)).all()
    for loss in ("mz", "elementary"):
        with pytest.raises(InputError, match="at least 3, but has 1"):
            period_losses(Combination(loss=loss), realized, forecasts)


def test_options_round_trip_through_json():
    for eta in ("inf", float("inf"), 0, 2.5):
        combination = Combination(alias="best", eta=eta, members=["a", "b"], history_start="2020-01-31")
        assert Combination.model_validate_json(combination.model_dump_json()) == combination
    for fields in ({"eta": -1}, {"eta": NAN}, {"delta": 1.1}, {"members": ["a", "a"]}, {"members": []}, {"gamma": 1}):
        with pytest.raises(ValidationError):
            Combination(**fields)
