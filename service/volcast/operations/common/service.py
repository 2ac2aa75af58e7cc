"""What operations work with: the settings, the database and the data kept warm."""

import hashlib
import math
import operator
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cache, cached_property
from pathlib import Path
from threading import Lock
from typing import TypeVar, cast

from sqlalchemy import Connection

import volcast
from volcast.core.base.errors import TooLargeError
from volcast.core.data.daily import DailyTable
from volcast.core.data.panel import Asset, Panel
from volcast.core.screening.assets import asset_of
from volcast.operations.common.lru import SizedCache
from volcast.settings import Settings
from volcast.store.database import Database
from volcast.store.market import asset_tokens, read_assets

MEGABYTE = 2**20
_FEW_ASSETS = 20
Kept = TypeVar("Kept")


class Service:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._assets: SizedCache[Asset] = SizedCache(settings.asset_cache_mb * MEGABYTE)
        self.kept: SizedCache[object] = SizedCache(settings.asset_cache_mb * MEGABYTE // 8)
        """Smaller things from the store, under keys that hold a data version's token."""
        self._last_panel: list[Panel] = []
        self.failed_fits: Counter[str] = Counter()
        self._remembered: dict[str, object] = {}
        self._remembering = Lock()
        self._patience = settings.max_request_seconds
        self.given_assets: dict[str, Asset] | None = None
        """If set, they stand in for the store, which a forecast then never opens."""
        self.wake_workers: Callable[[int], None] = lambda chunks: None
        """Called once new chunks are committed. Whoever runs jobs sets it; without it they are found a little later."""

    def for_jobs(self) -> "Service":
        """The same service, with no limit on how long an operation may take."""
        patient = copy(self)
        patient.database, patient._patience = self.database, math.inf
        return patient

    def remember(self, key: str, build: Callable[[], Kept]) -> Kept:
        """Keeps the last thing built, and no other."""
        with self._remembering:
            if key not in self._remembered:
                self._remembered.clear()
                self._remembered[key] = build()
            return cast(Kept, self._remembered[key])

    def refuse_if_slow(self, seconds: float) -> None:
        if seconds > self._patience:
            detail = (
                f"This would take about {seconds:.0f} s, over the {self._patience:g} s allowed for an answer at once "
                "(VOLCAST_MAX_REQUEST_SECONDS). Send it with `Prefer: respond-async` to run it as a job."
            )
            raise TooLargeError("too_slow", detail)

    @cached_property
    def database(self) -> Database:
        return Database(self.settings.database)

    def load_assets(
        self, connection: Connection, symbols: Sequence[str], version: int, screen: bool = True
    ) -> dict[str, Asset]:
        """Those that are stored. The cache is keyed by what the database says is current, so it is never stale."""
        tokens = asset_tokens(connection, symbols, version)
        assets = {
            symbol: warm for symbol, token in tokens.items() if (warm := self._assets.get((symbol, token, screen)))
        }
        for symbol, stored in read_assets(connection, sorted(tokens.keys() - assets.keys()), version):
            asset = assets[symbol] = asset_of(stored.table, screen)
            self._assets.put((symbol, tokens[symbol], screen), asset, asset.size_in_bytes)
        return assets

    def load_with_tables(
        self, connection: Connection, symbols: Sequence[str], version: int, screen: bool = True
    ) -> Iterator[tuple[str, DailyTable, Asset]]:
        """As `load_assets`, each with its table as stored, from one reading."""
        tokens = asset_tokens(connection, symbols, version)
        for symbol, stored in read_assets(connection, sorted(tokens), version):
            key, table = (symbol, tokens[symbol], screen), stored.table
            if (asset := self._assets.get(key)) is None:
                asset = asset_of(table, screen)
                self._assets.put(key, asset, asset.size_in_bytes)
            yield symbol, table, asset

    def panel_of(self, assets: Sequence[Asset]) -> Panel:
        """The last large one is kept, since laying out a universe's history takes longer than fitting it.

        It serves only for the very same objects, which a change of the data or of the screen replaces.
        """
        if len(assets) < _FEW_ASSETS:
            return Panel(assets)
        for panel in self._last_panel[:]:
            if len(panel) == len(assets) and all(map(operator.is_, panel.assets, assets)):
                return panel
        panel, size = Panel(assets), sum(asset.size_in_bytes for asset in assets)
        self._last_panel[:] = [panel] if 3 * size <= self.settings.asset_cache_mb * MEGABYTE else []
        return panel

    def keep_asset(self, symbol: str, token: str, asset: Asset) -> None:
        """One that an upload has just screened, since the next request is likely to want it."""
        self._assets.put((symbol, token, True), asset, asset.size_in_bytes)

    def close(self) -> None:
        if "database" in self.__dict__:
            self.database.close()


@cache
def code_version() -> str:
    """The release, and a digest of all the package's code."""
    digest = hashlib.sha256()
    for path in sorted(Path(volcast.__file__).parent.rglob("*.py")):
        if "migrations" not in path.parts[-3:]:  # A wheel holds them and a checkout does not.
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{volcast.__version__}+{digest.hexdigest()[:12]}"
