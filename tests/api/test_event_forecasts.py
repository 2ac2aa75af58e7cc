"""Events, implied volatility and the VIX in forecasts, on stocks whose true variances are known."""

import io
import math

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import volcast
from tests.support.data import (
    as_series,
    backtest,
    codes,
    finished,
    forecasts,
    ok,
    simulate,
    table,
    upload,
    upload_indicator,
)
from tests.support.services import api_client
from volcast.cli import app

# Each return is the market's 1% plus its own 1%, and on the day of a report its own 6% more.
DAYS, IDS = pd.bdate_range("2016-01-04", periods=1100).strftime("%Y-%m-%d"), list("ABCDEFGH")
LAST, OLD = 999, {"name": "auto", "version": 2, "alias": "old"}
REPORTS = {name: np.arange((LAST + 1 + 7 * number) % 63, len(DAYS), 63) for number, name in enumerate(IDS)}
EVENTS = pd.concat(pd.DataFrame({"date": DAYS[rows], "symbol": name}) for name, rows in REPORTS.items())


def stocks():
    random = np.random.default_rng(1)
    market = random.normal(0, 0.01, len(DAYS))
    for name, rows in REPORTS.items():
        returns = market + random.normal(0, 0.01, len(DAYS))
        returns[rows] += random.choice([-0.06, 0.06], len(rows))
        implied = 0.25 * np.exp(random.normal(0, 0.02, len(DAYS)))
        yield pd.DataFrame({"date": DAYS, "symbol": name, "return": returns, "implied_volatility": implied})[: LAST + 1]


FRAMES = list(stocks())
ASKED = {"tickers": IDS, "horizons": [1, 5], "risk_levels": [0.99], "quantiles": [0.05, 0.95]}


def send(client, events):
    return ok(client.post("/v1/events", content=events.to_csv(index=False)))


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with api_client(tmp_path_factory.mktemp("events")) as client:
        upload(client, *FRAMES)
        send(client, EVENTS)
        yield client


@pytest.fixture(scope="module")
def live(client):
    return forecasts(client, **ASKED)["forecasts"]


def test_the_row_names_tomorrows_report_and_its_risk_counts_it(live):
    first, quiet = live[0], live[2]
    assert (first["events"], quiet["events"]) == ([{"date": DAYS[LAST + 1], "kind": "earnings"}], [])
    assert (first["event_factor"] > 5, quiet["event_factor"]) == (True, 1)
    assert 0.07 < first["value_at_risk"][0] < 0.2  # A normal's is 2.33 * 6.2%.
    # A normal's 2.33 deviations, where shocks that held the past reports would give over 3.
    assert -math.log1p(-quiet["value_at_risk"][0]) / math.sqrt(quiet["variance"]) == pytest.approx(2.33, abs=0.3)
    assert first["volatility_quantiles"][1] > 0.06 * math.sqrt(252)


def test_other_models_keep_their_numbers(client):
    asked = {"tickers": IDS, "horizons": [1], "risk_levels": [0.99], "models": [OLD, "hist_12m"]}
    before = forecasts(client, **asked, data_version=1)["forecasts"]
    beside = forecasts(client, **asked | {"models": [OLD, "hist_12m", "auto"]})["forecasts"]
    assert [row for row in beside if row["model"] != "auto"] == before


def test_a_report_raises_its_own_variance_and_no_covariance(client, live):
    matrix = np.array(ok(client.post("/v1/covariances", json={"tickers": IDS, "horizons": [1]}))["covariance"])
    assert matrix[0, 0] == pytest.approx(live[0]["variance"], rel=0.1)
    assert matrix[0, 1:].mean() == pytest.approx(matrix[1, 2:].mean(), rel=0.3)
    assert matrix[1, 2:].mean() / matrix.diagonal()[1:].mean() == pytest.approx(0.5, abs=0.08)
    book = {"positions": {"A": 0.5, "B": 0.5}, "horizons": [1], "risk_levels": [0.99], "tickers": IDS}
    (risk,) = ok(client.post("/v1/risk", json=book))["risk"]
    assert risk["volatility"] == pytest.approx(math.sqrt(252 * matrix[:2, :2].mean()), rel=0.05)
    assert risk["value_at_risk"][0] == pytest.approx(2.5 * math.sqrt(matrix[:2, :2].mean()), rel=0.15)


