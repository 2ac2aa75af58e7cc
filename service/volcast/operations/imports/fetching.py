"""Asking the providers for one symbol or series after another, with a report on each."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Literal

from volcast.core.base.errors import UnavailableError, VolcastError
from volcast.ingest.providers.client import Patience, ProviderHaltedError
from volcast.ingest.providers.fred import Fred
from volcast.ingest.providers.prices import PriceProvider
from volcast.operations.common.service import Service
from volcast.operations.imports.indicators import import_indicator
from volcast.operations.imports.prices import import_prices
from volcast.operations.imports.providers import open_fred, open_prices, unfetched
from volcast.operations.imports.schemas import Report, SeriesImport

Section = Literal["tickers", "indicators"]


class Fetcher(ExitStack):
    """One failure does not stop the rest. A provider that has halted is asked nothing more."""

    def __init__(self, service: Service, patience: Patience, calendar: str | None) -> None:
        super().__init__()
        self._service, self._patience, self._calendar = service, patience, calendar
        self._prices: PriceProvider | None = None
        self._fred: Fred | None = None
        self.halts: dict[Section, ProviderHaltedError] = {}

    def symbol(self, symbol: str, full_history: bool = False) -> Report:
        def fetch() -> Report:
            if self._prices is None:
                self._prices = open_prices(self._service.settings, self._patience)
                self.callback(self._prices.close)
            return import_prices(self._service, self._prices, symbol, self._calendar, full_history)

        return self._reported("tickers", symbol, fetch)

    def series(self, series: SeriesImport, full_history: bool = False) -> Report:
        def fetch() -> Report:
            if self._fred is None:
                self._fred = open_fred(self._service.settings, self._patience)
                self.callback(self._fred.close)
            return import_indicator(self._service, self._fred, series, full_history)

        return self._reported("indicators", series.stored_as, fetch)

    def _reported(self, section: Section, name: str, fetch: Callable[[], Report]) -> Report:
        if section in self.halts:
            return unfetched(name, self.halts[section])
        try:
            return fetch()
        except VolcastError as error:
            if isinstance(error, ProviderHaltedError):
                self.halts[section] = error
            elif isinstance(error, UnavailableError) and error.code == "database_unavailable":
                raise
            return unfetched(name, error)
