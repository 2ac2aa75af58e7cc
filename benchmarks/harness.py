"""What the benchmarks share: the real data, and a server of their own."""

import os
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.support.data import ok as checked
from tests.support.paths import DATA, ROOT
from tests.support.processes import environment, served

__all__ = ["DATA", "ROOT", "checked", "local_service"]


@contextmanager
def local_service(**settings):
    """A client of a new, empty server."""
    os.environ.setdefault("NUMBA_CACHE_DIR", str(ROOT / ".cache" / "kernels"))
    with tempfile.TemporaryDirectory() as folder, served(environment(folder, **settings), Path(folder)) as client:
        yield client
