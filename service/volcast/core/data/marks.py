"""What the screen can find on a day. Marks are bits, and plain integers so that kernels can read them."""

from collections.abc import Collection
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

FILLED_FORWARD = 1 << 37
CAPPED = 1 << 38
SKIPPED = 1 << 39
SHRUNKEN = 1 << 40
REPLAYED = 1 << 41
OFTEN_STILL = 1 << 42
BOUNCING = 1 << 43
SMOOTH_RV = 1 << 44
SWAPPED = 1 << 45
OFF_CLOSE = 1 << 46
SUDDEN_CALM = 1 << 47
LATE_RETURNS = 1 << 48
ROLL = 1 << 49

OF_RANGE = CLOSE_OUTSIDE | BAD_RANGE | RANGE_MISSES_MOVE | NO_OPEN | WIDE_RANGE | LOW_RANGE
OF_RV = RV_UNIT | BAD_RV | RV_MISSES_MOVE | BAD_SEMIVARIANCE | HIGH_RV | RV_MISMATCH | LOW_RV | SMOOTH_RV

SCREENED = (SPLIT - 1) | ROLL
"""It cannot be true, and the models do not see it."""
DOUBTED = SPLIT | JUMP | WIDE_RANGE | HIGH_RV
"""It may be true, and stays in. The asset's twin goes without it, which shows whether it moves a number."""
ALARMS = THIN_DAY | LOW_RETURNS | LOW_RANGE | LOW_RV | SUDDEN_CALM | OFF_CLOSE
"""Of the latest days alone. One that is over says nothing of a later forecast."""
_STATES = STILL | OFTEN_STILL | FILLED_FORWARD | SMOOTHED | BOUNCING | OUT_OF_STEP | SWAPPED | LATE_RETURNS
LASTING = ALARMS | _STATES | CARRIED_FORWARD | SMOOTH_RV
"""It casts doubt on a forecast from that day, and on no later one."""
UNPROVEN = NEW_JUMP | LASTING
LINGERING = REBOUND | CAPPED | SKIPPED | SHRUNKEN | REPLAYED
"""It has no twin, and casts doubt for as long as its days weigh in a forecast."""
DAYS_TO_REVERSE = 5
DAYS_BETWEEN_RV_CHECKS = 252


class Wording(NamedTuple):
    code: str
    """Of the audit's finding."""
    cause: str
    done: str = ""

    def seen_in(self, columns: Collection[str]) -> str:
        """The cause, naming only the measure that a table or an asset with these columns has."""
        has_range, has_rv = "range" in columns or "high" in columns, "rv" in columns
        if has_range == has_rv:
            return self.cause
        return self.cause.replace("the range or `rv`", "`rv`" if has_rv else "the range")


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
    ROLL: Wording(
        "contract_roll",
        "the price gaps overnight as trade returns after dwindling, as when a future rolls to its next contract",
        "only the session's move counts",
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
    SIZE_SHIFT: Wording("units_changed", "the days take on a size that suggests another unit"),
    WIDE_RANGE: Wording("wide_range", "`high` or `low` lies very far out for the day's move"),
    HIGH_RV: Wording("high_rv", "`rv` is very high for the day's move"),
    NEW_JUMP: Wording("extreme_return", "a return is extreme, and too new to tell from a bad price"),
    STILL: Wording("stale_run", "the price stands still, or nearly so, which is rare for this asset in such a week"),
    RV_MISMATCH: Wording(
        "rv_mismatch", "`rv` up to then does not behave as the daily variance of the returns, and may be a volatility"
    ),
    FILLED_ZERO: Wording("filled_zeros", "`return` is zero on most days though trading goes on", "those are missing"),
    CARRIED_FORWARD: Wording("carried_forward", "a value seems to be the day before's, sent again"),
    THIN_DAY: Wording("thin_day", "there is very little trade, as in an unfinished day or a halt"),
    SMOOTHED: Wording("smoothed_prices", "each return follows the last, as when prices are averaged or interpolated"),
    OUT_OF_STEP: Wording(
        "measure_out_of_step", "the range or `rv` has lately been out of step with the returns, as with a new vendor"
    ),
    LOW_RETURNS: Wording(
        "readings_disagree", "the latest returns show far less movement than the range or `rv`, or are missing"
    ),
    LOW_RANGE: Wording(
        "readings_disagree", "the latest ranges are far calmer than the returns or the days before, or are missing"
    ),
    LOW_RV: Wording(
        "readings_disagree", "the latest `rv` is far calmer than the returns or the days before, or is missing"
    ),
    REBOUND: Wording("rebound", "a large move is mostly taken back the next day, as after a bad price"),
    SUDDEN_CALM: Wording("readings_disagree", "the latest returns are far calmer than those of the days before"),
    OFF_CLOSE: Wording("readings_disagree", "the day's close or return does not fit the move that its own bar shows"),
    LATE_RETURNS: Wording("misaligned_columns", "the returns go with the range or `rv` of other days than their own"),
    SMOOTH_RV: Wording("smoothed_rv", "`rv` changes too little from day to day, as an average over many days does"),
    FILLED_FORWARD: Wording(
        "filled_forward", "the price moves only at fixed steps, as when weekly or monthly closes are filled forward"
    ),
    OFTEN_STILL: Wording(
        "often_unchanged", "the price is unchanged on about half of the days or more, as with a coarse tick"
    ),
    CAPPED: Wording("capped_returns", "a return stops exactly at a bound, as when returns are winsorised or capped"),
    SKIPPED: Wording("skipped_session", "a wild spell has no row for the weekday before, which is no usual holiday"),
    SHRUNKEN: Wording("shrunken_returns", "the returns have for days on end been a small part of their size before"),
    REPLAYED: Wording("repeated_block", "the returns repeat those of an earlier run of days to the last digit"),
    BOUNCING: Wording("bouncing_prices", "each return tends to undo the last, as with noisy or mixed prices"),
    SWAPPED: Wording(
        "swapped_columns", "the bars do not fit their names, as when two columns are swapped or the rows reversed"
    ),
    EXTREME: Wording("extreme_return", "a return is extreme, so check that it is real"),
}
