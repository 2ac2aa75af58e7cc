"""A desk lives through a quarter, a day at a time, on PostgreSQL, Redis and Celery."""

import numpy as np
import pandas as pd
import pytest

from tests.support.cluster import running_cluster
from tests.support.data import backtest, ok, table, upload
from tests.support.desk import PATH, SESSIONS, account, act, closes, published, rows, wealth_in, weights_in
from tests.support.processes import kill, wait_until

DAYS = [day for day in SESSIONS if "2018-12-31" <= day <= "2019-03-29"]
MONTH_ENDS = ["2018-12-31", "2019-01-31", "2019-02-28", "2019-03-29"]
SPLIT, DIVIDEND, WRONG, CORRECTED, MISSED, RESTART = (f"2019-02-{day}" for day in ("01", "06", 12, 14, 20, 25))
DELISTED, RENAMED, COST = "2019-03-08", "2019-03-14", 0.001
CHOICES = {"models": ["auto"], "horizons": [5], "quantiles": [0.1, 0.9], "risk_levels": [0.9]}

# What a share of the first day is worth, with its dividends kept. E's holders get 70% of its last price.
VALUES = closes("ABCDEFGH").loc[: DAYS[-1]]
VALUES.loc[DELISTED:, "E"] = 0.7 * VALUES.E["2019-03-07"]
TRADED = VALUES.copy()
TRADED.loc[SPLIT:, "B"] /= 2
TRADED.loc[DIVIDEND:, "D"] *= 0.98
TRADED.loc[DELISTED:, "E"] = np.nan
RETURNS = np.log(VALUES.where(TRADED.notna())).diff()


def feed(days):
    """Raw closes. Only D, which pays a dividend, comes with its total return."""
    table = rows(TRADED.loc[days])
    table["return"] = table.date.map(RETURNS.D).where(table.symbol == "D")
    table.loc[(table.symbol == "C") & (table.date == WRONG), "close"] *= 1.04
    return table.assign(symbol=table.symbol.mask((table.symbol == "F") & (table.date >= RENAMED), "NEW"))


class Broker:
    """Fills orders at the day's close, and checks them."""

    def __init__(self):
        self.shares, self.cash = pd.Series(0.0, VALUES.columns), 5e6

    def trade(self, api, day, weights):
        held = self.shares.rename({"F": "NEW"} if day >= RENAMED else {})
        body = {"positions": held[held != 0].to_dict(), "cash": self.cash, "lot_size": 100, "positions_as_of": day}
        price, self.shares = TRADED.loc[day].fillna(0.0), self.shares.copy()
        if day == "2019-01-31":  # The orders are filled after B has split.
            price["B"], self.shares["B"] = price.B / 2, self.shares.B * 2
        for order in ok(api.post(f"{PATH}/orders", json=body))["orders"]:
            symbol, shares = order["id"].replace("NEW", "F"), order["shares"] * (1 if order["side"] == "buy" else -1)
            self.shares[symbol] += shares
            self.cash -= shares * price[symbol] + COST * abs(shares) * price[symbol]
        wanted = weights.reindex(price.index, fill_value=0) * (self.cash + self.shares @ price) / price
        assert self.cash >= 0
        assert ((self.shares - wanted.fillna(0)).abs() < 100).all()


def live(api, restart):
    """Gives what was published on each day, as it was read on that day."""
    upload(api, feed(SESSIONS[: SESSIONS.index(DAYS[0])]))
    ok(api.put("/v1/universes/u", json={"members": list(VALUES)}))
    schedule = {"frequency": "monthly", "start": DAYS[0], "daily_forecasts": True}
    ok(
        api.put(
            PATH, json={"universe": "u", **CHOICES, "rule": {"keep": 1}, "cost_bps": 1e4 * COST, "schedule": schedule}
        )
    )
    broker, targets, forecasts, risks = Broker(), {}, [], {}
    for day in (day for day in DAYS if day != MISSED):
        if day == "2019-01-31":
            act(api, "B", "split", SPLIT, ratio=2)
        elif day == CORRECTED:
            upload(api, rows(TRADED.loc[[WRONG], ["C"]]), mode="correct")
        elif day == RESTART:
            restart()
        elif day == DELISTED:
            act(api, "E", "delisting", day, **{"return": -0.3})
            broker.cash, broker.shares["E"] = broker.cash + broker.shares.E * VALUES.E[day], 0.0
        elif day == RENAMED:
            act(api, "F", "ticker_change", day, new_symbol="NEW")
        upload(api, feed(arriving := [MISSED, day] if DAYS[DAYS.index(day) - 1] == MISSED else [day]))
        for each in arriving:
            wait_until(
                lambda on=each: api.get(f"{PATH}/risk", params={"as_of": on}).json().get("as_of") == on, 120, 0.1
            )
            risks[each] = ok(api.get(f"{PATH}/risk", params={"as_of": each}))
            forecasts.append(table(api, f"{PATH}/forecasts", as_of=each).query("origin == as_of"))
        if day in MONTH_ENDS:
            targets[day] = weights_in(ok(api.get(f"{PATH}/weights"))).rename({"NEW": "F"})
            broker.trade(api, day, targets[day])
    return targets, pd.concat(forecasts).replace({"id": {"NEW": "F"}}), risks


