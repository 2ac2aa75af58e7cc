"""Versions 1 and 2 of `auto` against their recipes written out plainly, with nothing of the model's own code."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from tests.support import data
from tests.support.data import (
    as_series,
    codes,
    estimates,
    fake_vix,
    ok,
    refused,
    simulate,
    table,
    upload,
    upload_indicator,
)
from tests.support.numerics import windows_of
from tests.support.services import api_client
from volcast.core.data.batch import Horizon
from volcast.core.models.auto.signals import OWN, SEASONAL, Signals

SECOND = [{"name": "auto", "version": 2}]
backtest, forecasts, variances = (
    partial(ask, models=SECOND) for ask in (data.backtest, data.forecasts, data.variances)
)

FULL = {symbol: simulate(900, seed, symbol=symbol) for seed, symbol in enumerate("ABCDE")}
A, B, C, D, E = (frame[["date", "symbol", "return", "rv"]] for frame in FULL.values())
LATE = C.tail(400)
VIX = fake_vix(A)
SPANS = np.array([1, 3, 10, 30, 100, 500, 5000])
SHARED = ["volatility_3", "volatility_100", "volatility_all", "falls_3", "falls_10"]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with api_client(tmp_path_factory.mktemp("auto")) as client:
        upload(client, A, B, LATE, D, E)
        upload_indicator(client, "VIX", VIX)
        ok(client.put("/v1/universes/peers", json={"members": ["B", "C", "D"]}))
        yield client


def capped(sizes):
    opening = sizes[:40]
    usual, result = opening[opening > 0].median(), []
    for size in sizes:
        result.append(min(size, 20 * usual))
        if size > 0:
            usual += (result[-1] - usual) / 100
    return pd.Series(result, sizes.index)


def smoothed(values, span):
    plain = values.expanding().mean()
    later = pd.concat([plain[span - 1 : span], values[span:]]).ewm(alpha=1 / span, adjust=False).mean()
    return pd.concat([plain[: span - 1], later])


def rhythm(surprise, near, far, lags):
    if far - near + 1 >= 63:
        return 0 * surprise
    if far - near < 4:
        near, far = near - 1, far + 1
    quarter_end = near - (63 - (far - near + 1)) // 2 + 62
    horizon, quarter = surprise.rolling(far - near + 1).mean(), surprise.rolling(63).mean()
    seen = [horizon.shift(lag - far) - quarter.shift(lag - quarter_end) for lag in lags if lag >= quarter_end]
    seen = pd.DataFrame(dict(enumerate(seen)), surprise.index, dtype=float)
    return seen.sum(axis=1) / (1 + seen.count(axis=1))


def daily(frame):
    """Returns and the proxy, by date."""
    frame = frame.set_index(pd.to_datetime(frame.date))
    return frame["return"], frame.rv if "rv" in frame else frame["return"] ** 2


def signals(frame, near, far):
    returns, proxy = daily(frame)
    halted = (proxy == 0).rolling(10).sum() == 10
    root, square = capped(np.sqrt(proxy))[~halted], capped(returns.abs())[~halted] ** 2
    fall, square = (2 * square * (returns[~halted] < 0)).fillna(root**2), square.fillna(root**2)
    slow = smoothed(root, 500)
    rows = pd.DataFrame({f"volatility_{span}": 2 * np.log(smoothed(root, span) / slow + 0.1) for span in SPANS[:5]})
    rows["volatility_all"] = 2 * np.log(root.expanding().mean() / slow)
    rows["tail_weight"] = np.log(smoothed(root**2, 500) / slow**2)
    for span in (3, 10):
        rows[f"falls_{span}"] = np.log(smoothed(fall, span) / smoothed(square, 500) + 0.1)
    rows["stress"] = rows.volatility_30.clip(lower=0)
    surprise = ((root / smoothed(root, 30)) ** 2).clip(upper=15).reindex(proxy.index, fill_value=0)
    rows, slow = rows.reindex(proxy.index, fill_value=0), slow.reindex(proxy.index)
    rows["rhythm_quarterly"] = rhythm(surprise, near, far, [63, 126, 189, 315, 378, 441])
    rows["rhythm_yearly"] = rhythm(surprise, near, far, [252, 503, 755, 1007])
    return rows.assign(level=slow.fillna(0) ** 2, target=proxy.rolling(far - near + 1).mean().shift(-far) / slow**2)


def span_weights(near, far, noise):
    weights = SPANS**0.7 / (SPANS + (near + far) / 2 + noise)
    return weights / weights.sum()


def prior(names, near, far, noise):
    weights = dict(zip([*SPANS[:-1], "all"], span_weights(near, far, noise), strict=True))
    slopes = {f"volatility_{span}": weight for span, weight in weights.items()}
    for span in (3, 10):
        slopes[f"falls_{span}"] = min(weights[span], 0.05)
        slopes[f"volatility_{span}"] = max(weights[span] - 0.05, 0)
    slopes |= {"tail_weight": 0.2, "rhythm_quarterly": 0.2, "rhythm_yearly": 0.2, "vix_change": 32 / (32 + near + far)}
    return pd.Series(slopes).reindex(names, fill_value=0.0)


def scale(frame):
    recent = frame.dropna().tail(1008)
    return (recent["return"] ** 2).sum() / recent.rv.sum() if "rv" in frame else 1.0


def reference(frames, near=1, far=22, vix=None, outsiders=(), spacing=1, fitted=None):
    """Forecasts by symbol, and the fit: slopes and asset factors. `vix` is dated by the day it became known."""
    everyone = {frame.symbol.iloc[0]: frame for frame in (*frames, *outsiders)}
    members = list(everyone)[: len(frames)]
    rows = pd.concat({symbol: signals(frame, near, far)[40:] for symbol, frame in everyone.items()}, names=["id"])
    ids, dates = rows.index.get_level_values("id"), rows.index.get_level_values("date")
    by_date = rows.loc[members].groupby("date")
    means = by_date.mean().mul(1 - 1 / by_date.size(), axis=0).reindex(dates).set_axis(rows.index).fillna(0)
    x = rows.drop(columns=["level", "target"]).assign(intercept=1.0)
    x[["rhythm_quarterly", "rhythm_yearly"]] -= means[["rhythm_quarterly", "rhythm_yearly"]]
    if len(members) > 1:
        x = x.join(means[SHARED].add_prefix("pool_"))
    if vix is not None:
        level = vix.value.set_axis(pd.to_datetime(vix.date))
        x["vix_change"] = (2 * np.log(level / level.ewm(alpha=0.1).mean())).reindex(dates, method="ffill").to_numpy()

    ended = rows.target.notna() & ((dates - pd.Timestamp(min(f.date.iloc[0] for f in frames))).days % spacing == 0)
    trained, weight = ended & ids.isin(members), spacing / (far + 10)
    centre = prior(x.columns, near, far, 0 if "rv" in frames[0] else 15)
    centre["intercept"] = np.log(np.exp(x.tail_weight[trained]).sum() / np.exp(x[trained] @ centre).sum())
    y = rows.target.clip(upper=(10 + 100 / (far - near + 1)) * np.exp(x @ centre))
    strength = pd.Series(20.0 + 2 * len(members), x.columns)
    strength[["intercept", "rhythm_quarterly", "rhythm_yearly"]] = 8 * len(members), 30, 30
    matrix, target, centre, strength = (part.to_numpy() for part in (x[trained], y[trained], centre, strength))

    def criterion(slopes):
        logs = matrix @ slopes
        ratios, away = target / np.exp(logs), slopes - centre
        return weight * np.sum(ratios + logs) + strength @ away**2 / 2, weight * (1 - ratios) @ matrix + strength * away

    if fitted is None:
        slopes = pd.Series(minimize(criterion, centre, jac=True, options={"gtol": 1e-7}).x, x.columns)
        excess = (y / np.exp(x @ slopes) - 1)[ended].groupby("id")
        fitted = slopes, 1 + weight * excess.sum() / (weight * excess.size() + 100)
    slopes, factors = fitted
    latest = (rows.level * np.exp(x @ slopes)).groupby("id").last()
    return latest * factors * pd.Series({symbol: scale(frame) for symbol, frame in everyone.items()}), fitted


def weighted_average(frame, near=1, far=22):
    squares = capped(np.sqrt(daily(frame)[1])) ** 2
    means = [squares.ewm(alpha=1 / span).mean().iloc[-1] for span in SPANS]
    return scale(frame) * span_weights(near, far, 0 if "rv" in frame else 15) @ means


def reference_of_version_1(frames):
    """Least squares in logs on each asset's proxy over its mean, with the log-normal correction."""
    tables = []
    for frame in frames:
        relative = frame.rv / frame.rv.mean()
        means = pd.DataFrame({lag: relative.rolling(lag).mean() for lag in (1, 5, 22, 66, 132)})
        tables.append(np.log(means).assign(intercept=1.0, target=np.log(means[22].shift(-22))).to_numpy())
    rows = np.vstack([rows[~np.isnan(rows).any(axis=1)] for rows in tables])
    slopes, (squares,), *_ = np.linalg.lstsq(rows[:, :-1], rows[:, -1])
    logs = np.array([own[-1, :-1] @ slopes for own in tables]) + squares / len(rows) / 2
    return np.exp(logs) * [scale(frame) * frame.rv.mean() for frame in frames]


