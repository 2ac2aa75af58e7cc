"""The prices, sectors and hindsight behind a backtest's portfolios, at the backtest's own data version."""

from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray, IntArray
from volcast.core.base.calendar import period_of
from volcast.core.base.errors import InputError
from volcast.core.base.labels import spelt_alike
from volcast.core.data.batch import Batch, Origins
from volcast.core.data.panel import PERCENT, Asset
from volcast.core.engine.results import Results
from volcast.core.engine.targets import ONE_MONTH, realized_variance
from volcast.core.portfolio.backtest.characteristics import LOOKBACK_DAYS, price_characteristics
from volcast.core.portfolio.backtest.costs import TradingCosts, hasbrouck_costs
from volcast.core.portfolio.backtest.gibbs import FEWEST_DAYS
from volcast.core.portfolio.backtest.halts import moves_as_traded
from volcast.core.portfolio.backtest.settlement import Delisting, Settlement, paid_out, settle
from volcast.operations.backtests.stored import StoredRun
from volcast.operations.common.doubts import untyped_among
from volcast.operations.evaluation.cache import cached
from volcast.operations.forecasting.inline import untyped_series
from volcast.operations.forecasting.inputs import FOREVER, Inputs, load_inputs
from volcast.operations.forecasting.planning import month_ends
from volcast.operations.forecasting.requests import StudyRequest
from volcast.operations.portfolios.eligibility import market_caps
from volcast.store.market import read_assets

_MOST_CLOSES_OUTSIDE = 10  # In a year. A few are bad prints, and more a close on another basis than its bar.
_MOST_WITHOUT_RANGE = 0.9  # Of a year's bars, whose high and low are just the open and close.


@dataclass(frozen=True)
class Accounts:
    """A period runs from an origin at a month's end to the next month's. Tables are ``[period, asset]``."""

    days: DayArray
    origins: DayArray
    ends: DayArray
    unfinished: int | None
    """The origin left out because the month after it is not over."""
    log_returns: FloatArray
    """``[asset, day]`` as screened, with the whole moves across halts, which the models' own returns leave out."""
    market: FloatArray | None
    """``[day]``, if the backtest names one."""
    members: BoolArray
    """``[day, asset]``."""
    lacking: BoolArray
    """The members that have no data at all by the origin, though they are known to have traded."""
    trading: BoolArray
    """At the origin, as it was known then."""
    settlement: Settlement
    realized: FloatArray
    market_caps: FloatArray | None
    sectors: IntArray | None
    sector_names: list[str]
    characteristics: dict[str, FloatArray]
    index: Asset | None
    """The backtest's `market` on its own days, since a holder earns those that the stocks lack too."""
    untyped: frozenset[str]
    """The ids, the market's among them, whose returns were only presumed to be logs."""

    @property
    def nbytes(self) -> int:
        tables = 4 + len(self.characteristics)
        return 2 * self.log_returns.nbytes + self.members.nbytes + tables * self.realized.nbytes


def read_accounts(run: StoredRun) -> Accounts:
    return cached(run, "accounts", lambda: _read(run))


def estimated_costs(run: StoredRun, accounts: Accounts, method: str, shuffled: bool = False) -> TradingCosts:
    """By `hasbrouck` or `range`, and `shuffled` for the floor. They take seconds."""
    if method == "hasbrouck" and run.request.market is None and len(accounts.log_returns) == 1:
        detail = "Hasbrouck costs need a market beside the stock. Run the backtest with `market`, or use `cost_bps`."
        raise InputError("missing_input", detail)

    def estimate() -> TradingCosts:
        data = (accounts.log_returns, accounts.market, accounts.days, accounts.origins, accounts.market_caps)
        bars = read_bars(run, accounts).close_in_range if method == "range" else None
        return hasbrouck_costs(*data, run.request.seed, accounts.members, bars, shuffled)

    return cached(run, ("costs", method, shuffled), estimate)


@dataclass(frozen=True)
class Bars:
    """``[asset, day]``."""

    close_in_range: FloatArray
    mismatched: BoolArray
    """The calendar years in which the close often lies outside its range, and which `close_in_range` leaves out.

    An adjusted close beside a raw high and low is also off centre where it falls inside, which passes for a spread.
    So are the years whose highs and lows were filled from the open and close, which hides part of the spread.
    """

    @property
    def nbytes(self) -> int:
        return self.close_in_range.nbytes + self.mismatched.nbytes


