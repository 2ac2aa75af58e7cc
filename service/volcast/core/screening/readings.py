"""The last safety net, which needs no diagnosis: no reading of the latest days may be far calmer than the others.

There are three readings: the returns, the range or `rv`, and the days just before, since volatility persists. For each
of the first two, a filter of two states (Hamilton, 1989) follows the odds that it has gone too low::

    odds[t] = (stay * odds[t - 1] + onset) * likelihood_ratio[t]

A day is marked while the chance of that, times the variance that would be lost, is a fair share of the recent variance.
So a slight sign is enough on a wild day, and a calm day needs a strong one. Some markets raise such alarms as a habit,
as thin futures do, so an asset's onset falls steeply once it has had over three in about two years.

Hamilton, J. D. (1989). A new approach to the economic analysis of nonstationary time series and the business cycle.
Econometrica 57(2), 357-384.
"""

import math
from typing import NamedTuple

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.base.compiled import scanning_kernel
from volcast.core.data.marks import DAYS_TO_REVERSE, LOW_RETURNS, LOW_RV, SUDDEN_CALM
from volcast.core.screening.bars import Bars, Sheet
from volcast.core.screening.holidays import share_of_usual_trade
from volcast.core.screening.measures import Measure
from volcast.core.screening.usual import RUN_IN

_STAY = 0.9
_NEGLIGIBLE, _LIKELY, _SURE = 1e-3, 3.0, 100.0
_GAIN = 0.1  # Of the recent variance: about what a GARCH model gives the last day.
_SHARE = 0.05
_STORM = 2.0  # Times the usual size. Then no habit of false alarms lowers the onset.
_STAKES_IN_A_STORM = 6.0  # A sudden calm then costs far more if it is false, so a slighter sign will do.
_USUAL_ALARMS, _FORGETTING = 3.0, 1 - 1 / 500
_SQUARE_A_SIZE = math.pi / 2  # A normal's variance over its squared mean size.

# Onsets, as odds a day. Feeds lose stated returns more often than prices, and a price is seldom too calm unless frozen.
_STATED_ZERO, _STATED_SMALL, _PRICED_ZERO, _PRICED_SMALL, _LOW_MEASURE = 0.015, 0.002, 0.004, 1e-4, 0.002
_LULL, _LULL_IN_A_BAR = 0.002, 5e-4  # The second is for a price whose own range or `rv` has a say.
_TIMES_IN_A_LULL = 7.0  # By which such returns are too small.
_SHRUNKEN = 0.02  # The median size of a faulty return, over the size expected.
_DENSITY_AT_ZERO = 2 / math.pi  # That of a sound one, if it is normal.
_WILD, _USUALLY_WILD, _WILD_IN_A_FAULT = 3.0, 0.025, 0.35  # The same ratio, and the shares of days beyond it.
_DROP, _DROPS_VARY = 1.2, 0.5  # The mean and deviation of the fall in the log root of a faulty measure.
_OFTEN_MENDED = 0.03  # A measure that misses the move on more days is erratic, and its rows are `screened` anyway.
_NEWS = 10.0  # In recent variances. More than this in one night is news, which the session need not show.
_SPAN, _FALLEN = 10, 2.95  # Days, and deviations of one day's error. Sound stocks pass that on about 0.3% of days.


class _Suspicion(NamedTuple):
    odds: float
    at_stake: float
    """What the recent variance lacks if the reading is now too low."""
    lost: float
    """What it still lacks from a fault that was likely."""


