"""The routes for orchestrators and monitoring."""

from typing import Literal

from fastapi import APIRouter, Request
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import BaseModel, Field

from hydrovault import __version__
from hydrovault.api.common import TheService
from hydrovault.api.policies import decodes_nothing, public
from hydrovault.service.service import Service

router = APIRouter(tags=["probes"])


class Health(BaseModel):
    status: Literal["ok"]
    version: str = Field(description="The release.", examples=[__version__])


class Readiness(BaseModel):
    status: Literal["ready"]
    worker_slots: int = Field(description="How many tasks can run at once.")


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
@public
@decodes_nothing
async def health() -> Health:
    """Responds for as long as the process serves requests."""
    return Health(status="ok", version=__version__)


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz")
@public
@decodes_nothing
def readiness(request: Request) -> Readiness:
    """A 503 while the database is unavailable or jobs stand still. Having no workers is neither."""
    service: Service = request.app.state.service
    service.check()
    return Readiness(status="ready", worker_slots=service.worker_slots)


@router.get("/metrics", response_class=PlainTextResponse)
@decodes_nothing
def metrics(service: TheService) -> PlainTextResponse:
    """Figures in Prometheus's text format."""
    return PlainTextResponse(
        generate_latest(service.metrics.registry), media_type=CONTENT_TYPE_LATEST
    )
