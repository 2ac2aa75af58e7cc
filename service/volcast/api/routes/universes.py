"""Named lists of symbols."""

from datetime import date
from typing import Annotated

from fastapi import Path, Query, Request

from volcast.api.responses import CSV_TOO, Formatted, Reply, Router, ServiceDep, json_response, table_response
from volcast.api.uploads import Content, file_body
from volcast.operations.common.names import Name
from volcast.operations.common.schemas import Deleted
from volcast.operations.common.versioning import Pinned, PinnedPaging
from volcast.operations.data import universes

router = Router(prefix="/v1/universes", tags=["Universes"])

Named = Annotated[Name, Path(description="The universe, in any case.", openapi_examples={"own": {"value": "staples"}})]
_BODY = file_body(
    "The members as JSON, or a file with `symbol` and any of `start`, `end` and `sector`.",
    "symbol,start,end,sector\nKO,,,Consumer Staples\nPEP,2008-03-19,,Consumer Staples\n",
    {"$ref": "#/components/schemas/UniverseRequest"},
    {"members": ["KO", {"symbol": "PEP", "start": "2008-03-19", "end": None, "sector": "Consumer Staples"}]},
)


class MembersQuery(Formatted, Pinned):
    as_of: date | None = None
    """Give only the members on this day."""


@router.put("/{name}", openapi_extra=_BODY)
def put_universe(
    name: Named, options: Annotated[universes.UniverseUpload, Query()], content: Content, service: ServiceDep
) -> Reply[universes.UniverseStored]:
    """Makes the universe, or replaces its members."""
    return json_response(universes.upload_universe(service, name, content, options))


@router.get("")
def list_universes(paging: Annotated[PinnedPaging, Query()], service: ServiceDep) -> Reply[universes.UniversePage]:
    """The stored universes."""
    return json_response(universes.list_universes(service, paging))


@router.get("/{name}", responses=CSV_TOO)
def read_universe(
    name: Named, query: Annotated[MembersQuery, Query()], request: Request, service: ServiceDep
) -> Reply[universes.UniverseAnswer]:
    """The members and their spells."""
    answer = universes.read_universe(service, name, query.as_of, query.data_version)
    return table_response(answer, answer["members"], ("symbol", "start", "end", "sector"), request)


@router.delete("/{name}")
def delete_universe(name: Named, service: ServiceDep) -> Reply[Deleted]:
    """Takes the universe out of the latest data version. Its members' data stays."""
    return json_response(universes.delete_universe(service, name))
