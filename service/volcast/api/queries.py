"""Query parameters that the framework would silently pass over."""

from fastapi import Request
from fastapi.dependencies.models import Dependant
from pydantic import BaseModel

from volcast.core.base.errors import InputError


async def refuse_unknown_query(request: Request) -> None:
    """`?as_of=` on a route that reads it from the body would otherwise be answered for today."""
    if request.scope["query_string"] and (known := _query_names(request.scope["route"].dependant)) is not None:
        for name in sorted(request.query_params.keys() - known):
            mend = "If it belongs to the request, put it in the body." if request.method != "GET" else "See /docs."
            raise InputError("unknown_field", f"`{name:.60}`: this route has no such query parameter. {mend}")


def _query_names(dependant: Dependant) -> set[str] | None:
    """None if a schema reads the query, since it refuses unknown fields itself."""
    names = {field.alias for field in dependant.query_params}
    kinds = [field.field_info.annotation for field in dependant.query_params]
    inner = [_query_names(one) for one in dependant.dependencies]
    if None in inner or any(isinstance(kind, type) and issubclass(kind, BaseModel) for kind in kinds):
        return None
    return names.union(*filter(None, inner))
