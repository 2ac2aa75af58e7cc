"""What the calendar says of a horizon: weekdays, days of the month, holidays, the turn of the year, and quarters.

All but the turn of the year are learnt from each asset's own days, so no market's habits are presumed of another.
"""

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray, IntArray
from volcast.core.base.compiled import kernel
from volcast.core.models.auto.version_3.memory import Memory
from volcast.core.models.auto.version_3.tracks import Tracks, Walk

_NEAR = 10  # Sessions. Over a longer horizon the days of the week and the month cancel out.
_RUN_IN, _LARGEST_SURPRISE, _MEMORY, _PRIOR_DAYS, _CAUTION, _LEAST_FACTOR = 20, 10.0, 75, 5, 1.3, 0.2
# Four tables lie end to end: by weekday, by first to fifth such weekday of the month, by date, and beside a holiday.
_FIRST_CELLS = (0, 7, 42, 73)
_CELLS, _HOLIDAYS = 77, 3
_QUARTER = 91
_LAGS = np.array([[91, 182, 273, 455, 546, 637], [364, 728, 1099, 1463, 0, 0]])  # Whole weeks. Zero is no lag.
_LULL_DAYS = 10


def seasonal_signals(
    tracks: Tracks, memory: Memory, whole: FloatArray, inflation: FloatArray | None
) -> dict[str, FloatArray]:
    """Each by [slot, row]."""
    walk, span, daily = tracks.walk, tracks.span, tracks.periods > 0
    month = span.astype("datetime64[D]").astype("datetime64[M]")
    date = span - month.astype("datetime64[D]").astype(np.int64)
    rhythms = tracks.by_slot(2)
    _rhythms(walk, memory.surprise, span[0], np.zeros((2, len(span) + 1)), rhythms)
    signals = {"rhythm_quarterly": rhythms[0], "rhythm_yearly": rhythms[1]}

    # From 23 December to 1 January. A market that never closes has no such lull.
    number, closes = month.astype(np.int64) % 12, daily & (tracks.periods < 365)
    lull = np.append(0, np.cumsum(((number == 11) & (date >= 22)) | ((number == 0) & (date == 0))))

    def share(first: DayArray, last: DayArray) -> FloatArray:
        return np.asarray(closes * (lull[last - span[0] + 1] - lull[first - span[0]]) / (last - first + 1))

    signals["year_end"] = np.array([share(tracks.session(near), tracks.session(far)) for near, far in walk.horizons])
    behind = share(tracks.session(0) - _LULL_DAYS + 1, tracks.session(0))
    signals["year_end_behind"] = np.broadcast_to(behind, rhythms[0].shape)

    if (near := walk.horizons[:, 1] <= _NEAR).any() and daily.any():
        weekday = (span + 3) % 7
        cells = np.column_stack([weekday, 7 + 5 * weekday + date // 7, 42 + date, np.cumsum(weekday < 5)])
        factors, deflate = tracks.by_slot(2) + 1, np.empty(0) if inflation is None else inflation
        _habits(walk, whole, deflate, memory.usual, cells, span[0], np.empty((2, _CELLS)), np.empty((3, 4)), factors)
        signals["calendar"], signals["calendar_behind"] = np.log(factors) * daily * near[:, None]
    return signals


@kernel
def _rhythms(walk: Walk, surprise: FloatArray, first_day: int, sums: FloatArray, rhythms: FloatArray) -> None:
    """How much more surprising the horizon's days were, whole quarters or years ago, than the quarter around them.

    `sums[:, day]` has the surprises before each calendar day, and their number. Reports move by a day or so, which a
    horizon under a week is widened for.
    """
    dates, totals, counts = walk.days, sums[0], sums[1]
    for track in range(len(walk.start)):
        oldest = filled = dates[walk.start[track]] - first_day
        total = count = 0.0
        for day in range(walk.start[track], walk.end[track]):
            while filled <= dates[day] - first_day:
                totals[filled], counts[filled] = total, count
                filled += 1
            total, count = total + surprise[day], count + 1
        totals[filled], counts[filled] = total, count
        for slot in range(len(walk.horizons)):
            near, far = walk.horizons[slot, 0], walk.horizons[slot, 1]
            widen = 1 if far - near < 4 else 0
            for row in range(walk.offsets[track], walk.offsets[track + 1]):
                if far > walk.ahead[row]:
                    continue
                begin = walk.sessions[walk.anchor[row] + near] - widen - first_day
                end = walk.sessions[walk.anchor[row] + far] + widen + 1 - first_day
                around, today = (begin + end - _QUARTER) // 2, dates[walk.position[row]] - first_day
                for cycle in range(2 if end - begin < _QUARTER - 7 else 0):
                    excess, seen = 0.0, 1  # One more than are seen, which shrinks a short record toward zero.
                    for lag in _LAGS[cycle]:
                        low, high = around - lag, around - lag + _QUARTER
                        if lag and low >= oldest and high <= today + 1 and counts[end - lag] > counts[begin - lag]:
                            excess += (totals[end - lag] - totals[begin - lag]) / (
                                counts[end - lag] - counts[begin - lag]
                            )
                            excess -= (totals[high] - totals[low]) / (counts[high] - counts[low])
                            seen += 1
                    rhythms[cycle, slot, row] = excess / seen


@kernel
def _habits(
    walk: Walk,
    whole: FloatArray,
    inflation: FloatArray,
    usual: FloatArray,
    cells: IntArray,
    first_day: int,
    by_cell: FloatArray,
    by_table: FloatArray,
    factors: FloatArray,
) -> None:
    """`factors[ahead or behind, slot, row]`: the mean factor of the horizon's days, and that of the last weekdays.

    Each cell has the mean excess of its days' variance over what was expected. A table is shrunk toward zero by
    James and Stein's rule, so one whose cells differ by no more than chance has no effect. `cells[day]` has a day's
    cell in the first three tables, and then a count of Mondays to Fridays.
    """
    dates, sessions, means, counts = walk.days, walk.sessions, by_cell[0], by_cell[1]
    spread, used, trust = by_table[0], by_table[1], by_table[2]
    for track in range(len(walk.start)):
        start, row, stop = walk.start[track], walk.offsets[track], walk.offsets[track + 1]
        for cell in range(_CELLS):
            means[cell] = counts[cell] = 0.0
        for table in range(4):
            spread[table] = used[table] = trust[table] = 0.0
        typical = noise = behind = rest_before = 0.0
        seen, counted = 0, False
        for day in range(start + _RUN_IN, walk.end[track]):
            today, yesterday = dates[day] - first_day, dates[day - 1] - first_day
            # Only today shows whether yesterday was the eve of a holiday.
            holiday = _beside_holiday(cells, dates[day - 2] - first_day, yesterday, today)
            if counted and holiday > 0:
                _count(means, counts, spread, used, _HOLIDAYS, _FIRST_CELLS[_HOLIDAYS] + holiday, rest_before)
            counted = whole[day] > 0 and usual[day - 1] > 0
            if counted:
                seen += 1
                expected = usual[day - 1] ** 2 * (inflation[day] if len(inflation) else 1.0)
                ratio = min(whole[day] / expected, _LARGEST_SURPRISE)
                typical += (ratio - typical) / min(seen, 500)
                weekday = _factor(means, counts, trust[0], cells[today, 0])
                behind += (weekday - 1 - behind) / 2
                excess = ratio / typical - 1
                rest_before = (1 + excess) / weekday - 1
                noise += (excess * excess - noise) / min(seen, 1000)
                for table in range(3):
                    _count(means, counts, spread, used, table, cells[today, table], rest_before if table else excess)
                trust[0] = _trust(spread[0], used[0], noise)
            while row < stop and walk.position[row] == day:
                for table in range(1, 4):
                    trust[table] = _trust(spread[table], used[table], noise)
                for slot in range(len(walk.horizons)):
                    near, far, total = walk.horizons[slot, 0], walk.horizons[slot, 1], 0.0
                    if far > min(_NEAR, walk.ahead[row]):
                        continue
                    for step in range(near, far + 1):
                        place, factor = walk.anchor[row] + step, 1.0
                        date = sessions[place] - first_day
                        for table in range(3):
                            factor *= _factor(means, counts, trust[table], cells[date, table])
                        following = sessions[place + 1] - first_day if step < walk.ahead[row] else date + 1
                        holiday = _beside_holiday(cells, sessions[place - 1] - first_day, date, following)
                        total += factor * _factor(means, counts, trust[_HOLIDAYS], _FIRST_CELLS[_HOLIDAYS] + holiday)
                    factors[0, slot, row], factors[1, slot, row] = total / (far - near + 1), 1 + behind
                row += 1


@kernel
def _beside_holiday(cells: IntArray, before: int, day: int, after: int) -> int:
    """1 if a weekday was skipped before the day, 2 if one is skipped after it, and 3 for both."""
    return (1 if cells[day - 1, 3] > cells[before, 3] else 0) + (2 if cells[after - 1, 3] > cells[day, 3] else 0)


@kernel
def _count(
    means: FloatArray, counts: FloatArray, spread: FloatArray, used: FloatArray, table: int, cell: int, excess: float
) -> None:
    """`spread` sums each cell's squared mean times its effective count, which is `used` times the noise by chance."""
    count, mean = counts[cell], means[cell]
    counts[cell] = later = min(count + 1, 2 * _MEMORY)
    means[cell] = updated = mean + (excess - mean) / min(later, _MEMORY)
    spread[table] += later * updated * updated - count * mean * mean
    used[table] += count == 0


@kernel
def _trust(spread: float, cells: float, noise: float) -> float:
    return max(1 - _CAUTION * cells * noise / spread, 0.0) if spread > 1e-9 else 0.0


@kernel
def _factor(means: FloatArray, counts: FloatArray, trust: float, cell: int) -> float:
    return max(1 + trust * means[cell] * counts[cell] / (counts[cell] + _PRIOR_DAYS), _LEAST_FACTOR)
