"""The same calls on a server, and what only a server has: stored data, jobs and strategies."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Self, Unpack

import httpx
import pandas as pd

from volcast.core.base.errors import InputError, Notice, TooLargeError
from volcast.operations.backtests.request import BacktestRequest
from volcast.operations.common.answers import AnyAnswer
from volcast.operations.common.schemas import Json, warning_rows
from volcast.operations.jobs.computation import Computation
from volcast.python.backtests import Backtest
from volcast.python.bodies import STORED_SERIES, plain, plain_body, study_body, take_data
from volcast.python.calls import Calls, by_keyword
from volcast.python.connection import Connection, segment
from volcast.python.events import Events, events_file
from volcast.python.frames import read_assets, refuse_percent
from volcast.python.ids import id_of, named_id
from volcast.python.jobs import Job
from volcast.python.keywords import BacktestKeywords, Series, StrategyKeywords
from volcast.python.notices import FailureWarning, VolcastWarning, warn_of
from volcast.python.results import frame_of
from volcast.python.strategy import Strategy
from volcast.python.tables import Table, assets_file, file_of


class Client(Calls):
    """A Volcast server, with the calls of `volcast` itself. They also take stored `tickers` or a `universe`.

    `timeout` is in seconds, for one request; what is too slow for one becomes a job, which is waited for. A request
    that fails for a passing cause is sent again up to `retries` times, where that cannot do anything twice. `http` is
    an `httpx.Client` to use, for certificates or a proxy.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        key: str | None = None,
        *,
        timeout: float = 300,
        retries: int = 4,
        http: httpx.Client | None = None,
    ) -> None:
        self._server = Connection(url, key, timeout, retries, http)

    def upload(self, data: Table | None = None, **keywords: Any) -> Json:
        """Stores daily data: a file's path or a long table, or else `prices`, `returns` and `rv` as `forecast` does.

        The other keywords are the options of POST /v1/market-data, such as `units`, `symbol`, `mode` and `dry_run`.
        """
        keywords["data"], notices = data, list[Notice]()
        frames, table = take_data(keywords)
        if table is not None:
            return self._upload("POST", "/v1/market-data", file_of(table), keywords)
        if not frames:
            raise InputError("invalid_request", "Give the data as `prices`, `returns`, `rv` or `data`.")
        assets = read_assets(frames, notices)
        refuse_percent(assets, keywords.get("units"))
        symbol = keywords.pop("symbol", None)
        content = assets_file(assets, None if symbol is None else id_of(symbol))
        return self._upload("POST", "/v1/market-data", (content, None), keywords, notices)

    def upload_intraday(self, data: Table, **options: Any) -> Json:
        """Stores each day's realized measures, from bars or trades, with the options of POST /v1/intraday."""
        return self._upload("POST", "/v1/intraday", file_of(data, daily=False), options)

    def upload_indicator(self, name: str, data: Table | Series, **options: Any) -> Json:
        """Stores a series such as the VIX. For one that is published late, give `publication_lag_days`."""
        table = data.to_frame("value") if isinstance(data, pd.Series) else data
        return self._upload("POST", f"/v1/indicators/{segment(name)}", file_of(table), options)

    def upload_events(self, events: Events, **options: Any) -> Json:
        """Stores earnings dates or other events, given as to `forecast`, with the options of POST /v1/events."""
        return self._upload("POST", "/v1/events", events_file(events), options)

    def events(self, **query: Any) -> pd.DataFrame:
        """The stored events: of one `symbol`, from `start` to `end`, or as they were expected `as_of` a day."""
        return frame_of(self._server.every("/v1/events", "events", plain(query)))

    def put_universe(self, name: str, members: Table | Iterable[str | Mapping[str, Any]], **options: Any) -> Json:
        """Makes or replaces a universe: symbols, or a table or file with `symbol` and `start`, `end` and `sector`."""
        path = f"/v1/universes/{segment(name)}"
        if isinstance(members, pd.DataFrame | str) or not isinstance(members, Iterable):
            return self._upload("PUT", path, file_of(members, "members"), options)
        named = [one if isinstance(one, Mapping) else named_id(one, "`members`") for one in members]
        return _told(self._server.json("PUT", path, plain(options), json={"members": plain(named)}))

    def assets(self) -> pd.DataFrame:
        """The stored symbols and what they cover."""
        return frame_of(self._server.every("/v1/assets", "assets"))

    def history(self, symbol: str, **query: Any) -> pd.DataFrame:
        """A stored symbol's rows by date, from `start` to `end`, now or at an earlier `data_version`."""
        rows = self._server.every(f"/v1/assets/{segment(id_of(symbol))}/data", "rows", plain(query))
        return frame_of(rows, () if rows else ("date",)).set_index("date")

    @by_keyword
    def start_backtest(self, **keywords: Unpack[BacktestKeywords]) -> Job[Backtest]:
        """As `backtest`, without waiting."""
        return self._start_backtest(*study_body(BacktestRequest, keywords))

    def job(self, id: str) -> Job[Any]:
        """A job that was started earlier. Its result is a `Backtest`, or for the other kinds the route's JSON."""
        state = self._server.json("GET", f"/v1/jobs/{segment(id)}")
        is_backtest = state["kind"] == "backtest"
        return self._server.job(state, self._open if is_backtest else lambda job: _told(self._server.result(job)))

    def jobs(self, status: str | None = None) -> pd.DataFrame:
        """Newest first."""
        return frame_of(self._server.every("/v1/jobs", "jobs", {"status": status}))

    def put_strategy(self, name: str, **keywords: Unpack[StrategyKeywords]) -> Strategy:
        """Makes a strategy on a stored `universe`, or replaces its definition. What it has published stays."""
        from volcast.operations.strategies.definition import Strategy as Definition

        body = _without_series(dict(keywords))
        self._server.json("PUT", f"/v1/strategies/{segment(name)}", json=plain_body(Definition, body), repeatable=True)
        return Strategy(self._server, name)

    def strategy(self, name: str) -> Strategy:
        """Raises `NotFoundError` if there is none of that name."""
        return Strategy(self._server, self._server.json("GET", f"/v1/strategies/{segment(name)}")["name"])

    def strategies(self) -> pd.DataFrame:
        """Every strategy, with its last rebalance and what its schedule is waiting for."""
        columns = ("name", "universe", "last_rebalance", "schedule_state")
        return frame_of(self._server.every("/v1/strategies", "strategies"), columns)

    def request(self, method: str, path: str, json: Mapping[str, Any] | None = None, **query: Any) -> Json:
        """Any other route that answers with JSON, with this client's key, errors and warnings."""
        return _told(self._server.json(method.upper(), "/" + path.lstrip("/"), plain(query), json=plain(json)))

    def close(self) -> None:
        self._server.http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Client of {self._server.address}>"

    def _compute(self, path: str, computation: Computation[Any, Any], body: Json) -> Json:
        try:
            return self._server.json("POST", f"/v1/{path}", json=_without_series(body), repeatable=True)
        except TooLargeError as error:
            if error.code != "too_slow":
                raise
        return self._server.start(f"/v1/{path}", body, self._server.result).result()

    def _backtest(self, body: Json, notices: Sequence[Notice], progress: bool | None) -> Backtest:
        job = self._start_backtest(body, notices)
        try:
            return job.result(progress=progress)
        except BaseException as error:  # An interrupt or an outage must not lose the work.
            if not isinstance(error, InputError):
                error.add_note(f"The backtest is client.job({job.id!r}), which has `result()` and `cancel()`.")
            raise

    def _start_backtest(self, body: Json, notices: Sequence[Notice]) -> Job[Backtest]:
        return self._server.start("/v1/backtests", _without_series(body), partial(self._open, notices=notices))

    def _open(self, job: AnyAnswer, notices: Sequence[Notice] = ()) -> Backtest:
        from volcast.operations.evaluation.portfolios.options import PortfolioChoices

        address, solved = f"/v1/backtests/{job['id']}", dict[str, str]()

        def read(path: str, query: Json) -> bytes:
            """Portfolios that are too slow for one request are solved by a job, once for all their tables."""
            choices = {name: query[name] for name in PortfolioChoices.model_fields if name in query}
            has_portfolios, key = path.startswith(("/portfolios", "/report")), repr(choices)
            if not (has_portfolios and key in solved):
                try:
                    return self._server.send("GET", address + path, query).content
                except TooLargeError as error:
                    if error.code != "too_slow" or not has_portfolios:
                        raise
                solved[key] = self._server.start(f"{address}/portfolios", choices, lambda done: done["id"]).result()
            return self._server.send("GET", address + path, query | {"job": solved[key]}).content

        return Backtest._read_from(read, notices)

    def _catalogue(self) -> Json:
        return self._server.json("GET", "/v1/models")

    def _upload(
        self, method: str, path: str, file: tuple[bytes, str | None], options: Json, notices: Sequence[Notice] = ()
    ) -> Json:
        content, name = file
        sent = {"files": {"file": (name, content)}} if name else {"content": content}
        answer = self._server.json(method, path, plain(options), **sent)
        told = {row["code"] for row in answer["warnings"]} & {
            "early_returns",
            "lost_returns",
        }  # Said once.
        own = warning_rows([notice for notice in notices if notice.code not in told])
        return _told(answer | {"warnings": own + answer["warnings"]})


def _without_series(body: Json) -> Json:
    for name in STORED_SERIES:
        if not isinstance(body.get(name), str | None):
            raise InputError("invalid_request", f"On a server, `{name}` is a stored name. Upload the values first.")
    return body


def _told(answer: Json) -> Json:
    for table in ("failures", "skipped"):
        warn_of(answer.get(table) or (), FailureWarning, table)
    warn_of(answer.get("warnings") or (), VolcastWarning, "warnings")
    return answer