def test_a_series_gives_what_is_stored_and_the_explanation_multiplies_out(client, live):
    series = [as_series(one, events=DAYS[rows].tolist()) for one, rows in zip(FRAMES, REPORTS.values(), strict=True)]
    rows = forecasts(client, **ASKED | {"tickers": None}, series=series, explain=True)["forecasts"]
    for row in rows:
        told = row.pop("explanation")
        assert told["long_run_variance"] * math.prod(told["factors"].values()) == pytest.approx(row["variance"])
    assert rows == live
    assert "no_explanation" in codes(forecasts(client, tickers=["A"], models=["hist_12m"], explain=True)["warnings"])


def test_a_backtest_stores_the_live_rows(client, live):
    combined = {"models": ["auto", "hist_12m"], "combinations": [{"alias": "mean", "history_start": DAYS[LAST - 30]}]}
    run = backtest(client, **ASKED | combined | {"quantiles": []}, origins="daily", start=DAYS[LAST - 1])
    stored = ok(client.get(f"{run}/forecasts", params={"origin": DAYS[LAST]}))["forecasts"]
    for name in ("variance", "events", "event_factor", "value_at_risk"):
        assert [row[name] for row in stored if row["model"] == "auto"] == [row[name] for row in live]
    lines = table(client, f"{run}/forecasts", origin=DAYS[LAST], symbol="A").query("horizon_end == 1")
    assert lines.events.fillna("").tolist() == [f"{DAYS[LAST + 1]} earnings", "", f"{DAYS[LAST + 1]} earnings"]
    assert 1 < lines.event_factor.iloc[2] <= lines.event_factor.iloc[0]


def test_what_became_known_after_the_origin_changes_nothing(api):
    origin, asked = DAYS[LAST - 3], ASKED | {"tickers": IDS[:3]}

    def answers():
        run = backtest(api, **asked | {"quantiles": []}, origins="daily", start=origin, end=origin)
        rows = ok(api.get(f"{run}/forecasts"))["forecasts"]
        joint = ok(api.post("/v1/covariances", json={"tickers": IDS[:3], "horizons": [5], "as_of": origin}))
        return forecasts(api, **asked, as_of=origin)["forecasts"], rows, joint["covariance"]

    upload(api, *FRAMES[:3])
    send(api, EVENTS[EVENTS.symbol < "C"])
    before = answers()
    late = {"symbol": ["A", "B", "B", "C"], "date": DAYS[[LAST + 3, LAST - 1, LAST - 30, LAST - 1]]}
    assert send(api, pd.DataFrame(late).assign(available_from=DAYS[LAST - 2]))["events_moved"]
    upload(api, *(one.tail(3).assign(implied_volatility=[0.9, 0.0, 25.0]) for one in FRAMES[:3]))
    assert answers() == before
    now = forecasts(api, tickers=["A"], horizons=[5])
    assert now["forecasts"][0]["events"] == [{"date": DAYS[LAST + 3], "kind": "earnings"}]
    assert "screened" in now["forecasts"][0]["flags"]
    assert any("zero or negative" in row["detail"] for row in now["warnings"])


@pytest.mark.parametrize("quarters", [4, 13])
def test_a_calendar_that_has_lapsed_is_warned_of(client, quarters):
    series = as_series(FRAMES[0], events=DAYS[REPORTS["A"][:-quarters]].tolist())
    assert "events_overdue" in codes(forecasts(client, series=[series])["warnings"])


def test_a_calendar_of_past_reports_alone_is_warned_of_when_one_is_due(client):
    def warned(reports):
        return codes(forecasts(client, series=[as_series(FRAMES[0], events=DAYS[reports].tolist())])["warnings"])

    assert "event_due" in warned(REPORTS["A"][REPORTS["A"] <= LAST])
    assert "event_due" not in warned(REPORTS["A"])