def series(*frames):
    return [as_series(frame, units="decimal") for frame in frames]


def fallbacks(answer):
    """The flagged rows, and the reasons given."""
    flagged = [(row["id"], row["horizon_end"]) for row in answer["forecasts"] if "fallback" in row["flags"]]
    return flagged, {code for code in codes(answer["warnings"]) if code.startswith("fallback")}


def with_bad_price(frame, days_ago, factor):
    returns = frame["return"].to_numpy().copy()
    returns[[-days_ago, 1 - days_ago]] += np.log(factor), -np.log(factor)
    return frame.assign(**{"return": returns})


@pytest.mark.parametrize(("near", "far"), [(1, 1), (1, 5), (1, 22), (23, 44), (70, 71), (1, 252)])
def test_signals_equal_the_reference(near, far):
    frame = with_bad_price(simulate(1200, 7), 500, 10)
    frame.loc[[10, 700], "rv"], frame.loc[300:303, "rv"], frame.loc[[100, 650], "return"] = 1.0, 0.0, np.nan
    frame.loc[800:830, ["return", "rv"]] = 0.0
    days = np.arange(40, len(frame))
    ours = Signals.at(windows_of(frame.rv), frame["return"].to_numpy(copy=True), (Horizon(near, far),), days, 0 * days)
    expected = signals(frame, near, far)[40:]
    np.testing.assert_allclose(ours.own.T, expected[list(OWN)], atol=1e-10)
    np.testing.assert_allclose(ours.seasonal[0].T, expected[list(SEASONAL)], atol=1e-10)
    np.testing.assert_allclose([ours.level, ours.target[0]], expected[["level", "target"]].T, rtol=1e-8, atol=1e-11)


