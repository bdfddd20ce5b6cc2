"""The FastAPI application."""

import contextlib
import functools
from collections.abc import AsyncIterator
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.cors import CORSMiddleware
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException

from app import __version__
from app.api import (
    books,
    calculations,
    health,
    imports,
    indices,
    jobs,
    markets,
    models,
    one_trade,
    parameter_sets,
    schedules,
)
from app.api.access import Access
from app.api.bodies import BodyLimit
from app.api.methods import Methods
from app.api.observation import Observation
from app.api.openapi import complete
from app.api.responses import problem_response
from app.api.state import State
from app.api.typed_spec import typed
from app.errors import Fault, InvalidRequest
from app.service.problems import problem, problem_for
from app.settings import Settings
from app.web import routes as web
from pricing_core.errors import pointer_to

ROUTERS = (
    calculations.router,
    one_trade.router,
    markets.router,
    books.router,
    indices.router,
    imports.router,
    parameter_sets.router,
    schedules.router,
    jobs.router,
    models.router,
    health.router,
    web.router,
)

_DESCRIPTION = """Calibrates portfolio credit models to iTraxx and CDX quotes, and prices tranches.

A field ending in `_bp` is in basis points, one in `_pct` in percent, and every other rate or ratio is a decimal.
The examples work as they stand on a service started with `--samples`."""


def create_app(settings: Settings) -> FastAPI:
    state = State(settings)

    @contextlib.asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        yield
        await state.redis.aclose()

    app = FastAPIOffline(
        title="Tranchery",
        version=__version__,
        description=_DESCRIPTION,
        redoc_url=None,
        lifespan=lifespan,
        redirect_slashes=False,
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_parameters={"tryItOutEnabled": True, "defaultModelsExpandDepth": 0, "validatorUrl": None},
        exception_handlers={RequestValidationError: _invalid_parameters, HTTPException: _http_error},
    )
    app.state.tranchery = state
    for router in ROUTERS:
        app.include_router(router)
    generate = app.openapi
    app.openapi = functools.cache(lambda: typed(complete(generate())))  # type: ignore[method-assign]

    # The last one added sees a request first.
    app.add_middleware(Methods)
    app.add_middleware(BodyLimit, settings)
    app.add_middleware(Access, settings)
    app.add_middleware(Observation, state)
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["*"],
            allow_headers=["*"],
            expose_headers=["Location", "Preference-Applied", "Retry-After", "X-Request-ID"],
        )
    return app


async def _invalid_parameters(_: Request, error: RequestValidationError) -> Response:
    faults = [Fault(pointer_to(*item["loc"][:2]), item["msg"].removeprefix("Value error, ")) for item in error.errors()]
    return problem_response(problem_for(InvalidRequest.of(faults)))


async def _http_error(request: Request, error: HTTPException) -> Response:
    status = HTTPStatus(error.status_code)
    detail = "There is no such route. /docs lists them all." if status == HTTPStatus.NOT_FOUND else error.detail
    return problem_response(problem(status.value, status.phrase.lower().replace(" ", "-"), detail), error.headers)
