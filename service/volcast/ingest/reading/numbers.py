"""Numbers as people write them. The decimal mark is decided from whole columns, and never from one cell's look."""

import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.base.errors import Notice
from volcast.ingest.common.options import ReadOptions
from volcast.ingest.reading.sheet import Sheet, as_text, is_number_column
from volcast.ingest.reading.vocabulary import CURRENCIES, MISSING

_SPACE = r"[\s\p{Zs}]*"
_CURRENCY = rf"(?:(?i:us|hk|nz|[acrs])?\p{{Sc}}|(?i:{CURRENCIES}))"
_REWRITES = (
    (r'^="(.*)"$|^\'([^\']*)\'?$', r"\1\2"),
    ("[\u2212\u2013]", "-"),
    (rf"^([-+(]?){_SPACE}{_CURRENCY}{_SPACE}", r"\1"),
    (rf"{_SPACE}{_CURRENCY}(\)?)$", r"\1"),
    (rf"^\({_SPACE}([^-+].*?){_SPACE}\){_SPACE}(%?)$", r"-\1\2"),
    (r"^([\d.,]+)-$", r"-\1"),
    (rf"^\+{_SPACE}([\d.,])", r"\1"),
    (r"[\p{Zs}'\x{2019}](\d{3})", r"_\1"),
)
_MULTIPLES = {"K": 1e3, "M": 1e6, "B": 1e9, "T": 1e12, r"Mio\.?": 1e6, r"Mrd\.?": 1e9, "[万萬]": 1e4, "[亿億]": 1e8}
_PROOFS_A_SLIP = 100
_SENTINELS = (-99.99, -999.0, -999.99, -9999.0, -99999.0)


def _valid(mark: str, group: str) -> str:
    grouped = "|".join(rf"[1-9]\d{{0,2}}(?:[{each}]\d{{2,3}})*[{each}]\d{{3}}" for each in (group, "_"))
    plain = rf"(?:\d+[{mark}]?\d*|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    return rf"^-?(?:{plain}|(?:{grouped})(?:[{mark}][\d_]*)?|\d+\.\d+[eE][-+]?\d+|(?i:inf|infinity))$"


def _proof(mark: str, group: str) -> str:
    """Cells that make sense only if `mark` is the decimal mark."""
    return (
        rf"^-?(?:(?:0?|\d{{4,}}|\d+[{group}_][\d{group}_]+)[{mark}]\d+|\d+[{mark}](?:\d\d?|\d{{4,}})"
        rf"|\d+(?:[{group}]\d{{2,3}})+[{group}]\d{{3}}{'|.*,.*[eE].*' if mark == ',' else ''})$"
    )


_VALID = {".": _valid(".", ","), ",": _valid(",", ".")}
_PROOF = {".": _proof(".", ","), ",": _proof(",", ".")}
_AMBIGUOUS = r"^-?[1-9]\d{0,2}[.,]\d{3}$"


@dataclass(frozen=True)
class Numbers:
    values: FloatArray
    percent: bool = False
    """The cells carried percent signs. The values are as written: 1.5% is 1.5."""


@dataclass(frozen=True)
class _Bare:
    """Cells stripped down to a sign, digits and marks; null where missing."""

    text: pa.ChunkedArray
    percent: BoolArray | None = None
    multiples: FloatArray | None = None


