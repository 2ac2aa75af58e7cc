"""Unpacking gzip and zip within a limit on what they expand to."""

import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath

from volcast.core.base.errors import InputError, TooLargeError

MAX_EXPANDED_BYTES = 1 << 30
_MAX_MEMBERS = 20_000
_BLOCK = 1 << 20
_LEAST_CELLS = 1_000_000
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, OverflowError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


class Budget:
    """What one upload may still expand to, over all of its layers and members."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.left = limit
        self.cells_left = max(limit // 8, _LEAST_CELLS)

    def check(self, size: int) -> None:
        if size > self.left:
            raise TooLargeError(
                "file_too_large",
                f"The file expands to more than the limit of {self.limit:,} bytes (VOLCAST_MAX_EXPANDED_MB). Split it.",
                limit=self.limit,
            )

    def spend(self, size: int) -> None:
        self.check(size)
        self.left -= size

    def spend_cells(self, count: int) -> None:
        """Empty cells take next to no room in a file, but eight bytes each once read."""
        self.cells_left -= count
        if self.cells_left < 0:
            raise self.too_many_cells()

    def too_many_cells(self) -> TooLargeError:
        return TooLargeError(
            "file_too_large",
            "The file has too many cells, counting empty ones. Split it, or remove unused rows and columns.",
            limit=self.limit,
        )


@contextmanager
def _unpacking(kind: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise InputError(
            "unreadable_file", f"The {kind} file is damaged, cut short or locked by a password. Make it again."
        ) from error


def gunzip(content: bytes, budget: Budget) -> bytes:
    # The trailer's size can be wrong (it wraps, and covers the last member only), so it only sets how much is kept
    # before the true size is known. A file that is too large is then counted, but never held.
    claimed = int.from_bytes(content[-4:], "little")
    with _unpacking("gzip"), gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
        kept, size = io.BytesIO(), 0
        while block := stream.read(_BLOCK):
            size += len(block)
            budget.check(size)
            if size <= claimed <= budget.left:
                kept.write(block)
        budget.spend(size)
        if kept.tell() == size:
            return kept.getvalue()
        kept.close()
        stream.seek(0)
        return stream.read(size)


class Archive:
    """A zip file whose declared sizes are within the budget. No member is read past its declared size."""

    def __init__(self, content: bytes, budget: Budget) -> None:
        with _unpacking("zip"):
            self._zip = zipfile.ZipFile(io.BytesIO(content))
        self.members = sorted(
            (member for member in self._zip.infolist() if not _is_clutter(member.filename)),
            key=lambda member: member.filename,
        )
        if len(self.members) > _MAX_MEMBERS:
            raise TooLargeError("file_too_large", f"The archive holds over {_MAX_MEMBERS:,} files. Split it.")
        budget.spend(sum(member.file_size for member in self.members))

    @property
    def is_workbook(self) -> bool:
        return any(member.filename.startswith("xl/workbook.") for member in self.members)

    def read(self, member: zipfile.ZipInfo) -> bytes:
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            # The other methods expand a whole block at once, whatever size is declared.
            raise InputError("unreadable_file", "The zip file uses an unusual compression. Make it again with Deflate.")
        with _unpacking("zip"), self._zip.open(member) as stream:
            return stream.read(member.file_size + 1)


def _is_clutter(name: str) -> bool:
    path = PurePosixPath(name)
    hidden = path.name.startswith(("._", "~$")) or path.name in (".DS_Store", "Thumbs.db", "desktop.ini")
    return not name or name.endswith("/") or "__MACOSX" in path.parts or hidden
