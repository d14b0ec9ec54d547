"""Reads a recording from whichever of its archives is intact, where it has several."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import cycle
from typing import TypeVar

from hydrovault.archive.reader import ArchiveRef
from hydrovault.errors import (
    ConflictError,
    DamagedDataError,
    NewerVersionError,
    NotFoundError,
    StoreError,
)
from hydrovault.stores.base import StoreUnavailableError
from hydrovault.text import printable

_T = TypeVar("_T")

FAULTS_OF_ONE_COPY = (ConflictError, DamagedDataError, NewerVersionError, NotFoundError, StoreError)
"""It is replaced, damaged, too new, gone or out of reach."""

# Finding out that a store is unavailable takes seconds, which not every read should pay.
_AVOIDED_SECONDS = 30
_avoided_until: dict[tuple[str | None, str], float] = {}

_log = logging.getLogger(__name__)


def best_first(copies: Sequence[ArchiveRef]) -> list[ArchiveRef]:
    """The same order, but for those whose store has just failed to answer."""
    now = time.monotonic()
    return sorted(copies, key=lambda ref: _avoided_until.get(_store_of(ref), now) > now)


def from_any(
    copies: Sequence[ArchiveRef],
    read: Callable[[ArchiveRef, int], Iterator[_T]],
    count: Callable[[_T], int],
) -> Iterator[_T]:
    """The pieces that `read(ref, 0)` gives. Where one copy fails, the next goes on from there.

    The number that `read` takes is the sum of the counts so far. If no copy can give the next
    piece, the first one's error is raised.
    """
    done, faults = 0, list[Exception]()
    for ref in cycle(best_first(copies)):
        try:
            for piece in read(ref, done):
                if step := count(piece):
                    done, faults = done + step, []
                yield piece
            return
        except FAULTS_OF_ONE_COPY as fault:
            faults.append(fault)
            if len(faults) == len(copies):
                raise faults[0] from None
            if isinstance(fault, StoreUnavailableError):
                _avoided_until[_store_of(ref)] = time.monotonic() + _AVOIDED_SECONDS
            _log.warning("%s; another copy is read in its place", printable(str(fault)))


def first_intact(copies: Sequence[ArchiveRef], read: Callable[[ArchiveRef], _T]) -> _T:
    """What `read` gives for the first copy on which it does not fail."""
    (found,) = from_any(copies, lambda ref, _: iter([read(ref)]), lambda _: 1)
    return found


def _store_of(ref: ArchiveRef) -> tuple[str | None, str]:
    return ref.store.name, ref.store.url