def read_numbers(
    sheet: Sheet,
    columns: Iterable[int],
    options: ReadOptions,
    counts: Collection[int] = (),
    codes: Mapping[int, list[str]] | None = None,
) -> dict[int, Numbers]:
    """The given columns as numbers, NaN where missing. Those in `counts` may be written like 1.2M.

    `codes` are further spellings of a missing value, for single columns.
    """
    stated = [word.strip().lower() for word in (options.missing or "").split(",")]
    missing = sorted({*MISSING, *stated})
    columns = list(columns)
    written = [column for column in columns if not is_number_column(sheet.columns[column])]
    bare = {
        column: _strip(sheet.columns[column], pa.array(missing + (codes or {}).get(column, [])), column in counts)
        for column in written
    }
    proven = {column: options.decimal or _proven_mark(cells.text) for column, cells in bare.items()}
    marks = {mark for mark in proven.values() if mark}
    if sheet.understood.get("decimal"):  # Settled while the text was split into cells.
        marks.add(sheet.understood["decimal"])

    result = {}
    for column in columns:
        if column in bare:
            mark = proven[column] or _assumed_mark(sheet, column, bare[column].text, marks, column in counts)
            result[column] = _convert(sheet, column, bare[column], mark)
        else:
            result[column] = Numbers(sheet.columns[column].cast(pa.float64(), safe=False).to_numpy())
    if len(marks) == 1:
        sheet.understood["decimal"] = marks.pop()
    for word in stated:
        with suppress(ValueError):
            code = float(word)
            for column, numbers in result.items():
                result[column] = Numbers(np.where(numbers.values == code, np.nan, numbers.values), numbers.percent)
    return result


def without_sentinels(
    sheet: Sheet, column: int, values: FloatArray, further: tuple[float, ...] = (), surely: bool = False
) -> FloatArray:
    """`values` less codes for missing such as -99.99, where they are `surely` codes or far from all others."""
    if not (coded := sentinel_cells(values, further, surely)).any():
        return values
    row = int(coded.argmax())
    detail = (
        f"Column `{sheet.label(column)}` holds {values[row]:g}, first in {sheet.where(row)}. It is a common code for a "
        f"missing value and far from the rest, so {int(coded.sum())} such cells were read as missing."
    )
    sheet.warnings.append(Notice("missing_code", detail))
    return np.where(coded, np.nan, values)


def sentinel_cells(values: FloatArray, further: tuple[float, ...] = (), surely: bool = False) -> BoolArray:
    coded = values <= max(_SENTINELS + further)
    coded[coded] = np.isin(values[coded], _SENTINELS + further)
    if surely or not coded.any():
        return coded
    others = np.abs(values[~coded & np.isfinite(values)])
    return coded & bool(len(others) and np.quantile(others, 0.99) <= np.abs(values[coded]).min() / 2)


def holds_numbers(cells: pa.ChunkedArray) -> bool:
    """Whether a column's cells, where not missing, are mostly numbers. An empty column counts."""
    if is_number_column(cells):
        return True
    text = _strip(cells.take(np.unique(np.linspace(0, len(cells) - 1, 200).astype(np.int64))), pa.array(MISSING), True)
    numeric = _matches(text.text, "|".join(_VALID.values()))
    return bool(2 * numeric.sum() >= len(text.text) - text.text.null_count)


def _matches(text: pa.ChunkedArray, pattern: str) -> BoolArray:
    return np.asarray(pc.match_substring_regex(text, pattern).fill_null(False).to_numpy(), dtype=bool)


def _strip(cells: pa.ChunkedArray, missing: pa.Array, count: bool) -> _Bare:
    text = as_text(cells)
    text = pc.if_else(pc.is_in(pc.ascii_lower(text), missing), None, text)
    if not _matches(text, r"[^\d.,eE-]|-$").any():
        return _Bare(text)
    for pattern, replacement in _REWRITES:
        text = pc.replace_substring_regex(text, pattern, replacement)
    text = pc.if_else(pc.is_in(text, pa.array(["-", ""])), None, text)  # Accounting formats write "$ -".
    percent = _matches(text, r"[\d.,][\s\p{Zs}]*%$")
    multiples = None
    if count:
        multiples = np.ones(len(text))
        for letter, multiple in _MULTIPLES.items():
            multiples[_matches(text, rf"(?i)\d ?{letter}$")] = multiple
        text = pc.replace_substring_regex(text, rf"(?i)(\d) ?(?:{'|'.join(_MULTIPLES)})$", r"\1")
    text = pc.replace_substring_regex(text, rf"([\d.,]){_SPACE}%$", r"\1")
    return _Bare(text, percent if percent.any() else None, multiples)


