"""Jobs of every kind."""

from typing import Annotated

from fastapi import Path, Query, Request

from volcast.api.computations import computed
from volcast.api.responses import PARQUET_TOO, MatrixFormat, Reply, Router, ServiceDep, json_response
from volcast.operations.common.schemas import Json
from volcast.operations.jobs import queue
from volcast.operations.jobs.computation import job_result

router = Router(prefix="/v1/jobs", tags=["Jobs"])

Id = Annotated[queue.JobId, Path(description="The `id` in the answer that accepted the job.")]


@router.get("")
def list_jobs(query: Annotated[queue.JobQuery, Query()], service: ServiceDep) -> Reply[queue.JobPage]:
    """Jobs of every kind, newest first."""
    return json_response(queue.list_jobs(service, query))


@router.get("/{id}")
def read_job(id: Id, service: ServiceDep) -> Reply[queue.JobAnswer]:
    """Its status and progress, and a link to its result once it has one."""
    return json_response(queue.get_job(service, id))


@router.get("/{id}/result", responses=PARQUET_TOO)
def read_job_result(id: Id, service: ServiceDep, request: Request, format: MatrixFormat = None) -> Reply[Json]:
    """The answer that the request would have got at once."""
    answer, computation = job_result(service, id)
    return computed(computation, answer, request)


@router.post("/{id}/cancel")
def cancel_job(id: Id, service: ServiceDep) -> Reply[queue.JobAnswer]:
    """Stops it and drops its partial results. A job that has ended stays as it is."""
    return json_response(queue.cancel_job(service, id))


@router.delete("/{id}")
def delete_job(id: Id, service: ServiceDep) -> Reply[queue.JobDeleted]:
    """Removes it with its results, stopping it if need be."""
    return json_response(queue.delete_job(service, id))
