"""What comes of a job's items: their outcomes, errors and warnings."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from hydrovault.archive.description import Member
from hydrovault.archive.inventory_file import ObjectRecord
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.errors import (
    BrokenLinkError,
    DamagedDataError,
    HydrovaultError,
    NotFoundError,
)
from hydrovault.stores.base import StoreUnavailableError
from hydrovault.text import printable
from hydrovault.warning_kinds import reworded
from hydrovault.workers.model import Item, Job

_MAX_WARNINGS = 20

_log = logging.getLogger(__name__)


class Outcome(StrEnum):
    """How an item ended."""

    SUCCESSFUL = "successful"
    SKIPPED = "skipped"
    FAILED = "failed"


@dataclass(frozen=True)
class ItemResult:
    """How one item of a job ended, and what it leaves to be recorded."""

    item: Item
    outcome: Outcome
    target_key: str | None = None
    bytes_in: int = 0
    bytes_out: int = 0
    warnings: tuple[str, ...] = ()
    """Each should have a kind: see `warning_kinds`."""
    error: str | None = None
    damage: tuple[str, ...] = ()
    archives: tuple[ArchiveSummary, ...] = ()
    """Those that were made or found intact. In a dry run, those that would be made."""
    may_have_leftovers: bool = False
    is_lost: bool = False
    """Whether it failed because what it reads is gone, or too damaged to open."""
    records: tuple[ObjectRecord, ...] = ()
    """What the inventory has yet to learn, beside what `archives` say."""
    unchosen: frozenset[str] = frozenset()
    """The names of those members of `archives` that the job has left out."""

    def members(self) -> list[Member]:
        every = (member for each in self.archives for member in each.description.members)
        return [member for member in every if member.name not in self.unchosen]

    def for_manifest(self) -> list[Member]:
        """The members of which there is a copy. A link is none."""
        linked = {
            m.name for a in self.archives if a.description.link for m in a.description.members
        }
        return [member for member in self.members() if member.name not in linked]

    def all_records(self) -> list[ObjectRecord]:
        return [*(record for each in self.archives for record in each.records), *self.records]

    def files(self) -> list[dict[str, Any]]:
        every = (file for archive in self.archives for file in archive.files(archive.spans()))
        return [file for file in every if file["name"] not in self.unchosen]


def cause_of(error: Exception, name: str) -> str:
    """An error in words for a user. One that was not raised on purpose is logged for `name`."""
    if isinstance(error, HydrovaultError):
        return str(error)
    _log.error("%s failed unexpectedly", printable(name), exc_info=error)
    return f"{type(error).__name__}: {error}; try again, and report this if it recurs"


def failure(job: Job, item: Item, error: Exception, key: str | None = None) -> ItemResult:
    """Makes the result of an item that has failed. Its error names the item, or else `key`."""
    name = job.describe(key or item.source.key)
    message = cause_of(error, name)
    named = message if name in message else f"{name}: {message}"
    return ItemResult(
        item,
        Outcome.FAILED,
        error=printable(named),
        # Then an upload could not be aborted either.
        may_have_leftovers=isinstance(error, StoreUnavailableError),
        is_lost=isinstance(error, BrokenLinkError | DamagedDataError | NotFoundError),
    )


def combined(shares: Sequence[ItemResult]) -> ItemResult:
    """One result for an item whose files went different ways."""
    if len(shares) == 1:
        return shares[0]
    outcomes = {share.outcome for share in shares}
    outcome = next(
        o for o in (Outcome.FAILED, Outcome.SUCCESSFUL, Outcome.SKIPPED) if o in outcomes
    )
    done = [share for share in shares if share.outcome is Outcome.SUCCESSFUL] or shares
    return ItemResult(
        shares[0].item,
        outcome,
        next((share.target_key for share in done if share.target_key), None),
        sum(share.bytes_in for share in done),
        sum(share.bytes_out for share in done),
        Warnings(*(warning for share in shares for warning in share.warnings)).all(),
        ". ".join(Warnings(*(share.error for share in shares if share.error)).all()) or None,
        tuple(line for share in shares for line in share.damage),
        tuple(archive for share in shares for archive in share.archives),
        any(share.may_have_leftovers for share in shares),
        records=tuple(record for share in shares for record in share.records),
    )


class Warnings:
    """Collects a file's warnings, each once and in order."""

    def __init__(self, *messages: str) -> None:
        self._messages: dict[str, None] = {}
        for message in messages:
            self(message)

    def __call__(self, message: str) -> None:
        if len(self._messages) < _MAX_WARNINGS:
            self._messages[reworded(message, printable(message))] = None

    def all(self) -> tuple[str, ...]:
        return tuple(self._messages)
