"""`data=`: a long table, bars or a file. It goes through the reader of uploads, and so means what an upload means."""

import io
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from volcast.core.base.errors import InputError, Notice
from volcast.core.data.daily import DailyTable
from volcast.ingest.common.options import MarketDataOptions
from volcast.ingest.common.symbols import normalise_symbol
from volcast.operations.common.schemas import Json
from volcast.python.dates import Labels, as_dates, by_market, holds_dates, refuse_shifted, stamps_of
from volcast.python.frames import UNNAMED, Assets, Pandas, as_pandas, joined

Table = pd.DataFrame | str | os.PathLike[str]

_CLOSES = {"close", "adjclose", "adjustedclose", "closeadj", "closeprice", "pxlast"}
_FIELDS = _CLOSES | {"open", "high", "low", "last", "price", "volume", "return", "returns", "ret", "rv"}
_NO_ASSETS = {"volume", "pxvolume", "prc", "shrout", "permno", "symbol", "ticker"}
"""One such column makes a frame a table, whatever its others are called."""
_TICKERS_TOO = {"open", "high", "low"}
_NO_SYMBOLS = {"0", "last", "price", "prices", "return", "returns", "logreturn", "ret", "rv", "value"}
_QUALIFIED = re.compile(
    r"(log|ln|simple|daily|pct|percent|adj|adjusted|total|excess|close|closing|last|mid|reali[sz]ed)+"
    r"(rets?|returns?|change|diff|prices?|px|closes?|rv|var|variance)|rv\d+(min)?|closes|rets"
)
_FOUND_AGAIN = (
    "future_dates",
    "return_disagrees",
    "return_type_unstated",
    "rolling_rv",
    "rv_mismatch",
    "period_start_dates",
    "unlikely_prices",
    "unmatched_implied",
)


def field_level(columns: Labels) -> int | None:
    """The level that names an asset's fields, which must not pass for several assets."""
    for level in range(columns.nlevels):
        names = {_key(name) for name in set(columns.get_level_values(level).tolist())}
        fields = names & _FIELDS
        if names & (_CLOSES | _NO_ASSETS) or (2 * len(fields) >= len(names) and not fields < _TICKERS_TOO):
            return level
    return 0 if columns.nlevels == 1 and _are_flattened([str(name) for name in columns.tolist()]) else None


def _are_flattened(names: list[str]) -> bool:
    """Pairs of a field and a ticker in one name, such as Close_KO and High_KO, or KO.Close and KO.High."""
    fields: dict[str, set[str]] = {}
    for name in names:
        cuts = [(name[: cut.start()], name[cut.end() :]) for cut in re.finditer(r"[._ :]+", name)]
        for ticker, field in cuts + [cut[::-1] for cut in cuts]:
            if _key(field) in _FIELDS:
                fields.setdefault(ticker, set()).add(_key(field))
    several = [own for own in fields.values() if len(own) > 1 and not own <= _TICKERS_TOO]
    return 2 * sum(map(len, several)) >= len(names) > 0


def names_a_field(name: str) -> bool:
    """As a column that is taken from one asset's table does."""
    return _key(name) in _CLOSES | _NO_SYMBOLS or bool(_QUALIFIED.fullmatch(_key(name)))


def refuse_fields(frame: Pandas, field: str) -> None:
    """Where only a column for each asset will do."""
    if isinstance(frame, pd.Series) or (level := field_level(frame.columns)) is None:
        return
    if len(frame.columns.unique(level)) > 1:
        detail = f"The columns of `{field}` are fields, such as a close, and not assets. Select one"
        raise InputError("ambiguous_column", detail + ("." if field == "pool" else ", or use `data`."))


def _key(name: object) -> str:
    return re.sub(r"[\W_]", "", str(name)).lower()


def file_of(table: Table, field: str = "data", daily: bool = True) -> tuple[bytes, str | None]:
    """Its content, and the file's name if it has one. Unless `daily`, time stamps are kept as they are."""
    if isinstance(table, str | os.PathLike):
        path = Path(table).expanduser()
        return path.read_bytes(), path.name
    frame = _long(pd.DataFrame(as_pandas(table, field)), field)
    if frame.empty:
        raise InputError("no_data", f"`{field}` is empty.")
    columns = {str(name): _writable(cells, daily, f"Column {name} of `{field}`") for name, cells in frame.items()}
    if len(columns) < frame.shape[1]:
        raise InputError("ambiguous_column", f"`{field}` has two columns of one name. Drop or rename one.")
    return _parquet(pd.DataFrame(columns)), None


