"""The table of a universe's latest forecasts. It is sorted by links, so it needs no script."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from statistics import median
from typing import Literal

from volcast.reports.pages import Answer, render

Column = Literal[
    "symbol", "sector", "origin", "month", "day", "last_month", "last_year", "ratio", "value_at_risk", "flags"
]
RISK_LEVEL = 0.99
_ROWS_A_PAGE = 500


@dataclass(frozen=True)
class ForecastLine:
    """`month` and `day` are forecasts, and the next two what was realized, all annualised."""

    symbol: str
    sector: str | None
    origin: str
    month: float
    day: float | None
    last_month: float | None
    last_year: float | None
    ratio: float | None
    """`month` over `last_year`."""
    value_at_risk: float | None
    flags: str | None


@dataclass(frozen=True)
class UniverseTable:
    name: str
    answer: Answer
    lines: Sequence[ForecastLine]
    failures: Sequence[Answer]


def universe_page(table: UniverseTable, sort: Column, descending: bool, page: int) -> str:
    """Rows with no value in the column come last either way."""
    value = attrgetter(sort)
    lines = sorted((line for line in table.lines if value(line) is not None), key=value, reverse=descending)
    lines += [line for line in table.lines if value(line) is None]
    return render(
        "universe.html",
        table=table,
        lines=lines[(page - 1) * _ROWS_A_PAGE : page * _ROWS_A_PAGE],
        typical=median(line.month for line in lines) if lines else None,
        widest=max((line.month for line in lines), default=1.0),
        has_sectors=any(line.sector for line in lines),
        sort=sort,
        descending=descending,
        page=page,
        pages=-(-len(lines) // _ROWS_A_PAGE),
    )
