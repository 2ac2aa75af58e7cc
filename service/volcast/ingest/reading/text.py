"""Text in any usual encoding, as UTF-8."""

import codecs
import re

from charset_normalizer import from_bytes

from volcast.core.base.errors import InputError
from volcast.ingest.reading.vocabulary import meaning

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "cp949", "cp950", "gb18030"]
_BY_HEADERS = ["cp1252", "cp1250", "cp1254", "gb18030", *_OTHER_SCRIPTS, "cp874"]
_SAMPLE = 1 << 16
_WIDE_DIGIT = re.compile("[\uff10-\uff19]")
_NARROW = {ord(letter) + 0xFEE0: letter for letter in "0123456789+-./:%"}
_STRAY = re.compile(r"[\udc80-\udcff]")
_BEYOND_ASCII = re.compile(r"[^\x00-\x7f\udc80-\udcff]")


def to_utf8(content: bytes, stated: str | None) -> tuple[bytes, str]:
    """The text without byte-order marks, and the encoding that it was in."""
    encoding = stated or _marked_encoding(content)
    if encoding is None and content.isascii():
        encoding = "utf-8"
    else:
        text, encoding = _decode(content, encoding) if encoding else _decode_unmarked(content)
        if _WIDE_DIGIT.search(text):  # As East Asian keyboards type them.
            text = text.translate(_NARROW)
        content = text.replace("\ufeff", "").encode(errors="replace")
    if content.endswith((b"\0", b"\x1a")):  # Padding, and the end-of-file mark of DOS.
        content = content.rstrip(b"\0\x1a")
    if b"\0" in content:
        raise InputError(
            "unreadable_file",
            "The file is not text, or is damaged. Send CSV, TSV, JSON, xlsx, xls, Parquet or Stata, "
            "alone or in gzip or zip.",
        )
    return content, encoding


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Digits and separators in UTF-16 leave every other byte zero.
    even, odd = content[0:1024:2], content[1:1024:2]
    if 2 * odd.count(0) > len(odd) > 10 * even.count(0):
        return "utf-16-le"
    if 2 * even.count(0) > len(even) > 10 * odd.count(0):
        return "utf-16-be"
    return None


def _decode(content: bytes, encoding: str) -> tuple[str, str]:
    try:
        return content.decode(encoding), encoding
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            "unreadable_file", f"Line {line} is not valid {encoding}. Give the right `encoding`, or save it as UTF-8."
        ) from error
    except (LookupError, ValueError) as error:
        raise InputError(
            "invalid_option", f"`encoding` {encoding!r} is not known. Try utf-8, utf-16 or cp1252."
        ) from error


def _decode_unmarked(content: bytes) -> tuple[str, str]:
    try:
        return content.decode(), "utf-8"
    except UnicodeDecodeError:
        pass
    # Files joined or edited in two programs are UTF-8 but for a few bytes.
    mixed = content.decode(errors="surrogateescape")
    if len(_STRAY.findall(mixed, 0, 16 * _SAMPLE)) < len(_BEYOND_ASCII.findall(mixed, 0, 16 * _SAMPLE)):
        return _STRAY.sub(lambda found: _western(found[0].encode(errors="surrogateescape")), mixed), "utf-8 and cp1252"
    # Western text has accents here and there, which detectors often mislabel. Other scripts have whole words.
    sample = content[: content.rfind(b"\n", 0, _SAMPLE) + 1 or _SAMPLE]
    if encoding := _by_headers(sample):
        return content.decode(encoding, errors="replace"), encoding
    if re.search(rb"[\x80-\xff]{4}", sample) and (best := from_bytes(sample, cp_isolation=_OTHER_SCRIPTS).best()):
        return content.decode(best.encoding, errors="replace"), best.encoding
    return _western(content), "cp1252"


def _by_headers(sample: bytes) -> str | None:
    """Headers that are known words in one code page settle it better than the statistics of so little text."""

    def known(encoding: str) -> int:
        cells = re.split(r"[,;\t|\r\n]", sample[:2000].decode(encoding, errors="replace"))
        return sum(not cell.isascii() and "\ufffd" not in cell and meaning(cell) is not None for cell in cells)

    best = max(_BY_HEADERS, key=known)
    return best if known(best) > 1 else None


def _western(content: bytes) -> str:
    return content.decode("cp1252", errors="replace")
