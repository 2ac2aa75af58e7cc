"""What `volcast load` does with each file and folder."""

import io
import zipfile
from collections.abc import Iterator
from pathlib import Path

from pydantic import BaseModel, ValidationError

from volcast.cli.console import Kind, file_content
from volcast.core.base.errors import InputError, TooLargeError, VolcastError
from volcast.ingest.market.naming import symbol_from_name
from volcast.ingest.reading.upload import file_stem, is_table_name
from volcast.operations.common.answers import AnyAnswer
from volcast.operations.common.names import checked_name
from volcast.operations.common.schemas import listed
from volcast.operations.common.service import Service
from volcast.operations.common.validation import explain
from volcast.operations.data.events import EventUpload, upload_events
from volcast.operations.data.indicators import AllSeriesUpload, IndicatorUpload, upload_all_series, upload_indicator
from volcast.operations.data.intraday import IntradayUpload, upload_intraday
from volcast.operations.data.market_data import MarketDataUpload, expansion_limit, upload_market_data
from volcast.operations.data.universes import UniverseUpload, upload_universe

_OPTIONS: dict[Kind, type[BaseModel]] = {
    "market-data": MarketDataUpload,
    "intraday": IntradayUpload,
    "indicator": IndicatorUpload,
    "universe": UniverseUpload,
    "events": EventUpload,
}


class Loader:
    def __init__(self, kind: Kind, options: AnyAnswer, name: str | None, all_series: bool) -> None:
        if all_series and kind != "indicator":
            raise InputError("invalid_request", f"--all-series is for indicators, not for --kind {kind}.")
        if name and (all_series or kind not in ("indicator", "universe")):
            raise InputError("invalid_request", "--name is for one indicator or universe. Give its --kind.")
        self._kind, self._name = kind, name
        brief = {"summary_only": True} if kind == "intraday" else {}
        self._options = (AllSeriesUpload if all_series else _OPTIONS[kind]).model_validate({**options, **brief})

    def load(self, service: Service, paths: list[Path]) -> Iterator[tuple[Path, AnyAnswer | VolcastError]]:
        found = {path: _files_in(path) if path.is_dir() else [path] for path in paths}
        if self._kind == "universe" and self._name and sum(map(len, found.values())) > 1:
            raise InputError("invalid_request", "Each file would replace the last as that universe. Leave --name out.")
        for path, files in found.items():
            if not files:
                yield (
                    path,
                    InputError("no_data", "The folder holds no CSV, workbook, Parquet, JSON, Stata file or archive."),
                )
            elif self._kind == "intraday" and len(files) > 1 and (whole := self._together(service, path, files)):
                yield path, whole
            else:
                yield from ((file, self._attempt(service, file)) for file in files)

    def summary(self, answer: AnyAnswer) -> str:
        if self._kind == "universe":
            return f"universe {answer['name']} of {answer['size']:,} symbols"
        if self._kind == "events":
            changes = f"{answer['events_added']:,} added, {answer['events_moved']:,} moved"
            return f"{answer['rows']:,} events of {listed(answer['symbols'], 5)}; {changes}"
        if not answer["rows"]:
            return "no complete day"
        span = f"{answer['first_date']} to {answer['last_date']}"
        if self._kind == "indicator":
            changes = f"{answer['rows_added']:,} values added, {answer['rows_revised']:,} revised"
            return f"{answer['frequency']} indicator {answer['name']}, {span}; {changes}"
        changes = f"{answer['cells_added']:,} values added, {answer['cells_revised']:,} revised"
        if skipped := sum(fault["count"] for fault in answer.get("skipped", ())):
            changes += f", {skipped:,} skipped"
        return f"{answer['rows']:,} days of {listed(answer['symbols'], 5)}, {span}; {changes}"

    def _together(self, service: Service, folder: Path, files: list[Path]) -> AnyAnswer | VolcastError | None:
        """As one archive, since a day's return needs the close in the file before. None if they are too large."""
        if sum(file.stat().st_size for file in files) > expansion_limit(service):
            return None
        outcome = self._attempt(service, folder, files)
        return None if isinstance(outcome, TooLargeError) else outcome

    def _attempt(self, service: Service, path: Path, members: list[Path] | None = None) -> AnyAnswer | VolcastError:
        try:
            content = _packed(path, members) if members else io.BytesIO(file_content(path))
            return self._upload(service, content, file_stem(path.name))
        except ValidationError as error:
            return explain(error.errors())
        except VolcastError as error:
            return error

    def _upload(self, service: Service, content: io.BytesIO, stem: str) -> AnyAnswer:
        match self._options:
            case MarketDataUpload() as daily:
                return upload_market_data(service, content, daily, stem)
            case IntradayUpload() as intraday:
                return upload_intraday(service, content, intraday, stem)
            case EventUpload() as events:
                return upload_events(service, content, events, symbol_from_name(stem))
            case AllSeriesUpload() as every:
                return upload_all_series(service, content.getvalue(), every)
            case IndicatorUpload() as one:
                return upload_indicator(service, checked_name(self._name or stem), content.getvalue(), one)
            case members:
                assert isinstance(members, UniverseUpload)
                return upload_universe(service, checked_name(self._name or stem), content.getvalue(), members)


def _files_in(folder: Path) -> list[Path]:
    def is_hidden(path: Path) -> bool:
        return any(part.startswith((".", "__MACOSX")) for part in path.relative_to(folder).parts)

    found = (path for path in folder.rglob("*") if path.is_file() and not is_hidden(path))
    return sorted(path for path in found if is_table_name(path.name))


def _packed(folder: Path, files: list[Path]) -> io.BytesIO:
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for file in files:
            archive.writestr(file.relative_to(folder).as_posix(), file_content(file))
    return stream
