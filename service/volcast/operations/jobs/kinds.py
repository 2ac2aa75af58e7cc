"""The kinds of job. Each feature registers its own, so that nothing here knows any."""

from collections.abc import Callable

from volcast.operations.common.service import Service
from volcast.operations.jobs.queue import Save
from volcast.store.jobs import Claim

RunChunk = Callable[[Service, Claim], Save]
KINDS: dict[str, RunChunk] = {}


def job_kind(kind: str) -> Callable[[RunChunk], RunChunk]:
    """Marks the function that runs a chunk. A worker knows it once `runtime.features` lists its module."""
    return lambda run: KINDS.setdefault(kind, run)
