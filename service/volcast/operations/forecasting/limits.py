"""The limits on the size of a request. Each is a setting, and a refusal names it."""

from volcast.core.base.errors import TooLargeError
from volcast.operations.forecasting.requests import ModelChoices, StudyRequest
from volcast.settings import Settings


def check_limit(settings: Settings, name: str, size: float, what: str) -> None:
    """`name` is the setting's, without `max_`."""
    if size > (limit := getattr(settings, f"max_{name}")):
        detail = f"The request has {size:,.0f} {what}, over the limit of {limit:,} (VOLCAST_MAX_{name.upper()})."
        raise TooLargeError("too_large", detail, limit=f"max_{name}")


def check_rows(settings: Settings, request: ModelChoices, assets: int) -> int:
    """Of one origin. Gives their number."""
    rows = assets * len(request.labels) * len(request.spans) * request.size_of_a_row
    check_limit(settings, "rows", rows, f"{request.row_name} at one origin")
    return rows


def check_loaded_days(settings: Settings, days: int, obstacle: str) -> None:
    """`obstacle` says why the assets must all be in one process, and what to do about it."""
    if days > settings.max_loaded_days:
        detail = (
            f"The request's assets have {days:,} days of data, over the {settings.max_loaded_days:,} that one process "
            f"may load (VOLCAST_MAX_LOADED_DAYS). It cannot be divided, since {obstacle}."
        )
        raise TooLargeError("too_large", detail, limit="max_loaded_days")


def check_choices(settings: Settings, request: ModelChoices) -> None:
    check_limit(settings, "models", len(request.labels), "models and combinations")
    check_limit(settings, "horizons", len(request.horizons), "horizons")
    for model in request.models:
        own = vars(model).get("lags") or 0
        lags = [*(own if isinstance(own, tuple) else [own]), *(x.lags or 0 for x in model.named_covariates)]
        check_limit(settings, "lags", max(lags), f"lags in {model.label}")


def check_study(settings: Settings, request: StudyRequest) -> None:
    check_choices(settings, request)
    check_limit(settings, "series", len(request.series or request.tickers or ()), "series")
    for series in request.series or ():
        longest = max((len(values) for values in vars(series).values() if isinstance(values, list)), default=0)
        check_limit(settings, "days", longest, f"days in {series.id!r}")
