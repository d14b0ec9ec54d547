"""What the routes share: the service, paging and times."""

from collections.abc import Callable
from typing import Annotated, Generic, TypeVar

from fastapi import Depends, HTTPException, Query, Request
from pydantic import AfterValidator, BaseModel, Field, WithJsonSchema

from hydrovault.api.policies import audience_of
from hydrovault.service.db.paging import Page
from hydrovault.service.service import Service
from hydrovault.service.view import View
from hydrovault.text import printable
from hydrovault.times import format_time

_T = TypeVar("_T")
_Body = TypeVar("_Body")


async def _service(request: Request) -> Service:
    if not audience_of(request).has_everything:
        raise HTTPException(403, "this needs a token that is not limited to some streams")
    service: Service = request.app.state.service
    return service


async def _view(request: Request) -> View:
    service: Service = request.app.state.service
    return service.view(audience_of(request))


TheService = Annotated[Service, Depends(_service)]
"""All of the service. A route that takes it refuses whoever may not have everything."""
TheView = Annotated[View, Depends(_view)]
"""The streams and files that the caller may have."""
Cursor = Annotated[str | None, Query(description="The `next` of the page before.")]
Limit = Annotated[int, Query(ge=1, le=1000, description="The most items on a page.")]
PAGE_ITEMS = 100
From = Annotated[str | None, Query(description="Only those with data at or after this time.")]
Before = Annotated[str | None, Query(description="Only those with data before this time.")]

_TIME_SCHEMA = {"type": "string", "format": "date-time", "examples": ["2024-06-01T12:00:00Z"]}
Time = Annotated[str, WithJsonSchema(_TIME_SCHEMA)]


def _encodable(name: str) -> str:
    return "".join(printable(char) if "\ud800" <= char <= "\udfff" else char for char in name)


Name = Annotated[str, AfterValidator(_encodable)]
"""A key or a file's name. JSON cannot hold bytes that are not UTF-8, so they are escaped."""


class Listing(BaseModel, Generic[_Body]):
    """One page of a list."""

    items: list[_Body]
    next: str | None = Field(description="The cursor of the next page, or null after the last.")


def listing(page: Page[_T], body: Callable[[_T], _Body]) -> Listing[_Body]:
    return Listing(items=[body(item) for item in page.items], next=page.next)


def optional_time(time_ns: int | None) -> str | None:
    return None if time_ns is None else format_time(time_ns)