def test_a_report_has_at_least_a_normals_loss_at_95(client):
    row = forecasts(client, tickers=IDS, horizons=[1], risk_levels=[0.95])["forecasts"][0]
    assert 1.62 < -math.log1p(-row["value_at_risk"][0]) / math.sqrt(row["variance"]) < 1.8


def test_share_classes_have_one_report_between_them(client):
    other = FRAMES[0].assign(symbol="A2")
    other["return"] += np.random.default_rng(3).normal(0, 0.0005, len(other))
    series = [as_series(one, events=DAYS[REPORTS["A"]].tolist()) for one in (FRAMES[0], other)]
    asked = {"series": [*series, *map(as_series, FRAMES[1:4])], "horizons": [1]}
    matrix = np.array(ok(client.post("/v1/covariances", json=asked))["covariance"])
    assert matrix[0, 1] / math.sqrt(matrix[0, 0] * matrix[1, 1]) > 0.98
    assert np.linalg.eigvalsh(matrix).min() > 0
    (whole,), (halves,) = (
        ok(client.post("/v1/risk", json=asked | {"positions": book}))["risk"]
        for book in ({"A": 1}, {"A": 0.5, "A2": 0.5})
    )
    assert halves["value_at_risk"] == pytest.approx(whole["value_at_risk"], rel=0.03)


@pytest.mark.filterwarnings("ignore::volcast.VolcastWarning")
@pytest.mark.parametrize(
    ("kinds", "common"), [(["earnings"], True), (["cpi"], True), (["cpi", "earnings"], True), (["earnings"], False)]
)
def test_events_on_one_day_are_as_correlated_as_their_past_shows(kinds, common):
    random, rows, ids = np.random.default_rng(5), np.arange(LAST + 1, 30, -21), IDS[:4]
    returns = random.normal(0, 0.01, (LAST + 2, len(ids)))
    returns[rows] += random.choice([-0.04, 0.04], (len(rows), 1 if common else len(ids)))
    dates = [(DAYS[row], name, kind) for kind in kinds for row in rows[:: 1 + 2 * kinds.index(kind)] for name in ids]
    found = volcast.covariance(
        returns=pd.DataFrame(returns, pd.to_datetime(DAYS[: LAST + 2]), ids)[:-1],
        events=pd.DataFrame(dates, columns=["date", "symbol", "kind"]),
        horizons=[1],
    ).correlations.to_numpy()
    assert found[np.triu_indices(len(ids), 1)].mean() == pytest.approx(16 / 17 if common else 0, abs=0.15)
    assert np.linalg.eigvalsh(found).min() > 0


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["halved", "late", "gap"])
def test_a_faulty_vix_that_was_not_asked_for_does_not_pass_for_news(api, fault):
    fear, own = np.random.default_rng(2).normal(0, 1, (2, len(DAYS)))
    vix = 20 * np.exp(pd.Series(fear).ewm(span=40, adjust=False).mean())
    vix[-60:] *= np.linspace(1, 3 if fault == "gap" else 1, 60)
    returns = vix.shift(fill_value=20) / 1600 * (0.8 * own - 0.6 * fear)
    upload(api, pd.DataFrame({"date": DAYS, "symbol": "A", "return": returns}))
    clean = pd.DataFrame({"date": DAYS, "value": vix})
    faulty = {
        "halved": clean.assign(value=vix.where(vix.index < len(vix) - 3, vix / 2)),
        "late": clean[:-4],
        "gap": clean.drop(clean.index[-60:-1]),
    }
    upload_indicator(api, "clean", clean)
    upload_indicator(api, "vix", faulty[fault])
    right, got = (forecasts(api, tickers=["A"], horizons=[1], **named) for named in ({"vix": "clean"}, {}))
    assert not {"late_covariate", "suspect_data"} & set(codes(right["warnings"]))
    assert got["forecasts"][0]["volatility"] == pytest.approx(right["forecasts"][0]["volatility"], rel=0.25)
    assert ("late_covariate" in codes(got["warnings"])) == (fault == "late")
    assert ("suspect_data" in got["forecasts"][0]["flags"]) == (fault == "halved")
    assert ("gaps" in got["forecasts"][0]["flags"]) == (fault == "gap")


