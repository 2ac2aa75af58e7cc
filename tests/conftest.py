import gc
import os

import pytest

from tests.support.paths import DATA, ROOT

# Both are read when numba and numpy are first imported.
os.environ.setdefault("NUMBA_CACHE_DIR", str(ROOT / ".cache" / "kernels"))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

NO_DATA = "no real data"
pytest_plugins = ["tests.support.services", "tests.support.strategies"]

# One process compiles the kernels for the first file, while the other takes folders that start no service. The longest
# files follow, so that no core idles at the end.
FIRST = (
    "workers/test_distributed.py",
    *("ingest/", "core/evaluation/", "core/statistics/", "core/realized/", "core/research/factors/"),
    *("cli/", "api/test_schemathesis.py", "test_published.py", "test_docs.py", "reports/"),
)


def pytest_collection_modifyitems(items):
    def turn(item):
        return next((n for n, start in enumerate(FIRST) if item.nodeid.startswith(f"tests/{start}")), len(FIRST))

    items.sort(key=turn)
    gc.freeze()  # Or every full collection walks all that was imported.


@pytest.fixture(scope="module", autouse=True)
def _survivors_frozen():
    """Compiled kernels and the frameworks' caches last the whole run, and would slow every later collection."""
    yield
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def real_data():
    """The folder of real market data, which its owners' terms keep out of the repository."""
    if not DATA.is_dir():
        pytest.skip(f"{NO_DATA} at {DATA}; set VOLCAST_TEST_DATA")
    return DATA


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI a skip is a failure, unless it is for want of the real data, which a contributor may not have."""
    report = yield
    if report.skipped and os.environ.get("CI") and (DATA.is_dir() or NO_DATA not in str(report.longrepr)):
        report.outcome = "failed"
        report.longrepr = f"a skip is a failure in CI: {report.longrepr}"
    return report
