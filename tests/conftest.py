import gc
import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
REAL_DATA = Path(os.environ.get("VOLCAST_TEST_DATA", ROOT.parent / "shared" / "data"))

# Both are read when numba and numpy are first imported.
os.environ.setdefault("NUMBA_CACHE_DIR", str(ROOT / ".cache" / "kernels"))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

pytest_plugins = ["tests.support.services", "tests.support.strategies"]

# One process compiles the kernels for the first file, while the other takes folders that start no service. The longest
# files follow, so that no core idles at the end.
FIRST = (
    "workers/test_distributed.py",
    *("ingest/", "core/evaluation/", "core/statistics/", "core/realized/", "core/research/factors/"),
    *("api/test_schemathesis.py", "test_published.py", "test_docs.py", "reports/", "cli/"),
)


def pytest_collection_modifyitems(items):
    def turn(item):
        return next((n for n, start in enumerate(FIRST) if item.nodeid.startswith(f"tests/{start}")), len(FIRST))

    items.sort(key=turn)
    gc.freeze()  # Or every full collection walks all that was imported.


@pytest.fixture(scope="session")
def real_data():
    """The folder of real market data, which its owners' terms keep out of the repository."""
    if not REAL_DATA.is_dir():
        pytest.skip(f"no real data at {REAL_DATA}; set VOLCAST_TEST_DATA")
    return REAL_DATA


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"a skip is a failure in CI: {report.longrepr}"
    return report
