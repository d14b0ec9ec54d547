"""The route that tells callers what they may do, so that a page can offer only that."""

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field

from hydrovault.api.policies import decodes_nothing, public_data

router = APIRouter(prefix="/v1/caller", tags=["access"])


class Caller(BaseModel):
    """Who has sent a request."""

    token: str | None = Field(description="Its name. Null if no valid one was sent, or is needed.")
    streams: tuple[str, ...] | None = Field(description="Those to which the token is limited.")
    may_see_jobs: bool = Field(description="Whether it may list jobs and stores.")
    may_write: bool = Field(description="Whether it may start jobs, browse stores and correct.")


@router.get("")
@public_data
@decodes_nothing
def get_caller(request: Request) -> Caller:
    """What the token that is sent allows, or what is allowed without one."""
    caller: Caller = request.state.caller
    return caller