def read_bars(run: StoredRun, accounts: Accounts) -> Bars:
    return cached(run, "bars", lambda: _read_bars(run, accounts))


def _read_bars(run: StoredRun, accounts: Accounts) -> Bars:
    assert isinstance(run.request, StudyRequest)
    assets = load_inputs(run.service, run.request, None, run.job.data_version).study.panel.assets
    years, shape = period_of(accounts.days, "monthly") // 12, accounts.log_returns.shape
    table, mismatched = np.full(shape, np.nan), np.zeros(shape, dtype=np.bool_)
    for number, asset in enumerate(assets[: len(table)]):
        if (cells := asset.columns.get("close_in_range")) is not None:
            _, own, theirs = np.intersect1d(asset.days, accounts.days, assume_unique=True, return_indices=True)
            outside, counts = np.unique(period_of(asset.days[np.isinf(cells)], "monthly") // 12, return_counts=True)
            table[number, theirs] = cells[own]
            mismatched[number] = np.isin(years, outside[counts > _MOST_CLOSES_OUTSIDE])
            mismatched[number] |= np.isin(years, _years_without_range(asset))
    table[mismatched | np.isinf(table)] = np.nan
    if mismatched.any() and np.count_nonzero(~np.isnan(table), axis=1).max() <= FEWEST_DAYS:
        detail = "Costs from the range need `high`, `low` and `close` on one basis, and the close often lies outside"
        advice = "Send traded highs and lows and the raw close beside `adj_close`, or use `hasbrouck`."
        raise InputError("missing_input", f"{detail} its range, or the range is just the open and close. {advice}")
    return Bars(table, mismatched)


def _years_without_range(asset: Asset) -> list[int]:
    """Where the bar's ends are its open and close, the close is half the session's return from the middle."""
    if (session := asset.columns.get("session_return")) is None:
        return []
    gap = np.abs(asset.columns["close_in_range"] - session / PERCENT / 2)
    known = np.isfinite(gap)
    years, bare = period_of(asset.days[known], "monthly") // 12, gap[known] < 1e-7
    return [year for year in np.unique(years).tolist() if bare[years == year].mean() > _MOST_WITHOUT_RANGE]


def _read(run: StoredRun) -> Accounts:
    request = run.request
    assert isinstance(request, StudyRequest)
    inputs = load_inputs(run.service, request, None, run.job.data_version)
    days, ends = inputs.calendar, month_ends(inputs.calendar)
    starts = np.flatnonzero(np.isin(ends[:-1], run.origins))
    if not len(starts):
        detail = "A portfolio is held from one month's end to the next, and no origin has a whole month after it."
        raise InputError("nothing_to_evaluate", f"{detail} Start the backtest earlier.")
    origins, unfinished = ends[starts], int(ends[-1]) if ends[-1] in run.origins else None
    assets = list(inputs.study.panel.assets[: len(inputs.position)])
    log_returns = np.array([_log_returns(asset, days) for asset in assets])
    if np.isnan(log_returns).all():
        raise InputError(
            "missing_returns", "Portfolios need returns or prices, and this backtest's data has only `rv`."
        )
    members, trading = (
        inputs.origins(days).wanted[:, : len(assets)],
        trading_on(inputs, ends[starts[0] : starts[-1] + 2]),
    )
    delistings = delistings_of(assets)
    earned = paid_out(
        np.array([_log_returns(asset, days, moves_as_traded(asset)) for asset in assets]), days, ends, delistings
    )
    return Accounts(
        days,
        origins,
        ends[starts + 1],
        unfinished,
        log_returns,
        None if inputs.study.market is None else _log_returns(inputs.study.market, days),
        members,
        _lacking(inputs, origins),
        trading[starts - starts[0]],
        settle(earned, days, ends[starts + 1], trading[starts - starts[0] + 1], delistings),
        *_at_origins(inputs, origins),
        *_sectors(inputs, origins),
        _characteristics(inputs, log_returns, members, origins),
        inputs.study.market,
        frozenset(_untyped(run, request, inputs)),
    )


def _untyped(run: StoredRun, request: StudyRequest, inputs: Inputs) -> list[str]:
    names = [*([] if request.series else inputs.position), *filter(None, [request.market])]
    found = untyped_series(request, inputs.unusable)
    if names and inputs.data_version is not None:
        stored_as = {name: inputs.renamed.get(name, name) for name in names}
        with run.service.database.read() as connection:
            stored = read_assets(connection, sorted({*stored_as.values()}), inputs.data_version)
            tables = ((symbol, asset.table) for symbol, asset in stored)
            untyped = set(untyped_among(connection, tables, inputs.data_version))
        found += [name for name in names if stored_as[name] in untyped]
    return found


def _log_returns(asset: Asset, calendar: DayArray, moves: FloatArray | None = None) -> FloatArray:
    """The calendar lacks the weekends of a coin that is not yet a member. Their moves go to its next day."""
    position, moves = calendar.searchsorted(asset.days), asset.moves if moves is None else moves
    known = ~np.isnan(moves) & (position < len(calendar)) & (asset.days >= calendar[0])
    total, count = (np.bincount(position[known], weights, len(calendar)) for weights in (moves[known], None))
    return np.where(count > 0, total / PERCENT, np.nan)


def trading_on(inputs: Inputs, days: DayArray) -> BoolArray:
    """``[day, asset]``, member or not, by the engine's own rule: so a stock is held exactly when it would be live."""
    trading = np.zeros((len(days), len(inputs.ids)), dtype=np.bool_)
    batch = Batch(inputs.study, Origins(days, ~trading, trading, keep_stale=False))
    trading[batch.origin[batch.wanted], batch.asset[batch.wanted]] = True
    return trading[:, : len(inputs.position)]


def delistings_of(assets: list[Asset]) -> list[Delisting]:
    return [
        Delisting(number, int(asset.days[row]), float(returns[row]))
        for number, asset in enumerate(assets)
        if (returns := asset.columns.get("delisting_return")) is not None
        for row in np.flatnonzero(~np.isnan(returns))
    ]


def _lacking(inputs: Inputs, origins: DayArray) -> BoolArray:
    """A member without a date of entry may just not have been listed yet, unless it has no data at any time."""
    absent = inputs.study.panel.last_rows(np.append(origins, FOREVER)) < 0
    lacking = np.zeros((len(origins), len(inputs.position)), dtype=np.bool_)
    for spell in inputs.wanted:
        own = absent[:, inputs.position[spell.id]]
        if spell.start > -FOREVER or own[-1]:
            lacking[:, inputs.position[spell.id]] |= own[:-1] & (spell.start <= origins) & (origins <= spell.end)
    return lacking


def _characteristics(
    inputs: Inputs, log_returns: FloatArray, members: BoolArray, origins: DayArray
) -> dict[str, FloatArray]:
    """From each origin's members, and from the data as the screen judged it on that day."""
    days, market = inputs.calendar, inputs.study.market
    unsettled = [(n, asset) for n, asset in enumerate(inputs.study.panel.assets[: len(log_returns)]) if asset.pending]
    beta, momentum = np.empty((2, len(origins), len(log_returns)))
    for period, origin in enumerate(origins.tolist()):
        span = slice(*days.searchsorted([origin - LOOKBACK_DAYS, origin], side="right"))
        known = log_returns[:, span].copy()
        for number, asset in unsettled:
            if (then := asset.as_known_on(origin)) is not asset:
                known[number] = _log_returns(then, days[span])
        of_market = None if market is None else _log_returns(market.as_known_on(origin), days[span])
        beta[period], momentum[period] = price_characteristics(known, of_market, days[span], members[span.stop - 1])
    return {"beta": beta, "momentum": momentum}


def _at_origins(inputs: Inputs, origins: DayArray) -> tuple[FloatArray, FloatArray | None]:
    """The variance of the month held, whatever horizon was forecast; and the market caps, if there are any."""
    panel = inputs.study.panel
    cases = Results.collect(Batch(inputs.study, inputs.origins(origins, keep_stale=False)), []).cases
    realized, caps = np.full((2, len(origins), len(inputs.position)), np.nan)
    cells = (origins.searchsorted(cases.as_of), cases.asset)
    realized[cells] = realized_variance(panel, cases, (ONE_MONTH,), True, int(inputs.calendar[-1]))[:, 0]
    caps[cells] = market_caps(panel, cases)
    return realized, None if np.isnan(caps).all() else caps


def _sectors(inputs: Inputs, origins: DayArray) -> tuple[IntArray | None, list[str]]:
    sectors = spelt_alike(spell.sector for spell in inputs.wanted)
    names = sorted(set(filter(None, sectors)))
    codes = np.full((len(origins), len(inputs.position)), -1)
    for spell, sector in zip(inputs.wanted, sectors, strict=True):
        if sector:
            codes[(spell.start <= origins) & (origins <= spell.end), inputs.position[spell.id]] = names.index(sector)
    return codes if names else None, names
