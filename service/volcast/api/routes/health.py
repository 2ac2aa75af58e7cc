"""Whether the service is alive, whether it is ready, and how it is doing."""

from typing import Literal

from fastapi import Depends, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST

from volcast.api.queries import refuse_unknown_query
from volcast.api.responses import Reply, Router, ServiceDep, json_response
from volcast.core.base.errors import UnavailableError
from volcast.operations.common.answers import Answer
from volcast.operations.common.service import code_version
from volcast.operations.runtime.status import StatusAnswer, service_status
from volcast.store.redis import redis_fault
from volcast.store.versions import latest_version

router = Router(tags=["Health"])


class Alive(Answer):
    status: Literal["ok"]
    """Always `ok`."""


class Ready(Answer):
    status: Literal["ready"]
    """Always `ready`. Otherwise the answer is a 503 that names the cause."""
    data_version: int
    """The store's latest version."""
    code_version: str
    """The release and a digest of its code."""


@router.get("/healthz")
async def check_alive() -> Reply[Alive]:
    """The process answers."""
    return json_response({"status": "ok"})


@router.get("/readyz")
def check_ready(request: Request, service: ServiceDep) -> Reply[Ready]:
    """The database answers, Redis does if one is set, and the kernels are compiled."""
    with service.database.read() as connection:
        version = latest_version(connection)
    fault = redis_fault(service.settings.redis_url) if service.settings.redis_url else None
    if fault and fault.code == "redis_unavailable":  # Its detail may name a host, and this route needs no key.
        detail = (
            "Redis does not answer; /v1/status says why. Requests are still served, without the cache, and jobs run."
        )
        raise UnavailableError("redis_unavailable", detail)
    if not (request.app.state.compiled.is_set() and request.app.state.access.siblings.others_ready):
        raise UnavailableError("compiling", "The kernels are being compiled. This is done once, in a few minutes.")
    return json_response({"status": "ready", "data_version": version, "code_version": code_version()})


@router.get("/v1/status", dependencies=[Depends(refuse_unknown_query)])
def read_status(service: ServiceDep) -> Reply[StatusAnswer]:
    """Which workers and schedulers are alive, and whether anything is stalled or late."""
    return json_response(service_status(service))


@router.get("/metrics", response_class=PlainTextResponse)
def read_metrics(request: Request) -> Response:
    """In Prometheus's text format."""
    return Response(request.app.state.metrics.render(), media_type=CONTENT_TYPE_LATEST)
