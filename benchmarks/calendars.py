"""Every day of the calendar's 28-year cycle as the last day of data: ``python -m benchmarks.calendars``."""

import tempfile
from pathlib import Path

from tests.support.calendars import CYCLE, failures
from tests.support.services import api_client

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, api_client(Path(folder), embedded_workers=0) as api:
        print(f"{len(CYCLE):,} last days. Failed: {failures(api, CYCLE) or 'none'}")
