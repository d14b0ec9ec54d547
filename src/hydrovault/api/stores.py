"""The route that names the stores."""

from fastapi import APIRouter
from pydantic import BaseModel, Field

from hydrovault.api.common import Listing, TheService
from hydrovault.api.policies import decodes_nothing
from hydrovault.query import totals

router = APIRouter(prefix="/v1/stores", tags=["stores"])


class Totals(BaseModel):
    """What the catalog has in a store. In a large catalog they may be half a minute old."""

    files: int = Field(description="The originals that its archives hold.")
    archives: int
    source_bytes: int = Field(description="The size of those originals.")
    archive_bytes: int = Field(description="The size of those archives.")
    saving: float | None = Field(
        description="1 - `archive_bytes` / `source_bytes`. Null if there is nothing.",
        examples=[0.62],
    )
    linked_files: int = Field(description="The originals of its links, which count nowhere else.")
    linked_bytes: int = Field(description="The size of those originals.")


class Store(BaseModel):
    """A named place for objects. Where it lies is known only to the service."""

    name: str = Field(examples=["raw"])
    read_only: bool = Field(description="Whether jobs may not write to it.")
    totals: Totals


@router.get("")
@decodes_nothing
def list_stores(service: TheService) -> Listing[Store]:
    """The stores that a job can name, with their totals, all on one page."""
    sums = service.totals.by_store()
    stores = [
        Store(
            name=name,
            read_only=spec.read_only,
            totals=Totals(**sums.get(name, totals.Totals()).as_json()),
        )
        for name, spec in sorted(service.stores.items())
    ]
    return Listing(items=stores, next=None)
