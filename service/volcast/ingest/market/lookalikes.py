"""Series that pass for prices or for returns, and were worked out from them in another way."""

from collections.abc import Mapping

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray

_MONTH, _QUARTER, _YEAR = 22, 63, 252
_BASES = (1.0, 100.0, 1000.0)


def forgets_level(prices: FloatArray) -> bool:
    """Most of a price's range is built up over many days. Medians keep a bad print from deciding."""
    recent = prices[-_YEAR:]
    if len(recent := np.log(recent[recent > 0])) < 100:
        return False
    step, spread = (_middle(np.abs(recent[lag:] - recent[:-lag])) for lag in (1, 30))
    return spread < 1.3 * step


def starts_from_nothing(prices: FloatArray) -> bool:
    """A cumulative return begins a few steps from zero, and its steps do not grow with it as a price's do."""
    if len(known := prices[prices > 0]) < 2 * _MONTH:
        return False
    first, step = known[: _MONTH + 1], _middle(np.abs(np.diff(known[: _MONTH + 1])))
    if first[0] > 8 * step or _middle(later := known[_MONTH:][-_YEAR:]) < 4 * first[0]:
        return False
    return step / _middle(first) > 2 * _middle(np.abs(np.diff(np.log(later))))


def rebased(prices: Mapping[str, FloatArray]) -> list[str]:
    """Those that start at a round base. `cumprod` starts a day's move from it, which only several together show."""
    near = any(all(abs(own[0] / base - 1) < 0.1 for own in prices.values()) for base in _BASES)
    if near and len(prices) > 1 and not any(_are_quoted(own[-_MONTH:]) for own in prices.values()):
        return list(prices)
    return [
        name for name, own in prices.items() if own[0] in _BASES and (own[-_MONTH:].round(2) != own[-_MONTH:]).any()
    ]


def _are_quoted(prices: FloatArray) -> bool:
    return bool((prices.round(6) == prices).all() or (prices.astype(np.float32) == prices).all())


def are_differences(returns: FloatArray) -> bool:
    """Of returns in percent, as they were written: whether they are changes of a price, in money."""
    known = returns[~np.isnan(returns)]
    return _are_subtracted_quotes(known[-_QUARTER:]) or _grow_with_their_sum(known)


def _are_subtracted_quotes(moves: FloatArray) -> bool:
    """Two quotes differ by whole ticks, but for their own binary error, which is far above a rounded return's."""
    if len(moves := moves[moves != 0]) < 20:
        return False
    if _are_whole(moves * 2**21):  # Quotes in single precision, as Yahoo's. Its returns are whole before the scaling.
        return not _are_whole(moves * 2**6) and not _are_whole(moves * 2**24 / 100)
    error = np.abs(moves - (ticks := moves.round(6)))
    if error.max() > 1e-11 or np.mean(error > 8 * np.spacing(np.abs(moves))) < 0.25:
        return False
    gross = (1 + ticks / 100).round(8)  # Rounded gross returns leave such an error too.
    return not any((moves == own).all() for own in (100 * (gross - 1), 100 * gross - 100, (100 + ticks).round(6) - 100))


def _are_whole(values: FloatArray) -> bool:
    return bool((values % 1 == 0).all())


def _grow_with_their_sum(moves: FloatArray) -> bool:
    """Changes in money are larger at a higher price, which is their sum. Returns are, if anything, smaller."""
    if (count := len(moves) // _QUARTER) < 16:
        return False
    moves = moves[-count * _QUARTER :]
    sizes = np.abs(moves).reshape(count, -1).mean(axis=1)
    levels = moves.cumsum()[_QUARTER // 2 :: _QUARTER]
    ranks = sizes.argsort().argsort() - (order := levels.argsort()).argsort()
    correlation = 1 - 6 * (ranks @ ranks) / (count**3 - count)
    low, high = sizes[order[: count // 4]], sizes[order[-(count // 4) :]]
    return bool(correlation > 0.7 and _middle(high) > 2 * _middle(low) > 0)


def _middle(values: FloatArray) -> float:
    return float(np.sort(values)[len(values) // 2])


def are_period_means(days: DayArray, prices: FloatArray) -> bool:
    """Changes of a random walk's averages correlate by a quarter, and have two thirds of its variance."""
    known = prices > 0
    days, count = days[known], np.count_nonzero(known)
    if count < 100 or days[-1] - days[0] < 6 * (count - 1):
        return False
    moves = np.diff(np.log(prices[known]))
    if len(moves := moves[moves != 0]) < count / 2:
        return False
    ranks = moves.argsort().argsort() - (len(moves) - 1) / 2  # So that no crash decides it.
    return bool(ranks[1:] @ ranks[:-1] / (ranks @ ranks) > max(0.12, 3.5 / np.sqrt(len(moves))))


def is_rolling(variances: FloatArray) -> bool:
    """A day's realized variance typically differs from the day before's by a third. A window's barely moves."""
    if len(latest := variances[variances > 0][-250:]) < 100:
        return False
    steps = np.abs(np.diff(np.log(latest)))
    return bool(0 < np.median(steps) < 0.12)
