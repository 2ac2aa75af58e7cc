"""Changes of every kind in a random order, against a model of the store that is plain dictionaries."""

import random
from copy import deepcopy
from dataclasses import dataclass, field
from itertools import count

import numpy as np
import pandas as pd
import pytest

from tests.support.data import ok, refused

DATES = pd.bdate_range("2020-01-01", periods=40).strftime("%Y-%m-%d").tolist()
PRICES = dict(zip(DATES, 50 * np.exp(np.random.default_rng(0).normal(0, 0.01, 40).cumsum()), strict=True))


@dataclass
class State:
    assets: dict = field(default_factory=dict)
    """By symbol, then by date and column."""
    members: set = field(default_factory=set)
    macro: dict = field(default_factory=dict)
    renames: list = field(default_factory=list)


def closes(cells):
    return sorted(day for day, column in cells if column == "close")


def rescaled(old, new):
    first = sorted(set(closes(old)) & set(closes(new)))[:2]
    return len(first) == 2 and all(old[day, "close"] != new[day, "close"] for day in first)


def on_todays_base(old, new, now):
    """A price that has only moved with the one before it is still the version's own."""
    old, new, factor = dict(old), dict(new), 1
    for key in ((day, "close") for day in closes(now)):
        if key in new and old.get(key) == new[key]:
            factor = now[key] / new[key]
        elif abs(factor - 1) > 1e-5 and key in old and now[key] == pytest.approx(old[key] * factor, rel=1e-11):
            old[key] = now[key]
        elif abs(factor - 1) > 1e-5 and key in new and now[key] == pytest.approx(new[key] * factor, rel=1e-11):
            old |= {key: old[key] * factor} if key in old else {}
            new[key] = now[key]
    return old, new


def undo(before, after, now, group=lambda key: key):
    """What is left, and whether a later value stood in the way."""
    pending = [key for key in {*before, *after} if before.get(key) not in (after.get(key), now.get(key))]
    clashes = {group(key) for key in pending if now.get(key) != after.get(key)}
    if now not in (before, after) and not (after and now):
        return now, bool(now or before)
    undone = now | {key: before.get(key) for key in pending if group(key) not in clashes}
    return {key: value for key, value in undone.items() if value is not None}, bool(clashes)