def check_against_the_prices(record, targets, forecasts, risks):
    wealth, gross = account(VALUES, targets, COST), account(VALUES, targets).pct_change().dropna()
    pd.testing.assert_series_equal(wealth_in(record), wealth, rtol=1e-10)
    predicted = pd.Series({day: risk["risk"]["horizons"][-1]["volatility"] for day, risk in risks.items()})
    expected = {
        "net_return": wealth.iloc[-1] - 1,
        "volatility": gross.std() * 252**0.5,
        "predicted_volatility": (predicted.iloc[:-1] ** 2).mean() ** 0.5,
        "max_drawdown": (1 - wealth / wealth.cummax()).max(),
    }
    assert {name: record["returns"][name] for name in expected} == pytest.approx(expected, rel=1e-9)

    for row, (place, days) in zip(record["risk"], enumerate((1, 5)), strict=True):
        limits = pd.Series({day: risk["risk"]["horizons"][place]["value_at_risk"][0] for day, risk in risks.items()})
        held = pd.DataFrame({day: weights_in(risk).rename({"NEW": "F"}) for day, risk in risks.items()}).T.fillna(0)
        losses = -(held * (VALUES.shift(-days) / VALUES - 1)).loc[DAYS[:-days]].sum(axis=1)
        assert (row["horizon_end"], row["observations"]) == (days, len(DAYS) - days)
        assert row["breach_dates"] == losses.index[losses > limits[losses.index]].tolist() != []

    def wide(column):
        return forecasts.pivot(index="as_of", columns="id", values=column)

    def mean_loss(forecast):
        ratio = (realized / forecast).loc[DAYS].where(wide("variance").notna())
        return (ratio - np.log(ratio) - 1).mean(axis=1).mean()

    realized, (scored,) = (RETURNS**2).rolling(5).mean().shift(-5), record["forecasts"]
    benchmark, mistaken = (RETURNS**2).rolling(252).mean(), VALUES.C.mask(VALUES.index == WRONG, 1.04 * VALUES.C)
    benchmark.loc[WRONG:"2019-02-13", "C"] = (np.log(mistaken).diff() ** 2).rolling(252).mean()
    assert scored["mean_loss"] == pytest.approx(mean_loss(wide("variance")), rel=1e-9)
    assert scored["benchmark_loss"] == pytest.approx(mean_loss(benchmark), rel=1e-9)
    seen = np.sqrt(252 * realized.loc[DAYS])
    inside = (wide("volatility_quantile_0.1") <= seen) & (seen <= wide("volatility_quantile_0.9"))
    assert scored["intervals"][0]["coverage"] == pytest.approx(inside.sum().sum() / seen.count().sum())


def check_against_backtests(api, record):
    """January is clean, so a backtest on today's data sees what the strategy saw."""
    request = {"universe": "u", **CHOICES, "models": ["hist_12m", "auto"], "start": DAYS[0], "min_observations": 0}
    monthly = backtest(api, **request, end=MONTH_ENDS[1])
    months = table(api, f"{monthly}/portfolios/returns", keep=1, cost_bps=1e4 * COST).query("model == 'auto'")
    months = months.rename(columns={"return": "gross_return"})
    for field in ("gross_return", "net_return", "turnover"):
        assert record["periods"][0][field] == pytest.approx(months[field].iloc[0], rel=1e-9)
    evaluation = ok(api.get(f"{backtest(api, **request, end='2019-01-24', origins='daily')}/evaluation"))
    (scored,) = ok(api.get(f"{PATH}/performance", params={"end": "2019-01-31"}))["forecasts"]
    league, bands, risk = (
        next(row for row in evaluation[name] if row["model"] == "auto") for name in ("results", "distributions", "risk")
    )
    assert (scored["mean_loss"], scored["loss_ratio"]) == pytest.approx((league["mean_loss"], league["loss_ratio"]))
    assert (scored["intervals"][0]["rate"], scored["value_at_risk"][0]["rate"]) == (
        bands["intervals"][0]["rate"],
        risk["rate"],
    )


@pytest.mark.slow
def test_a_quarter_at_a_desk():
    with running_cluster(schedule_seconds=0.3, lease_seconds=4) as cluster:

        def restart():
            for command, words in (("worker", ("--concurrency", 1)), ("scheduler", ())):
                kill(cluster.processes[command])
                cluster.start(command, *words)

        for words in (("worker", "--concurrency", 1), ("scheduler",), ("scheduler",)):
            cluster.start(*words)
        api, seen = cluster.api, live(cluster.api, restart)
        assert (published(api), published(api, "daily-runs")) == (MONTH_ENDS, [d for d in DAYS if d not in MONTH_ENDS])
        assert [job["status"] for job in ok(api.get("/v1/jobs"))["jobs"]] == ["succeeded"] * len(DAYS)
        check_against_the_prices(record := ok(api.get(f"{PATH}/performance")), *seen)
        check_against_backtests(api, record)
        wait_until(lambda: ok(api.get(PATH))["review"] == record["review"])
