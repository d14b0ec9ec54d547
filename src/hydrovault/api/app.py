"""Puts the routes together around a running service."""

from fastapi import Depends, FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi.security import HTTPBearer

from hydrovault import __version__
from hydrovault.api import (
    browsing,
    caller,
    files,
    jobs,
    levels,
    pages,
    pictures,
    probes,
    problems,
    stores,
    streams,
)
from hydrovault.api.access import Access
from hydrovault.api.ignored import Ignored
from hydrovault.api.limits import Limits
from hydrovault.api.methods import Methods
from hydrovault.api.policies import Policies
from hydrovault.api.request_log import RequestLog
from hydrovault.service.service import Service

# This only describes the token in the schema. `Access` checks it, before a body is read.
_TOKEN = HTTPBearer(auto_error=False, description="Needed once the service has any token.")

_DESCRIPTION = """\
Times are ISO 8601, to the nanosecond, and UTC unless they state a zone. A range holds what has
`start <= t < end`, so adjacent ranges join with nothing lost or doubled.

A list is `{"items": [...], "next": cursor or null}`. An error is `application/problem+json`
(RFC 9457), and its `detail` gives the cause and the remedy. A query parameter that a route does
not know is ignored, and named in the header `Hydrovault-Ignored`.

Once the service has a token, send one as `Authorization: Bearer TOKEN`.
"""
_TAGS = {
    "streams": "One instrument's timeline across archives, and its data by time.",
    "pictures": "Spectrograms, percentiles and echograms of a time range.",
    "levels": "How loud each minute was, at each frequency.",
    "files": "The archived sources, and their original bytes.",
    "jobs": "Compress, restore, check or otherwise work on what lies under a prefix of a store.",
    "stores": "The named places that jobs read and write.",
    "access": "What a token allows.",
    "probes": "For orchestrators and monitoring.",
}


def create_app(service: Service) -> FastAPI:
    app = FastAPI(
        title="Hydrovault",
        version=__version__,
        summary="Lossless, time-indexed archives of underwater recordings.",
        description=_DESCRIPTION,
        openapi_tags=[{"name": name, "description": text} for name, text in _TAGS.items()],
        # FastAPI's own pages load their scripts from the internet. `pages` has one that does not.
        openapi_url=None,
        docs_url=None,
        redoc_url=None,
        responses=problems.RESPONSES,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    problems.install(app)
    guarded = [
        routes.router
        for routes in (jobs, stores, browsing, streams, pictures, levels, files, caller)
    ]
    for router in guarded:
        app.include_router(router, dependencies=[Depends(_TOKEN)])
    app.include_router(probes.router)
    app.include_router(pages.router)
    policies = Policies([*guarded, probes.router, pages.router])

    # The last one added sees a request first.
    app.add_middleware(Ignored)
    app.add_middleware(Limits, service=service, policies=policies)
    app.add_middleware(Access, service=service, policies=policies)
    app.add_middleware(Methods, policies=policies)
    app.add_middleware(problems.Faults)
    app.add_middleware(
        CORSMiddleware,
        allow_origins=service.settings.cors_origins,
        allow_methods=["*"],
        allow_headers=["*"],
        expose_headers=["*"],
    )
    app.add_middleware(RequestLog, service)
    return app
