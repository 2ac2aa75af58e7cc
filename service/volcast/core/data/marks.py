"""What the screen can find on a day. Marks are bits, and plain integers so that kernels can read them."""

from typing import NamedTuple

PADDED = 1 << 0
SEVERAL_SESSIONS = 1 << 1
SPIKE = 1 << 2
PRICE_UNIT = 1 << 3
RETURN_UNIT = 1 << 4
BAD_ADJUSTMENT = 1 << 5
CLOSE_OUTSIDE = 1 << 6
BAD_RANGE = 1 << 7
RANGE_MISSES_MOVE = 1 << 8
RV_UNIT = 1 << 9
BAD_RV = 1 << 10
RV_MISSES_MOVE = 1 << 11
BAD_SEMIVARIANCE = 1 << 12
FILLED_ZERO = 1 << 13
NO_OPEN = 1 << 14

SPLIT = 1 << 15
JUMP = 1 << 16
SIZE_SHIFT = 1 << 17
WIDE_RANGE = 1 << 18
HIGH_RV = 1 << 19

NEW_JUMP = 1 << 20
STILL = 1 << 21
RV_MISMATCH = 1 << 22
THIN_DAY = 1 << 23
SMOOTHED = 1 << 24
OUT_OF_STEP = 1 << 25
CARRIED_FORWARD = 1 << 26
LOW_RETURNS = 1 << 27
LOW_RANGE = 1 << 28
LOW_RV = 1 << 29
REBOUND = 1 << 30

NO_CLOSE = 1 << 31
ZERO_RANGE = 1 << 32
ZERO_RV = 1 << 33
CLOSURE = 1 << 34
EXTREME = 1 << 35
DELISTED = 1 << 36

OF_RANGE = CLOSE_OUTSIDE | BAD_RANGE | RANGE_MISSES_MOVE | NO_OPEN | WIDE_RANGE | LOW_RANGE
OF_RV = RV_UNIT | BAD_RV | RV_MISSES_MOVE | BAD_SEMIVARIANCE | HIGH_RV | RV_MISMATCH | LOW_RV

SCREENED = SPLIT - 1
"""It cannot be true, and the models do not see it."""
DOUBTED = SPLIT | JUMP | WIDE_RANGE | HIGH_RV
"""It may be true, and stays in. The asset's twin goes without it, which shows whether it moves a number."""
LASTING = STILL | THIN_DAY | SMOOTHED | OUT_OF_STEP | CARRIED_FORWARD | LOW_RETURNS | LOW_RANGE | LOW_RV
"""It casts doubt on a forecast from that day, and on no later one."""
UNPROVEN = NEW_JUMP | LASTING
DAYS_TO_REVERSE = 5
DAYS_BETWEEN_RV_CHECKS = 252


class Wording(NamedTuple):
    code: str
    """Of the audit's finding."""
    cause: str
    done: str = ""


WORDING = {
    PADDED: Wording(
        "stale_run", "the price only carries on from the day before, as in a halt", "those days are left out"
    ),
    SEVERAL_SESSIONS: Wording(
        "several_sessions", "a move spans more or less than one session", "it is scaled to one session"
    ),
    SPIKE: Wording(
        "price_spike", "the price jumps and comes back, with no sign that it traded there", "only the net move counts"
    ),
    PRICE_UNIT: Wording("units_changed", "the price's unit changes a hundredfold or more", "that is taken out"),
    RETURN_UNIT: Wording("units_changed", "`return` is in another unit than on other days", "it is converted"),
    BAD_ADJUSTMENT: Wording(
        "adjustment_jump",
        "`adj_close` jumps where `close` does not, as after a bad adjustment or a change of its base",
        "the move of `close` counts",
    ),
    CLOSE_OUTSIDE: Wording(
        "outside_range",
        "`open` or `close` does not fit `low` to `high`, as when only the close is adjusted",
        "the range comes from `high` and `low` alone",
    ),
    BAD_RANGE: Wording(
        "bad_range",
        "`high` or `low` lies too far out for the day's move, as a stray print or a freak trade does",
        "a usual range stands in",
    ),
    RANGE_MISSES_MOVE: Wording(
        "range_misses_move",
        "the range misses the day's move, as at a price limit or where the bar is filled in",
        "the move counts",
    ),
    NO_OPEN: Wording("no_open", "`open` is missing", "the range comes from `high` and `low` alone"),
    RV_UNIT: Wording("units_changed", "`rv` is in another unit than on other days", "it is converted"),
    BAD_RV: Wording("bad_rv", "a realized measure contradicts the day's move", "a usual value stands in"),
    RV_MISSES_MOVE: Wording("rv_misses_move", "`rv` misses the day's move", "the move counts"),
    BAD_SEMIVARIANCE: Wording("semivariance_above_rv", "`rv_negative` is far above `rv`", "half of `rv` stands in"),
    SPLIT: Wording("likely_split", "a return has the size of a split that the prices were not adjusted for"),
    JUMP: Wording("extreme_return", "a return is extreme, and nothing else in the data shows it to be real"),
    SIZE_SHIFT: Wording("units_changed", "`return` or `rv` takes on a size that suggests another unit"),
    WIDE_RANGE: Wording("wide_range", "`high` or `low` lies very far out for the day's move"),
    HIGH_RV: Wording("high_rv", "`rv` is very high for the day's move"),
    NEW_JUMP: Wording("extreme_return", "a return is extreme, and too new to tell from a bad price"),
    STILL: Wording(
        "stale_run", "the price stands still, as in a late feed that was filled forward or at the start of a halt"
    ),
    RV_MISMATCH: Wording(
        "rv_mismatch", "`rv` up to then does not behave as the daily variance of the returns, and may be a volatility"
    ),
    FILLED_ZERO: Wording("filled_zeros", "`return` is zero on most days though trading goes on", "those are missing"),
    CARRIED_FORWARD: Wording("carried_forward", "a close, a return or `rv` seems to be the day before's, sent again"),
    THIN_DAY: Wording("thin_day", "there is very little trade, as in an unfinished day or a halt"),
    SMOOTHED: Wording("smoothed_prices", "each return follows the last, as when prices are averaged or interpolated"),
    OUT_OF_STEP: Wording(
        "measure_out_of_step", "the range or `rv` has lately been out of step with the returns, as with a new vendor"
    ),
    LOW_RETURNS: Wording("readings_disagree", "the latest returns are missing, or far calmer than the range or `rv`"),
    LOW_RANGE: Wording("readings_disagree", "the latest ranges are far calmer than the returns"),
    LOW_RV: Wording("readings_disagree", "the latest `rv` is far calmer than the returns"),
    REBOUND: Wording("rebound", "a large move is mostly taken back the next day, as after a bad price"),
    EXTREME: Wording("extreme_return", "a return is extreme, so check that it is real"),
}
