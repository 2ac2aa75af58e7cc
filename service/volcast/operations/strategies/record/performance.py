"""The live record. It is worked out when it is asked for, so an outcome is there as soon as its data is."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from volcast.core.base.calendar import to_date, to_day
from volcast.core.base.errors import NotFoundError, Notice
from volcast.core.data.batch import Horizon
from volcast.core.data.daily import DailyTable
from volcast.core.portfolio.backtest.notices import financing_notices
from volcast.core.portfolio.record.standing import FEWEST_STRETCHES, Standing
from volcast.core.portfolio.record.traffic_light import LIGHTS
from volcast.operations.common.doubts import untyped_among, untyped_notices
from volcast.operations.common.schemas import listed, warning_rows
from volcast.operations.common.service import Service
from volcast.operations.forecasting.inputs import FOREVER
from volcast.operations.forecasting.planning import day_of
from volcast.operations.strategies.answers import Review
from volcast.operations.strategies.definition import Strategy
from volcast.operations.strategies.manage import find_strategy
from volcast.operations.strategies.record.doubts import Doubts
from volcast.operations.strategies.record.earnings import Earnings
from volcast.operations.strategies.record.ex_dates import Feed
from volcast.operations.strategies.record.financing import Financing
from volcast.operations.strategies.record.forecasts import Scoreboard
from volcast.operations.strategies.record.outcomes import Outcomes
from volcast.operations.strategies.record.portfolio import Holdings, risk_records
from volcast.operations.strategies.record.publications import Entry, Publication, read_publications
from volcast.operations.strategies.record.schemas import Performance, RecordQuery
from volcast.operations.strategies.record.timeline import Timeline, entry_of, read_timeline
from volcast.store.daily_runs import PUBLISHED, find_daily_runs
from volcast.store.market import read_tables, symbols_written_in, uploads_of
from volcast.store.strategies import StoredStrategy
from volcast.store.versions import pinned_version

_REVIEWED_DAYS, _REVIEWED_ENTRIES = 365, 36


@dataclass(frozen=True)
class Record:
    """Some of a strategy's publications, in order, and a book that covers them."""

    publications: list[Publication]
    holdings: Holdings

    @cached_property
    def scoreboards(self) -> dict[Horizon, Scoreboard]:
        horizons = dict.fromkeys(one.horizon for one in reversed(self.publications))
        outcomes = self.holdings.outcomes
        return {h: Scoreboard(outcomes, [one for one in self.publications if one.horizon == h]) for h in horizons}


def strategy_performance(service: Service, name: str, query: RecordQuery) -> Performance:
    start, end = day_of(query.start, -FOREVER), day_of(query.end, FOREVER)
    with service.database.read() as connection:
        row, version = find_strategy(connection, name), pinned_version(connection, query.data_version)
        strategy = Strategy.model_validate(row.definition)
        timeline = read_timeline(connection, row.key, strategy.calendar, version)
        gaps = [run.as_of for run in find_daily_runs(connection, row.key, ~PUBLISHED) if not run.is_active]
    known = [entry for entry in timeline.entries if to_day(entry.as_of) <= end]
    if not known or timeline.tenure_on(end) is None:
        by_then = f"by {query.end}" if query.end else "yet"
        detail = f"{row.name} has held no weights {by_then}, so it has no record."
        raise NotFoundError("no_rebalance", f"{detail} POST /v1/strategies/{row.name}/rebalances.")
    # The publication before `start` holds the prediction for the first days.
    before = sum(to_day(entry.as_of) <= start for entry in known)
    shown, reviewed = known[max(before - 1, 0) :], _reviewed(known)
    record = _open(service, strategy, timeline, max(shown, reviewed, key=len), version, end, in_full=True)
    holdings = record.holdings
    # A day with no session stands for the close before it, or the next session's return would be in no period.
    first = max(int(holdings.days.searchsorted(start, side="right")) - 1, 0)
    if start < holdings.days[-1]:
        start = min(start, int(holdings.days[first]))
    chosen = [one for one in record.publications if one.day >= start]
    cost_bps = strategy.cost_bps if query.cost_bps is None else query.cost_bps
    financing = Financing.read(service, query, version, holdings.outcomes.calendar, holdings.days, first)
    earnings = Earnings(holdings, record.publications[-len(shown) :], first, cost_bps, financing)
    feed = Feed(partial(_stored_at, service, version), _payers_with(service, version), holdings.outcomes.inputs.ids)
    doubts = Doubts(holdings, first, partial(_stored_at, service, min(shown[0].data_version, version)), feed)
    entries, held = [one.entry for one in chosen], holdings.since(first)
    on_time = [entry.as_of for entry in known if entry.job_id not in timeline.late]
    backfilled = sum(entry.job_id in timeline.late for entry in entries)
    missed = [
        day.isoformat() for day in gaps[::-1] if start <= to_day(day) <= end and day not in {e.as_of for e in known}
    ]
    notices = _backfill_notices(backfilled, len(entries)) + holdings.notices(first) + doubts.notices(strategy)
    notices += _untyped_notices(service, version, doubts.held_tables)
    notices += holdings.booked_before(start) + financing.notices
    notices += financing_notices(held, 1 - held.sum(axis=1), bool(query.bill_rate), bool(query.short_fee_bps))
    if missed:
        notices.append(Notice("days_missed", f"The daily run failed, or had no data, on {listed(missed)}."))
    return Performance(
        strategy=row.name,
        start=to_date(holdings.days[first]).isoformat(),
        end=to_date(holdings.days[-1]).isoformat(),
        rebalances=sum(entry.is_rebalance for entry in entries),
        daily_runs=sum(not entry.is_rebalance for entry in entries),
        backfilled=backfilled,
        live_since=on_time[0].isoformat() if on_time else None,
        review=_review(Record(record.publications[-len(reviewed) :], holdings)),
        returns=earnings.summary(doubts.dividends),
        risk=risk_records(holdings, chosen),
        forecasts=[one for board in Record(chosen, holdings).scoreboards.values() for one in board.records(query.loss)],
        periods=earnings.periods(),
        days=earnings.days(),
        warnings=warning_rows(notices),
        data_version=version,
    )


