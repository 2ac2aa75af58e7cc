"""How often an indicator is observed, judged from its dates."""

import numpy as np

from volcast.core.base.arrays import DayArray
from volcast.core.base.calendar import Frequency, iso_dates, period_of
from volcast.core.base.errors import InputError

_SPACINGS: dict[Frequency, tuple[int, int]] = {
    "daily": (1, 4),
    "weekly": (5, 9),
    "monthly": (26, 35),
    "quarterly": (85, 97),
}
_DATES_TO_CONTRADICT = 12


def settle_frequency(days: DayArray, claimed: Frequency | None) -> Frequency:
    """`claimed` unless the dates contradict it, or else the frequency that the dates show."""
    distinct = np.unique(days)
    gaps = np.diff(distinct)
    typical = int(np.quantile(gaps, 0.5, method="lower")) if len(gaps) else 0
    seen = next((name for name, (least, most) in _SPACINGS.items() if least <= typical <= most), None)
    frequency = claimed or seen
    if frequency is None:
        spacing = f"dates typically {typical} days apart" if typical else "a single date"
        raise InputError(
            "unknown_frequency",
            f"The frequency cannot be inferred from {spacing}. Give `frequency`: daily, weekly, monthly or quarterly.",
        )
    periods = period_of(distinct, frequency)
    if (shared := periods[1:] == periods[:-1]).any():
        index = int(shared.argmax())
        first, second = iso_dates(distinct[index : index + 2])
        raise InputError(
            "frequency_mismatch",
            f"{first} and {second} fall in the same period of a {frequency} series. "
            "Keep one date for each period, or give the right `frequency`.",
        )
    # A few scattered dates may be corrections; many, none of them in neighbouring periods, are another frequency.
    if seen not in (None, frequency) and len(distinct) >= _DATES_TO_CONTRADICT and np.diff(periods).min() > 1:
        raise InputError(
            "frequency_mismatch",
            f"The series is said to be {frequency}, but its dates are {seen}. "
            "Give the right `frequency`, or store it under another name.",
        )
    return frequency