@scanning_kernel
def mark_low_returns(bars: Bars, measure: FloatArray, returns: FloatArray, sheet: Sheet) -> None:
    """Against the day's `measure`, or where that is missing, against the returns before."""
    marks, accepted, stated = sheet.marks, bars.accepted, bars.stated
    # A return that is lost, or in the wrong unit, shows at once. One that is a few times too small takes a week.
    suspicion = slight = _Suspicion(0.0, 0.0, 0.0)
    seen = both = 0
    usual = recent = paired_move = paired_root = 0.0
    share_zero, alarms, alarmed = 0.01, 0.0, False
    for row in range(len(returns)):
        move, root = abs(returns[row]), math.sqrt(measure[row]) if measure[row] > 0 else 0.0
        measured = root > 0 and both > RUN_IN and paired_move > 0
        if math.isnan(move) and not measured:
            continue
        expected = root * paired_move / paired_root if measured else recent
        # Most days are ordinary and follow ordinary ones, and need no sums.
        at_rest = suspicion.odds + slight.odds < _NEGLIGIBLE and suspicion.lost + slight.lost < _NEGLIGIBLE * usual**2
        if accepted[row] or (at_rest and move > (0.5 if measured else 0.35) * expected):
            suspicion = slight = _Suspicion(0.0, 0.0, 0.0)
            alarms, alarmed = _FORGETTING * alarms, False
        elif seen > RUN_IN and expected > 0:
            if move > 0:
                onset = _STATED_SMALL if stated[row] else _PRICED_SMALL
                ratio = _SHRUNKEN / _DENSITY_AT_ZERO * (expected / (move + _SHRUNKEN * expected)) ** 2
            else:  # An unchanged price is the rarer, the finer the tick and the wilder the day.
                onset = _PRICED_ZERO if move == 0 and not stated[row] else _STATED_ZERO
                ratio = expected / (2 * max(share_zero, 0.005) * usual)
            alertness = _alertness(alarms, expected / usual)
            suspicion = _updated(suspicion, alertness * (onset if measured else onset / 2), ratio, expected**2)
            onset = _LULL_IN_A_BAR if measured and not stated[row] else _LULL
            ratio = _surprise_of_lull(move / expected) if move > 0 else 1.0
            slight = _updated(slight, alertness * onset, ratio, expected**2)
            alarm = max(_lacking(suspicion), _lacking(slight) * (slight.odds > 1)) > _SHARE * max(recent, usual) ** 2
            marks[row] |= (LOW_RETURNS if measured else SUDDEN_CALM) if alarm else 0
            alarms, alarmed = _FORGETTING * alarms + (alarm and not alarmed), alarm
        if move >= 0:
            seen += 1
            gain, young = 1 / seen if seen < 250 else 1 / 250, seen <= RUN_IN or usual == 0
            share_zero += ((move == 0) - share_zero) * (1 / (seen + 50) if seen < 200 else 1 / 250)
            move = move if young else min(move, 5 * max(usual, recent))
            usual += gain * (move - usual)
            is_sound = suspicion.odds + (0.0 if measured else slight.odds) < 1
            recent += max(gain, _GAIN if is_sound else _GAIN / 4) * (move - recent)
            if root > 0 and suspicion.odds + slight.odds < 1:
                both += 1
                gain = 1 / min(both, 250)
                paired_move += gain * (move - paired_move)
                paired_root += gain * ((root if both <= RUN_IN else min(root, 8 * paired_root)) - paired_root)


@scanning_kernel
def mark_low_measure(bars: Bars, kind: Measure, measure: FloatArray, returns: FloatArray, sheet: Sheet) -> None:
    """Against the day's return, and against the measure of the days before."""
    marks, accepted, mark = sheet.marks, bars.accepted, kind.too_low
    # A sudden drop shows against both. A slighter one soon passes for the level, and shows against the returns alone.
    sudden = slight = _Suspicion(0.0, 0.0, 0.0)
    seen, missing, since_likely, odds, alarms, alarmed = 0, 0, 0, 0.0, 0.0, False
    usual_move = usual_root = recent = 0.0
    wild, spread, mended = _USUALLY_WILD, 0.35, 0.0
    for row in range(len(returns)):
        move, root = abs(returns[row]), math.sqrt(measure[row])
        missing = 0 if root > 0 else missing + 1
        if missing and not (move > 0 and missing <= DAYS_TO_REVERSE and seen > 2 * RUN_IN):
            continue
        # The root that the move alone implies.
        implied = move * usual_root / usual_move if move > 0 and usual_move > 0 else 0.0
        shown = min(implied**2 / _SQUARE_A_SIZE, _NEWS * recent**2)
        if accepted[row]:
            sudden = slight = _Suspicion(0.0, 0.0, 0.0)
            odds = 0.0
        elif missing:
            marks[row] |= mark if shown > _WILD * recent**2 or odds > 1 else 0
        elif seen > 2 * RUN_IN:
            # Where the night often holds most of the move, as for a thin future, a large one is no surprise.
            ratio = min(_surprise_of_move(implied / root), _WILD_IN_A_FAULT / max(wild, _USUALLY_WILD))
            onset, unseen = (
                _alertness(alarms, recent / usual_root) * _LOW_MEASURE,
                max(max(shown, recent**2) - root**2, 0.0),
            )
            stakes = _STAKES_IN_A_STORM if recent > _STORM * usual_root else 1.0
            sudden = _updated(sudden, stakes * onset, ratio * _surprise_of_drop(root / recent, spread), unseen)
            slight = _updated(slight, onset / 2, ratio, unseen)
            # Regressions weigh the last day most, and so it counts at once, and is forgotten within a week.
            odds = sudden.odds + slight.odds / 4
            since_likely = 0 if sudden.odds > _LIKELY else since_likely + 1
            alarm = odds > 0.5 or (since_likely < DAYS_TO_REVERSE and sudden.lost > 5 * _SHARE * recent**2)
            marks[row] |= mark if alarm and mended < _OFTEN_MENDED else 0
            alarms, alarmed = _FORGETTING * alarms + (alarm and not alarmed), alarm
        if missing:
            continue
        seen += 1
        gain, young = 1 / min(seen, 250), seen <= RUN_IN
        mended += ((marks[row] & kind.misses_move > 0) - mended) * (1 / 500)
        if not young:
            wild += ((implied > _WILD * root) - wild) * (1 / min(seen + 50, 100))
            spread += (2.5 * abs(root - recent) / (root + recent) - spread) * (1 / min(seen + 20, 100))
        recent += max(gain, 0.3 if sudden.odds < 1 else 0.1) * ((root if young else min(root, 2 * recent)) - recent)
        if move >= 0:
            usual_move += gain * ((move if young or not usual_move else min(move, 5 * usual_move)) - usual_move)
            usual_root += gain * ((root if young or not usual_root else min(root, 5 * usual_root)) - usual_root)


