"""The work that goes on meanwhile: a backtest every few seconds, and a month of data for a scheduled strategy."""

import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from threading import Event, Thread

import exchange_calendars
import httpx
import pandas as pd

from tests.support.data import backtest, ok, simulate, upload
from tests.support.services import api_client

COLUMNS = ["date", "symbol", "return", "rv"]
BACKTEST = {
    "tickers": [f"S{number}" for number in range(20)],
    "models": ["hist_1m", "har"],
    "combinations": [{"alias": "mix"}],
    "origins": "daily",
    "start": "2018-01-01",
}
STRATEGY = {
    "universe": "members",
    "models": ["hist_1m", "har"],
    "combinations": [{"alias": "mix"}],
    "schedule": {"start": "2003-01-01"},
}


class Load:
    """Like a careful client, it sends a request again until it has an answer."""

    def __init__(self, api, webhook, backtest_seconds, month_seconds):
        self._api, self._done, self._webhook = api, Event(), webhook
        self.backtests, self.months, self.server_errors = [], [], []
        frames = [simulate(1000, seed, symbol=name)[COLUMNS] for seed, name in enumerate(BACKTEST["tickers"])]
        with tempfile.TemporaryDirectory() as folder, api_client(Path(folder), embedded_workers=1) as calm:
            upload(calm, *frames)
            self._expected = calm.get(f"{backtest(calm, **BACKTEST)}/forecasts?format=csv").raise_for_status().content
        sessions = exchange_calendars.get_calendar("XNYS", start="2000-01-01").sessions.strftime("%Y-%m-%d")
        members = pd.concat(simulate(5800, seed, "2000-01-03", name)[COLUMNS] for seed, name in enumerate("ABCD"))
        members = members[members.date.isin(sessions)]
        upload(api, *frames, members[members.date < "2003"])
        ok(api.put("/v1/universes/members", json={"members": list("ABCD")}))
        ok(api.put("/v1/strategies/calm", json=STRATEGY | {"webhook": {"url": webhook.url}}))
        later = members[members.date > "2003"]
        self._to_come = (month for _, month in later.groupby(later.date.str[:7]))
        steps = ((self._submit_backtest, backtest_seconds), (self._upload_month, month_seconds))
        self._threads = [Thread(target=self._repeat, args=step, daemon=True) for step in steps]
        for thread in self._threads:
            thread.start()

    def _repeat(self, step, seconds):
        while not self._done.is_set():
            step()
            self._done.wait(seconds)

    def _post(self, path, **request):
        for _ in range(600):
            with suppress(httpx.TransportError):
                response = self._api.post(path, timeout=10, **request)
                if response.status_code < 500:
                    return ok(response)
                self.server_errors += [response.text] if response.status_code != 503 else []
            time.sleep(0.5)
        raise TimeoutError(path)

    def _submit_backtest(self):
        key = {"Idempotency-Key": f"backtest-{len(self.backtests)}"}
        self.backtests.append(self._post("/v1/backtests", json=BACKTEST, headers=key)["id"])

    def _upload_month(self):
        month = next(self._to_come)
        self._post("/v1/market-data", content=month.to_csv(index=False))
        self.months.append(month.date.max())

    def stop(self):
        assert all(thread.is_alive() for thread in self._threads), "the load broke off"
        self._done.set()
        for thread in self._threads:
            thread.join()

    def wrong_backtests(self):
        """Those whose rows are not, byte for byte, the ones of an undisturbed run on SQLite."""
        rows = {job: f"/v1/backtests/{job}/forecasts?format=csv" for job in self.backtests}
        return [job for job, path in rows.items() if self._api.get(path).content != self._expected]

    def wrong_months(self):
        """Those that have no rebalance or several, in the store or as the webhook was told."""
        rows = ok(self._api.get("/v1/strategies/calm/rebalances"))["rebalances"]
        stored = Counter(row["as_of"] for row in rows if row["in_force"])
        told = Counter(day for day, _ in {(notice["as_of"], notice["job_id"]) for notice in self._webhook.notices})
        return [day for day in {*self.months, *stored} if (stored[day], told[day], day in self.months) != (1, 1, True)]
