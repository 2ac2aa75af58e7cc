"""Everything that is wrong with one file, gathered so that a single answer can name it all."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace

from volcast.core.base.errors import InputError, Notice

SKIP = "on_error=skip"

_LISTED, _SPELT_OUT = 200, 20  # Of each kind: entries in the list, and places in the message.
_OPTIONS = {
    "ambiguous_date": "date_format",
    "invalid_date": "date_format",
    "ambiguous_number": "decimal",
    "unlikely_units": "units=percent",
    "missing_symbol": "symbol",
    "symbol_conflict": "symbol",
    "missing_field": "field",
    "missing_column": "columns",
    "ambiguous_column": "columns",
    "unreadable_file": "encoding",
}


@dataclass(frozen=True)
class Fault:
    """A cell, a row, a symbol or a table that cannot be used."""

    code: str
    detail: str
    symbol: str | None = None
    date: str | None = None
    row: int | None = None
    column: str | None = None
    option: str | None = None
    """The option that mends it, with its value where that is known."""
    count: int = 1
    """Above 1 on an entry that stands for the unlisted rest of its kind."""

    @classmethod
    def of(cls, error: InputError, symbol: str | None = None) -> "Fault":
        usual = _OPTIONS.get(error.code)
        option = error.context.get("option", usual if usual and usual in error.detail else None)
        return cls(error.code, error.detail, symbol, None, error.context.get("row"), None, option)


Kind = tuple[str, bool]
"""A code, and whether the rest of the file can be stored without what has it."""


class Faults:
    def __init__(self) -> None:
        self._found: dict[Kind, list[tuple[Fault, str]]] = {}
        self._counts: Counter[Kind] = Counter()

    def __len__(self) -> int:
        return self._counts.total()

    def add(self, fault: Fault, skippable: bool, brief: str | None = None) -> None:
        self.add_each(fault.code, [0], lambda _: (fault, brief or fault.detail), skippable)

    def add_each(
        self, code: str, places: Sequence[int], describe: Callable[[int], tuple[Fault, str]], skippable: bool = True
    ) -> None:
        """`describe` gives the fault at one place, and a few words for it. It is called only for those listed."""
        listed = self._found.setdefault((code, skippable), [])
        for place in places[: _LISTED - len(listed)]:
            fault, brief = describe(int(place))
            listed.append((replace(fault, option=fault.option or (SKIP if skippable else None)), brief))
        self._counts[code, skippable] += len(places)

    @property
    def can_be_skipped(self) -> bool:
        return all(skippable for _, skippable in self._found)

    def entries(self) -> list[Fault]:
        entries = []
        for kind, listed in self._found.items():
            entries += [fault for fault, _ in listed]
            if rest := self._counts[kind] - len(listed):
                entries.append(Fault(kind[0], f"{rest:,} more are like these.", option=entries[-1].option, count=rest))
        return entries

    def refusal(self, offer_skipping: bool) -> InputError:
        """It has the first fault's code and row, and every fault under `faults`."""
        entries = self.entries()
        detail = self._summary() if len(self) == 1 else f"The file has {len(self):,} faults. {self._summary()}"
        if offer_skipping and any(skippable for _, skippable in self._found):
            rest = "the rest" if self.can_be_skipped else "what is sound, once the other faults are mended"
            detail += f" Say `{SKIP}` to store {rest}."
        row = {} if entries[0].row is None else {"row": entries[0].row}
        return InputError(entries[0].code, detail, **row, faults=list(map(asdict, entries)))

    def notice(self) -> Notice:
        return Notice("skipped_data", f"What could not be used was left out ({len(self):,} in all). {self._summary()}")

    def _summary(self) -> str:
        sentences = []
        for kind, listed in self._found.items():
            sentences.append(listed[0][0].detail)
            if others := [brief.rstrip(".") for _, brief in listed[1:_SPELT_OUT]]:
                rest = self._counts[kind] - len(others) - 1
                sentences.append(f"Likewise: {'; '.join(others)}" + (f"; and {rest:,} more." if rest else "."))
        return " ".join(sentences)