@pytest.mark.parametrize(("near", "far"), [(1, 1), (1, 22), (23, 44), (1, 252)])
def test_a_pool_with_a_late_listing_equals_scipy_on_the_reference(client, near, far):
    request = {"tickers": ["A", "B", "C"], "vix": "VIX", "horizons": [[near, far]], "models": SECOND}
    expected, (slopes, _) = reference([A, B, LATE], near, far, VIX)
    np.testing.assert_allclose(variances(client, **request), expected, rtol=1e-5)
    fit = ok(client.post("/v1/fits", json=request))["fits"][0]
    assert fit["converged"]
    if far == 252:  # It holds every season, so it has no rhythm.
        slopes = slopes.drop(list(SEASONAL))
    assert pd.Series(estimates(fit)).dropna().to_dict() == pytest.approx(slopes.to_dict(), abs=1e-5)


def test_a_seven_day_market_on_closes_alone(client):
    coin = A.drop(columns="rv").assign(date=pd.date_range("2016-01-01", periods=len(A)).strftime("%Y-%m-%d"))
    answer = forecasts(client, series=series(coin), vix="VIX")
    assert answer["forecasts"][0]["variance"] == pytest.approx(reference([coin], vix=VIX)[0].A, rel=1e-5)
    assert fallbacks(answer) == ([], set())


def test_a_large_pool_trains_on_spaced_days(client):
    frames = [simulate(1400, seed, symbol=f"S{seed:02}")[A.columns] for seed in range(15)]  # 21,000 days
    np.testing.assert_allclose(variances(client, series=series(*frames)), reference(frames, spacing=2)[0], rtol=1e-5)