def _long(frame: pd.DataFrame, field: str) -> pd.DataFrame:
    """With whatever the index or a level of the columns says, as columns."""
    if frame.columns.nlevels > 1:
        if frame.columns.nlevels > 2 or (level := field_level(frame.columns)) is None:
            detail = f"The columns of `{field}` must be fields, or pairs of a field and a ticker, such as (Close, KO)."
            raise InputError("ambiguous_column", detail)
        names = frame.columns.unique(1 - level)
        each = {name: frame.xs(name, axis=1, level=1 - level) for name in names}
        if _CLOSES & set(map(_key, frame.columns.unique(level))):  # Else the empty rows show which returns were lost.
            each = {name: own.dropna(how="all") if own.notna().to_numpy().any() else own for name, own in each.items()}
        frame = pd.concat(each, names=["symbol"])
    frame = frame.copy(deep=False)
    for level in range(frame.index.nlevels):
        labels = frame.index.get_level_values(level)
        dated = holds_dates(labels.unique())
        if labels.name is None and not dated and labels.dtype.kind in "iu":
            continue  # It only counts the rows.
        name = "date" if dated else str(labels.name or ("symbol" if frame.index.nlevels > 1 else "date"))
        if not {name.lower(), str(labels.name).lower()} & {str(column).lower() for column in frame.columns}:
            frame.insert(0, name, labels)
    return frame.reset_index(drop=True)


def _writable(cells: "pd.Series[Any]", daily: bool, what: str) -> "pd.Series[Any]":
    kind = pd.api.types.infer_dtype(cells)
    if daily and kind in ("datetime64", "datetime", "date", "period"):
        known, days = cells.notna().to_numpy(), np.full(len(cells), np.datetime64("NaT", "D"))
        if stamps := stamps_of(pd.Index(cells[known]), what):
            for own in (stamps, *by_market(stamps)):
                refuse_shifted(own, what)
            days[known] = stamps.days.astype("datetime64[D]")
        return pd.Series(days)
    return cells.astype("string") if kind.startswith("mixed") or kind in ("categorical", "decimal") else cells


def _parquet(frame: pd.DataFrame) -> bytes:
    frame.to_parquet(content := io.BytesIO(), index=False, compression=None)
    return content.getvalue()


def assets_file(assets: Assets, symbol: str | None) -> bytes:
    """For an upload. `symbol` renames a single asset."""
    pieces = []
    if symbol and len(assets) > 1:
        raise InputError("invalid_request", f"`symbol` names one asset, and the data has {len(assets)}.")
    spelt: dict[str, str] = {}
    for name, own in assets.items():
        days, columns = joined(name, own)
        if (other := spelt.setdefault(name.strip().upper(), name)) != name:
            raise InputError("duplicate_id", f"{other!r} and {name!r} would be stored as one symbol. Rename one.")
        if not symbol and all(map(names_a_field, assets)):
            detail = f"The data is named {name}, which is a field. Every asset's would be stored as one: give `symbol`."
            raise InputError("invalid_request", detail)
        if days is None or (name == UNNAMED and not symbol):
            raise InputError("invalid_request", "Stored data needs dates, and a name: the Series' own, or `symbol`.")
        if "returns" in own and (blanks := own["returns"].blanks) is not None and len(days):
            rows = np.union1d(days, blanks)  # The server keeps what they show, for whoever forecasts later.
            columns = dict(DailyTable(days, columns).on(rows).columns)
            days = rows
        named = {{"prices": "adj_close", "returns": "return"}.get(field, field): own for field, own in columns.items()}
        pieces.append(pd.DataFrame({"date": days.astype("datetime64[D]"), "symbol": symbol or name, **named}))
    return _parquet(pd.concat(pieces))


def table_series(table: Table, options: Mapping[str, Any], notices: list[Notice]) -> list[Json]:
    from volcast.ingest.market.doubts import UNTYPED
    from volcast.ingest.market.files import read_market_data  # Slow to import, and frames of prices do without it.
    from volcast.ingest.reading.upload import file_stem

    content, name = file_of(table)
    reading = MarketDataOptions.model_validate(options)
    data = read_market_data(content, reading, file_stem(name) if name else UNNAMED)
    notices += [notice for notice in data.warnings + data.conventions if notice.code not in _FOUND_AGAIN]
    spelt = _spellings(table, set(data.tables))
    return [
        {"id": spelt.get(symbol, symbol), "dates": as_dates(own.days), "units": "decimal"}
        | ({} if UNTYPED in data.doubts.get(symbol, ()) else {"return_type": "log"})
        | {name: cells.tolist() for name, cells in own.columns.items()}
        for symbol, own in data.tables.items()
    ]


def _spellings(table: Table, symbols: set[str]) -> dict[str, str]:
    """The reader puts symbols in upper case. The caller's other arguments, and the caller, expect them as given."""
    if not isinstance(table, pd.DataFrame):
        return (
            {} if isinstance(table, str | os.PathLike) else _spellings(pd.DataFrame(as_pandas(table, "data")), symbols)
        )
    places = [axis.unique(level) for axis in (table.index, table.columns) for level in range(axis.nlevels)]
    places += [pd.Index(cells.unique()) for _, cells in table.items() if cells.dtype.kind == "O"]
    texts = (text for place in places if place.dtype.kind == "O" for text in place if isinstance(text, str))
    found = {normalise_symbol(text): text for text in texts if text.strip().upper() in symbols}
    return {UNNAMED.upper(): UNNAMED} | found
