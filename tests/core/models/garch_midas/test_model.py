from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.support.data import codes, estimates, forecasts, ok, one_fit, refused, upload_indicator, variances
from tests.support.numerics import assert_gradient_is_exact
from tests.support.services import api_client
from volcast.core.models.garch_midas.diagnostics import implied_moments
from volcast.core.models.garch_midas.likelihood import Lagged, MidasWindow


def simulated(client, **request):
    return ok(client.post("/v1/simulations", json={"kind": "daily", **request}))["paths"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    with api_client(tmp_path_factory.mktemp("path")) as client:
        return simulated(client, days=2600, theta=0.9, lags=12, gamma=0.08, alpha=0.03, beta=0.86)[0]


def midas(*covariates, **options):
    return {"name": "garch_midas", "covariates": list(covariates), **options}


def beta_weights(lags, w1, w2):
    density = stats.beta.pdf(np.arange(1, lags + 1) / (lags + 1), w1, w2)
    return density / density.sum()


def plain_short_term(returns, tau, p):
    g = [1.0]
    for shock, level in zip(returns - p["mu"], tau, strict=True):
        impact = p["alpha"] + p.get("gamma", 0) * (shock < 0)
        g.append(1 - p["alpha"] - p.get("gamma", 0) / 2 - p["beta"] + impact * shock**2 / level + p["beta"] * g[-1])
    return np.array(g)


@pytest.mark.parametrize("link", ["exponential", "linear"])
def test_mixed_frequencies_equal_a_plain_calculation_on_the_calendar(api, path, link):
    random = np.random.default_rng(0)
    returns = pd.Series(100 * np.array(path["series"]["returns"]), pd.to_datetime(path["series"]["dates"]))
    periods = {code: pd.period_range("1998-01-01", returns.index[-1], freq=code) for code in ("W-SAT", "Q")}
    series = {code: pd.Series(random.gamma(2, size=len(index)), index) for code, index in periods.items()}
    series["M"] = pd.Series(np.exp(path["covariate"]["values"]), pd.PeriodIndex(path["covariate"]["dates"], freq="M"))
    lags = {"W-SAT": 9, "Q": 4, "M": 12}
    covariates = [
        {"name": code, "dates": x.index.start_time.strftime("%F").tolist(), "values": x.tolist(), "lags": lags[code]}
        for code, x in series.items()
    ]
    model = midas(*covariates[:2], {**covariates[2], "weights": "unrestricted"}, link=link, components=True)
    fit = one_fit(api, model, series=[path["series"]])
    p = estimates(fit)

    def tau_on(day, ahead=False):
        level = p["m"]
        for code, x in series.items():
            known = x[x.index.end_time.normalize() <= day] if ahead else x[x.index < day.to_period(code)]
            weights = beta_weights(lags[code], p.get(f"w1[{code}]", 1), p[f"w2[{code}]"])
            level += p[f"theta[{code}]"] * weights @ known.to_numpy()[::-1][: lags[code]]
        return level if link == "linear" else np.exp(level)

    tau = np.array([tau_on(day) for day in returns.index])
    g = plain_short_term(returns, tau, p)
    assert fit["log_likelihood"] == pytest.approx(stats.norm.logpdf(returns, p["mu"], np.sqrt(tau * g[:-1])).sum())
    np.testing.assert_allclose(fit["details"]["components"]["long_term"], tau / 1e4)
    monthly = np.log(pd.DataFrame({"tau": tau, "all": tau * g[:-1]}, returns.index).resample("ME").mean())
    assert fit["variance_ratio"] == pytest.approx(monthly.tau.var() / monthly["all"].var())
    ahead = tau_on(returns.index[-1], ahead=True) * (1 + (g[-1] - 1) * fit["persistence"] ** np.arange(44)) / 1e4
    ours = variances(api, series=[path["series"]], models=[model], horizons=[22, [23, 44]])
    np.testing.assert_allclose(ours, [ahead[:22].mean(), ahead[22:].mean()])


@pytest.mark.parametrize("linear", [False, True])
def test_the_gradient_equals_finite_differences(linear):
    random, day = np.random.default_rng(0), np.arange(401)
    covariates = (
        Lagged("a", random.gamma(2, size=40), day // 20 + 8, 8, True),
        Lagged("b", random.gamma(2, size=403), day + 3, 3, False),
    )
    window = MidasWindow(day[:-1], random.standard_t(6, 400), day[:-1] % 50 > 0, covariates, linear, True)
    assert_gradient_is_exact(window.likelihood, [0.05, 0.04, 0.1, 0.85, 0.3, 0.4, 0.5, 1.2, 0.2, 0.8])


def test_parameters_are_recovered_and_the_errors_match_their_spread(api):
    """Kleen's Table 1.1, monthly design: 20 years, with 120 replications for its 2,000."""
    truth = {"alpha": 0.06, "beta": 0.91, "m": 0.1, "theta[x]": 0.3}
    published_spread = [0.008, 0.014, 0.071, 0.145]
    fits = [
        one_fit(api, midas(p["covariate"], gamma=False), series=[p["series"]])
        for p in simulated(api, days=5280, paths=120)
    ]
    assert all(fit["converged"] for fit in fits)
    found, errors = (
        np.array([[estimates(fit, f)[name] for name in truth] for fit in fits]) for f in ("estimate", "std_error")
    )
    assert (np.abs(found.mean(axis=0) - list(truth.values())) < 0.5 * found.std(axis=0)).all()
    np.testing.assert_allclose(errors.mean(axis=0), found.std(axis=0), rtol=0.25)
    np.testing.assert_allclose(found.std(axis=0), published_spread, rtol=0.25)


@pytest.mark.slow
def test_the_omitted_component_test_holds_its_size_and_has_power(api):
    def rejections(theta, paths):
        found = simulated(api, days=1500, paths=paths, theta=theta, frequency="daily", lags=2, phi=0.95, sigma=0.3)
        fits = [one_fit(api, midas(p["covariate"]), series=[p["series"]]) for p in found]
        return np.mean([fit["details"]["omitted_component_test"]["x"]["p_value"] < 0.05 for fit in fits])

    assert rejections(0.0, 600) == pytest.approx(0.05, abs=0.027)  # Three standard errors.
    assert rejections(0.4, 20) >= 0.9


@pytest.mark.slow
def test_the_weights_test_holds_its_size_and_finds_a_hump(api):
    def rejections(paths, w1, seed=0):
        found = simulated(api, days=4000, paths=paths, w1=w1, w2=5, lags=12, theta=1.0, phi=0.5, sigma=1.0, seed=seed)
        fits = [one_fit(api, midas(p["covariate"]), series=[p["series"]]) for p in found]
        return np.mean([fit["details"]["weights_test"]["x"]["p_value"] < 0.05 for fit in fits])

    assert np.mean([rejections(200, w1=1, seed=seed) for seed in range(3)]) == pytest.approx(0.05, abs=0.027)
    assert rejections(20, w1=5) >= 0.9


def test_implied_moments_match_a_long_simulation(api):
    process = {"alpha": 0.02, "gamma": 0.16, "beta": 0.75, "frequency": "daily", "lags": 5, "phi": 0.98, "sigma": 0.2}
    paths = simulated(api, days=50_000, paths=10, **process)
    squares, tau = (
        np.concatenate(parts)
        for parts in zip(*((np.square(p["series"]["returns"]), p["long_term"]) for p in paths), strict=True)
    )
    implied = implied_moments(process, tau, 3.0)
    assert implied["implied_kurtosis"] == pytest.approx(np.mean(squares**2) / squares.mean() ** 2, rel=0.02)
    for lag in (1, 5, 22):
        assert implied["implied_autocorrelations"][str(lag)] == pytest.approx(
            pd.Series(squares).autocorr(lag), abs=0.01
        )


def vintages(path):
    """An index whose growth is the covariate, each month's value released on the 15th of the next."""
    periods = pd.PeriodIndex(path["covariate"]["dates"], freq="M")
    released = ((periods + 1).start_time + pd.Timedelta(days=14)).strftime("%F")
    level = 100 * np.exp(np.cumsum(path["covariate"]["values"]) / 100)
    return pd.DataFrame({"date": periods.start_time.strftime("%F"), "available_from": released, "value": level})


def test_only_vintages_released_by_the_origin_matter_and_rebasing_does_not(api, path):
    rows = vintages(path)
    before = rows[rows.available_from <= "2008-06-15"]

    def forecast(name, *frames):
        upload_indicator(api, name, pd.concat(frames))
        model = midas({"indicator": name, "transform": "log_growth", "lags": 12})
        answer = forecasts(api, series=[path["series"]], models=[model], as_of="2008-06-30")
        assert "not_point_in_time" not in codes(answer["warnings"])
        return answer["forecasts"][0]["variance"]

    plain, revised = forecast("plain", rows), before.tail(3).assign(value=before.value.tail(3) * 1.02)
    assert forecast("truncated", before) == plain
    assert forecast("after", rows, revised.assign(available_from="2008-07-01")) == plain
    assert forecast("before", rows, revised.assign(available_from="2008-06-30")) != pytest.approx(plain, rel=1e-3)
    rebased = before.assign(available_from="2008-06-20", value=before.value / 7)
    assert forecast("rebased", rows, rebased) == pytest.approx(plain, rel=1e-6)


def test_a_late_release_uses_the_latest_values_and_says_which(api, path):
    upload_indicator(api, "X", vintages(path))
    model = midas({"indicator": "X", "transform": "log_growth", "lags": 12})
    days = ["2008-06-13", "2008-06-16", "2008-06-30"]
    fits = [one_fit(api, model, series=[path["series"]], as_of=day) for day in days]
    assert [fit["details"]["last_period"]["X"] for fit in fits] == ["2008-04-01", "2008-05-01", "2008-05-01"]


def test_revised_data_in_a_historical_run_is_warned_of(api, path):
    def warned(name, **request):
        answer = forecasts(api, series=[path["series"]], models=[midas({"indicator": name, "lags": 12})], **request)
        return "not_point_in_time" in codes(answer["warnings"])

    rows = vintages(path).drop(columns="available_from")
    upload_indicator(api, "bare", rows)
    upload_indicator(api, "lagged", rows, publication_lag_days=15)
    assert (warned("bare", as_of="2008-06-30"), warned("lagged", as_of="2008-06-30"), warned("bare")) == (
        True,
        False,
        False,
    )


def part(covariate, rows):
    return {**covariate, "dates": covariate["dates"][rows], "values": covariate["values"][rows]}


@pytest.mark.parametrize(
    ("change", "options", "code", "word"),
    [
        (lambda x: {**x, "values": [1.0] * len(x["values"])}, {}, "invalid_covariate", "constant"),
        (lambda x: {**x, "transform": "log"}, {}, "invalid_covariate", "zero or less"),
        (lambda x: x, {"link": "linear"}, "invalid_covariate", "negative"),
        (lambda x: {**x, "lags": 130}, {}, "too_short", "130 monthly lags"),
        (lambda x: part(x, slice(60)), {}, "stale_input", "2003-12-31"),
        (lambda x: {**x, "dates": [f"{int(d[:4]) + 50}{d[4:]}" for d in x["dates"]]}, {}, "missing_input", "published"),
        (lambda x: {**x, "values": x["values"][1:]}, {}, "invalid_request", "one length"),
        (lambda x: {**x, "indicator": "X"}, {}, "invalid_request", "exactly one"),
        (lambda x: {"indicator": "NOPE"}, {}, "missing_input", "NOPE"),
        (lambda x: {"derived": "vrp"}, {}, "missing_input", "VIX"),
    ],
)
def test_a_covariate_that_will_not_do_is_named(api, path, change, options, code, word):
    request = {"series": [path["series"]], "models": [midas(change(path["covariate"]), **options)]}
    refused(api.post("/v1/fits", json=request), code, word)


def test_limits_of_a_covariate_are_stated(api, path):
    late = part(path["covariate"], slice(30, None))
    late["values"][50] = None
    answer = ok(api.post("/v1/fits", json={"series": [path["series"]], "models": [midas(late)]}))
    assert codes(answer["warnings"]) == {"covariate_limits_sample", "covariate_gaps"}
    assert answer["fits"][0]["details"]["first_date"] == "2002-07-01"


def test_the_shape_of_a_single_lag_is_not_identified(api, path):
    shape = one_fit(api, midas({**path["covariate"], "lags": 1}), series=[path["series"]])["parameters"]["w2[x]"]
    assert (shape["std_error"], "Not identified" in shape["reason"]) == (None, True)


@pytest.mark.parametrize(("covariates", "linear"), [(0, False), (1, False), (1, True)])
def test_the_quick_sums_equal_those_of_the_daily_terms(covariates, linear):
    random = np.random.default_rng(0)
    lagged = Lagged("x", random.gamma(2, size=36), 6 + np.arange(302) // 10, 6, True)
    days = (np.arange(301), random.normal(size=301), random.random(301) < 0.9)
    likelihood = MidasWindow(*days, (lagged,) * covariates, linear, True, 0.6).likelihood
    point = np.array([[0.1, 0.05, 0.1, 0.8, 0.3, 0.4, 0.5, 1.2][: 5 + 3 * covariates]])
    daily = replace(likelihood, together=None)
    for quick, summed in zip(likelihood(np.array([0]), point), daily(np.array([0]), point), strict=True):
        np.testing.assert_allclose(quick, summed, rtol=1e-10)
