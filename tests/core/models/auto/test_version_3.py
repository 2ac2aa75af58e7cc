"""Version 3 of `auto`: against its recipe written out plainly, and on made-up markets of known variance."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from tests.support.data import fake_vix, simulate
from volcast.core.base.flags import Flag
from volcast.core.data.batch import Batch, Horizon, Origins, Study
from volcast.core.data.daily import DailyTable
from volcast.core.data.events import Event
from volcast.core.data.indicator import UNDATED_RELEASE, Indicator, IndicatorRows
from volcast.core.data.panel import Panel
from volcast.core.engine.rolling import run_model
from volcast.core.models.auto import Auto
from volcast.core.screening.assets import asset_of

BAR = ["open", "high", "low", "close"]
FULL = [simulate(1100, seed) for seed in range(3)]
BARS = [frame[["date", *BAR]] for frame in FULL]
DAY, WEEK, MONTH = Horizon(1, 1), Horizon(1, 5), Horizon(1, 22)


def day_numbers(dates):
    return pd.to_datetime(pd.Series(dates)).to_numpy().astype("datetime64[D]").astype(np.int64)


DAYS = day_numbers(FULL[0].date)


def asset(frame, events=(), screen=True):
    columns = {name: frame[name].to_numpy(copy=True) for name in frame.columns.difference(["date", "symbol"])}
    return replace(asset_of(DailyTable(day_numbers(frame.date), columns), screen), events=tuple(sorted(events)))


def run(assets, horizons=(DAY,), origins=None, refit=None, wanted=None, pool=None, vix=None, **choices):
    """The run, and its variances by [asset, origin, horizon]."""
    days = np.array([max(one.days[-1] for one in assets)] if origins is None else origins)
    wanted, pool = (np.tile([True] * len(assets) if own is None else own, (len(days), 1)) for own in (wanted, pool))
    if vix is not None:
        rows = IndicatorRows(day_numbers(vix.date), np.full(len(vix), UNDATED_RELEASE), vix.value.to_numpy())
        choices |= {"indicators": {"VIX": Indicator("VIX", "daily", 0, rows)}, "found_vix": "VIX"}
    batch = Batch(Study(Panel(assets), horizons, **choices), Origins(days, wanted, pool, fit_run=refit))
    result = run_model(Auto(name="auto", version=3), batch)
    return result, result.variance[batch.wanted].reshape(-1, len(days), len(horizons))


def variances(*assets, **choices):
    return run(assets, **choices)[1].squeeze()


def bars(variance, seed, gap_variance=None, dates=None):
    """Daily bars of a random walk, with these variances in the session and, by default a quarter as much, at night."""
    random = np.random.default_rng(seed)
    steps = np.sqrt(variance / 100)[:, None] * random.standard_normal((len(variance), 101))
    steps[:, 0] = np.sqrt(variance / 4 if gap_variance is None else gap_variance) * random.standard_normal(len(steps))
    path = 50 * np.exp(steps.cumsum().reshape(steps.shape))
    dates = pd.bdate_range("2015-01-01", periods=len(path)) if dates is None else dates
    return pd.DataFrame(
        {"date": dates, "open": path[:, 0], "high": path.max(axis=1), "low": path.min(axis=1), "close": path[:, -1]}
    )


def smoothed(values, span):
    plain = values.expanding().mean()
    later = pd.concat([plain[span - 1 : span], values[span:]]).ewm(alpha=1 / span, adjust=False).mean()
    return pd.concat([plain[: span - 1], later])


def reference(returns, near, far):
    """One undated series of returns, at a horizon too long for a rhythm. No day of it is large enough to be capped."""
    root, fall = returns.abs(), 2 * returns.clip(upper=0) ** 2
    level, variance = smoothed(root, 500), smoothed(root**2, 500)
    x = pd.DataFrame(
        {f"volatility_{s}": 2 * np.log((smoothed(root, s) / level + 0.1) / 1.1) for s in (1, 3, 10, 30, 100)}
    )
    x["volatility_all"], x["tail_weight"] = 2 * np.log(root.expanding().mean() / level), np.log(variance / level**2)
    x["surge"] = (x.volatility_1 - x.volatility_30).clip(lower=0)
    x["jumpiness"] = np.log((smoothed(root**2, 10) + variance / 100) / (smoothed(root, 10) ** 2 + variance / 100))
    for span in (3, 10):
        x[f"falls_{span}"] = np.log((smoothed(fall, span) / variance + 0.1) / 1.1)
    for span, around in ((5, 30), (20, 30), (60, 100)):
        trend = pd.concat([pd.Series([0.0]), returns]).ewm(alpha=1 / span, adjust=False).mean()[1:]
        deviation = np.sqrt(variance) * smoothed(root, around) / level
        x[f"trend_{span}"] = (trend.abs() * np.sqrt(2 * span - 1) / deviation).clip(upper=4) / 2 - 0.4
    drawdown = [0.0]
    for change in returns:
        drawdown.append(max(drawdown[-1] * 59 / 60 - change, 0))
    x["drawdown"] = np.sqrt(drawdown[1:] / np.sqrt(60 * variance)) - 0.6
    x["intercept"] = 1.0

    spans, fading = np.array([1, 3, 10, 30, 100, 500, 5000]), 6 / (4 + near + far)
    weights = spans**0.7 / (spans + (near + far) / 2 + 15)
    prior = pd.Series(weights / weights.sum(), [f"volatility_{s}" for s in (*spans[:-1], "all")])
    for span, most in ((3, 0.02), (10, 0.08)):
        prior[f"falls_{span}"] = min(most, prior[f"volatility_{span}"])
        prior[f"volatility_{span}"] -= prior[f"falls_{span}"]
    for name, first, last in (("surge", 0.22, 0.02), ("jumpiness", -0.15, -0.06), ("trend_5", 0.18, 0.04)):
        prior[name] = last + (first - last) * fading
    fixed = pd.Series({"tail_weight": 0.15, "trend_20": 0.17, "trend_60": 0.06, "drawdown": 0.05})
    prior = pd.concat([prior, fixed]).reindex(x.columns, fill_value=0.0)

    target = (returns**2).rolling(far - near + 1).mean().shift(-far) / level**2
    trained = target.notna() & (x.index >= 40)
    prior["intercept"] = np.log(np.exp(x.tail_weight[trained]).sum() / np.exp(x[trained] @ prior).sum())
    target = target.clip(upper=(7 + 70 / (far - near + 1)) * np.exp(x @ prior))[trained].to_numpy()
    weight, matrix = 0.5 ** ((DAYS[-1] - DAYS[trained]) / 2922) / (far + 10), x[trained].to_numpy()
    strength, prior = np.where(x.columns == "intercept", 16.0, 44.0), prior.to_numpy()

    def criterion(slopes):
        logs, away = matrix @ slopes, slopes - prior
        ratios = target / np.exp(logs)
        return weight @ (ratios + logs) + strength @ away**2 / 2, (weight * (1 - ratios)) @ matrix + strength * away

    slopes = minimize(criterion, prior, jac=True, options={"gtol": 1e-8}).x
    factor = 1 + weight @ (target / np.exp(matrix @ slopes) - 1) / (weight.sum() + 100)
    return factor * level.iloc[-1] ** 2 * np.exp(x.iloc[-1] @ slopes)


@pytest.mark.parametrize("horizon", [Horizon(1, 66), Horizon(30, 130)])
def test_one_series_equals_scipy_on_the_reference(horizon):
    ours = variances(asset(FULL[0][["date", "return"]]), horizons=(horizon,), undated=(0,))
    assert ours == pytest.approx(reference(FULL[0]["return"], *horizon), rel=1e-4)


REPORTS = np.arange(100, 1100, 65)


def reports(days, kind="earnings", notice=21):
    return [Event(int(day), kind, int(day) - notice) for day in days]


def informed():
    """Three assets with bars, reports and an implied volatility."""
    implied = [0.01 * fake_vix(frame).value for frame in FULL]
    return [asset(f.assign(implied_volatility=v), reports(DAYS[REPORTS])) for f, v in zip(BARS, implied, strict=True)]


@pytest.mark.parametrize("window", [None, 700])
def test_a_backtests_origins_equal_live_forecasts_to_the_bit(window):
    assets, origins = informed(), DAYS[[1000, 1009, 1010]]
    choices = {"horizons": (DAY, WEEK, MONTH), "vix": fake_vix(FULL[0]), "window": window}
    live = np.stack([variances(*assets, origins=[day], **choices) for day in origins], axis=1)
    np.testing.assert_array_equal(variances(*assets, origins=origins, **choices), live)
    # The middle origin takes old coefficients, so all three find their signals in a walk of their own.
    between = variances(*assets, origins=origins, refit=np.array([0, 0, 1]), **choices)
    np.testing.assert_array_equal(between[:, [0, 2]], live[:, [0, 2]])
    np.testing.assert_allclose(between[:, 1], live[:, 1], rtol=0.05)


def test_no_bit_depends_on_an_asset_outside_the_pool():
    assets = [asset(BARS[0]), asset(BARS[1]), informed()[2]]
    choices = {"horizons": (DAY, MONTH), "pool": [True, True, False]}
    few = variances(*assets[:2], horizons=(DAY, MONTH))
    np.testing.assert_array_equal(variances(*assets, **choices)[:2], few)
    np.testing.assert_array_equal(variances(*assets[1::-1], horizons=(DAY, MONTH))[::-1], few)


def test_nothing_that_became_known_after_the_origin_matters():
    frame, origin = BARS[0].assign(implied_volatility=0.01 * fake_vix(FULL[0]).value), int(DAYS[1000])
    past, choices = reports(DAYS[REPORTS[:-2]]), {"horizons": (DAY, MONTH), "origins": [origin]}
    later = [Event(origin + 1, "earnings", origin + 1), Event(int(DAYS[500]), "trial", origin + 1)]
    changed = frame.assign(implied_volatility=frame.implied_volatility.mask(origin < DAYS, 0.9))
    np.testing.assert_array_equal(
        variances(asset(changed, past + later), **choices), variances(asset(frame, past), **choices)
    )


def reporting(size, delay, seed):
    """Its ordinary variance is 1.25e-4, and a report adds `size` times that, `delay` sessions after its date."""
    at_night = np.full(1100, 0.25e-4)
    frame = bars(np.full(1100, 1e-4), seed, at_night)
    jumps = np.zeros(1100)
    jumps[REPORTS + delay] = np.sqrt(1.25e-4 * size) * (-1) ** np.arange(len(REPORTS))
    frame[BAR] = frame[BAR].mul(np.exp(jumps.cumsum()), axis=0)
    return frame


def near_enough(ours, truth):
    """Wider above: the fit has seen the first reports, whose size was still being learnt, turn out larger."""
    return 0.8 < ours / truth < 1.7


def test_a_report_has_each_firms_own_size_and_day_and_then_passes():
    firms = [asset(reporting(*case, seed), reports(DAYS[REPORTS])) for seed, case in enumerate([(20, 0), (5, 1)])]
    ratios = variances(*firms, origins=DAYS[REPORTS[-1] + np.arange(-2, 3)]) / 1.25e-4
    assert near_enough(ratios[0, 1], 21) and near_enough(ratios[1, 2], 6)
    np.testing.assert_allclose(ratios[:, [0, 3, 4]], 1, rtol=0.4)
    assert ratios[0, 2] < 3 and ratios[1, 1] < 2


def test_a_report_on_the_less_usual_session_is_no_storm():
    usual, moved = reporting(40, 1, 0), reports(DAYS[np.append(REPORTS[:-1], REPORTS[-1] + 1)])
    after = variances(asset(usual, moved), horizons=(Horizon(2, 6),), origins=[DAYS[REPORTS[-1] + 2]])
    assert after / 1.25e-4 == pytest.approx(1, rel=0.6)


def test_small_events_of_another_kind_do_not_dilute_a_report():
    frame, origin = reporting(20, 0, 0), [DAYS[REPORTS[-1] - 1]]
    both = reports(DAYS[REPORTS]) + reports(DAYS[np.arange(70, 1100, 13)[np.arange(80) % 5 != 2]], "meeting")
    alone = variances(asset(frame, reports(DAYS[REPORTS])), origins=origin)
    assert variances(asset(frame, both), origins=origin) == pytest.approx(alone, rel=0.1)


def test_a_long_horizon_counts_reports_that_are_not_yet_announced():
    firm = asset(reporting(40, 0, 0), reports(DAYS[REPORTS]))
    assert variances(firm, horizons=(Horizon(1, 130),)) / 1.25e-4 == pytest.approx(1 + 2 * 40 / 130, rel=0.15)


def test_a_report_without_an_open_is_sized_by_its_return():
    frame = reporting(20, 0, 0)
    rv = 1e-4 * np.random.default_rng(0).gamma(20, 1 / 20, len(frame))
    firm = asset(frame[["date", "close"]].assign(rv=rv), reports(DAYS[REPORTS]))
    assert variances(firm, origins=[DAYS[REPORTS[-1] - 1]]) / 1.25e-4 == pytest.approx(21, rel=0.35)


@pytest.mark.parametrize("days", [200, 1100], ids=["too short to fit", "fitted"])
def test_a_first_event_raises_the_forecast(days):
    frame = BARS[0].head(days)
    event = reports([DAYS[days - 1] + 1])
    assert 3 < variances(asset(frame, event)) / variances(asset(frame)) < 15


def test_a_coins_quiet_weekend_is_learnt():
    dates = pd.date_range("2018-01-01", periods=1400)
    truth = np.where(dates.dayofweek >= 5, 1e-4, 2.5e-4)
    coins = [asset(bars(truth, seed, 0 * truth, dates)) for seed in range(3)]
    ours = variances(*coins, origins=day_numbers(dates[-29:-1])).reshape(3, 4, 7).mean(axis=(0, 1))
    np.testing.assert_allclose(ours, truth[-7:], rtol=0.2)


def test_no_weekday_is_made_up_where_there_is_none():
    assets = [asset(bars(np.full(1100, 1e-4), seed)) for seed in range(3)]
    by_weekday = variances(*assets, origins=DAYS[-20:]).reshape(3, 4, 5).mean(axis=(0, 1))
    np.testing.assert_allclose(by_weekday, 1.25e-4, rtol=0.15)


def test_a_crisis_of_wide_ranges_does_not_lower_the_scale_for_years():
    """For a month the ranges are ten times as wide, and the closes move as ever."""
    frame = bars(np.full(1100, 1e-4), 0)
    frame.loc[400:421, ["high", "low"]] *= [1.08, 1 / 1.08]
    assert 0.7 < variances(asset(frame, screen=False), horizons=(MONTH,)) / 1.25e-4 < 1.4


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_jump_in_the_night_raises_the_forecast(sign):
    frame = bars(np.full(1100, 1e-4), 0)
    jumped = frame.copy()
    jumped.loc[1099, BAR] *= np.exp(sign * 0.1)
    assert (variances(asset(jumped), horizons=(DAY, WEEK)) > 1.5 * variances(asset(frame), horizons=(DAY, WEEK))).all()


def with_regimes(seed):
    """Bars whose variance shifts every 30 days, and an implied volatility that sees each shift five days before."""
    truth = 1e-4 * np.exp(0.6 * np.random.default_rng(seed).standard_normal(40)).repeat(30)
    noise = np.exp(0.02 * np.random.default_rng(seed).standard_normal(1100))
    implied = np.sqrt(252 * pd.Series(truth).rolling(5).mean().shift(-5)[:1100]) * noise
    return bars(truth[:1100], seed).assign(implied_volatility=implied), 1.25 * truth


def test_implied_volatility_cuts_the_error_whatever_its_unit():
    (frame, truth), rows = with_regimes(0), np.arange(800, 1100)
    choices = {"origins": DAYS[rows], "refit": rows // 1000, "horizons": (WEEK,)}
    forms = frame, frame.assign(implied_volatility=3 * frame.implied_volatility), frame[["date", *BAR]]
    informed, rescaled, blind = (variances(asset(form), **choices) for form in forms)
    np.testing.assert_allclose(rescaled, informed, rtol=1e-6)
    outcome = pd.Series(truth).rolling(5).mean().shift(-5)[rows]
    assert np.var(np.log(informed / outcome)) < 0.6 * np.var(np.log(blind / outcome))


def vix_and_markets():
    """A VIX, and the returns of markets that close with it, that close before it, and that ignore it."""
    news, own = np.random.default_rng(0).standard_normal((2, 1100))
    level = pd.Series(news).ewm(alpha=0.02, adjust=False).mean() * -2.5
    dated = pd.DataFrame({"date": FULL[0].date})
    moves = {"with": 0.8 * news + 0.6 * own, "before": 0.4 * news + 0.4 * np.roll(news, 1) + 0.8 * own, "apart": own}
    return dated.assign(value=20 * np.exp(level)), {k: dated.assign(**{"return": v / 100}) for k, v in moves.items()}


@pytest.mark.parametrize(("market", "today", "yesterday"), [("with", 1, 1), ("before", 0, 1), ("apart", 0, 0)])
def test_the_vix_counts_only_where_the_asset_follows_it_and_once_it_has_closed(market, today, yesterday):
    vix, markets = vix_and_markets()
    one = asset(markets[market])
    spikes = (vix.assign(value=vix.value.mask(vix.index >= row, 1.3 * vix.value)) for row in (1099, 1098))
    ratios = np.array([variances(one, vix=spike) for spike in spikes]) / variances(one, vix=vix)
    assert (ratios > 1.15).tolist() == [today, yesterday]
    assert today or ratios[0] == 1


def test_an_input_that_stopped_long_ago_is_as_none():
    vix, markets = vix_and_markets()
    result, ours = run([asset(markets["with"])], vix=vix[:900])
    assert ours.item() == variances(asset(markets["with"]))
    assert [notice.code for notice in result.outcome.warnings] == ["late_covariate"]
    frame = with_regimes(0)[0]
    stopped = frame.assign(implied_volatility=frame.implied_volatility[:900])
    assert variances(asset(stopped)) == variances(asset(frame[["date", *BAR]]))


def test_the_level_times_the_factors_is_the_forecast():
    origin = [DAYS[REPORTS[-1] - 1]]
    result, ours = run(informed(), (DAY, MONTH), origin, vix=fake_vix(FULL[0]), explain=True)
    explanation = result.explanation
    product = explanation.level * np.prod(list(explanation.factors.values()), axis=0)
    np.testing.assert_allclose(product[: len(ours)], ours[:, 0], rtol=1e-12)
    idle = {name for name, factor in explanation.factors.items() if (factor[: len(ours)] == 1).all()}
    assert (len(explanation.factors), idle - {"vix"}) == (8, set())  # These assets' returns do not follow this VIX.


def test_weekly_data_is_forecast_in_its_own_periods():
    returns = 0.02 * np.random.default_rng(0).standard_normal(600)
    weeks = pd.DataFrame({"date": pd.date_range("2010-01-01", periods=600, freq="W-FRI"), "return": returns})
    np.testing.assert_allclose(variances(asset(weeks), horizons=(DAY, Horizon(1, 4), Horizon(1, 52))), 4e-4, rtol=0.3)


def test_the_fallbacks_are_version_2s():
    closes = FULL[0][["date", "return"]]
    spike = closes.assign(**{"return": closes["return"] + 4.6 * ((closes.index == 800) - 1.0 * (closes.index == 801))})
    causes = {
        "fallback_short_history": closes.head(200),
        "fallback_odd_series": closes.assign(**{"return": closes["return"].mask(closes.index >= 1090, 0.0)}),
        "fallback_wild_days": spike,
    }
    for code, frame in causes.items():
        result, ours = run([asset(frame, screen=False)], (MONTH,))
        assert result.outcome.flags[0, 0] & Flag.FALLBACK
        assert [notice.code for notice in result.outcome.warnings] == [code]
        assert 0.4 < ours.item() / 1e-4 < 3
