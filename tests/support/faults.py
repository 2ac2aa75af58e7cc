"""The faults that feeds deliver, put into a clean frame of `tests.support.data.simulate`."""

from typing import NamedTuple

import numpy as np

from volcast.core.data.daily import DailyTable

BARS = ["open", "high", "low", "close"]
FORMS = {
    "closes": ["close"],
    "returns": ["return"],
    "bars": BARS,
    "bars_and_volume": [*BARS, "volume"],
    "adjusted": [*BARS, "adj_close", "volume"],
    "rv": ["return", "rv", "rv_negative"],
}
PRICED, WITH_BARS, STATED = list(FORMS)[:1] + list(FORMS)[2:5], list(FORMS)[2:5], ["returns", "rv"]


def in_form(frame, form):
    volume = np.random.default_rng(len(frame)).lognormal(14, 0.25, len(frame)).round()
    further = [name for name in ("bpv", "rq") if name in frame and form == "rv"]
    return frame.assign(volume=volume, adj_close=0.9 * frame.close)[["date", "symbol", *FORMS[form], *further]]


def table_of(frame):
    columns = {name: frame[name].to_numpy(float) for name in frame.columns[2:]}
    return DailyTable(frame.date.to_numpy("datetime64[D]").astype(np.int64), columns)


def scaled(frame, names, rows, factor):
    frame = frame.copy()
    names = [name for name in names if name in frame]
    frame.loc[frame.index[rows], names] *= factor
    return frame


def spike(frame, row, factor, days=1, names=(*BARS, "adj_close")):
    """Prices that are wrong for some days, or the returns that follow from them."""
    if "return" not in frame:
        return scaled(frame, names, slice(row, row + days), factor)
    rows = np.arange(len(frame))
    return frame.assign(**{"return": frame["return"] + np.log(factor) * (1.0 * (rows == row) - (rows == row + days))})


def bad_close(frame, row, factor):
    return spike(frame, row, factor, names=["close", "adj_close"])


def bad_close_in_range(frame, row, factor):
    frame = bad_close(frame, row, factor)
    return frame.assign(high=frame[["high", "close"]].max(axis=1), low=frame[["low", "close"]].min(axis=1))


def bad_extreme(frame, row, factor):
    return scaled(frame, ["high" if factor > 1 else "low"], [row], factor)


def bad_open(frame, row, factor):
    return scaled(frame, ["open"], [row], factor)


def new_base(frame, row, factor):
    """A split that was not adjusted for, or a change of the price's unit."""
    return spike(frame, row, factor, len(frame))


def adjusted_close_only(frame, row, factor):
    """The close is adjusted for a steady dividend up to this row, by `factor` in all. The rest of the bar is raw."""
    raw = factor ** -np.clip(1 - np.arange(len(frame)) / row, 0, 1)
    return frame.assign(**{name: frame[name] * raw for name in BARS[:3]})


def bad_adjustment(frame, row, factor):
    return scaled(frame, ["adj_close"], slice(row), factor)


def new_unit(frame, row, factor, earlier=False):
    rows = slice(row) if earlier else slice(row, None)
    return scaled(scaled(frame, ["return"], rows, factor), ["rv", "rv_negative"], rows, factor**2)


def old_unit(frame, row, factor):
    return new_unit(frame, row, factor, earlier=True)


def bad_rv(frame, row, factor):
    return scaled(frame, ["rv", "rv_negative"], [row], factor)


def padded(frame, row, days, repeat_bar=False):
    """A halt, filled with the last price. The move that the market made meanwhile comes on reopening."""
    frame, rows = frame.copy(), frame.index[row : row + days]
    if "return" in frame:
        if row + days < len(frame):
            frame.loc[frame.index[row + days], "return"] += frame["return"][rows].sum()
        frame.loc[rows, [name for name in ("return", "rv", "rv_negative") if name in frame]] = 0.0
    for name in (name for name in (*BARS, "adj_close", "volume") if name in frame):
        own = repeat_bar or name == "adj_close"
        frame.loc[rows, name] = frame[name if own else "close"].iloc[row - 1] * (own or name != "volume")
    return frame


def repeated(frame, row, days):
    return padded(frame, row, days, repeat_bar=True)


def missing(frame, row, days):
    return frame.drop(frame.index[row : min(row + days, len(frame) - 1)])


def flat_bars(frame, row, days):
    """The feed has only the close for some days, and fills the rest of the bar with it."""
    frame, rows = frame.copy(), frame.index[row : row + days]
    for name in BARS[:3]:
        frame.loc[rows, name] = frame.close[rows]
    return frame


def frozen_price(frame, row, days):
    """The column that returns come from is filled forward, while the others go on."""
    frame, rows = frame.copy(), frame.index[row : row + days]
    name = next(name for name in ("return", "adj_close", "close") if name in frame)
    frame.loc[rows, name] = 0.0 if name == "return" else frame[name].iloc[row - 1]
    return frame


