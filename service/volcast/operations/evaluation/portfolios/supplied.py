"""Characteristics that a caller supplies, such as book-to-market (Conrad, Kleen and Lönn, 2023, section 8.4)."""

from datetime import date
from typing import Self

import numpy as np
from pydantic import Field, FiniteFloat, model_validator

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray
from volcast.core.base.calendar import to_date
from volcast.core.base.errors import InputError, Notice
from volcast.core.base.labels import Label
from volcast.ingest.common.symbols import normalise_symbol
from volcast.operations.common.schemas import Schema, listed
from volcast.operations.forecasting.inline import day_numbers

_BUILT_IN = ("beta", "momentum", "market_cap")
_OLDEST_DAYS = 550  # A yearly figure, with half a year to spare.
_LEAST_COVERAGE = 0.9


class SuppliedCharacteristics(Schema):
    """A table with a row for each stock and date. Each origin takes a stock's latest value, for up to 550 days."""

    symbols: list[str] = Field(min_length=1)
    """Each row's stock."""
    dates: list[date]
    """The day on which each row became known, which is later than the end of its accounting period."""
    columns: dict[Label, list[FiniteFloat | None]] = Field(min_length=1, max_length=20)
    """Each characteristic's values, by its name. A null is skipped."""

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        for name, count in (("dates", len(self.dates)), *((name, len(own)) for name, own in self.columns.items())):
            if count != len(self.symbols):
                detail = f"`characteristics`: `{name}` has {count} entries, and `symbols` {len(self.symbols)}."
                raise InputError("unequal_lengths", detail)
        if taken := [name for name in self.columns if name in _BUILT_IN]:
            raise InputError("invalid_request", f"`characteristics`: `{taken[0]}` is built in. Use another name.")
        return self

    def at_origins(
        self, ids: list[str], origins: DayArray, forecast: BoolArray
    ) -> tuple[dict[str, FloatArray], list[Notice]]:
        """Tables ``[period, asset]``, and a warning for each that lacks many of the cells that have a `forecast`."""
        position = {normalise_symbol(name): number for number, name in enumerate(ids)}
        position_of = {name: position.get(normalise_symbol(name), -1) for name in set(self.symbols)}
        assets, days = np.array([position_of[name] for name in self.symbols]), day_numbers(self.dates)
        tables, notices, order = {}, [], np.lexsort((days, assets))
        for name, column in self.columns.items():
            values, table = np.array(column, dtype=np.float64), np.full(forecast.shape, np.nan)
            rows = order[(assets[order] >= 0) & ~np.isnan(values[order])]
            for own in np.split(rows, np.flatnonzero(np.diff(assets[rows])) + 1) if len(rows) else ():
                if len(clash := own[1:][(np.diff(days[own]) == 0) & (np.diff(values[own]) != 0)]):
                    place = f"{self.symbols[clash[0]]} on {to_date(days[clash[0]])}"
                    raise InputError("invalid_request", f"`characteristics`: `{name}` has two values for {place}.")
                latest = days[own].searchsorted(origins, side="right") - 1
                known = (latest >= 0) & (origins - days[own[latest]] <= _OLDEST_DAYS)
                table[known, assets[own[0]]] = values[own[latest[known]]]
            tables[name], lacking = table, forecast & np.isnan(table)
            if lacking.sum() > (1 - _LEAST_COVERAGE) * forecast.sum():
                stocks = listed([ids[asset] for asset in np.flatnonzero(lacking.any(axis=0)).tolist()])
                detail = (
                    f"`{name}` is unknown or over {_OLDEST_DAYS} days old for {lacking.sum() / forecast.sum():.0%} of "
                    f"the stocks and origins ({stocks}). Its means are over the other holdings."
                )
                notices.append(Notice("missing_characteristics", detail))
        return tables, notices
