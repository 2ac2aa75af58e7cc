"""What a reader of a portfolio backtest should know about the data behind it."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.base.calendar import to_date
from volcast.core.base.errors import Notice
from volcast.core.base.flags import SHOWN_FLAGS, flag_names
from volcast.core.portfolio.backtest.decisions import decision_notices
from volcast.core.portfolio.backtest.differences import FEWEST_PERIODS
from volcast.core.portfolio.backtest.factor_regression import FACTOR_MODELS
from volcast.core.portfolio.backtest.ledger import Ledger
from volcast.core.portfolio.backtest.market import Market

_MOST_NAMED = 5


def study_notices(left_out: list[str], periods: slice, market: Market, has_post_hoc: bool) -> list[Notice]:
    notices = []
    used, total = periods.stop - periods.start, len(market.returns)
    if left_out:
        notices.append(Notice("model_without_forecasts", f"Left out, having nothing to hold: {', '.join(left_out)}."))
    if used < total:
        detail = f"Of {total} periods, {periods.start} at the start and {total - periods.stop} at the end are left out"
        notices.append(Notice("common_sample", f"{detail}, for want of returns or of some model's forecasts."))
    if used < FEWEST_PERIODS:
        detail = f"Tests of portfolios need {FEWEST_PERIODS} periods and there are {used}, so none was run."
        notices.append(Notice("too_few_periods", detail))
    if not has_post_hoc:
        detail = "Without realized variances from the first period on, there is no post-hoc portfolio and no fee."
        notices.append(Notice("no_post_hoc", detail))
    if market.bill_rate is None:
        notices.append(Notice("no_bill_rate", "With no bill rate, excess returns and Sharpe ratios are over zero."))
    needed = {factor for factors in FACTOR_MODELS.values() for factor in factors}
    if market.factors and (absent := sorted(needed - set(market.factors))):
        notices.append(Notice("missing_factors", f"Regressions that need {', '.join(absent)} were not run."))
    return notices


def ledger_notices(model: str, variance: FloatArray, market: Market, ledger: Ledger) -> list[Notice]:
    """`variance` is ``[period, asset]`` over all the market's periods."""
    notices, variance, returns = [], variance[ledger.periods], market.returns[ledger.periods]
    if unpriced := int(((ledger.weights != 0) & np.isnan(returns)).sum()):
        detail = f"{model}: {unpriced:,} holdings had no return for their period, and count as earning zero."
        notices.append(Notice("missing_returns", detail))
    if idle := int((~ledger.candidates.any(axis=1)).sum()):
        notices.append(Notice("not_rebalanced", f"{model}: with no forecasts at {idle} origins, it kept what it held."))
    if unusable := int((~np.isnan(variance) & ~ledger.candidates).sum()):
        detail = f"{model}: {unusable:,} forecasts were not positive, lacked the rule's market cap or sector"
        notices.append(Notice("excluded_stocks", f"{detail}, or were of a stock not trading. Those were not held."))
    notices += financing_notices(ledger.weights, ledger.cash, market.bill_rate is not None, bool(market.short_fee))
    return notices + decision_notices(model, ledger.decisions)


def financing_notices(weights: FloatArray, cash: FloatArray, has_bill_rate: bool, has_fee: bool) -> list[Notice]:
    notices = []
    if not has_bill_rate and np.abs(cash).max() > 1e-9:
        notices.append(Notice("cash_earns_nothing", "With no bill rate, cash earns nothing and borrowing is free."))
    if not has_fee and (weights < 0).any():
        notices.append(Notice("no_short_fee", "Short positions pay no fee. Set one with `short_fee_bps`."))
    return notices


def flagged_weight(weights: FloatArray, flags: NDArray[np.uint16], of: int = 0xFFFF) -> FloatArray:
    """``[period]``: the share of `weights` whose forecasts have any `of` these flags. Both are ``[period, asset]``."""
    sizes = np.abs(weights)
    gross = sizes.sum(axis=1)
    gross[(gross == 0) | np.isclose(gross, 1, rtol=0, atol=1e-12)] = 1
    return np.asarray(np.minimum(sizes.sum(axis=1, where=(flags & np.uint16(of)) > 0) / gross, 1.0))


def flagged_weight_notices(
    held: Mapping[str, tuple[FloatArray, NDArray[np.uint16]]], origins: DayArray
) -> list[Notice]:
    """One for all the portfolios, each given as its weights and its forecasts' flags, with the worst first."""
    shares = {model: share for model, pair in held.items() if (share := flagged_weight(*pair)).any()}
    worst, lines = sorted(shares, key=lambda model: -shares[model].mean())[:_MOST_NAMED], []
    for model in worst:
        share, by_flag = shares[model], {flag: flagged_weight(*held[model], flag).mean() for flag in SHOWN_FLAGS}
        causes = ", ".join(f"`{flag_names(flag)[0]}` {mean:.1%}" for flag, mean in by_flag.items() if mean)
        peak = f"{share.max():.1%} at {to_date(origins[share.argmax()])}"
        lines.append(f"{model} {share.mean():.1%} on average ({causes}), and {peak}")
    rest = f" {len(shares) - len(worst)} more have less: see `flagged_weight`." * (len(shares) > len(worst))
    detail = f"The share of the weight that rested on flagged rows: {'; '.join(lines)}.{rest}"
    return [Notice("flagged_weight", detail)] if shares else []
