"""Dates as people write them. The order of day, month and year is decided once, for a whole column."""

import re
import unicodedata
from contextlib import suppress
from datetime import date, datetime
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from volcast.core.base.calendar import to_day
from volcast.core.base.errors import InputError
from volcast.ingest.reading.sheet import bare_whole

FIRST_YEAR, LAST_YEAR = 1700, 2200

# Read both by Python and, for whole columns, by Arrow.
CLOCK = (
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,6})\d*)?)?"
    r"[\s\xa0]*(?P<half>[AaPp]\.?[Mm]\b\.?)?\s*(?P<zone>[A-Za-z]{0,4} ?[+-]\d\d?(?::?\d\d)?|[A-Za-z][A-Za-z_/]*)?"
)
_TRAILING_CLOCK = re.compile(rf"(?:T|,?\s+){CLOCK}$", re.ASCII)

_MONTH_NAMES = (
    "january jan januar janvier janv enero ene gennaio gen janeiro januari sty",
    "february feb februar fevrier fevr fev febrero febbraio fevereiro februari lut",
    "march mar marz mrz mars marzo marco maart mrt",
    "april apr avril avr abril abr aprile kwi",
    "may mai mayo maggio mag maio mei maj",
    "june jun juni juin junio giugno giu junho cze",
    "july jul juli juillet juil julio luglio lug julho lip",
    "august aug aout agosto ago augustus sie",
    "september sep sept septembre septiembre settembre set setembro wrz",
    "october oct oktober okt octobre octubre ottobre ott outubro out paz",
    "november nov novembre noviembre novembro lis",
    "december dec dezember dez decembre diciembre dic dicembre dezembro gru",
)
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|of|de|[年月日]|"
    + unicodedata.normalize("NFKD", "년|월|일")
)
_QUARTER = re.compile(r"(?P<year>\d{4})\W{0,2}q(?P<quarter>[1-4])|q(?P<quarter2>[1-4])\W{0,2}(?P<year2>\d{4})")
_MONTH = re.compile(r"(?P<year>\d{4})(?:[-/.:]| ?m)(?P<month>\d\d?)|(?P<month2>\d\d?)[-/.](?P<year2>\d{4})")
_SHAPE = re.compile(r"[\w\s,./:'-]{4,40}")
_THREE_NUMBERS = re.compile(r"\d{1,4}([-/.]) ?\d\d?\1 ?\d{1,4}(?!\d)")
_ORDERS = ("ymd", "dmy", "mdy")
_UNIX_TIME = re.compile(r"[12]\d{9}(000){0,3}", re.ASCII)
_DIRECTIVES = {"yyyy": "%Y", "yy": "%y", "mmm": "%b", "mm": "%m", "dd": "%d"}


class Reading(NamedTuple):
    day: int
    precision: str  # "daily", or "monthly" or "quarterly" where the text names no day.


class UnreadableDateError(Exception):
    def __init__(self, code: str, index: int, cause: str) -> None:
        super().__init__(cause)
        self.code, self.index, self.cause = code, index, cause


def stated_order(date_format: str | None) -> str | None:
    """The order of day, month and year in the `date_format` option, such as "dmy" or "ym"."""
    if date_format is None:
        return None
    if "%" in date_format:
        codes = re.findall(r"%-?([YymbBde])", date_format.replace("%F", "%Y%m%d").replace("%j", "%m%d"))
        letters = "".join(codes).lower().replace("b", "m").replace("e", "d")
    else:
        letters = "ymd" if date_format.lower() == "iso" else date_format.lower()
    order = "".join(dict.fromkeys(letter for letter in letters if letter in "ymd"))
    if "y" not in order or "m" not in order:
        raise InputError(
            "invalid_option", f"`date_format` {date_format!r} is not a date pattern. Try %d/%m/%Y, MM/DD/YYYY or dmy."
        )
    return order


