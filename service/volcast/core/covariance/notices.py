"""What to know before relying on a covariance."""

from collections.abc import Sequence

import numpy as np

from volcast.core.base.errors import Notice
from volcast.core.base.wording import listed
from volcast.core.covariance.base import CovarianceModel, Fit
from volcast.core.covariance.history import History
from volcast.core.covariance.shocks import unit_rows
from volcast.core.screening.dating import misdated, misdated_notice

_FEW_RETURNS, _FEW_SLOW_RETURNS = 126, 52
_SHORT_WINDOW = 0.4  # Of the longest history: under two years of the usual five.
_TWINS = 0.995
_MISDATED = 0.5  # Markets that close at different hours stay well below this.
_LATELY, _MOST_TO_DATE = 250, 1000  # A shift that began lately is lost in the whole window.


def fit_notices(model: CovarianceModel, history: History, fit: Fit, ids: Sequence[str]) -> list[Notice]:
    notices, aligned = _lag_notices(history, ids), history.aligned
    if history.assets <= _MOST_TO_DATE and not any(notice.code == "suspect_data" for notice in notices):
        pairs = misdated([aligned.days[-_LATELY:]] * history.assets, list(history.returns[:, -_LATELY:]))
        pairs = [pair for pair in pairs if abs(pair.next_day) > _MISDATED]
        notices += [misdated_notice(pairs, ids)] if pairs else []
    few = history.observations < (_FEW_RETURNS if aligned.periods_per_year > 52 else _FEW_SLOW_RETURNS)
    if few.any():
        counts = [f"{ids[asset]} ({history.observations[asset]})" for asset in np.flatnonzero(few).tolist()]
        detail = f"The correlations of {listed(counts)} rest on those few returns, and may be far off."
        notices.append(Notice("few_shared_returns", detail))
    if history.periods < _SHORT_WINDOW * aligned.longest:
        detail = (
            f"Most of the assets began lately, so all of them are judged on {history.periods:,} periods, though some "
            f"have {aligned.longest:,}. More assets with long histories in the request would lengthen that."
        )
        notices.append(Notice("short_window", detail))
    if faster := [ids[asset] for asset in np.flatnonzero(aligned.own_periods > 1).tolist()]:
        detail = (
            f"{listed(faster)}: their year has more periods than the {aligned.periods_per_year} of the covariance, "
            "which the horizon counts. Their returns are added up over its periods, and their variances scaled to it."
        )
        notices.append(Notice("mixed_calendars", detail))
    if twins := [f"{ids[one]} and {ids[other]}" for one, other in _twins(history)]:
        detail = (
            f"These move as one, with a correlation beyond {_TWINS}: {listed(twins)}. Holding both adds no "
            "diversity, and a hedge of one by the other shows next to no risk. Check that they are not one feed."
        )
        notices.append(Notice("twins", detail))
    if not model.shrinks_eigenvalues and history.assets > fit.effective_periods / 2:
        detail = (
            f"`{model.name}` has {history.assets} assets and the worth of {fit.effective_periods:.0f} periods, so some "
            "portfolios look far safer in this matrix than they are. Use `auto` or `nonlinear_shrinkage` to optimise."
        )
        notices.append(Notice("few_observations", detail))
    if not fit.converged:
        notices.append(Notice("not_converged", f"The fit of the covariance `{model.name}` did not converge."))
    return notices


def _lag_notices(history: History, ids: Sequence[str]) -> list[Notice]:
    lags = history.lags
    order = np.argsort(-lags.correlation, kind="stable").tolist()
    pairs = [f"{ids[lags.follower[n]]} follows {ids[lags.leader[n]]} ({lags.correlation[n]:.2f})" for n in order]
    if not pairs:
        return []
    done = "Their moves are counted on the day of the news."
    if not history.synchronised:
        done = "They seem less related in this matrix than they are. Set the covariance's `synchronise`, or use `auto`."
    detail = (
        f"Some assets move a period after others, as when markets close at different hours or prices are stale: "
        f"{listed(pairs, 5)}. {done}"
    )
    notices = [Notice("asynchronous", detail)]
    if clear := pairs[: np.count_nonzero(lags.correlation > _MISDATED)]:
        detail = f"{listed(clear, 5)} a period later, and so closely that one may be dated a day off. Check the dates."
        notices.append(Notice("suspect_data", detail))
    return notices


def _twins(history: History) -> list[tuple[int, int]]:
    """Each asset with the first earlier one that it all but equals."""
    unit = unit_rows(history.returns).astype(np.float32)
    close = np.tril(np.abs(unit @ unit.T) > _TWINS, -1)
    return [(int(close[asset].argmax()), asset) for asset in np.flatnonzero(close.any(axis=1)).tolist()]