def _proven_mark(text: pa.ChunkedArray) -> str | None:
    """The mark that most cells prove. Cells that prove the other one are then refused, one by one."""
    for cells in (text.slice(0, 1000), text):
        votes = {mark: int(_matches(cells, pattern).sum()) for mark, pattern in _PROOF.items()}
        if any(votes.values()):
            return max(votes, key=lambda mark: votes[mark])
    return None


def _assumed_mark(sheet: Sheet, column: int, text: pa.ChunkedArray, marks: set[str], count: bool) -> str:
    """The mark of a column that proves none, because its cells are whole or all look like 1,234 or 1.234."""
    if len(marks) == 1:
        return next(iter(marks))
    doubtful = _matches(text, _AMBIGUOUS)
    if not doubtful.any():
        return "."
    row = int(doubtful.argmax())
    has_comma = "," in text[row].as_py()
    if not has_comma and not marks and not _may_group_by_points(sheet, text):
        return "."
    if count:
        return "." if has_comma else ","
    cause = "could have a decimal mark or a thousands mark, and no other cell settles it. Give `decimal`: . or ,"
    sheet.reject("ambiguous_number", column, doubtful, cause, "decimal", skippable=False)
    return "," if has_comma else "."  # The file will be refused. Until then, this lets its other faults be found.


def _may_group_by_points(sheet: Sheet, text: pa.ChunkedArray) -> bool:
    """Whether 1.002 may be a thousand and two: the file is written the continental way, or 998 stands beside it."""
    firsts = [cells[0].as_py() for cells in sheet.columns if len(cells) and pa.types.is_string(cells.type)]
    dotted = any(re.match(r"\s*\d\d?\.\d\d?\.\d\d", cell or "") for cell in firsts)
    return dotted or sheet.understood.get("separator") == ";" or bool(_matches(text, r"^[5-9]\d\d$").any())


def _convert(sheet: Sheet, column: int, bare: _Bare, mark: str) -> Numbers:
    text = bare.text
    wrong = ~_matches(text, _VALID[mark]) & text.is_valid().to_numpy()
    if wrong.any():
        other_mark = wrong & _matches(text, _VALID["," if mark == "." else "."])
        cause = "is not a number. Correct it, leave it blank, or list it in `missing`."
        sheet.reject("invalid_number", column, wrong & ~other_mark, cause, "missing")
        # With both marks in a column, a cell such as 1,234 could be either, so leaving out the others is not enough.
        # The odd slip, though, casts no doubt on the cells that are written as nearly all others are.
        slips = _PROOFS_A_SLIP * other_mark.sum() <= _matches(text, _PROOF[mark]).sum()
        doubtful = _matches(text, _AMBIGUOUS) & ~(slips & _matches(text, re.escape(mark)))
        clear = not (other_mark.any() and doubtful.any())
        cause = f"does not use {mark!r} as its decimal mark. Write all numbers one way, and check `decimal`."
        sheet.reject("invalid_number", column, other_mark, cause, None if clear else "decimal", skippable=clear)
        text = pc.if_else(pa.array(wrong), None, text)
    if mark == ",":
        typed = pc.match_substring_regex(text, r"\..*[eE]")
        text = pc.if_else(typed, text, pc.replace_substring(pc.replace_substring(text, ".", ""), ",", "."))
    else:
        text = pc.replace_substring(text, ",", "")
    values = pc.replace_substring(text, "_", "").cast(pa.float64()).to_numpy()
    if bare.multiples is not None:
        with np.errstate(over="ignore"):
            values = values * bare.multiples
    if bare.percent is None:
        return Numbers(values)
    signed, unsigned = bare.percent & ~np.isnan(values), ~bare.percent & (np.abs(values) > 0)
    if percent := bool(signed.sum() > unsigned.sum()):
        odd, has = unsigned, "has no percent sign, but other cells in the column do"
    else:
        odd, has = signed, "has a percent sign, but other cells in the column do not"
    sheet.reject("ambiguous_number", column, odd, f"{has}. Write all of them one way.")
    return Numbers(np.where(odd, np.nan, values), percent)