def by_pattern(text: str, date_format: str | None) -> str:
    """`text` as an ISO date if it follows the caller's pattern to the letter, however odd that is; else as it is."""
    if date_format is None or len(text) > 64 or not (pattern := _strptime_pattern(date_format)):
        return text
    try:
        parsed = datetime.strptime(text, pattern)
    except (ValueError, re.error):
        return text
    year = full_year(f"{parsed.year % 100:02}") if "%y" in pattern else parsed.year
    return f"{year:04}-{parsed.month:02}-{parsed.day:02}"


@lru_cache(maxsize=16)
def _strptime_pattern(date_format: str) -> str | None:
    """None unless it names a day."""
    if "%" not in date_format:
        date_format = re.sub("yyyy|yy|mmm|mm|dd", lambda part: _DIRECTIVES[part[0]], date_format.lower())
    return date_format if re.search("%[dj]", date_format) else None


def is_unix_time(cell: str) -> bool:
    """Whether `cell` is a whole minute since 2001, in seconds or a finer unit. A count of shares seldom is."""
    cell = bare_whole(cell)
    return bool(_UNIX_TIME.fullmatch(cell)) and int(cell[:10]) % 60 == 0


def has_short_year(text: str, precision: str) -> bool:
    return not re.search(r"\d{4}", text) or (text.isdigit() and len(text) == 6 and precision == "daily")


def is_no_date(text: str, order: str | None) -> bool:
    """Whether no order of day, month and year makes a date of `text`."""
    return not any(read_date(text, each) for each in (order, *(() if text.isdigit() else _ORDERS)))


def looks_like_date(cell: str) -> bool:
    """Whether `cell` is meant as a date or a time stamp, if perhaps an impossible one."""
    if len(cell) > 64:
        return False
    if _THREE_NUMBERS.match(cell) and len(cell) <= 10:
        return True
    text = _TRAILING_CLOCK.sub("", cell.replace("\u202f", " "))
    if len(text) <= 10 and _THREE_NUMBERS.match(text):
        return True
    if re.fullmatch(r"\d+\.\d+", text):
        return False
    return any(read_date(text, order) for order in ((None,) if text.isdigit() else _ORDERS))