def drifting_halt(frame, row, days):
    """A padded price that accrues interest, and where there is volume to show the halt, is in another currency."""
    noise = np.random.default_rng(row).normal(0, 0.003, days) * ("volume" in frame)
    frame, rows = padded(frame, row, days), frame.index[row : row + days]
    for name in (name for name in (*BARS, "adj_close") if name in frame):
        frame.loc[rows, name] *= np.exp(np.cumsum(1e-4 + noise))[: len(rows)]
    return frame


def interpolated(frame, row, days):
    return frame.assign(close=frame.close.mask((frame.index >= row) & (frame.index < row + days)).interpolate())


def bad_stretch(frame, row, factor, days=60):
    """`rv` times `factor`, or the low times it."""
    return scaled(frame, ["low", "rv", "rv_negative"], slice(row, row + days), factor)


def no_wicks(frame, row, days):
    frame, rows = frame.copy(), frame.index[row : row + days]
    frame.loc[rows, "high"] = frame[["open", "close"]].max(axis=1)[rows]
    frame.loc[rows, "low"] = frame[["open", "close"]].min(axis=1)[rows]
    return frame


def two_bad_prices(frame, row, factor):
    return spike(spike(frame, row, factor), row + 1, factor / 2)


def shrunken_returns(frame, row, factor):
    return scaled(frame, ["return"], slice(row, row + 6), factor)


def no_opens(frame, row, days):
    return scaled(frame, ["open"], slice(row, row + days), np.nan)


def filled_forward(frame, row, step):
    """From this row on, only every so many closes are new, counted back from the last."""
    kept = (frame.index < frame.index[row]) | (np.arange(len(frame))[::-1] % step == 0)
    if "return" in frame:
        return frame.assign(**{"return": frame["return"].cumsum().where(kept).ffill().diff().fillna(frame["return"])})
    return frame.assign(close=frame.close.where(kept).ffill())


def replayed(frame, row, back):
    """From this row on, the feed sends the values of so many days before."""
    frame = frame.copy()
    frame.iloc[row:, 2:] = frame.iloc[row - back : len(frame) - back, 2:].to_numpy()
    return frame


class Kind(NamedTuple):
    put: object
    forms: list
    sizes: tuple
    impossible: bool
    """The data itself shows that it cannot be true, and what the truth was, near enough."""


KINDS = [
    Kind(spike, list(FORMS), (10, 0.1, 2, 0.5, 100, 1.5), True),
    Kind(spike, list(FORMS), (1.25, 0.8), False),
    Kind(bad_close, WITH_BARS, (10, 0.1, 1.3, 0.7), True),
    Kind(bad_close_in_range, WITH_BARS, (10, 0.1, 2), True),
    Kind(bad_extreme, WITH_BARS, (0.05, 0.5, 0.001, 2, 10), True),
    Kind(bad_extreme, WITH_BARS, (0.8, 1.25), False),
    Kind(bad_open, WITH_BARS, (0.1, 0.7, 10), True),
    Kind(new_base, list(FORMS), (100, 0.01), True),
    Kind(new_base, list(FORMS), (1 / 2, 1 / 3, 2 / 3, 1 / 7, 10), False),
    Kind(adjusted_close_only, WITH_BARS[:2], (0.97, 0.85, 0.4), True),
    Kind(bad_adjustment, ["adjusted"], (0.5, 1.3), True),
    Kind(new_unit, STATED, (100, 0.01), True),
    Kind(old_unit, STATED, (100, 0.01), True),
    Kind(bad_rv, ["rv"], (1e4, 1e-4, 0.0), True),
    Kind(bad_rv, ["rv"], (200,), False),
    Kind(padded, list(FORMS), (3, 4, 6, 15, 60, 200), False),
    Kind(repeated, WITH_BARS, (2, 8, 40), False),
    Kind(missing, PRICED, (4, 8, 30), False),
    Kind(flat_bars, WITH_BARS, (1, 5, 40), False),
    Kind(frozen_price, ["adjusted", "rv"], (10, 40, 180), False),
    Kind(drifting_halt, PRICED, (12, 180), False),
    Kind(interpolated, ["closes"], (12, 180), False),
    Kind(bad_stretch, ["rv"], (252, 30, 0.01), False),
    Kind(bad_stretch, WITH_BARS, (0.9, 0.5), False),
    Kind(no_wicks, WITH_BARS, (10, 60), False),
    Kind(two_bad_prices, list(FORMS), (10, 0.1), True),
]


def with_random_fault(frame, random, kind):
    """(what was done, the clean frame, the faulty one, the fault's age in days). A third of them are recent."""
    form, size = str(random.choice(kind.forms)), kind.sizes[random.integers(len(kind.sizes))]
    age = int(random.integers(30) if random.random() < 1 / 3 else random.integers(len(frame) - 25))
    age = max(age, size - 1) if kind.put in (padded, frozen_price, drifting_halt, interpolated, no_wicks) else age
    clean, row = in_form(frame, form), len(frame) - 1 - age
    return f"{kind.put.__name__} {size:g} in {form}, {age} days ago", clean, kind.put(clean, row, size), age