@pytest.mark.slow
def test_a_stale_vix_does_not_hide_a_fresh_one_under_the_other_name(api):
    fear, own = np.random.default_rng(2).normal(0, 1, (2, len(DAYS)))
    vix = pd.DataFrame({"date": DAYS, "value": 20 * np.exp(pd.Series(fear).ewm(span=20, adjust=False).mean())})
    upload(api, pd.DataFrame({"date": DAYS, "symbol": "A", "return": (0.8 * own - 0.6 * fear) / 80}))
    asked = {"tickers": ["A"], "horizons": [1]}
    upload_indicator(api, "VIX", vix[:-3])
    upload_indicator(api, "VIXCLS", vix[-5:])
    assert forecasts(api, **asked)["vix"] == "VIX"
    upload_indicator(api, "VIXCLS", vix)
    found = forecasts(api, **asked)
    assert (found["vix"], found["forecasts"]) == ("VIXCLS", forecasts(api, **asked, vix="VIXCLS")["forecasts"])
    assert forecasts(api, **asked, as_of=DAYS[-10])["vix"] == "VIX"
    run = backtest(api, **asked, origins="daily", start=DAYS[-10], end=DAYS[-10])
    assert ok(api.get(run))["vix"] == "VIX"


@pytest.mark.slow
def test_a_stored_vix_is_used_unasked_and_the_answer_says_so(api):
    fear, own = np.random.default_rng(2).normal(0, 1, (2, len(DAYS)))
    vix = 20 * np.exp(pd.Series(fear).ewm(span=20, adjust=False).mean())
    returns = vix.shift(fill_value=20) / 1600 * (0.8 * own - 0.6 * fear)
    frame = pd.DataFrame({"date": DAYS, "symbol": "A", "return": returns})
    upload(api, frame)
    asked = {"tickers": ["A"], "horizons": [1], "models": ["auto", OLD]}
    without = forecasts(api, **asked)
    upload_indicator(api, "vix", pd.DataFrame({"date": DAYS, "value": vix}))
    found = forecasts(api, **asked)
    assert (found["vix"].upper(), "vix" in without) == ("VIX", False)
    assert found["forecasts"][1] == without["forecasts"][1]
    assert found["forecasts"][0] == forecasts(api, **asked, vix="VIX")["forecasts"][0]
    assert forecasts(api, **asked | {"tickers": None}, series=[as_series(frame)])["forecasts"] == found["forecasts"]
    for declined in (forecasts(api, **asked, use_vix=False), forecasts(api, **asked, data_version=1)):
        assert (declined["forecasts"], "vix" in declined) == (without["forecasts"], False)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::volcast.VolcastWarning")
def test_python_and_the_command_line_give_the_routes_numbers(client, live, tmp_path):
    expected, long = [row["variance"] for row in live[::2]], pd.concat(FRAMES)
    wide = {name: long.pivot(index="date", columns="symbol", values=name) for name in ("return", "implied_volatility")}
    dates = {name: pd.to_datetime(DAYS[rows]) for name, rows in REPORTS.items()}
    frames = {"returns": wide["return"], "implied_volatility": wide["implied_volatility"]}
    for given in (frames | {"events": dates}, {"data": long, "events": EVENTS}):
        assert volcast.forecast(**given, horizons=1).variance.tolist() == pytest.approx(expected)
    alone = volcast.forecast(returns=wide["return"].A, events=dates["A"], horizons=1, explain=True)
    assert (alone.events[0], alone.factor_events[0] > 1) == (f"{DAYS[LAST + 1]} earnings", True)

    long.to_csv(tmp_path / "returns.csv", index=False)
    EVENTS.to_csv(tmp_path / "reports.csv", index=False)
    command = f"forecast {tmp_path}/returns.csv --events {tmp_path}/reports.csv --horizon 1 --format csv"
    printed = pd.read_csv(io.StringIO(CliRunner().invoke(app, command.split()).stdout))
    assert printed.variance.tolist() == pytest.approx(expected)
    assert len(volcast.Client("http://localhost", http=client).events(symbol="A")) == len(REPORTS["A"])
    assert DAYS[LAST + 1] in client.get("/pages/assets/A").text


