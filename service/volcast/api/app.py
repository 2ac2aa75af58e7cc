"""The FastAPI application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from importlib import import_module
from pkgutil import iter_modules
from threading import Event

from fastapi import Depends, FastAPI
from fastapi_offline import FastAPIOffline
from starlette.concurrency import run_in_threadpool

import volcast
from volcast.api import routes
from volcast.api.access import Access
from volcast.api.cache import AnswerCache, EarlyHits
from volcast.api.direct import Direct
from volcast.api.document import DESCRIPTION, use_tidied_document
from volcast.api.gate import Gate
from volcast.api.metrics import Metrics
from volcast.api.problems import DOCUMENTED, add_problem_handlers
from volcast.api.queries import refuse_unknown_query
from volcast.api.routes.forecasts import DIRECT
from volcast.api.siblings import Siblings
from volcast.operations.common.service import Service
from volcast.operations.imports.providers import any_provider
from volcast.operations.runtime.background import Background
from volcast.operations.runtime.demo_strategy import run_demo_strategy
from volcast.operations.runtime.first_start import Compilers, compile_in_background

_FIRST_SECTIONS = ("Forecasts", "Market data", "Universes", "Indicators", "Backtests", "Strategies", "Jobs")


def create_app(
    service: Service,
    warm_up: bool = True,
    demo: bool = False,
    siblings: Siblings | None = None,
    compilers: Compilers | None = None,
) -> FastAPI:
    """The database must be migrated. Without `warm_up`, each kernel is compiled when a request first needs it.

    With `demo`, the demo's strategy builds its record once they are. `siblings` are given if the server has other
    processes, and `compilers` if the kernels are being compiled elsewhere.
    """

    access = Access(service.settings, siblings)

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        # Uploads and the documentation need no kernel, so they do not wait for this.
        app.state.compiled = compile_in_background(compilers) if warm_up else Event()
        if not warm_up:
            app.state.compiled.set()
        app.state.background.start()
        if demo and access.siblings.place == 0:
            app.state.background.run_once("demo", partial(run_demo_strategy, service), app.state.compiled)
        yield
        await run_in_threadpool(app.state.background.stop, 20)
        service.close()

    app: FastAPI = FastAPIOffline(
        title="Volcast",
        version=volcast.__version__,
        description=DESCRIPTION,
        lifespan=lifespan,
        openapi_tags=[{"name": name} for name in _FIRST_SECTIONS],
        responses=DOCUMENTED,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_parameters={"tryItOutEnabled": True, "validatorUrl": None, "displayRequestDuration": True},
    )
    app.state.service = service
    app.state.background = Background(service, access.siblings.place, len(access.siblings), access.siblings.wake_others)
    app.state.cache = AnswerCache(service)
    app.add_middleware(Direct, computations=DIRECT)
    if not any_provider(service.settings):
        app.add_middleware(EarlyHits, cache=app.state.cache)
    app.state.metrics, app.state.access = Metrics(service, access.siblings), access
    app.add_middleware(Gate, settings=service.settings, access=access, metrics=app.state.metrics)
    add_problem_handlers(app)
    for module in iter_modules(routes.__path__):
        router = import_module(f"{routes.__name__}.{module.name}").router
        app.include_router(router, dependencies=[] if module.name == "health" else [Depends(refuse_unknown_query)])
    use_tidied_document(app)
    return app
