"""Gathering what the home page shows."""

from collections import Counter
from datetime import date

import numpy as np
import orjson
from sqlalchemy import Connection

from volcast.core.base.calendar import to_date
from volcast.core.data import marks
from volcast.core.data.panel import Asset
from volcast.operations.common.answers import AnyAnswer, dumps
from volcast.operations.common.schemas import Paging
from volcast.operations.common.service import Service, code_version
from volcast.operations.data.changes.record import list_changes
from volcast.operations.data.changes.schemas import ChangeQuery
from volcast.operations.jobs.queue import JobQuery, list_jobs
from volcast.operations.reporting.kept import kept
from volcast.operations.strategies.manage import list_strategies
from volcast.reports.home import BacktestLine, DataState, Findings, Home, OpenFinding, UniverseLine, home_page
from volcast.store import market
from volcast.store.jobs import read_document
from volcast.store.results import stored_labels
from volcast.store.universes import list_universes

_LISTED, _MOST_LISTED = 6, 200
_MOST_SCREENED, _RECENT_ROWS = 1000, 66
_OPEN = (marks.SCREENED | marks.DOUBTED | marks.UNPROVEN) & ~marks.SEVERAL_SESSIONS


def home_report(service: Service, status: AnyAnswer, is_compiled: bool) -> str:
    """Findings need the screen's kernels, so the page goes without them until those are compiled."""
    backtests = list_jobs(service, JobQuery(limit=_LISTED), "backtest")["jobs"]
    with service.database.read() as connection:
        lines = [_backtest_line(connection, job) for job in backtests]
    home = Home(
        status=status,
        strategies=orjson.loads(dumps(list_strategies(service, Paging(limit=_MOST_LISTED))))["strategies"],
        backtests=lines,
        jobs=list_jobs(service, JobQuery(limit=_LISTED))["jobs"],
        changes=list_changes(service, ChangeQuery(limit=_LISTED))["changes"],
        data=kept(service, "data", lambda version: _data_state(service, version)),
        findings=kept(service, "findings", lambda version: _findings(service, version)) if is_compiled else None,
        today=date.today(),
        code_version=code_version(),
    )
    return home_page(home)


def _backtest_line(connection: Connection, job: AnyAnswer) -> BacktestLine:
    """From its plan, since its request may hold any amount of data."""
    plan = orjson.loads(read_document(connection, job["id"], "plan") or b"{}")
    origins = [to_date(day) for day in plan.get("origins", [])[plan.get("first_reported", 0) :]]
    models = stored_labels(connection, job["id"], len(plan.get("parts", ())) - 1)
    return BacktestLine(job, plan.get("ids", []), models, origins[:1] + origins[-1:])


def _data_state(service: Service, version: int) -> DataState:
    with service.database.read() as connection:
        ends = {row["symbol"]: row["last_date"] for row in market.asset_rows(connection, version)}
        universes = list_universes(connection, version, "", _MOST_LISTED)
    lines = []
    for universe in universes:
        symbols = {member["symbol"] for member in universe.members if not member["end"]}
        symbols = symbols or {member["symbol"] for member in universe.members}
        # The usual last day, since one stray row would make a dead feed look alive.
        usual = Counter(ends[symbol] for symbol in symbols if symbol in ends).most_common(1)
        last = usual[0][0] if usual else None
        behind = sum(symbol not in ends or ends[symbol] < (last or date.min) for symbol in symbols)
        lines.append(UniverseLine(universe.name, len(symbols), last, behind))
    latest = max(ends.values(), default=None)
    return DataState(version, len(ends), latest, sum(end == latest for end in ends.values()), lines)


def _findings(service: Service, version: int) -> Findings:
    with service.database.read() as connection:
        stored = sorted(market.asset_rows(connection, version), key=lambda one: (one["last_date"], one["data_version"]))
        assets = service.load_assets(connection, [one["symbol"] for one in stored[-_MOST_SCREENED:]], version)
    found = [finding for symbol, asset in assets.items() for finding in _open_findings(symbol, asset)]
    found.sort(key=lambda finding: (-finding.day.toordinal(), finding.symbol))
    return Findings(found, len(assets), _RECENT_ROWS)


def _open_findings(symbol: str, asset: Asset) -> list[OpenFinding]:
    """The latest of each kind. An accepted day has no mark, and what casts doubt for a day counts only on the last."""
    rows, bits = asset.marked
    bits = np.where(rows < len(asset.days) - 1, bits & ~marks.UNPROVEN, bits) & _OPEN
    bits = bits * (rows >= len(asset.days) - _RECENT_ROWS)
    return [
        OpenFinding(symbol, to_date(asset.days[own[-1]]), len(own), wording.seen_in(asset.columns), wording.done)
        for mark, wording in (marks.WORDING.items() if bits.any() else ())
        if len(own := rows[bits & mark > 0])
    ]
