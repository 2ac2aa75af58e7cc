"""The bill rate and the factors of a portfolio backtest, from stored indicators."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.base.calendar import to_date
from volcast.core.base.errors import InputError, Notice
from volcast.core.portfolio.backtest.rates import RateUnits, ReturnUnits, period_returns
from volcast.operations.common.names import Name
from volcast.operations.common.schemas import Schema
from volcast.operations.common.service import Service
from volcast.store.indicators import read_indicators
from volcast.store.versions import latest_version, pinned_version

_FACTORS = ("mkt_rf", "smb", "hml", "mom", "rmw", "cma")
# Sizes of a month's return. No US bill has paid 1.4% in a month, and the calmest factor moves by about 2%.
_IMPOSSIBLE_RATE, _IMPOSSIBLE_FACTOR = 0.1, 1.0
_HIGH_RATE, _LOW_RATE, _LOW_FACTOR = 0.014, 5e-5, 0.002


class BillRate(Schema):
    bill_rate: Name | None = None
    """The indicator that holds the risk-free rate. Without it, cash earns nothing and excess returns are over zero."""
    bill_rate_units: RateUnits | None = None
    """Needed with `bill_rate`. `percent` and `decimal` are returns for each day or month, as in Fama and French's
    files. `annual_percent` and `annual_decimal` are yields a year, as in FRED's TB3MS."""

    @model_validator(mode="after")
    def _rate_units_stated(self) -> Self:
        if self.bill_rate and not self.bill_rate_units:
            detail = "`percent` or `decimal` for returns, `annual_percent` or `annual_decimal` for a yield"
            raise InputError("missing_units", f"`bill_rate` needs `bill_rate_units`: {detail}.")
        if self.bill_rate_units and not self.bill_rate:
            raise InputError("invalid_request", "`bill_rate_units` needs `bill_rate`, the name of a stored indicator.")
        return self


class RateChoices(BillRate):
    mkt_rf: Name | None = None
    """The indicator that holds the market's excess return, for the CAPM."""
    smb: Name | None = None
    """The indicator that holds the size factor."""
    hml: Name | None = None
    """The indicator that holds the value factor."""
    mom: Name | None = None
    """The indicator that holds momentum. With `mkt_rf`, `smb` and `hml` it makes the four-factor regression."""
    rmw: Name | None = None
    """The indicator that holds profitability."""
    cma: Name | None = None
    """The indicator that holds investment. With `mkt_rf`, `smb`, `hml` and `rmw` it makes the five-factor one."""
    factor_units: ReturnUnits | None = None
    """Needed with any factor. They are simple returns for each day or month."""
    indicator_version: int | None = Field(None, ge=0, lt=2**31)
    """The data version to read these indicators at. By default the latest, so they can be uploaded after the run."""
    data_version: int | None = Field(None, ge=0, lt=2**31)
    """The same as `indicator_version`. Prices are always those that the backtest read."""

    @model_validator(mode="after")
    def _units_stated(self) -> Self:
        if len({self.indicator_version, self.data_version} - {None}) > 1:
            raise InputError("invalid_request", "`data_version` and `indicator_version` differ. Give one of them.")
        if any(getattr(self, factor) for factor in _FACTORS) and not self.factor_units:
            raise InputError("missing_units", "Factors need `factor_units`: `percent` or `decimal`.")
        return self


@dataclass
class Rates:
    """Simple returns ``[period]``, NaN where an indicator does not reach."""

    bill_rate: FloatArray | None = None
    factors: dict[str, FloatArray] = field(default_factory=dict)
    version: int | None = None
    bill_rate_is_daily: bool = False
    """It is compounded from days, and so stops at a period's end. Otherwise it is that of whole months."""
    notices: list[Notice] = field(default_factory=list)


def read_rates(service: Service, choices: RateChoices, days: DayArray, origins: DayArray, ends: DayArray) -> Rates:
    names = {role: name for role in ("bill_rate", *_FACTORS) if (name := getattr(choices, role))}
    if not names and choices.data_version is None:
        return Rates()
    with service.database.read() as connection:
        latest = latest_version(connection)
        version = pinned_version(connection, choices.data_version)
        version = version if choices.indicator_version is None else choices.indicator_version
        if version > latest:
            raise InputError("invalid_request", f"`indicator_version` is {version}, and the latest is {latest}.")
        indicators = read_indicators(connection, names.values(), version)
    rates = Rates(version=version)
    for role, name in names.items():
        if name.upper() not in indicators:
            detail = f"`{role}`: there is no indicator {name} at version {version}. Upload it to /v1/indicators/{name}."
            raise InputError("unknown_indicator", detail)
        units = choices.bill_rate_units if role == "bill_rate" else choices.factor_units
        assert units is not None
        returns = period_returns(indicators[name.upper()], units, days, origins, ends)
        if np.isnan(returns).all():
            detail = f"`{role}`: {name} covers none of the months from {to_date(origins[0])} to {to_date(ends[-1])}."
            raise InputError("missing_bill_rate" if role == "bill_rate" else "missing_factors", detail)
        rates.notices += _checked(role, name, units, returns)
        if role == "bill_rate":
            rates.bill_rate = returns
            rates.bill_rate_is_daily = indicators[name.upper()].frequency == "daily" and "annual" not in units
        else:
            rates.factors[role] = returns
    if rates.factors and rates.bill_rate is None:
        detail = "With no `bill_rate`, each alpha includes the risk-free return, and is too high by that much."
        rates.notices.append(Notice("alpha_without_bill_rate", detail))
    return rates


def _checked(role: str, name: str, units: str, returns: FloatArray) -> list[Notice]:
    is_rate, largest = role == "bill_rate", float(np.nanmax(np.abs(returns)))
    field_name = "bill_rate_units" if is_rate else "factor_units"
    detail = f"`{role}`: read as `{units}`, the largest monthly return of {name} is {100 * largest:.3g}%."
    if largest >= (_IMPOSSIBLE_RATE if is_rate else _IMPOSSIBLE_FACTOR):
        raise InputError("unlikely_units", f"{detail} Check `{field_name}`.")
    odd = largest > _HIGH_RATE or 0 < largest < _LOW_RATE if is_rate else largest < _LOW_FACTOR
    notices = [Notice("unlikely_units", f"{detail} Check `{field_name}`.")] if odd else []
    if not is_rate and (lacking := int(np.isnan(returns).sum())):
        notices.append(Notice("missing_factors", f"{name} lacks {lacking} months, which its regressions leave out."))
    return notices
