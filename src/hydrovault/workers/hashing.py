"""Reads objects through, and hashes them."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import xxhash

from hydrovault.archive.description import Member
from hydrovault.stores.prefetch import READ_AHEAD_BYTES
from hydrovault.stores.source import StoredSource
from hydrovault.workers.engine.tasks import checkpoint, core


@dataclass(frozen=True)
class Digests:
    """The hashes of one source."""

    sha256: bytes
    of_ranges: dict[range, int]
    """A quick hash of each range, to prove that other tasks read the same bytes."""


def digest(
    source: StoredSource, ranges: Sequence[range], ahead_bytes: int = READ_AHEAD_BYTES
) -> Digests:
    """Hashes an object that `ranges` cover in order."""
    whole, quick = hashlib.sha256(), {wanted: xxhash.xxh3_64() for wanted in ranges}
    for wanted, chunk in source.stream(ranges, ahead_bytes):
        checkpoint()
        with core():
            whole.update(chunk)
            quick[wanted].update(chunk)
    return Digests(whole.digest(), {wanted: each.intdigest() for wanted, each in quick.items()})


def has_content(source: StoredSource, size: int, sha256: bytes) -> bool:
    return source.size == size and digest(source, [range(size)]).sha256 == sha256


def is_archived_as(source: StoredSource, member: Member) -> bool:
    """Says whether a source is the file that `member` records. It is read only if in doubt."""
    entry = source.entry
    if entry.etag:
        looks_alike = entry.etag == member.etag
    else:
        is_untouched = entry.mtime_ns is not None and entry.mtime_ns == member.mtime_ns
        looks_alike = is_untouched and source.fingerprint() == member.fingerprint
    if looks_alike and entry.size == member.size:
        return True
    return has_content(source, member.size, member.sha256)
