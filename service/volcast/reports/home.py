"""The home page: the state of the service, and the way to everything else."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from volcast.reports.pages import Answer, render


@dataclass(frozen=True)
class BacktestLine:
    job: Answer
    ids: Sequence[str]
    models: Sequence[str]
    span: Sequence[date]
    """Its first and last origin."""


@dataclass(frozen=True)
class UniverseLine:
    name: str
    members: int
    last_date: date | None
    """On which the data of most of them ends."""
    behind: int
    """The members whose data ends earlier, or that have none."""


@dataclass(frozen=True)
class DataState:
    version: int
    assets: int
    last_date: date | None
    up_to_date: int
    """The assets with data on that day."""
    universes: Sequence[UniverseLine]


@dataclass(frozen=True)
class OpenFinding:
    symbol: str
    day: date
    """The last of its `days`."""
    days: int
    cause: str
    done: str


@dataclass(frozen=True)
class Findings:
    """Latest first, in the last `rows` of so many `assets`."""

    found: Sequence[OpenFinding]
    assets: int
    rows: int


@dataclass(frozen=True)
class Home:
    status: Answer
    strategies: Sequence[Answer]
    backtests: Sequence[BacktestLine]
    jobs: Sequence[Answer]
    changes: Sequence[Answer]
    data: DataState
    findings: Findings | None
    """None while the kernels are compiled."""
    today: date
    code_version: str


def home_page(home: Home) -> str:
    return render("home.html", home=home)
