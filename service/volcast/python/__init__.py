"""What `import volcast` offers: pandas in and out, over the same operations as the routes."""

import os
from pathlib import Path

import numba
from platformdirs import user_data_path

# Before any kernel is defined. It is the folder that the `volcast` command uses, so either compiles for both.
if not numba.config.CACHE_DIR:
    _data = Path(os.environ.get("VOLCAST_DATA_DIR") or user_data_path("volcast"))
    numba.config.CACHE_DIR = str(_data.expanduser().resolve() / "kernels")
