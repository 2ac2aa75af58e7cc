"""Settings, read from `VOLCAST_*` environment variables."""

import ctypes
import math
import os
import platform
from contextlib import suppress
from pathlib import Path
from typing import Literal

from platformdirs import user_data_path
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt
from pydantic_settings import BaseSettings, SettingsConfigDict


class Settings(BaseSettings):
    """docs/operations.md describes each one."""

    model_config = SettingsConfigDict(env_prefix="VOLCAST_", env_ignore_empty=True, hide_input_in_errors=True)

    data_dir: Path = Field(default_factory=lambda: user_data_path("volcast"))
    database_url: str | None = Field(None, repr=False)
    redis_url: str | None = Field(None, repr=False)
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    api_processes: int = Field(1, ge=0, le=256)

    # Access
    api_keys: str = Field("", repr=False)
    session_hours: float = Field(12, gt=0, le=24 * 400)
    allow_open: bool = False
    allowed_hosts: str = ""
    webhook_urls: str = Field("", repr=False)
    webhook_secret: str | None = Field(None, repr=False)

    # Jobs
    embedded_workers: int = Field(default_factory=lambda: min(usable_cores(), 4), ge=0)
    shard_assets: PositiveInt = 2000
    lease_seconds: PositiveFloat = 20
    schedule_seconds: PositiveFloat = 10
    job_retention_days: NonNegativeFloat = 30
    backtest_retention_days: NonNegativeFloat = 0

    # Providers
    price_provider: Literal["tiingo", "yahoo"] | None = None
    tiingo_key: str | None = Field(None, repr=False)
    tiingo_url: str | None = None
    yahoo_url: str | None = None
    fred_key: str | None = Field(None, repr=False)
    fred_url: str | None = None

    # Caches
    cache_mb: NonNegativeInt = 128
    cache_seconds: PositiveInt = 3600
    redis_cache_mb: NonNegativeInt = 256
    asset_cache_mb: NonNegativeInt = 512

    # Limits
    max_body_mb: PositiveInt = 128
    max_upload_mb: PositiveInt = 1024
    max_expanded_mb: PositiveInt = 1024
    max_nesting: PositiveInt = 32
    max_series: PositiveInt = 50_000
    max_days: PositiveInt = 100_000
    max_loaded_days: PositiveInt = 40_000_000
    max_models: PositiveInt = 200
    max_horizons: PositiveInt = 300
    max_lags: PositiveInt = 2520
    max_draws: PositiveInt = 100_000
    max_rows: PositiveInt = 1_000_000
    max_matrix_cells: PositiveInt = 40_000_000
    max_backtest_rows: PositiveInt = 500_000_000
    max_request_seconds: PositiveFloat = 60
    max_queued_jobs: PositiveInt = 1000
    max_concurrent_requests: PositiveInt = 256
    max_requests_per_minute: PositiveInt = 1_000_000

    @property
    def database(self) -> str:
        return self.database_url or f"sqlite:///{self.data_dir.expanduser().resolve() / 'volcast.db'}"

    def prepare_process(self) -> None:
        """Call before numpy and numba are imported: they read these once."""
        if not os.environ.get("NUMBA_CACHE_DIR"):
            os.environ["NUMBA_CACHE_DIR"] = str(self.data_dir.expanduser().resolve() / "kernels")
        # The matrices are tiny, and parallelism comes from requests and workers.
        for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
            os.environ.setdefault(name, "1")
        keep_freed_memory()


def usable_cores(root: Path = Path("/")) -> int:
    """The machine's cores, as far as the process's affinity and its control groups' CPU quotas let it use them."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    own = root / "proc/self/cgroup"
    for line in own.read_text().splitlines() if own.exists() else ():
        _, controllers, group = line.split(":", 2)
        files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)  # Versions 1 and 2.
        # A parent's quota binds too, and a container sees its own group as the top.
        for folder in (Path(group.lstrip("/")), *Path(group.lstrip("/")).parents):
            with suppress(OSError, ValueError):  # No such file, or a quota of `max`.
                place = root / "sys/fs/cgroup" / controllers / folder
                quota, period = map(int, " ".join((place / name).read_text() for name in files).split())
                cores = min(cores, math.ceil(quota / period)) if quota > 0 else cores
    return cores


def keep_freed_memory(of_any_size: bool = False) -> None:
    """By default glibc returns each large array to the system, and a third of a fit goes to faulting it back in.

    A worker needs the same huge arrays for chunk after chunk. A server does not, and gives them back.
    """
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold, mmap_max, arena_max = -1, -3, -4, -8
        options = {mmap_threshold: 32 * 2**20, trim_threshold: 128 * 2**20, arena_max: 2}
        for option, value in (options | ({mmap_max: 0, trim_threshold: 2**31 - 1} if of_any_size else {})).items():
            ctypes.CDLL(None).mallopt(option, value)