def mark_fallen_rv(bars: Bars, rv: FloatArray, returns: FloatArray, sheet: Sheet) -> None:
    """Unlike a range, `rv` is precise enough that a fall to a quarter shows before it has passed for the level.

    The mean log root of each of the last 1 to 10 days is held against the level before them, net of what the size of
    their returns explains. The weights are near those of least squares on the Dow's stocks.
    """
    precisions = np.arange(1, _SPAN + 1, dtype=np.float64) ** 0.2
    _mark_fallen_rv(bars, rv, returns, sheet, np.zeros(_SPAN), np.zeros(_SPAN), precisions)


@scanning_kernel
def _mark_fallen_rv(
    bars: Bars,
    rv: FloatArray,
    returns: FloatArray,
    sheet: Sheet,
    levels: FloatArray,
    roots: FloatArray,
    precisions: FloatArray,
) -> None:
    """`levels` and `roots` are rings, in logs. `precisions` are of the means of one day and more."""
    days, seen = bars.days, 0
    quick = slow = usual_move = 0.0
    variance = 0.06
    for row in range(len(rv)):
        if not rv[row] > 0 or bars.accepted[row]:
            continue
        has_holidays = 7 * row < 5 * (days[row] - days[0]) - 14  # Made-up dates have none, and no half days.
        root = math.log(rv[row] / (share_of_usual_trade(days[row]) if has_holidays else 1.0)) / 2
        quick, slow = (quick, slow) if seen else (root, root)
        level, seen = 0.6 * quick + 0.4 * slow, seen + 1
        move = usual_move if math.isnan(returns[row]) else math.log(0.5 + abs(returns[row]) / math.exp(level))
        usual_move += (move - usual_move) / min(seen, 250)
        levels[seen % _SPAN], roots[seen % _SPAN] = level, root - 0.3 * (move - usual_move)
        total, limit = 0.0, _FALLEN * math.sqrt(max(variance, 0.03))
        for ago in range(_SPAN if seen > 4 * RUN_IN else 0):
            total += roots[(seen - ago) % _SPAN]
            if (levels[(seen - ago) % _SPAN] - total / (ago + 1)) * precisions[ago] > limit:
                sheet.marks[row] |= LOW_RV
        variance += (min((level - roots[seen % _SPAN]) ** 2, 6 * variance) - variance) / min(seen + 20, 250)
        quick, slow = quick + 0.3 * min(root - quick, 0.7), slow + max(1 / seen, 0.03) * (root - slow)


@scanning_kernel
def _surprise_of_lull(size: float) -> float:
    """The likelihood ratio of a move of this many expected sizes, if moves are a small part of the true ones."""
    exponent = (_TIMES_IN_A_LULL**2 - 1) / 2 / _SQUARE_A_SIZE * size**2
    return _TIMES_IN_A_LULL / (1 + exponent * (1 + exponent / 2))


@scanning_kernel
def _surprise_of_move(size: float) -> float:
    """The likelihood ratio of a move of this many expected sizes, if the root is half what it should be.

    The exponential is cut short, since returns have fat tails.
    """
    exponent = 3 / 8 / _SQUARE_A_SIZE * size**2
    return (1 + exponent * (1 + exponent / 2)) / 2


@scanning_kernel
def _surprise_of_drop(share: float, spread: float) -> float:
    """The likelihood ratio of a root that is this `share` of the recent ones. Its log is normal, with that `spread`."""
    if share > 0.8:
        return 0.2
    drop, sound = -math.log(share), max(spread, 0.2)
    faulty = math.hypot(sound, _DROPS_VARY)
    return max(sound / faulty * math.exp(min((drop / sound) ** 2 - ((drop - _DROP) / faulty) ** 2, 18.0) / 2), 0.2)


@scanning_kernel
def _updated(before: _Suspicion, onset: float, likelihood_ratio: float, unseen: float) -> _Suspicion:
    carried = _STAY * before.odds
    odds = min((carried + onset) * likelihood_ratio, _SURE)
    at_stake = (1 - _GAIN) * before.at_stake * carried / (carried + onset) + _GAIN * unseen
    lost = (1 - _GAIN) * before.lost if before.lost > 1e-30 else 0.0
    return _Suspicion(odds, at_stake, max(lost, at_stake if odds > _LIKELY else 0.0))


@scanning_kernel
def _alertness(alarms: float, level: float) -> float:
    return 1.0 if alarms <= _USUAL_ALARMS or level > _STORM else (_USUAL_ALARMS / alarms) ** 8


@scanning_kernel
def _lacking(suspicion: _Suspicion) -> float:
    return max(suspicion.lost / 4, suspicion.at_stake * suspicion.odds / (1 + suspicion.odds))
