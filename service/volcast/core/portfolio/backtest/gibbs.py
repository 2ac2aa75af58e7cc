"""Hasbrouck's (2009) Gibbs sampler for the effective cost of trading, from daily closes alone."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from volcast.core.base.arrays import FloatArray
from volcast.core.base.compiled import kernel

FEWEST_DAYS = 60
# The priors, like the fewest days and the sweeps, are those of Hasbrouck's own program: c ~ N⁺(0, 1), β ~ N(1, 2).
_COST_PRECISION = 1.0
_BETA_PRECISION = 0.5

_Singles = NDArray[np.float32]


def effective_costs(log_returns: FloatArray, market: FloatArray, seed: int = 0, sweeps: int = 1000) -> FloatArray:
    """The posterior mean ``[asset]`` of c in ``r_t = c Δq_t + β r_market,t + u_t``, NaN with under 60 usable days.

    `log_returns` is ``[asset, day]`` and `market` ``[day]``, decimal, NaN if missing. q is +1 if the day's last trade
    was a purchase and -1 if a sale, u is normal, and c is half the effective spread (Conrad, Kleen and Lönn, 2023,
    equation 7). The first fifth of the sweeps is discarded.

    The stocks share the random numbers that draw q. Each still has a valid chain, and the loop over them vectorises.
    """
    usable = ~np.isnan(log_returns) & ~np.isnan(market)
    usable[:, 1:] &= ~np.isnan(log_returns[:, :-1])  # A return after a gap spans several of the market's days.
    returns = np.where(usable, log_returns, 0.0)
    enough = (usable.sum(axis=1) >= FEWEST_DAYS) & returns.any(axis=1)
    costs = np.full(len(log_returns), np.nan)
    if enough.any():
        costs[enough] = _sample(returns[enough], usable[enough].astype(np.float64), np.nan_to_num(market), seed, sweeps)
    return costs


def _sample(returns: FloatArray, usable: FloatArray, market: FloatArray, seed: int, sweeps: int) -> FloatArray:
    assets, days = returns.shape
    return_squares, return_market, market_squares = np.square(returns).sum(axis=1), returns @ market, usable @ market**2
    counts = usable.sum(axis=1)
    random = np.random.default_rng(seed)
    thresholds = random.logistic(size=(sweeps, days + 1)).astype(np.float32)

    # Row t holds close t's direction and the return into it. A blank day at each end saves a branch.
    padded_returns, padded_usable = (
        np.pad(table.T, ((1, 1), (0, 0))).astype(np.float32, order="C") for table in (returns, usable)
    )
    padded_market = np.pad(market, 1).astype(np.float32)
    old, new = np.ones((2, days + 2, assets), dtype=np.float32)
    state, sums = np.empty((3, assets), dtype=np.float32), np.empty((3, assets), dtype=np.float32)
    variance = return_squares / counts
    cost, beta, total = np.sqrt(variance) / 2, np.ones(assets), np.zeros(assets)
    burn_in = sweeps // 5
    for sweep in range(sweeps):
        state[0], state[1], state[2] = cost, beta, 2 * cost / variance
        _draw_directions(padded_returns, padded_usable, padded_market, thresholds[sweep], state, old, new, sums)
        old, new = new, old
        change_squares, change_return, change_market = sums.astype(np.float64)

        # c from its normal with β integrated out, cut off at zero; then β given c.
        beta_precision = market_squares / variance + _BETA_PRECISION
        beta_mean = (return_market / variance + _BETA_PRECISION) / beta_precision
        cross = change_market / variance
        precision = change_squares / variance + _COST_PRECISION - cross**2 / beta_precision
        root = np.sqrt(np.maximum(precision, _COST_PRECISION))
        centre = (change_return / variance - cross * beta_mean) / root
        quantile = special.ndtri_exp(special.log_ndtr(centre) - random.standard_exponential(assets))
        cost = np.maximum(centre - quantile, 0.0) / root
        beta = beta_mean - cross * cost / beta_precision + random.standard_normal(assets) / np.sqrt(beta_precision)

        residual_squares = (
            return_squares
            + cost * (cost * change_squares - 2 * change_return + 2 * beta * change_market)
            + beta * (beta * market_squares - 2 * return_market)
        )
        # The floor is for an exact fit, such as the market on itself, where single precision leaves only noise.
        variance = np.maximum(residual_squares, 1e-6 * return_squares) / random.chisquare(counts)
        if sweep >= burn_in:
            total += cost
    return total / (sweeps - burn_in)


@kernel
def _draw_directions(
    returns: _Singles,
    usable: _Singles,
    market: _Singles,
    thresholds: _Singles,
    state: _Singles,
    old: _Singles,
    new: _Singles,
    sums: _Singles,
) -> None:
    """Redraw each q given its neighbours, and leave ``Σ Δq², Σ Δq r, Σ Δq r_market`` in `sums` ``[3, asset]``.

    With ``e = r - β r_market``, the log odds of ``q_t = +1`` are ``(2c/σ²) (e_t + c q_{t-1} - e_{t+1} + c q_{t+1})``,
    and it is drawn by comparing them with a logistic variate. `state` holds c, β and 2c/σ².

    The tables are ``[day, asset]``. Reading `old` and writing `new`, in three short loops, lets the compiler vectorise.
    """
    cost, beta, steepness = state[0], state[1], state[2]
    squares, with_return, with_market = sums[0], sums[1], sums[2]
    sums.fill(0)
    before, change = np.ones_like(cost), np.empty_like(cost)
    for day in range(len(thresholds)):
        market_into, market_onward, threshold = market[day], market[day + 1], thresholds[day]
        for asset in range(len(cost)):
            rise = returns[day, asset] - beta[asset] * market_into + cost[asset] * before[asset]
            fall = returns[day + 1, asset] - beta[asset] * market_onward - cost[asset] * old[day + 1, asset]
            odds = steepness[asset] * (usable[day, asset] * rise - usable[day + 1, asset] * fall)
            new[day, asset] = np.float32(1) if odds > threshold else np.float32(-1)
        for asset in range(len(cost)):
            change[asset] = (new[day, asset] - before[asset]) * usable[day, asset]
            before[asset] = new[day, asset]
        for asset in range(len(cost)):
            step = change[asset]
            squares[asset] += step * step
            with_return[asset] += step * returns[day, asset]
            with_market[asset] += step * market_into