class Machine:
    def __init__(self, client, seed):
        self.client, self.random, self.history = client, random.Random(seed), [State()]
        self.names = (f"S{number}" for number in count())
        self.outcomes = set()

    def step(self):
        self.state = deepcopy(self.history[-1])
        steps = [self.upload] * 4 + [self.revert] * 5 + [self.upload_and_revert, self.put_universe, self.put_macro]
        steps += [self.restate, self.split, self.rename, self.delete_days, self.delete_days, self.delete]
        self.random.choice(steps if self.priced() else [self.upload])()

    def priced(self):
        return sorted(symbol for symbol, cells in self.state.assets.items() if len(closes(cells)) > 3)

    def commit(self, response):
        self.state.assets = {symbol: cells for symbol, cells in self.state.assets.items() if cells}
        if self.state != self.history[-1]:
            self.history.append(deepcopy(self.state))
        version = len(self.history) - 1
        assert ok(response)["data_version"] == version
        self.check(version)

    def span(self):
        start = self.random.randrange(len(DATES))
        return DATES[start : start + self.random.choice([1, 1, 2, 5, 40])]

    def send(self, cells, mode):
        rows = {}
        for (symbol, day, column), value in cells.items():
            self.state.assets.setdefault(symbol, {})[day, column] = value
            rows.setdefault((symbol, day), {"symbol": symbol, "date": day})[column] = value
        self.commit(self.client.post(f"/v1/market-data?mode={mode}&allow_gap=true", json=list(rows.values())))

    def upload(self):
        symbols, cells = self.priced(), {}
        for symbol in (
            self.random.sample(symbols, self.random.randint(1, 2)) if len(symbols) > 2 else [next(self.names)]
        ):
            for day in self.span() if symbol in symbols else DATES[:30]:
                cells[symbol, day, "close"] = PRICES[day] * self.random.uniform(0.97, 1.03)
                if self.random.random() < 0.3:
                    cells[symbol, day, "volume"] = float(self.random.randrange(1, 10**6))
        self.send(cells, "correct")

    def restate(self):
        symbol, factor = self.random.choice(self.priced()), self.random.uniform(0.9, 0.99)
        cells = self.state.assets[symbol]
        for day in closes(cells):
            cells[day, "close"] *= factor
        self.send({(symbol, day, "close"): cells[day, "close"] for day in closes(cells)[-3:]}, "restate")

    def act(self, symbol, **action):
        self.commit(self.client.post(f"/v1/assets/{symbol}/actions", json=action))

    def split(self):
        symbol = self.random.choice(self.priced())
        day = self.random.choice(closes(self.state.assets[symbol]))
        self.state.assets[symbol][day, "split"] = 10.0
        self.act(symbol, kind="split", date=day, ratio=10)

    def rename(self):
        old, new, state = self.random.choice(self.priced()), next(self.names), self.state
        state.assets[new] = state.assets.pop(old)
        state.members = {new if symbol == old else symbol for symbol in state.members}
        state.renames.append((old, new))
        self.act(old, kind="ticker_change", date=DATES[-1], new_symbol=new)

    def delete_days(self):
        symbol, days = self.random.choice(self.priced()), self.span()
        self.state.assets[symbol] = {
            key: value for key, value in self.state.assets[symbol].items() if key[0] not in days
        }
        self.commit(self.client.delete(f"/v1/assets/{symbol}/data", params={"start": days[0], "end": days[-1]}))

    def delete(self):
        del self.state.assets[symbol := self.random.choice(self.priced())]
        self.commit(self.client.delete(f"/v1/assets/{symbol}"))

    def put_universe(self):
        members = set(self.random.sample(self.priced(), self.random.randint(1, len(self.priced()))))
        if members != self.state.members:
            self.state.members = members
            self.commit(self.client.put("/v1/universes/u", json={"members": sorted(members)}))

    def put_macro(self):
        values = {day: self.random.random() for day in self.span()[:5]}
        self.state.macro |= values
        rows = [{"date": day, "value": value} for day, value in values.items()]
        self.commit(self.client.post("/v1/indicators/M?frequency=daily", json=rows))

    def revert(self, version=None):
        latest = len(self.history) - 1
        version = version or self.random.randint(self.random.choice([1, max(latest - 4, 1)]), latest)
        force = self.random.random() < 0.3
        before, after, state = self.history[version - 1], self.history[version], self.state
        since = [rename for rename in state.renames if rename not in after.renames]

        def today(symbol):
            for old, new in since:
                symbol = new if symbol == old else symbol
            return symbol

        made = [pair for pair in after.renames if pair not in before.renames and pair in state.renames]
        unmade = [pair for pair in before.renames if pair not in after.renames and pair not in state.renames]
        blocked = any(today(symbol) != symbol for pair in made + unmade for symbol in pair)
        state.renames = [pair for pair in state.renames if pair not in made] + unmade
        clashes, rebased = [], False
        for symbol in sorted({*before.assets, *after.assets}):
            old, new, now = (
                before.assets.get(symbol, {}),
                after.assets.get(symbol, {}),
                state.assets.get(today(symbol), {}),
            )
            if old != new:
                state.assets[today(symbol)], clash = undo(*on_todays_base(old, new, now), now, lambda key: key[0])
                clashes.append(clash)
                rebased |= now not in (old, new) and (rescaled(old, new) or rescaled(new, now))
        if before.macro != after.macro:
            state.macro, clash = undo(before.macro, after.macro, state.macro)
            clashes.append(clash)
        if before.members != after.members:
            old, new = ({today(symbol): True for symbol in each.members} for each in (before, after))
            now = dict.fromkeys(state.members, True)
            members, clash = undo(old, new, now) if (old and now) or now in (old, new) else (now, True)
            state.members = set(members)
            clashes.append(clash)

        # Whether prices on two bases would meet is left to the service, which must then change nothing.
        force = force and not rebased
        response = self.client.post(f"/v1/changes/{version}/revert", json={"force": force})
        if blocked or (any(clashes) and not force) or (rebased and "adjustment base" in response.text):
            refused(response, "revert_conflict", status=409)
            self.outcomes.add("refused")
            self.check(latest)
        else:
            self.outcomes.add("forced" if any(clashes) else "latest" if version == latest else "earlier")
            self.commit(response)

    def answers(self):
        symbols = sorted(self.history[-1].assets)
        request = {"tickers": symbols, "models": ["hist_1m"], "min_observations": 0}
        found = [
            self.client.post("/v1/forecasts", json=request),
            *(self.client.get(f"/v1/assets/{s}") for s in symbols),
        ]
        return [response.json() | {"data_version": None} for response in found]

    def upload_and_revert(self):
        before = self.answers()
        self.upload()
        self.answers()  # So that every cache holds what must not come back.
        self.revert(len(self.history) - 1)
        assert self.answers() == before

    def check(self, version):
        state, pinned = self.history[version], {"data_version": version}
        listed = ok(self.client.get("/v1/assets", params=pinned))["assets"]
        rows = {symbol: len({day for day, _ in cells}) for symbol, cells in state.assets.items()}
        assert {asset["symbol"]: asset["rows"] for asset in listed} == rows
        for symbol, cells in state.assets.items():
            read = ok(self.client.get(f"/v1/assets/{symbol}/data", params=pinned))["rows"]
            found = {(row["date"], name): row[name] for row in read for name in row if name != "date" and row[name]}
            assert found == pytest.approx(cells, rel=1e-13)
        members = self.client.get("/v1/universes/u", params=pinned).json().get("members", [])
        assert {member["symbol"] for member in members} == state.members
        macro = self.client.get("/v1/indicators/M", params=pinned).json().get("observations", [])
        assert {row["date"]: row["value"] for row in macro} == state.macro


def run(client, seed, steps):
    machine = Machine(client, seed)
    for _ in range(steps):
        machine.step()
    for version in range(len(machine.history)):
        machine.check(version)
    return machine.outcomes


def test_every_version_reads_as_the_model_has_it(api):
    assert run(api, 0, 40) >= {"latest", "earlier", "refused"}


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 3])
def test_every_version_reads_as_the_model_has_it_in_long_runs(store, seed):
    assert run(store, seed, 150) == {"latest", "earlier", "refused", "forced"}
