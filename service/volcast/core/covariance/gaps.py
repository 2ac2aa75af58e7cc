"""Returns for the periods that an asset lacks: before its listing, in a halt, on its holidays.

Leaving zeros there would make it look unrelated to the rest, and correlations taken pair by pair need not make a
positive definite matrix. So assets are taken from the fullest history to the shortest, and each is regressed on those
before it. A missing return is its fitted value plus one of the asset's own residuals, drawn with a fixed seed. A
return that covers several periods is spread over them in the same way, and keeps its sum.

Stambaugh (1997), "Analyzing investments whose histories differ in length", Journal of Financial Economics 45(3).
"""

import math

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.covariance.shocks import leading_components, unit_rows
from volcast.core.data.windows import ranges

_COMPONENTS, _PEERS = 3, 3
_FEW = 6  # So few assets are all regressors, and no component is needed.
_T_OF_FEW, _T_OF_MANY = 1.0, 3.0  # What a regressor must show. A peer was picked from many, and so needs more.
_MANY_MISSING = 50


def filled(returns: FloatArray, span: IntArray, shocks: FloatArray, sectors: IntArray) -> FloatArray:
    """[asset, period]. `sectors` are codes from zero, or -1."""
    count = np.count_nonzero(span, axis=1)
    done = count == returns.shape[1]
    if done.all():
        return returns
    returns, unit = returns.copy(), unit_rows(shocks)
    vectors = leading_components(unit, _COMPONENTS)
    size = np.sqrt(np.einsum("it,it->i", returns, returns) / span.sum(axis=1))
    members = np.equal.outer(sectors, np.arange(sectors.max() + 1))
    loadings = np.column_stack([vectors, members]) / size[:, None]
    scores = loadings[done].T @ returns[done]

    order = np.flatnonzero(~done)[np.argsort(-count[~done], kind="stable")]
    single = unit.astype(np.float32)
    likeness, random = np.abs(single[order] @ single.T), np.random.default_rng(0)
    pilots = _pilots(returns, span, vectors[:, 0], size, order[: _FEW + 1]) if not done.any() and len(done) > 2 else {}
    for asset, alike in zip(order.tolist(), likeness, strict=True):
        before = np.flatnonzero(done)
        peers = before[np.argsort(-alike[before], kind="stable")[: _PEERS if len(before) > _FEW else _FEW]]
        regressors, least = returns[peers], _T_OF_FEW
        if asset in pilots:
            regressors = np.vstack([pilots[asset], regressors])
        if len(before) > _FEW:
            sector = scores[len(vectors.T) + sectors[asset]][None] if sectors[asset] >= 0 else scores[:0]
            regressors, least = np.vstack([scores[:1], sector, regressors, scores[1 : len(vectors.T)]]), _T_OF_MANY
        _fill(returns[asset], span[asset], regressors, least, random.random(size=len(unit.T)))
        scores += np.outer(loadings[asset], returns[asset])
        done[asset] = True
    return returns


def _pilots(
    returns: FloatArray, span: IntArray, loading: FloatArray, size: FloatArray, assets: IntArray
) -> dict[int, FloatArray]:
    """For each of the first `assets`: the common move that the others show in each period.

    Where no history is complete, they would otherwise be filled with noise alone, and seem less related than they are.
    """
    moves, present = (loading / size)[:, None] * returns * (span == 1), loading[:, None] ** 2 * (span == 1)
    total, weight, least = moves.sum(axis=0), present.sum(axis=0), np.mean(loading**2)
    return {one: (total - moves[one]) / np.maximum(weight - present[one], least) for one in assets.tolist()}


def _fill(returns: FloatArray, span: IntArray, regressors: FloatArray, least_t: float, draws: FloatArray) -> None:
    """In place. Regressors are tried in order, each apart from those already taken. The first needs no evidence."""
    ends = np.flatnonzero(span)
    lengths = span[ends]

    def observed(paths: FloatArray) -> FloatArray:
        """Summed over the span of each of the asset's returns."""
        sums = np.cumsum(paths, axis=-1)
        return sums[..., ends] - (sums - paths)[..., ends + 1 - lengths]

    residuals, bases = returns[ends] / np.sqrt(lengths), observed(regressors) / np.sqrt(lengths)
    paths, whole = regressors.copy(), np.einsum("kt,kt->k", bases, bases)
    fitted, taken = np.zeros(len(returns)), list[int]()
    for number, (base, path) in enumerate(zip(bases, paths, strict=True)):
        if (length := base @ base) <= 1e-8 * whole[number]:
            continue
        slope = base @ residuals / length
        gain = slope**2 * length
        if not taken or gain * (len(ends) - len(taken) - 1) > least_t**2 * (residuals @ residuals - gain):
            fitted += slope * path
            residuals -= slope * base
            shares = bases[number + 1 :] @ base / length
            bases[number + 1 :] -= np.outer(shares, base)
            paths[number + 1 :] -= np.outer(shares, path)
            taken.append(number)

    # A new residual also holds the error of the slopes.
    residuals *= math.sqrt((len(ends) + len(taken)) / (len(ends) - len(taken)))
    noise, missing = residuals[(draws * len(ends)).astype(np.int64)], np.flatnonzero(span == 0)
    if len(missing) >= _MANY_MISSING:  # The draws must add no correlation, and no variance, of their own.
        basis = np.linalg.qr(paths[taken][:, missing].T)[0]
        noise[missing] -= basis @ (noise[missing] @ basis)
        noise *= math.sqrt(np.mean(residuals**2) / (np.mean(noise[missing] ** 2) + 1e-300))
    given, guess = returns[ends], fitted + noise
    covered = ranges(ends + 1 - lengths, ends + 1)
    guess[covered] += np.repeat((given - observed(guess)) / lengths, lengths)
    returns[:] = guess