def test_a_named_pool_leaves_no_bit_to_the_other_tickers(client):
    request = {"pool": "peers", "vix": "VIX", "horizons": [1, 22], "quantiles": [0.05, 0.95]}
    everyone = forecasts(client, tickers=list("ABCDE"), **request)["forecasts"]
    for tickers in ("A", "D", "E", "CE"):
        rows = forecasts(client, tickers=list(tickers), **request)["forecasts"]
        assert rows == [row for row in everyone if row["id"] in tickers]
    expected, _ = reference([B, LATE, D], vix=VIX, outsiders=[A, E])
    np.testing.assert_allclose([row["variance"] for row in everyone[1::2]], expected, rtol=1e-5)


def test_other_proxies_and_undated_series_are_pooled_apart(client):
    alone = [series(A, B), series(D.drop(columns="rv")), series(E.drop(columns="date"))]
    together = variances(client, series=[one for group in alone for one in group])
    assert together.tolist() == [value for group in alone for value in variances(client, series=group)]


def test_a_stale_asset_learns_nothing_from_later_days(client):
    ours = variances(client, series=series(A.head(700), B, D), vix="VIX")
    assert ours[0] == pytest.approx(reference([f.head(700) for f in (A, B, D)], vix=VIX)[0].A, rel=1e-5)
    np.testing.assert_allclose(ours[1:], reference([B, D], vix=VIX)[0], rtol=1e-5)


def test_between_refits_old_slopes_meet_new_signals(client):
    period = {"origins": "daily", "start": A.date[799], "end": A.date[802], "refit_every": 4}
    rows = table(client, f"{backtest(client, tickers=['A', 'B'], vix='VIX', **period)}/forecasts")
    _, fitted = reference([A.head(800), B.head(800)], vix=VIX)
    expected, _ = reference([A.head(803), B.head(803)], vix=VIX, fitted=fitted)
    np.testing.assert_allclose(rows[rows.origin == A.date[802]].variance, expected, rtol=1e-5)


@pytest.mark.parametrize("by", ["lag", "release"])
def test_a_late_vix_is_as_late_on_training_days(client, by):
    released = (pd.to_datetime(VIX.date) + pd.Timedelta(days=2)).dt.strftime("%Y-%m-%d")
    if by == "lag":
        upload_indicator(client, by, VIX, publication_lag_days=2)
    else:
        upload_indicator(client, by, VIX.assign(available_from=released))
    expected, _ = reference([A], vix=VIX.assign(date=released))
    assert variances(client, tickers=["A"], vix=by)[0] == pytest.approx(expected.A, rel=1e-5)


def test_a_short_history_falls_back_for_the_horizons_it_cannot_train(client):
    answer = forecasts(client, series=series(A.head(300)), horizons=[1, 22])
    assert fallbacks(answer) == ([("A", 22)], {"fallback_short_history"})
    expected = [reference([A.head(300)], 1, 1)[0].A, weighted_average(A.head(300))]
    np.testing.assert_allclose([row["variance"] for row in answer["forecasts"]], expected, rtol=1e-5)
    assert "too_short" in client.post("/v1/forecasts", json={"series": series(A.head(131))}).text


@pytest.mark.parametrize("still", [np.arange(900) % 3 > 0, np.arange(900) >= 890], ids=["mostly zeros", "halted"])
def test_an_odd_series_falls_back_and_others_do_not(client, still):
    odd, sound = A.drop(columns="rv").assign(**{"return": A["return"].mask(still, 0.0)}), B.drop(columns="rv")
    answer = forecasts(client, series=series(odd, sound), screen=False)
    assert fallbacks(answer) == ([("A", 22)], {"fallback_odd_series"})
    assert answer["forecasts"][0]["variance"] == pytest.approx(weighted_average(odd))


def test_a_feed_that_was_frozen_does_not_pass_for_calm(client):
    closes = A.drop(columns="rv")
    frozen = closes.assign(**{"return": closes["return"].mask((closes.index >= 500) & (closes.index < 840), 0.0)})
    assert 0.8 < variances(client, series=series(frozen))[0] / variances(client, series=series(closes))[0] < 1.25


