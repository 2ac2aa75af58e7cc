"""Our figures beside the published ones: ``python -m benchmarks.published``. The tests use the same tolerances."""

import sys

import numpy as np

from benchmarks.harness import DATA, local_service
from tests.support.published import TABLES, load


def main():
    missed = 0
    with local_service() as client:
        load(client, DATA)
        for title, table in TABLES.items():
            print(f"\n{title:<50}{'ours':>12}{'published':>12}")
            for figure in table(client, DATA):
                mark = "" if figure.below == np.inf else "ok" if figure.holds else "MISSED"
                print(f"  {figure.label:<48}{figure.ours:>12.4f}{figure.published:>12.4f}  {mark}")
                missed += not figure.holds
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
