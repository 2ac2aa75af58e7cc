"""Jobs of every kind."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Response

from volcast.api.computations import computed
from volcast.api.responses import CSV_TOO, ServiceDep, WantsCsv, json_response
from volcast.operations.common.schemas import Json
from volcast.operations.jobs import queue
from volcast.operations.runtime.kinds import job_result

router = APIRouter(prefix="/v1/jobs", tags=["Jobs"])

Id = Annotated[queue.JobId, Path(description="The `id` in the answer that accepted the job.")]


@router.get("", response_model=queue.JobPage)
def list_jobs(query: Annotated[queue.JobQuery, Query()], service: ServiceDep) -> Response:
    """Jobs of every kind, newest first."""
    return json_response(queue.list_jobs(service, query))


@router.get("/{id}", response_model=queue.JobAnswer)
def read_job(id: Id, service: ServiceDep) -> Response:
    """Its status and progress, and a link to its result once it has one."""
    return json_response(queue.get_job(service, id))


@router.get("/{id}/result", response_model=Json, responses=CSV_TOO)
def read_job_result(id: Id, service: ServiceDep, csv: WantsCsv) -> Response:
    """The answer that the request would have got at once."""
    answer, computation = job_result(service, id)
    return computed(computation, answer, csv)


@router.post("/{id}/cancel", response_model=queue.JobAnswer)
def cancel_job(id: Id, service: ServiceDep) -> Response:
    """Stops it and drops its partial results. A job that has ended stays as it is."""
    return json_response(queue.cancel_job(service, id))


@router.delete("/{id}", response_model=queue.JobDeleted)
def delete_job(id: Id, service: ServiceDep) -> Response:
    """Removes it with its results, stopping it if need be."""
    return json_response(queue.delete_job(service, id))