def review_strategy(service: Service, row: StoredStrategy, version: int) -> Review | None:
    """As in its performance, at a cost that does not grow with the record. None if it has held no weights."""
    strategy = Strategy.model_validate(row.definition)
    with service.database.read() as connection:
        timeline = read_timeline(connection, row.key, strategy.calendar, version)
    if not timeline.tenures:
        return None
    return _review(_open(service, strategy, timeline, _reviewed(timeline.entries), version, FOREVER))


def _stored_at(service: Service, version: int, symbols: list[str]) -> dict[str, DailyTable]:
    with service.database.read() as connection:
        return read_tables(connection, symbols, version)


def _untyped_notices(service: Service, version: int, held: dict[str, DailyTable]) -> list[Notice]:
    with service.database.read() as connection:
        return untyped_notices(untyped_among(connection, held.items(), version), "the record's")


def _payers_with(service: Service, version: int) -> Callable[[str], list[str]]:
    """For a symbol, those with a `dividend` in the uploads from which its data comes."""

    @cache
    def payers(uploads: tuple[int, ...]) -> list[str]:
        with service.database.read() as connection:
            return symbols_written_in(connection, uploads, "dividend")

    def find(symbol: str) -> list[str]:
        with service.database.read() as connection:
            uploads = uploads_of(connection, symbol, version)
        return payers(uploads)

    return find


def _reviewed(entries: list[Entry]) -> list[Entry]:
    recent = [entry for entry in entries if (entries[-1].as_of - entry.as_of).days <= _REVIEWED_DAYS]
    return max(recent, entries[-_REVIEWED_ENTRIES:], key=len)


def _open(
    service: Service,
    strategy: Strategy,
    timeline: Timeline,
    entries: list[Entry],
    version: int,
    end: int,
    in_full: bool = False,
) -> Record:
    """The book is from the tenure in which the `entries` begin. `in_full`, it is from the first, with its tables."""
    first = (None if in_full else timeline.tenure_on(to_day(entries[0].as_of))) or timeline.tenures[0]
    tenures = [tenure for tenure in timeline.tenures if first.start <= tenure.start <= end]
    publications = read_publications(service, entries)
    held = read_publications(service, [entry_of(tenure.rebalance) for tenure in tenures if tenure.rebalance])
    bought = [(list(one.weights), one.entry.data_version) for one in held]
    named = [(ids, one.entry.data_version) for one in publications for ids in (one.ids, list(one.weights))]
    outcomes = Outcomes.load(service, strategy, named + bought, version, end, bought if in_full else ())
    # Weights that were published late may be in force from a session whose data is not in yet.
    tenures = [tenure for tenure in tenures if tenure.start <= outcomes.calendar.max(initial=first.start)]
    weights = {one.entry.job_id: outcomes.weights(one.weights, one.entry.data_version) for one in held}
    cash = np.zeros(len(outcomes.inputs.ids))
    targets = np.array([weights[tenure.rebalance.job_id] if tenure.rebalance else cash for tenure in tenures])
    return Record(publications, Holdings(outcomes, tenures, targets, strategy))


def _review(record: Record) -> Review:
    latest = record.publications[-1]
    model = latest.strategy.labels[-1]
    standing, origins = record.scoreboards[latest.horizon].standing(model)
    risks = risk_records(record.holdings, record.publications)
    lights = [row["traffic_light"] for row in risks if not row["light_too_early"]]
    light = max(lights, key=LIGHTS.index, default=None)
    return Review(
        model=model,
        benchmark="hist_12m",
        status=standing.status,
        loss_ratio=standing.loss_ratio,
        p_value=standing.p_value,
        origins=origins,
        traffic_light=light,
        as_of=to_date(record.holdings.days[-1]).isoformat(),
        detail=_in_words(model, standing, origins) + (f" The value at risk's light is {light}." if light else ""),
    )


def _in_words(model: str, standing: Standing, origins: int) -> str:
    if standing.loss_ratio is None:
        return f"No forecast of {model} can be scored yet."
    verdicts = {
        "behind": "It has fallen behind.",
        "ahead": "It is ahead.",
        "level": "The difference may be chance.",
        "too_early": f"It is too early to judge, until they span {FEWEST_STRETCHES} horizons.",
    }
    over = f"Over {origins:,} origin{'s' * (origins != 1)}"
    return f"{over}, the loss of {model} is {standing.loss_ratio:.2f} of the benchmark's. {verdicts[standing.status]}"


def _backfill_notices(backfilled: int, published: int) -> list[Notice]:
    detail = (
        f"{backfilled:,} of the {published:,} days were published only after the next session had closed. They read "
        "nothing later than their own day, but were not there in time to be traded on."
    )
    return [Notice("backfilled", detail)] if backfilled else []
