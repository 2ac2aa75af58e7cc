"""Large files are read on several cores. Small ones are not worth starting threads for."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from volcast.settings import usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

_MANY_ROWS = 500_000
_THREADS = min(usable_cores(), 4)  # Each holds its own temporary arrays.


def map_over_rows(work: Callable[[Item], Result], items: Iterable[Item], rows: int) -> list[Result]:
    """`work` on each item, for `rows` rows in all. Results, and the first error, come in the items' order."""
    if rows < _MANY_ROWS:
        return list(map(work, items))
    with ThreadPoolExecutor(_THREADS) as threads:
        return list(threads.map(work, items))
