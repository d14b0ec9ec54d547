"""The route that names the stores."""

from fastapi import APIRouter
from pydantic import BaseModel, Field

from hydrovault.api.common import Listing, TheService
from hydrovault.api.policies import decodes_nothing

router = APIRouter(prefix="/v1/stores", tags=["stores"])


class Store(BaseModel):
    """A named place for objects. Where it lies is known only to the service."""

    name: str = Field(examples=["raw"])
    read_only: bool = Field(description="Whether jobs may not write to it.")


@router.get("")
@decodes_nothing
def list_stores(service: TheService) -> Listing[Store]:
    """The stores that a job can name, all on one page."""
    stores = sorted(service.stores.items())
    return Listing(items=[Store(name=n, read_only=spec.read_only) for n, spec in stores], next=None)
