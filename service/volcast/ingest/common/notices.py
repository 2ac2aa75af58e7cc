"""One warning for each kind of thing found, however many symbols it was found in."""

from collections.abc import Iterable

from volcast.core.base.errors import Notice

_NAMED = 8


def aggregate(found: Iterable[tuple[str, Notice]]) -> list[Notice]:
    """From pairs of symbol and notice: each code's first notice in full, followed by the other symbols' names."""
    first: dict[str, Notice] = {}
    symbols: dict[str, dict[str, None]] = {}
    for symbol, notice in found:
        first.setdefault(notice.code, notice)
        symbols.setdefault(notice.code, {})[symbol] = None
    return [
        Notice(code, f"{notice.detail} Likewise for {listed(others)}.") if (others := [*symbols[code]][1:]) else notice
        for code, notice in first.items()
    ]


def listed(names: Iterable[str]) -> str:
    """A few of `names`, and how many more there are."""
    names = list(names)
    shown = ", ".join(name[:64] for name in names[:_NAMED])
    return f"{shown} and {len(names) - _NAMED} more" if len(names) > _NAMED else shown
