"""The demo's strategy and backtest, which are made in the background so that no request waits for them."""

import logging
from collections.abc import Iterator
from datetime import date
from threading import Event

from volcast.core.base.calendar import to_date, to_day
from volcast.core.base.errors import VolcastError
from volcast.ingest.common.exchanges import sessions_between
from volcast.operations.backtests.request import BacktestRequest
from volcast.operations.backtests.run import submit_backtest
from volcast.operations.common.service import Service
from volcast.operations.data.merging import DEMO
from volcast.operations.jobs.queue import JobAnswer, get_job
from volcast.operations.jobs.worker import run_next_chunk
from volcast.operations.strategies.daily import submit_daily_run
from volcast.operations.strategies.definition import Strategy
from volcast.operations.strategies.manage import put_strategy
from volcast.operations.strategies.rebalance import RebalanceRequest, submit_rebalance
from volcast.store.daily_runs import PUBLISHED, find_daily_runs
from volcast.store.job_tables import strategies
from volcast.store.jobs import ACTIVE
from volcast.store.market import symbols_from
from volcast.store.strategies import find_strategies
from volcast.store.universes import read_universe
from volcast.store.versions import Author, acting_as, latest_version

_FIRST_DAY, _LAST_DAY = date(2022, 8, 31), date(2022, 12, 28)
# It has no schedule, which would wait for ever for the days after the demo's last. Its model is a quick one.
_STRATEGY = {
    "universe": DEMO,
    "models": ["gjr_garch"],
    "horizons": [10],
    "quantiles": [0.05, 0.95],
    "risk_levels": [0.99],
    "rule": {"keep": 0.5},
    "cost_bps": 5,
}
_BACKTEST = {
    "universe": DEMO,
    "models": ["hist_12m", "hist_1m", "gjr_garch"],
    "start": "2013-01-01",
    "risk_levels": [0.99],
}
_log = logging.getLogger(__name__)


def run_demo_strategy(service: Service, stopping: Event, first_day: date = _FIRST_DAY) -> None:
    """A job at a time, from wherever an earlier start left off, for as long as the data and strategy are the demo's."""
    try:
        with acting_as(Author("demo")):
            for job in _jobs(service, first_day):
                while get_job(service, job["id"])["status"] in ACTIVE and not stopping.is_set():
                    if not run_next_chunk(service, job["id"]):
                        stopping.wait(0.02)
                if stopping.is_set():
                    return
    except VolcastError as error:
        _log.warning("The demo's strategy is not complete: %s", error)


def _jobs(service: Service, first_day: date) -> Iterator[JobAnswer]:
    strategy = Strategy.model_validate(_STRATEGY)
    if not _is_the_demos(service, strategy, may_be_absent=True):
        return
    put_strategy(service, DEMO, strategy)
    with service.database.read() as connection:
        done = max((run.as_of for run in find_daily_runs(connection, DEMO.upper(), PUBLISHED, limit=1)), default=None)
    days = [to_date(day) for day in sessions_between(to_day(first_day) - 1, to_day(_LAST_DAY))]
    for day, following in zip(days, [*days[1:], _LAST_DAY], strict=True):
        if not done or day > done:
            if not _is_the_demos(service, strategy):
                return
            submit = submit_rebalance if day.month != following.month else submit_daily_run
            yield submit(service, DEMO, RebalanceRequest(as_of=day))
    if done != _LAST_DAY:
        yield submit_backtest(service, BacktestRequest.model_validate(_BACKTEST), None)


def _is_the_demos(service: Service, strategy: Strategy, may_be_absent: bool = False) -> bool:
    with service.database.read() as connection:
        universe = read_universe(connection, DEMO, version := latest_version(connection))
        untouched = universe and {m["symbol"] for m in universe.members} <= symbols_from(connection, DEMO, version)
        found = [row.definition for row in find_strategies(connection, strategies.c.key == DEMO.upper())]
    return bool(untouched) and (found == [strategy.model_dump(mode="json")] or (may_be_absent and not found))
