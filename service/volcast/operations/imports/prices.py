"""One symbol's prices from a provider, joined to what is stored."""

from collections.abc import Mapping

import numpy as np

from volcast.core.base.arrays import BoolArray
from volcast.core.base.calendar import to_date
from volcast.core.base.errors import ConflictError
from volcast.core.data.daily import DailyTable
from volcast.core.data.panel import Asset
from volcast.ingest.providers.prices import OVERLAP_DAYS, PriceProvider
from volcast.ingest.review.restatement import ROUNDING, UNCHANGED, Mode
from volcast.ingest.review.upload import Reviewed, review_upload
from volcast.operations.common.service import Service
from volcast.operations.data.merging import DEMO, Tables, store_tables
from volcast.operations.imports.corrections import IMPORT, with_corrections
from volcast.operations.imports.schemas import Report
from volcast.store import market
from volcast.store.database import DATA_LOCK
from volcast.store.versions import latest_version

_SAME_ASSET = 2e-3  # Two sources' returns of one asset differ by rounding, and on the odd dividend day.
_FEWEST_COMPARED = 3


def priced_through(assets: Mapping[str, Asset]) -> dict[str, int]:
    """Each one's last day with a price. A later row may hold only a volume or an action, and must be asked for."""
    days = {symbol: asset.days[quoted_rows(asset)] for symbol, asset in assets.items()}
    return {symbol: int(own[-1]) for symbol, own in days.items() if len(own)}


def quoted_rows(asset: Asset) -> BoolArray:
    """The days of a halt count, if the provider has given them."""
    return asset.has_data if asset.quoted is None else asset.quoted


def is_delisted(asset: Asset, day: int) -> bool:
    """By that day. Its ticker may be another company's since."""
    returns = asset.columns.get("delisting_return")
    return returns is not None and not np.isnan(returns[asset.days <= day]).all()


def import_prices(
    service: Service, provider: PriceProvider, symbol: str, calendar: str | None, full_history: bool = False
) -> Report:
    """Each symbol is a transaction of its own, so a run that is cut short keeps what it has fetched."""
    with service.database.read() as connection:
        version = latest_version(connection)
        last = priced_through(service.load_assets(connection, [symbol], version)).get(symbol)
        # The demo's prices make way for the provider's, so none of them is there to build on.
        whole = full_history or last is None or symbol in market.symbols_from(connection, DEMO, version)
    table, notices = provider.daily(symbol, None if whole or last is None else to_date(last - OVERLAP_DAYS))

    def review(fetched: Tables, stored: Tables) -> Reviewed:
        own = table
        if symbol in stored and not full_history:
            _refuse_other_asset(symbol, table, stored[symbol])
            own, kept = with_corrections(connection, symbol, table, stored[symbol], latest_version(connection))
            notices.extend(kept)
        elif symbol not in stored and not whole:
            raise ConflictError("deleted_meanwhile", f"{symbol} was deleted while it was fetched. Import it again.")
        fetched = {symbol: own} if len(own) else {}
        reviewed = review_upload(fetched, stored, calendar)
        # An import has nobody to ask for `mode`.
        return review_upload(fetched, stored, calendar, _mode(own, stored[symbol])) if reviewed.refused else reviewed

    with service.database.write(DATA_LOCK) as connection:
        merge = store_tables(connection, {symbol: table}, IMPORT, review)
    last_date = merge.span[1] if merge.taken else None
    return Report.of_stored(symbol, merge.cells_added, merge.cells_revised, last_date, notices + merge.warnings)


def _mode(fetched: DailyTable, stored: DailyTable) -> Mode:
    """A provider keeps its whole history on one base. If its earliest shared days have all moved alike, so has that."""
    _, new, old = np.intersect1d(fetched.days, stored.days, assume_unique=True, return_indices=True)
    for name in ("adj_close", "close"):
        shifts = np.log(fetched.column(name)[new] / stored.column(name)[old])
        shifts = shifts[~np.isnan(shifts)][:_FEWEST_COMPARED]
        if len(shifts) > 1 and np.abs(shifts).min() > UNCHANGED and np.ptp(shifts) < ROUNDING:
            return "restate"
    return "correct"


def _refuse_other_asset(symbol: str, fetched: DailyTable, stored: DailyTable) -> None:
    """A user's own name for a series may be a ticker at the provider, and tickers pass to other companies."""
    _, new, old = np.intersect1d(fetched.days, stored.days, assume_unique=True, return_indices=True)
    apart = np.abs(fetched.log_returns()[new] - stored.log_returns()[old])
    apart = apart[~np.isnan(apart)]
    if len(apart) >= _FEWEST_COMPARED and np.median(apart) > _SAME_ASSET:
        cause = f"its returns differ from the stored ones by a median of {np.median(apart):.2%} a day"
    elif fetched.days[0] > stored.days[-1] + OVERLAP_DAYS:
        cause = f"its prices start on {to_date(fetched.days[0])}, well after the stored ones end"
    else:
        return
    detail = (
        f"The provider's {symbol} seems to be another asset than the stored one: {cause}. Nothing was changed. "
        f"To take the provider's, DELETE /v1/assets/{symbol} first."
    )
    raise ConflictError("history_mismatch", detail)
