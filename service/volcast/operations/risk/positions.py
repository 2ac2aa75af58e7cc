"""A request's positions as weights, with their places in the covariance."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.base.errors import InputError, Notice
from volcast.core.data import marks
from volcast.core.data.daily import DailyTable
from volcast.core.data.panel import PERCENT
from volcast.core.data.proxies import series_windows
from volcast.core.risk.book import Book
from volcast.ingest.market.lookalikes import rebased
from volcast.operations.common.schemas import listed
from volcast.operations.common.service import Service
from volcast.operations.forecasting.inline import UNDATED_END, inline_table
from volcast.operations.risk.joint import Joint, periods_halted
from volcast.operations.risk.schemas import RiskRequest
from volcast.store.market import read_assets
from volcast.store.tickers import successors

_MOST_GROSS, _MOST_LEVERAGE = 10, 5
_RECENT_RETURNS, _FEWEST_RETURNS = 66, 10
_OTHER_UNIT = 30  # So many times its recent median, or so small a part of it.


@dataclass(frozen=True)
class Sizes:
    weights: dict[str, float]
    """In order of id."""
    value: float | None
    prices: dict[str, float]
    notices: list[Notice]


def sizes_of(service: Service, request: RiskRequest, joint: Joint) -> Sizes:
    lots = [(joint.known_as[lot.id], lot) for lot in request.lots]
    quotes = _price_histories(service, joint, {name for name, lot in lots if lot.shares and lot.price is None})
    prices = {name: float(own[-1]) for name, own in quotes.items()}
    notices = _doubted_prices(joint, list(prices)) + _rebased_prices(quotes)
    weights, values = defaultdict[str, float](float), defaultdict[str, float](float)
    for name, lot in lots:
        if lot.weight is not None:
            weights[name] += lot.weight
        elif lot.value is not None:
            values[name] += lot.value
        else:
            values[name] += (lot.shares or 0.0) * (lot.price or prices.get(name, 0.0))
            prices |= {name: lot.price} if lot.price and name not in prices else {}
    if (gross := math.fsum(map(abs, weights.values()))) > _MOST_GROSS:
        detail = f"The weights add up to {gross:g} in size. They are fractions, such as 0.05; give money as `value`."
        raise InputError("unlikely_units", detail)

    value = request.value
    if values and value is None:
        if weights:
            detail = "`positions` has weights beside values or shares. Give the book's `value`, which relates them."
            raise InputError("invalid_request", detail)
        value, gross = math.fsum(values.values()), math.fsum(map(abs, values.values()))
        if gross <= _MOST_GROSS and not math.isclose(value, 1, abs_tol=0.01) and not prices:
            detail = (
                f"The values add up to {gross:g} in size, as weights would. As money they lose any leverage or cash. "
                "If they are weights, give each as `weight`; if not, give the book's `value`."
            )
            notices.append(Notice("unlikely_units", detail))
        if _MOST_LEVERAGE * value < gross:
            detail = (
                f"The positions net to {value:,.0f}, so fractions are of their gross exposure of {gross:,.0f}. As "
                "fractions of the capital behind them, they may be far higher: give that as `value`."
            )
            value, notices = gross, [*notices, Notice("value_is_gross", detail)]
    for name, amount in values.items():
        weights[name] += amount / (value or 1.0)
    if max(map(abs, weights.values())) < 1e-12:
        raise InputError("invalid_request", "`positions` holds nothing: every size is zero.")
    return Sizes(dict(sorted(weights.items())), value, prices, notices)


def _price_histories(service: Service, joint: Joint, names: set[str]) -> dict[str, FloatArray]:
    """A position of unknown size could be any share of the book, so it is refused."""
    request, origin, version = joint.run.request, joint.run.origin, joint.run.inputs.data_version
    prices: dict[str, FloatArray | None] = {}
    for series in request.series or ():
        if series.id in names - joint.run.inputs.unusable.keys():
            last_day = origin if series.dates else None
            prices[series.id] = _prices_of(inline_table(series, request, last_day, UNDATED_END)[0])
    if names and not request.series and version is not None:
        with service.database.read() as connection:
            stored = {old: change.new for old, change in successors(connection, names, version).items()}
            tables = read_assets(connection, sorted({stored.get(name, name) for name in names}), version)
            found = {symbol: _prices_of(asset.table.between(None, origin)) for symbol, asset in tables}
        prices = {name: found.get(stored.get(name, name)) for name in names}
    known = {name: own for name in sorted(names) if (own := prices.get(name)) is not None and own[-1] > 0}
    if lacking := sorted(names - known.keys()):
        detail = f"There is no price for the `shares` of {listed(lacking)}. Give each a `price`, or give its `value`."
        raise InputError("missing_price", detail)
    usual = {name: np.median(own[-_RECENT_RETURNS:]) for name, own in known.items()}
    odd = [name for name, own in known.items() if abs(math.log(own[-1] / usual[name])) > math.log(_OTHER_UNIT)]
    if odd := _marked(joint, odd, marks.PRICE_UNIT, _RECENT_RETURNS):
        quotes = listed([f"{name} ({known[name][-1]:g}, after about {usual[name]:g})" for name in odd])
        detail = f"The last price seems to be in another unit for {quotes}. Give each a `price`, or give its `value`."
        raise InputError("missing_price", detail)
    return known


def _prices_of(table: DailyTable) -> FloatArray | None:
    close = table.column("close")
    prices = np.where(np.isnan(close), table.column("adj_close"), close)
    if not len(rows := np.flatnonzero(prices > 0)):
        return None
    # Returns may go on after the prices have stopped.
    return prices[rows] * float(np.exp(np.nansum(table.column("return")[rows[-1] + 1 :])))


def _marked(joint: Joint, names: list[str], wanted: int, days: int) -> list[str]:
    """Those with any of the `wanted` marks in their last `days`."""
    number = {name: case for case, name in enumerate(joint.ids)}
    if not (names := [name for name in names if name in number]):
        return []
    cases = joint.run.results.cases.take(np.array([number[name] for name in names]))
    panel, view = joint.run.inputs.study.panel.as_known(cases.asset, cases.as_of)
    found = panel.marks_lately(panel.rows_on(view, cases.day), days) & wanted
    return [name for name, own in zip(names, found.tolist(), strict=True) if own]


def _doubted_prices(joint: Joint, priced: list[str]) -> list[Notice]:
    if not (names := _marked(joint, priced, marks.SPLIT | marks.JUMP, marks.DAYS_TO_REVERSE)):
        return []
    detail = (
        f"The `shares` of {listed(names)} are valued just after a move that may be a split or a bad price, so the "
        "position's size may be wrong. After a split, count the new shares. Otherwise give a `price`."
    )
    return [Notice("suspect_price", detail)]


def _rebased_prices(quotes: dict[str, FloatArray]) -> list[Notice]:
    """An index has a stock's returns, and not its price."""
    if not (names := rebased(quotes)):
        return []
    detail = (
        f"The prices of {listed(names)} start at 1, 100 or 1,000, as rebased prices and compounded returns do. If so, "
        "their `shares` are valued wrongly, and the book's risk with them. Give each a `price`, or give its `value`."
    )
    return [Notice("suspect_price", detail)]


