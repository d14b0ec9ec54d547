"""The routes for orchestrators and monitoring."""

from fastapi import APIRouter
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from hydrovault import __version__
from hydrovault.api.common import TheService

router = APIRouter(tags=["probes"])


@router.get("/healthz")
async def health() -> dict[str, str]:
    """Answers for as long as the process serves requests."""
    return {"status": "ok", "version": __version__}


@router.get("/readyz")
def readiness(service: TheService) -> dict[str, str | int]:
    """A 503 while the database is away. Ranges need no workers, so none are needed to be ready."""
    service.database.check()
    return {"status": "ready", "worker_slots": service.worker_slots}


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(service: TheService) -> PlainTextResponse:
    """Figures in Prometheus's text format."""
    return PlainTextResponse(
        generate_latest(service.metrics.registry), media_type=CONTENT_TYPE_LATEST
    )