@pytest.mark.slow
def test_a_strategy_counts_events_and_never_waits_for_a_vix_that_it_did_not_name(api):
    upload(api, *FRAMES)
    send(api, EVENTS)
    upload_indicator(api, "VIX", pd.DataFrame({"date": DAYS, "value": 20 + np.sin(np.arange(len(DAYS)))})[: LAST - 1])
    ok(api.put("/v1/universes/all", json={"members": IDS}))
    choices = {"universe": "all", "horizons": [1], "quantiles": [0.95], "risk_levels": [0.99]}
    rule = {"weighting": "minimum_variance"}
    ok(api.put("/v1/strategies/calm", json=choices | {"rule": rule}))
    job = finished(api, api.post("/v1/strategies/calm/rebalances", json={"as_of": DAYS[LAST]}))
    weights = {row["id"]: row["weight"] for row in ok(api.get(job["result"]))["weights"]}
    assert weights.get("A", 0) < 0.02  # Its own variance is 37 times the others'.
    stored = ok(api.get("/v1/strategies/calm/forecasts", params={"origin": DAYS[LAST]}))["forecasts"][0]
    assert stored.items() >= forecasts(api, **choices)["forecasts"][0].items()
    assert stored["events"] == [{"date": DAYS[LAST + 1], "kind": "earnings"}]

    run = backtest(api, **choices | {"horizons": [22]}, start=DAYS[LAST - 100], covariance="auto")
    lines = table(api, f"{run}/forecasts")
    assert (lines.events.notna() == (lines.event_factor > 1)).all() and lines.events.notna().any()
    ok(api.get(f"{run}/portfolios", params=rule))


@pytest.mark.parametrize("holds_reports", [False, True])
def test_a_report_is_taken_out_of_an_implied_volatility_only_if_it_was_in_it(holds_reports):
    # On the day when a report becomes known, neither a market's index nor the firm's own options say anything new.
    rows, frame = REPORTS["A"], FRAMES[0]
    coming = np.isin(np.arange(len(frame))[:, None] + np.arange(1, 16), rows).any(axis=1)
    implied = frame.implied_volatility * np.sqrt(1 + holds_reports * coming * 18 / 21)
    frame = frame.assign(implied_volatility=implied)[: LAST + 1 - 14]
    row = volcast.forecast(data=frame, events=EVENTS[EVENTS.symbol == "A"], horizons=1, explain=True).iloc[0]
    assert row["factor_implied_volatility"] == pytest.approx(1, abs=0.15)


def test_a_report_whose_day_has_no_price_does_not_teach_its_hour():
    # The firm reports after the close, so a row that spans both sessions would pass for a report before the open.
    prices = pd.Series(np.exp(FRAMES[0]["return"].cumsum().to_numpy()), DAYS[: LAST + 1], name="A")
    dates = DAYS[REPORTS["A"] - 1]
    holed = prices.drop(dates[dates < DAYS[LAST]][-5:])
    clean, dirty = (volcast.forecast(prices=one, events=list(dates), horizons=1) for one in (prices, holed))
    assert dirty["volatility"].iloc[0] == pytest.approx(clean["volatility"].iloc[0], rel=0.2)


def doubts(returns=FRAMES[0], dates=REPORTS["A"], origin=LAST, horizons=(1,), **others):
    """A's flags by horizon, and the warnings. It reports on `LAST + 1`, and moves in that session."""
    frame = returns[: origin + 1].drop(columns="implied_volatility", errors="ignore")
    found = volcast.forecast(data=frame, events=list(DAYS[dates]), horizons=list(horizons), **others)
    return [set(own.split(";")) - {""} for own in found["flags"]], set(found.warnings.code)


quiet = pytest.mark.filterwarnings("ignore::volcast.VolcastWarning")


@quiet
@pytest.mark.parametrize("days_before", [-3, -2, -1, 0, 5])
def test_sound_dates_raise_no_doubt_whatever_the_horizon(days_before):
    # Five days before, the report is known but lies beyond the horizon. It is not due within it.
    assert doubts(origin=LAST - 63 - days_before) == ([set()], set())