@lru_cache(maxsize=1 << 16)
def read_date(text: str, order: str | None) -> Reading | None:
    """`text` as a date, or None. `order` matters only where the text does not settle it."""
    text = "".join(letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
    text = re.sub("[\u2010-\u2015\u2212]", "-", text.lower())
    if not _SHAPE.fullmatch(text):
        return None
    if found := _QUARTER.fullmatch(text):
        month = 3 * int(found["quarter"] or found["quarter2"]) - 2
        return _reading(found["year"] or found["year2"], str(month), "1", "quarterly")
    if found := _MONTH.fullmatch(text):
        return _reading(found["year"] or found["year2"], found["month"] or found["month2"], "1", "monthly")
    tokens = [token for token in re.findall(r"[0-9]+|[^\W0-9_]+", text) if not _FILLER.fullmatch(token)]
    numbers = [token for token in tokens if token.isascii() and token.isdigit()]
    words = [token for token in tokens if token not in numbers]
    if words:
        return _with_month_name(words, numbers, order)
    if len(numbers) == 1 and text.isdigit():
        return _compact(numbers[0], order)
    if len(numbers) != 3:
        return None
    if len(numbers[0]) == 4 and order != "ydm":
        order = "ymd"
    return _reading(*(numbers[order.index(part)] for part in "ymd")) if order and len(order) == 3 else None


def _with_month_name(words: list[str], numbers: list[str], order: str | None) -> Reading | None:
    if len(words) != 1 or words[0] not in _MONTHS or len(numbers) not in (1, 2):
        return None
    month = str(_MONTHS[words[0]])
    if len(numbers) == 1:
        return _reading(numbers[0], month, "1", "monthly")
    year_first = len(numbers[0]) == 4 or (order == "ymd" and len(numbers[1]) != 4)
    return _reading(numbers[0], month, numbers[1]) if year_first else _reading(numbers[1], month, numbers[0])


def _compact(digits: str, order: str | None) -> Reading | None:
    order = order or ("ym" if len(digits) == 6 else "ymd")
    year_width = len(digits) - 2 * (len(order) - 1)
    parts = {"d": "1"}
    for part in order:
        width = year_width if part == "y" else 2
        parts[part], digits = digits[:width], digits[width:]
    return _reading(parts["y"], parts["m"], parts["d"], "daily" if "d" in order else "monthly")


def full_year(digits: str) -> int:
    """Two digits name the latest such year that is not after next year."""
    latest = date.today().year + 1
    return latest - (latest - int(digits)) % 100 if len(digits) == 2 else int(digits)


def _reading(year: str, month: str, day: str, precision: str = "daily") -> Reading | None:
    with suppress(ValueError):
        if len(year) in (2, 4) and len(month) <= 2 and len(day) <= 2 and FIRST_YEAR <= full_year(year) <= LAST_YEAR:
            return Reading(to_day(date(full_year(year), int(month), int(day))), precision)
    return None


def read_dates(texts: list[str], order: str | None) -> tuple[list[Reading], str]:
    """Different date texts, in the file's order, read in the one order that suits them all; and that order."""
    settled = [None if order else read_date(text, None) for text in texts]
    if all(settled):
        return [reading for reading in settled if reading], "as written"
    attempts = {
        candidate: [known or read_date(text, candidate) for text, known in zip(texts, settled, strict=True)]
        for candidate in ([order] if order else _ORDERS)
    }
    possible = {name: [each for each in readings if each] for name, readings in attempts.items() if all(readings)}
    if not possible:
        name = max(attempts, key=lambda name: sum(map(bool, attempts[name])))
        index = attempts[name].index(None)
        if any(read_date(texts[index], other) for other in _ORDERS):
            source = "`date_format`" if order else "the rest of the column"
            cause = f"is not in the order of {source} ({name}). Write all dates one way, and check `date_format`."
        else:
            cause = "is not a date. Write it as YYYY-MM-DD, or give `date_format`."
        raise UnreadableDateError("invalid_date", index, cause)
    chosen = order or _choose(possible)
    _refuse_swapped(possible[chosen], settled)
    return possible[chosen], chosen


def _choose(possible: dict[str, list[Reading]]) -> str:
    days = {name: np.array([reading.day for reading in readings]) for name, readings in possible.items()}
    if "ymd" in days and len(days) > 1:
        # A two-digit year is seldom written first. If it is, the other orders put neighbouring rows a year apart.
        steps = {name: np.median(np.abs(np.diff(each))) if len(each) > 1 else 0 for name, each in days.items()}
        if all(steps["ymd"] < step for name, step in steps.items() if name != "ymd"):
            return "ymd"
        del days["ymd"]
    first, *others = days
    if not others or (days[first] == days[others[0]]).all():
        return first
    # More than a year of evenly spaced months is not the first twelve days of each January.
    for name, each in days.items():
        months = np.diff(np.sort(each).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64))
        if len(each) > 12 and months[0] in (1, 3) and (months == months[0]).all():
            return name
    raise UnreadableDateError(
        "ambiguous_date",
        int((days[first] != days[others[0]]).argmax()),
        "could have the day or the month first, and no date in the column settles it. "
        "Give `date_format`: %d/%m/%Y or %m/%d/%Y.",
    )


def _refuse_swapped(readings: list[Reading], settled: list[Reading | None]) -> None:
    """A spreadsheet set to the other order converts the dates that it can, wrongly, and leaves the rest as text."""
    converted = np.array([known is not None for known in settled])
    days = np.array([reading.day for reading in readings]).astype("datetime64[D]")
    early = (days - days.astype("datetime64[M]")).astype(np.int64) < 12
    in_order = (days[1:] > days[:-1]).all() or (days[1:] < days[:-1]).all()
    if converted.any() and (converted == early).all() and not in_order:
        raise UnreadableDateError(
            "ambiguous_date",
            int(converted.argmax()),
            "probably had its day and month swapped by a spreadsheet: only the dates up to the 12th were converted. "
            "Import the original file again with the dates as text.",
        )
