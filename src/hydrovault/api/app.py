"""Puts the routes together around a running service."""

from fastapi import FastAPI

from hydrovault import __version__
from hydrovault.api import files, jobs, problems, streams
from hydrovault.api.limits import BodyLimit
from hydrovault.service.service import Service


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
    app.add_middleware(BodyLimit)
    problems.install(app)
    for routes in (jobs, streams, files):
        app.include_router(routes.router)

    @app.get("/healthz", tags=["probes"])
    async def health() -> dict[str, str]:
        """Answers for as long as the process serves requests."""
        return {"status": "ok", "version": __version__}

    return app
