"""What the record's cash earns and its short positions pay. Over a calendar month, both are as in a backtest."""

from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import DayArray
from volcast.core.base.calendar import period_end, period_of, to_date
from volcast.core.base.errors import InputError, Notice
from volcast.core.portfolio.record.book import Carry
from volcast.operations.common.service import Service
from volcast.operations.evaluation.portfolios.rates import RateChoices, read_rates
from volcast.operations.forecasting.planning import month_ends
from volcast.operations.strategies.record.schemas import RecordQuery


@dataclass(frozen=True)
class Financing:
    carry: Carry
    bill_rate: str | None
    short_fee_bps: float
    notices: list[Notice]

    @staticmethod
    def read(
        service: Service, query: RecordQuery, version: int, calendar: DayArray, days: DayArray, first: int
    ) -> "Financing":
        """A month's rate is spread evenly over its calendar days. It must be known for the `days` after `first`."""
        months = np.arange(period_of(days[:1], "monthly")[0] - 1, period_of(days[-1:], "monthly")[0] + 1)
        borders, last_sessions = period_end(months, "monthly"), month_ends(calendar)
        own = np.isin(period_of(last_sessions, "monthly"), months)
        borders[months.searchsorted(period_of(last_sessions[own], "monthly"))] = last_sessions[own]
        fee, cash, notices = query.short_fee_bps or 0.0, np.zeros(len(days)), []
        if query.bill_rate and first + 1 < len(days):
            known = np.minimum(borders, days[-1])
            choices = query.model_dump(include={"bill_rate", "bill_rate_units"}) | {"data_version": version}
            rates = read_rates(service, RateChoices.model_validate(choices), calendar, known[:-1], known[1:])
            assert rates.bill_rate is not None
            lacking = np.isnan(rates.bill_rate) & (known[1:] > days[first]) & (known[1:] > known[:-1])
            if lacking.any():
                detail = f"`bill_rate`: {query.bill_rate} does not cover the month to {to_date(known[1:][lacking][0])}."
                raise InputError("missing_bill_rate", f"{detail} Upload it, or give other dates in `start` and `end`.")
            earned = np.append(0.0, np.nancumsum(np.log1p(rates.bill_rate)))
            cash, notices = np.interp(days, known if rates.bill_rate_is_daily else borders, earned), rates.notices
        fees = np.interp(days, borders, np.arange(len(borders))) * fee / 10_000 / 12
        carry = Carry(np.diff(cash, prepend=cash[0]), np.diff(fees, prepend=fees[0]))
        return Financing(carry, query.bill_rate, fee, notices)
