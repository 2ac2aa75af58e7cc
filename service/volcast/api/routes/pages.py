"""The pages from which people start, and signing in to them. They are no part of the API's document."""

import re
import time
from typing import Annotated
from urllib.parse import parse_qs, quote

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from volcast.api.access import Access
from volcast.api.responses import ServiceDep
from volcast.api.sessions import COOKIE, SIGN_IN, SIGN_OUT, is_page, ticket
from volcast.core.base.errors import ForbiddenError
from volcast.operations.common.names import Name
from volcast.operations.common.schemas import Symbol
from volcast.operations.reporting.asset import AssetPageQuery, SearchQuery, asset_report, search_assets
from volcast.operations.reporting.home import home_report
from volcast.operations.reporting.universe import UniversePageQuery, universe_report
from volcast.operations.runtime.status import service_status
from volcast.reports.asset import search_page
from volcast.reports.pages import sign_in_page

router = APIRouter(include_in_schema=False)

_ADDRESS = re.compile(r"/[!-~]*")


@router.get("/")
def home(request: Request, service: ServiceDep) -> Response:
    if request.app.state.access.has_keys and not request.scope.get("identified"):
        return HTMLResponse(sign_in_page("/"))  # With status 200, since probes have always reached this path.
    return HTMLResponse(home_report(service, service_status(service), request.app.state.compiled.is_set()))


@router.get("/pages/universes/{name}")
def universe_page(name: Name, query: Annotated[UniversePageQuery, Query()], service: ServiceDep) -> Response:
    return HTMLResponse(universe_report(service, name, query))


@router.get("/pages/assets")
def asset_search(query: Annotated[SearchQuery, Query()], service: ServiceDep) -> Response:
    found = search_assets(service, query)
    if found.exact:
        return RedirectResponse(f"/pages/assets/{quote(found.exact, safe='')}", 303)
    return HTMLResponse(search_page(found))


@router.get("/pages/assets/{symbol:path}")
def asset_page(symbol: Symbol, query: Annotated[AssetPageQuery, Query()], service: ServiceDep) -> Response:
    return HTMLResponse(asset_report(service, symbol, query))


@router.get(SIGN_IN)
def sign_in_form() -> Response:
    return RedirectResponse("/", 303)


@router.post(SIGN_IN)
async def sign_in(request: Request, service: ServiceDep) -> Response:
    """The key comes in the form's body, so that it is in no address and no log."""
    _refuse_other_sites(request)
    access: Access = request.app.state.access
    form = parse_qs((await request.body()).decode(errors="replace"))
    then = form.get("next", ["/"])[0]
    # Only to a page of this service, so that a link cannot send someone elsewhere once they have signed in.
    then = then if _ADDRESS.fullmatch(then) and is_page("GET", then.partition("?")[0]) else "/"
    response = RedirectResponse(then, 303)
    if access.has_keys:
        if (key := access.find(form.get("key", [""])[0].strip().encode())) is None:
            return HTMLResponse(sign_in_page(then, "That key is not valid."), 401, {"WWW-Authenticate": "Bearer"})
        seconds = max(round(service.settings.session_hours * 3600), 1)
        secure = "https" in (request.url.scheme, request.headers.get("x-forwarded-proto"))
        value = ticket(key.digest, int(time.time()) + seconds)
        response.set_cookie(COOKIE, value, seconds, secure=secure, httponly=True, samesite="lax")
    return response


@router.post(SIGN_OUT)
def sign_out(request: Request) -> Response:
    _refuse_other_sites(request)
    response = RedirectResponse("/", 303)
    response.delete_cookie(COOKIE, httponly=True)
    return response


def _refuse_other_sites(request: Request) -> None:
    if request.headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
        raise ForbiddenError("foreign_origin", "Sign in and out from this service's own pages.")