@quiet
def test_a_days_value_at_risk_does_not_depend_on_the_other_horizons():
    asked = {"data": FRAMES[0][: LAST - 4], "events": list(DAYS[REPORTS["A"]]), "risk_levels": [0.99]}
    alone, beside = (volcast.forecast(**asked, horizons=own)["value_at_risk_0.99"].iloc[0] for own in ([1], [1, 22]))
    assert alone == pytest.approx(beside, rel=0.02)


@quiet
def test_a_report_whose_session_could_not_be_learnt_is_flagged():
    prices = pd.Series(np.exp(FRAMES[0]["return"].cumsum().to_numpy()), DAYS[: LAST + 1], name="A")
    holed = prices.drop(DAYS[REPORTS["A"][REPORTS["A"] < LAST]])
    found = volcast.forecast(prices=holed, events=list(DAYS[REPORTS["A"]]), horizons=[1, 5])
    assert ["gaps" in own for own in found["flags"]] == [True, False]
    assert "event_days_missing" in set(found.warnings.code)
    coming = REPORTS["A"][REPORTS["A"] > LAST - 130]
    assert doubts(dates=coming, horizons=[1, (3, 5)]) == ([{"short_history"}, set()], {"few_past_events"})


@quiet
@pytest.mark.parametrize(
    ("shift", "warning"),
    [
        (1, "event_session_unsure"),  # Every date is a day late.
        (-2, "event_session_unsure"),  # A day early, for a firm that reports after the close.
        (np.where(REPORTS["A"] < LAST - 70, -1, 0), "event_session_unsure"),  # It changed its hour a quarter ago.
        (np.where(REPORTS["A"] < LAST, -20, 0), "events_without_moves"),  # Past dates are the quarters' ends.
    ],
)
def test_dates_that_the_past_moves_contradict_are_flagged_on_the_eve_of_the_move(shift, warning):
    flags, warnings = doubts(dates=REPORTS["A"] + shift)
    assert "suspect_data" in flags[0] and warning in warnings


@quiet
def test_dates_that_are_all_far_from_the_reports_flag_the_eve_of_a_real_one():
    assert doubts(dates=REPORTS["A"][1:] - 20) == ([{"gaps"}], {"events_without_moves"})


def test_past_dates_that_are_sent_again_corrected_teach_as_if_they_had_been_right(api):
    upload(api, FRAMES[0])
    send(api, pd.DataFrame({"date": DAYS[REPORTS["A"] + 1], "symbol": "A"}))
    send(api, EVENTS[EVENTS.symbol == "A"])
    (stored,) = forecasts(api, tickers=["A"], horizons=[1])["forecasts"]
    (right,) = forecasts(api, series=[as_series(FRAMES[0], events=DAYS[REPORTS["A"]].tolist())], horizons=[1])[
        "forecasts"
    ]
    assert (stored["variance"], stored["flags"]) == (pytest.approx(right["variance"], rel=0.02), [])


@quiet
def test_a_report_that_did_not_come_on_its_usual_session_may_come_on_the_next():
    frame = FRAMES[0].assign(**{"return": FRAMES[0]["return"].mask(FRAMES[0].index == LAST, 0.005)})
    assert doubts(frame, REPORTS["A"] - (REPORTS["A"] > LAST)) == ([{"suspect_data"}], {"event_not_seen"})


@quiet
def test_a_report_that_the_dates_skip_is_flagged_in_the_horizons_that_hold_it():
    frame, skipping = FRAMES[0].drop(columns="implied_volatility"), REPORTS["A"][REPORTS["A"] != LAST + 1]
    events = [{"date": day, "available_from": DAYS[0]} for day in DAYS[skipping]]
    for origin, flagged in (LAST, [True, True]), (LAST - 20, [False, True]):
        found = volcast.forecast(data=frame[: origin + 1], events=events, horizons=[1, 66])
        assert ["gaps" in own for own in found["flags"]] == flagged and "event_missing" in set(found.warnings.code)


