"""The providers that the settings turn on. Addresses come from there, and never from a request."""

from urllib.parse import urlsplit

from volcast.core.base.errors import ConflictError, VolcastError
from volcast.ingest.common.exchanges import DEFAULT_CALENDAR, last_closed_session, last_session, session_by
from volcast.ingest.providers import fred, tiingo, yahoo
from volcast.ingest.providers.client import Patience, ProviderHaltedError
from volcast.ingest.providers.prices import PriceProvider
from volcast.operations.common.schemas import WarningRow
from volcast.operations.imports.schemas import Report
from volcast.settings import Settings

_FINAL_AT = {"tiingo": tiingo.final_at, "yahoo": yahoo.final_at}


def any_provider(settings: Settings) -> bool:
    return bool(settings.price_provider or settings.fred_key)


def final_at(settings: Settings, day: int, calendar: str) -> float:
    """When the provider's prices of the last session by `day` are final, in seconds since 1970."""
    session, close = last_session(day, calendar)
    return _FINAL_AT[settings.price_provider](session, close) if settings.price_provider else close


def last_final_session(settings: Settings, now: float, calendar: str = DEFAULT_CALENDAR) -> int:
    """No later one is asked for or stored, so nothing is published on a price that the provider may yet correct."""
    day = last_closed_session(now, calendar)
    while final_at(settings, day, calendar) > now:
        day = session_by(day - 1, calendar)
    return day


def require_providers(settings: Settings, prices: bool, indicators: bool) -> None:
    if prices and not settings.price_provider:
        detail = "No price provider is on. Set VOLCAST_PRICE_PROVIDER to tiingo (with VOLCAST_TIINGO_KEY) or yahoo."
        raise ConflictError("provider_off", detail)
    if indicators and not settings.fred_key:
        raise ConflictError("provider_off", "FRED is not on. Set VOLCAST_FRED_KEY.")


def open_prices(settings: Settings, patience: Patience) -> PriceProvider:
    require_providers(settings, prices=True, indicators=False)
    if settings.price_provider == "yahoo":
        return yahoo.Yahoo(_address(settings.yahoo_url or yahoo.ADDRESS, "YAHOO"), patience)
    if not settings.tiingo_key:
        raise ProviderHaltedError("provider_key_refused", "Tiingo needs a key. Set VOLCAST_TIINGO_KEY.")
    return tiingo.Tiingo(_address(settings.tiingo_url or tiingo.ADDRESS, "TIINGO"), settings.tiingo_key, patience)


def open_fred(settings: Settings, patience: Patience) -> fred.Fred:
    require_providers(settings, prices=False, indicators=True)
    return fred.Fred(_address(settings.fred_url or fred.ADDRESS, "FRED"), settings.fred_key or "", patience)


def unfetched(name: str, error: VolcastError) -> Report:
    cause = WarningRow(code=error.code, detail=error.detail)
    return Report(name=name, status="pending" if isinstance(error, ProviderHaltedError) else "failed", error=cause)


def _address(url: str, provider: str) -> str:
    try:
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and url.isprintable():
            return url
    except ValueError:
        pass
    raise ProviderHaltedError("invalid_setting", f"VOLCAST_{provider}_URL must look like https://host.")
