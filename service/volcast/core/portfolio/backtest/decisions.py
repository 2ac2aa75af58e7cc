"""A rule's weights at one origin after another, each from what was known on that day."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from volcast.core.base.calendar import to_date
from volcast.core.base.errors import InputError, Notice
from volcast.core.covariance.base import CovarianceModel
from volcast.core.data.panel import Asset
from volcast.core.portfolio.drift import drift_notices, drifted
from volcast.core.portfolio.rebalance import Outlook, rebalance
from volcast.core.portfolio.rule import Rule


@dataclass(frozen=True)
class Decision:
    """`weights` are by id. `volatility` is the annualised forecast for them, if there was a covariance."""

    origin: int
    weights: dict[str, float]
    cash: float
    volatility: float | None
    notices: list[Notice]


def decide(
    name: str,
    rule: Rule,
    model: CovarianceModel | None,
    outlooks: Iterable[Outlook],
    assets: Mapping[str, Asset],
    cash_value: Mapping[int, float],
) -> Iterator[Decision]:
    """One for each outlook in which something can be held. `cash_value` is what a unit of cash is worth at each origin.

    Holdings drift as a strategy's do, and not as the ledger's, which knows the price at which a halt will end.
    """
    last: Decision | None = None
    for outlook in outlooks:
        origin, held, doubts = int(outlook.cases.as_of[0]), None, []
        if last and rule.follows_holdings:
            held = drifted(last.weights, assets, last.origin, origin, cash_value[origin] / cash_value[last.origin] - 1)
            doubts = drift_notices(held, assets, last.origin, origin)
        try:
            found = rebalance(rule, outlook, held, model)
        except InputError as error:
            detail = f"For {name}, in the period from {to_date(origin)}: {error.detail}"
            raise InputError(error.code, detail, **error.context) from error
        if len(found.weights):
            weights = {stock: own for stock, own in zip(found.outlook.ids, found.weights.tolist(), strict=True) if own}
            notices = [*doubts, *found.notices, *found.excluded.values()]
            yield (last := Decision(origin, weights, found.cash, found.volatility, notices))


def decision_notices(name: str, decisions: Iterable[Decision]) -> list[Notice]:
    """One for each code, with how often it came up and its latest instance."""
    by_code: dict[str, dict[int, str]] = {}
    for decision in decisions:
        for notice in decision.notices:
            by_code.setdefault(notice.code, {}).setdefault(decision.origin, notice.detail)
    return [
        Notice(code, f"{name}, at {len(own)} of the origins, and last on {to_date(max(own))}: {own[max(own)]}")
        for code, own in by_code.items()
    ]
