import os
import sys
import warnings

from benchmarks.harness import ROOT
from volcast.settings import Settings

os.environ.setdefault("NUMBA_CACHE_DIR", str(ROOT / ".cache" / "kernels"))
Settings().prepare_process()  # The peer gets one BLAS thread too.

from benchmarks.speed import first_start, fits, library, serving, study, universe  # noqa: E402

PARTS = {
    "live": fits.live,
    "rolling": fits.rolling,
    "single": fits.single,
    "slowest": fits.slowest,
    "library": library.library,
    "cached": serving.cached,
    "processes": serving.processes,
    "start": first_start.first_start,
    "limits": serving.limits,
    "study": study.whole_study,
    "load": study.under_load,
    "scaling": study.scaling,
    "universe": universe.large_universe,
}

if unknown := set(sys.argv[1:]) - PARTS.keys():
    sys.exit(f"No part {min(unknown)}. The parts are {', '.join(PARTS)}.")
warnings.simplefilter("ignore")
for name in sys.argv[1:] or PARTS:
    print(f"\n{name}", flush=True)
    for label, figure in PARTS[name]():
        print(f"  {label:<64}{figure}", flush=True)
