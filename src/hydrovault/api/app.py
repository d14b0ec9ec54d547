"""Puts the routes together around a running service."""

from fastapi import Depends, FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi.security import HTTPBearer

from hydrovault import __version__
from hydrovault.api import files, jobs, probes, problems, streams
from hydrovault.api.access import Access
from hydrovault.api.limits import Limits
from hydrovault.api.observation import Observation
from hydrovault.service.service import Service

# This only describes the token in the schema. `Access` checks it, before a body is read.
_TOKEN = HTTPBearer(auto_error=False, description="Needed once the service has any token.")


def create_app(service: Service) -> FastAPI:
    app = FastAPI(
        title="Hydrovault",
        version=__version__,
        summary="Lossless, time-indexed archives of underwater recordings.",
        # FastAPI's own pages load their scripts from the internet.
        docs_url=None,
        redoc_url=None,
        responses=problems.RESPONSES,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    problems.install(app)
    for routes in (jobs, streams, files):
        app.include_router(routes.router, dependencies=[Depends(_TOKEN)])
    app.include_router(probes.router)

    # The last one added sees a request first.
    app.add_middleware(Limits, service)
    app.add_middleware(Access, service)
    app.add_middleware(
        CORSMiddleware,
        allow_origins=service.settings.cors_origins,
        allow_methods=["*"],
        allow_headers=["*"],
        expose_headers=["*"],
    )
    app.add_middleware(Observation, service)
    return app