@pytest.mark.parametrize("columns", [["return"], ["return", "rv"]], ids="+".join)
def test_a_bad_price_is_capped_and_reported(client, columns):
    clean = [frame[["date", "symbol", *columns]] for frame in (A, B)]
    answer = forecasts(client, series=series(with_bad_price(clean[0], 300, 100), clean[1]), screen=False)
    assert fallbacks(answer) == ([("A", 22)], {"fallback_wild_days"})
    # Taken at face value, it would raise the window's variance over 400 times.
    ratios = [row["variance"] for row in answer["forecasts"]] / variances(client, series=series(*clean))
    assert 0.8 < ratios[0] < 2
    assert 0.8 < ratios[1] < 1.25


def test_a_bad_low_does_not_shrink_the_scale(client):
    clean = FULL["A"][["date", "symbol", "open", "high", "low", "close"]]
    answer = forecasts(client, series=series(clean.assign(low=clean.low.mask(clean.index == 600, 0.01))), screen=False)
    assert fallbacks(answer) == ([("A", 22)], {"fallback_wild_days"})
    assert 0.6 < answer["forecasts"][0]["variance"] / variances(client, series=series(clean))[0] < 1.25


UNUSABLE = {
    "stopped": VIX.head(880),
    "weekly": VIX[::5],
    "negative": VIX.assign(value=-VIX.value),
    "backfilled": VIX.assign(available_from=VIX.date.iloc[-1]),
}


@pytest.mark.parametrize("name", UNUSABLE)
def test_an_unusable_vix_is_done_without(client, name):
    upload_indicator(client, name, UNUSABLE[name])
    answer = forecasts(client, tickers=["A"], vix=name)
    assert fallbacks(answer) == ([("A", 22)], {"fallback_no_vix"})
    # One that stopped still served on the training days, where it moved the other slopes a little.
    assert answer["forecasts"][0]["variance"] == pytest.approx(
        reference([A])[0].A, rel=0.05 if name == "stopped" else 1e-5
    )


def test_an_undated_series_does_without_the_vix(client):
    answer = forecasts(client, series=series(A.drop(columns="date")), vix="VIX")
    assert fallbacks(answer) == ([("A", 22)], {"fallback_no_vix"})
    assert answer["forecasts"][0]["variance"] == pytest.approx(reference([A])[0].A, rel=1e-5)


def test_an_asset_unlike_its_pool_learns_alone(client):
    closes = A.drop(columns="rv")
    answer = forecasts(client, series=series(closes), pool="peers")
    assert fallbacks(answer) == ([("A", 22)], {"fallback_no_pool"})
    assert answer["forecasts"][0]["variance"] == pytest.approx(reference([closes])[0].A, rel=1e-5)


def test_versions_are_named(client):
    models = ["auto", *({"name": "auto", "version": version, "alias": f"v{version}"} for version in (2, 1))]
    echoed = forecasts(client, tickers=["A"], models=models)["models"]
    named = [(model["version"], model["recipe"]) for model in echoed]
    assert named == [(3, "whole_day_regression"), (2, "shrunk_panel_regression"), (1, "pooled_log_har")]
    np.testing.assert_array_equal(*(variances(client, tickers=["A"], models=given) for given in (models, echoed)))
    mismatch = {"tickers": ["A"], "models": [{"name": "auto", "recipe": "pooled_log_har"}]}
    refused(client.post("/v1/forecasts", json=mismatch), "invalid_request", "whole_day_regression")


# Printed by the references above. If the model departs from them, make a new version: never edit these.
RELEASED = {
    1: (lambda: reference_of_version_1([A, B, LATE]), [1.0904580e-04, 1.3370423e-04, 4.4707587e-04]),
    2: (lambda: reference([A, B, LATE], vix=VIX)[0], [8.3826335e-05, 1.2944173e-04, 4.1038392e-04]),
}


@pytest.mark.parametrize("version", RELEASED)
def test_a_released_version_keeps_its_numbers(client, version):
    calculate, pinned = RELEASED[version]
    np.testing.assert_allclose(calculate(), pinned, rtol=1e-6)
    ours = variances(client, tickers=["A", "B", "C"], vix="VIX", models=[{"name": "auto", "version": version}])
    np.testing.assert_allclose(ours, pinned, rtol=1e-5)