@quiet
def test_half_yearly_dates_are_flagged_only_if_the_price_moves_between_them():
    between, given = REPORTS["A"][REPORTS["A"] <= LAST + 1][::-2], REPORTS["A"][REPORTS["A"] <= LAST][::-2]
    assert doubts(dates=given) == ([{"gaps"}], {"event_missing"})
    calm = FRAMES[0].assign(**{"return": FRAMES[0]["return"].mask(FRAMES[0].index.isin(between), 0.01)})
    assert doubts(calm, given) == ([set()], set())


@quiet
def test_a_date_that_came_a_week_early_and_moved_nothing_leaves_the_report_awaited():
    assert doubts(dates=REPORTS["A"] - 6 * (REPORTS["A"] == LAST + 1)) == ([{"suspect_data"}], {"event_not_seen"})


@pytest.mark.parametrize("name", ["vix", "implied_volatility"])
def test_a_crash_that_options_did_not_answer_is_flagged(api, name):
    fear, own = np.random.default_rng(2).normal(0, 1, (2, 400))
    fear[-1], own[-1] = 6, 0
    level = 0.2 * np.exp(pd.Series(fear).ewm(span=40, adjust=False).mean())
    frame = pd.DataFrame({"date": DAYS[:400], "symbol": "A", "return": 0.006 * own - 0.008 * fear})
    upload(api, frame)
    mistyped = level.mask(level.index == 399, 0.8 * level[398])
    for values, flagged in (level, False), (mistyped, True), (level.shift().bfill(), True):
        if name == "vix":
            upload_indicator(api, "vix", pd.DataFrame({"date": frame.date, "value": 100 * values}))
        else:
            upload(api, frame.assign(implied_volatility=values))
        found = forecasts(api, tickers=["A"], horizons=[1])
        assert (f"{name}_unmoved" in codes(found["warnings"])) == flagged
        assert ("suspect_data" in found["forecasts"][0]["flags"]) == flagged


def test_a_backtest_says_where_a_calendar_stops(client):
    last = REPORTS["A"][REPORTS["A"] < LAST][-2]
    series = as_series(FRAMES[0], events=DAYS[REPORTS["A"][REPORTS["A"] <= last]].tolist())
    span = {"start": DAYS[last + 40], "end": DAYS[last + 90], "origins": "daily", "refit_every": 50}
    run = backtest(client, series=[series], horizons=[1], **span)
    details = {row["code"]: row["detail"] for row in ok(client.get(run))["warnings"]}
    assert "A (" in details["event_due"] and f"to {DAYS[last + 90]})" in details["events_overdue"]
    flagged = table(client, f"{run}/forecasts").set_index("origin")["flags"].notna()
    assert flagged[DAYS[last + 62] :].all() and not flagged[DAYS[last + 40]]


@quiet
@pytest.mark.parametrize("prices_calm_too", [False, True])
def test_an_implied_volatility_that_halves_for_good_lowers_a_forecast_only_if_prices_bear_it_out(prices_calm_too):
    frame = FRAMES[1].copy()
    frame.loc[LAST - 100 :, ["implied_volatility", "return"] if prices_calm_too else ["implied_volatility"]] /= 2
    found = volcast.forecast(data=frame, horizons=22, explain=True)
    assert ("implied_volatility_shift" in set(found.warnings.code)) != prices_calm_too
    if not prices_calm_too:
        assert "suspect_data" in found["flags"].iloc[0]
        clean = volcast.forecast(data=FRAMES[1], horizons=22)
        assert found["volatility"].iloc[0] == pytest.approx(clean["volatility"].iloc[0], rel=0.08)


@quiet
@pytest.mark.parametrize("fault", ["missing", "flat", "never"])
def test_an_asset_that_falls_back_to_its_closes_is_warned_of(fault):
    frame = simulate(900, 0)[["date", "open", "high", "low", "close"]]
    for name in ("open", "high", "low"):
        frame.loc[0 if fault == "never" else 400 :, name] = np.nan if fault == "missing" else frame.close
    found = volcast.forecast(data=frame.assign(symbol="A"), horizons=1)
    assert found.proxy.iloc[0] == "squared_returns"
    assert ("closes_only" in set(found.warnings.code)) == (fault != "never")
