"""The route that lists a folder of a store, for those who choose what a job is to work on."""

from os import fsdecode, fsencode
from typing import Annotated

from fastapi import APIRouter, Path, Query
from pydantic import BaseModel, Field

from hydrovault.api.common import (
    PAGE_ITEMS,
    Cursor,
    Limit,
    Listing,
    Name,
    TheService,
    Time,
    listing,
    optional_time,
)
from hydrovault.api.policies import decodes_nothing, for_writers
from hydrovault.service.db.paging import bytes_in, page, wrong_cursor
from hydrovault.service.requests import StoreLocation
from hydrovault.stores import Entry, open_store
from hydrovault.stores.keys import as_folder, is_temporary

router = APIRouter(prefix="/v1/stores", tags=["stores"])


class StoreEntry(BaseModel):
    """An object or a folder in a store."""

    key: Name = Field(description="A folder's ends in `/`. A job takes it as its `prefix`.")
    size: int | None = Field(description="In bytes. Null for a folder.")
    modified: Time | None
    problem: Name | None = Field(description="Why it cannot be read.")


@router.get("/{store}/entries")
@for_writers
@decodes_nothing
def list_entries(
    service: TheService,
    store: Annotated[str, Path(description="The store's `name`.", examples=["raw"])],
    prefix: Annotated[str, Query(description="The folder. The top by default.")] = "",
    cursor: Cursor = None,
    limit: Limit = PAGE_ITEMS,
) -> Listing[StoreEntry]:
    """What lies directly in one folder, in the order of keys. It needs a token that may write."""
    location = StoreLocation(store=store, prefix=prefix).resolve(service.stores)
    folder, after = as_folder(prefix), fsdecode(bytes_in(cursor or ""))
    if after and not after.startswith(folder):
        raise wrong_cursor()
    found = open_store(location.store).children(folder, after)
    shown = (entry for entry in found if not is_temporary(entry.key))
    return listing(page(shown, limit, lambda entry: fsencode(entry.key).hex(), _entry), lambda e: e)


def _entry(entry: Entry) -> StoreEntry:
    return StoreEntry(
        key=entry.key,
        size=None if entry.key.endswith("/") else entry.size,
        modified=optional_time(entry.mtime_ns),
        problem=entry.problem,
    )
