"""The calls in this process. They open no server and none of the user's databases."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from threading import Event
from typing import Any

import orjson
import pandas as pd

from volcast.core.base.errors import InputError, Notice
from volcast.operations.backtests.request import BacktestRequest
from volcast.operations.common.answers import dumps
from volcast.operations.common.schemas import Json, warning_rows
from volcast.operations.common.service import Service
from volcast.operations.forecasting.array_lists import validated_series
from volcast.operations.forecasting.catalogue import catalogue
from volcast.operations.jobs.computation import Computation
from volcast.operations.runtime.standalone import ScratchService, announcing_compilation, without_store
from volcast.python.backtests import Backtest
from volcast.python.bodies import STORED_SERIES, explained
from volcast.python.calls import Calls
from volcast.python.frames import as_pandas, read_assets
from volcast.python.jobs import Job
from volcast.python.tables import assets_file, file_of, refuse_fields
from volcast.settings import usable_cores

_NEEDS_A_SERVER = ("tickers", "universe", "data_version")


class _Local(Calls):
    @cached_property
    def _storeless(self) -> Service:
        return without_store({})

    def _compute(self, path: str, computation: Computation[Any, Any], body: Json) -> Json:
        _refuse_stored(body, needs_data="series" in computation.request.model_fields)
        with announcing_compilation(), explained():
            service, notices = self._storeless, list[Notice]()
            if any(body.get(name) is not None for name in STORED_SERIES):
                body, notices = _with_stored_series(service := ScratchService(), body)
            if isinstance(series := body.get("series"), list):
                body = body | {"series": list(map(validated_series, series))}
            answer: Json = orjson.loads(dumps(computation.run(service, computation.request.model_validate(body), None)))
        return answer | {"warnings": warning_rows(notices) + answer["warnings"], "data_version": None}

    def _backtest(self, body: Json, notices: Sequence[Notice], progress: bool | None) -> Backtest:
        from volcast.operations.backtests.run import submit_backtest
        from volcast.operations.backtests.summary import open_backtest
        from volcast.operations.jobs.queue import cancel_job, get_job
        from volcast.operations.jobs.worker import run_next_chunk
        from volcast.python.local_backtests import reader

        _refuse_stored(body, needs_data=True)
        with announcing_compilation(), explained():
            body, found = _with_stored_series(service := ScratchService(), body)
            request = BacktestRequest.model_validate(body)
            job, ended = submit_backtest(service, request), Event()

            def work() -> None:
                while not ended.is_set():
                    if not run_next_chunk(service):
                        ended.wait(0.05)

            def ask(_: str) -> Any:
                for worker in filter(lambda one: one.done(), workers):
                    worker.result()  # One that died, as of a full disk, must not leave the caller waiting.
                return get_job(service, job["id"]) | {"waiting": None}

            # Threads, since the kernels release the GIL, and processes would each import and copy everything.
            with ThreadPoolExecutor(usable_cores(), "volcast") as threads:
                workers = [threads.submit(work) for _ in range(usable_cores())]
                try:
                    Job(job, ask, lambda _: None, pause=0.1).result(progress=progress)
                finally:
                    ended.set()
                    cancel_job(service, job["id"])
        return Backtest._read_from(reader(open_backtest(service, job["id"])), [*notices, *found])

    def _catalogue(self) -> Json:
        return dict(orjson.loads(dumps(catalogue())))


def _refuse_stored(body: Json, needs_data: bool) -> None:
    for name in (*_NEEDS_A_SERVER, *STORED_SERIES):
        if isinstance(body.get(name), str) or (name in _NEEDS_A_SERVER and body.get(name) is not None):
            mend = (
                "Give the values themselves"
                if name in STORED_SERIES
                else "Give the data as `prices`, `returns` or `data`"
            )
            detail = f"`{name}` names what a server has stored, and nothing is stored in process."
            raise InputError("invalid_request", f"{detail} {mend}, or use a `volcast.Client`.")
    if needs_data and body.get("series") is None:
        raise InputError("invalid_request", "Give the data as `prices`, `returns`, `rv` or `data`.")


def _with_stored_series(service: Service, body: Json) -> tuple[Json, list[Notice]]:
    """`market`, `vix` and `pool` are uploaded to the scratch store, and so pass a server's checks and screen."""
    from volcast.operations.data.indicators import IndicatorUpload, upload_indicator
    from volcast.operations.data.market_data import MarketDataUpload, upload_market_data
    from volcast.operations.data.universes import UniverseUpload, upload_universe

    names, notices = {name: name.upper() for name in STORED_SERIES if body.get(name) is not None}, list[Notice]()
    for name, stored in names.items():
        kind = "vix" if name == "vix" else "prices"
        try:
            frame = as_pandas(body[name], name)
            if name == "pool":
                refuse_fields(frame, name)
            assets = read_assets({kind: frame}, notices)
            columns = [own[kind] for own in assets.values()]
            if len(columns) > 1 and name != "pool":
                raise InputError("invalid_request", f"Give one Series, and not {len(columns)} columns.")
            if (days := columns[0].days) is None or any(one.get("dates") is None for one in body["series"]):
                raise InputError("missing_dates", "It is joined to the data by date, so both need dates.")
            if name == "vix":
                content, _ = file_of(pd.DataFrame({"date": days.astype("datetime64[D]"), "value": columns[0].values}))
                found = upload_indicator(service, stored, content, IndicatorUpload.model_validate({}))["warnings"]
            else:
                content = assets_file(assets, stored if name == "market" else None)
                options = MarketDataUpload.model_validate({"calendar": "none", "allow_gap": True})
                found = (answer := upload_market_data(service, content, options))["warnings"]
                members = dumps({"members": answer["symbols"]})
                upload_universe(service, stored, members, UniverseUpload.model_validate({}))
        except InputError as error:
            raise InputError(error.code, f"`{name}`: {error.detail}") from None
        notices += [Notice(**row) for row in found]
    return body | names, notices


_local = _Local()
forecast, fit, covariance, portfolio = _local.forecast, _local.fit, _local.covariance, _local.portfolio
risk, backtest, evaluate, models = _local.risk, _local.backtest, _local.evaluate, _local.models