def book_of(joint: Joint, weights: dict[str, float]) -> Book:
    rows, cases = ({name: place for place, name in enumerate(ids)} for ids in (joint.found.ids, joint.ids))
    own = [_own_variance(joint, cases[name]) if name in cases and name not in rows else np.nan for name in weights]
    halted = dict(zip(joint.ids, periods_halted(joint.run) / joint.run.results.cases.periods_per_year, strict=True))
    place, years = np.array([rows.get(name, -1) for name in weights]), [halted.get(name, 0.0) for name in weights]
    return Book(np.array(list(weights.values())), place, np.array(own), np.array(years))


def _own_variance(joint: Joint, case: int) -> float:
    """Annualised: the larger of its last forecast and its last returns' mean square."""
    cases = joint.run.results.cases.take(np.array([case]))
    panel, view = joint.run.inputs.study.panel.as_known(cases.asset, cases.as_of)
    returns = series_windows(panel, "returns", panel.rows_on(view, cases.day), _RECENT_RETURNS).values / PERCENT
    recent = np.mean(returns**2) if len(returns) >= _FEWEST_RETURNS and returns.any() else np.nan
    return float(np.fmax.reduce([recent, *joint.forecasts.variance[case]]) * cases.periods_per_year[0])


def why_uncovered(joint: Joint, name: str) -> Notice:
    return joint.excluded.get(name) or Notice("no_data", f"{name} is not among the request's `series`.")
