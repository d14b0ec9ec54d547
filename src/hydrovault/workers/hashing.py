"""Reads objects through, and hashes them."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass

import xxhash

from hydrovault.stores import Entry, Store
from hydrovault.workers.engine.tasks import checkpoint


@dataclass(frozen=True)
class Digests:
    sha256: bytes
    of_ranges: dict[range, int]
    """A quick hash of each range, to prove that the parts read the same bytes."""


def stream(store: Store, key: str, wanted: range) -> Iterator[bytes]:
    for start in wanted[:: store.request_bytes]:
        checkpoint()
        yield store.read(key, start, min(store.request_bytes, wanted.stop - start))


def digest(store: Store, key: str, ranges: list[range]) -> Digests:
    """Hashes an object that `ranges` cover in order."""
    whole = hashlib.sha256()
    of_ranges = {}
    for wanted in ranges:
        quick = xxhash.xxh3_64()
        for chunk in stream(store, key, wanted):
            whole.update(chunk)
            quick.update(chunk)
        of_ranges[wanted] = quick.intdigest()
    return Digests(whole.digest(), of_ranges)


def has_content(store: Store, entry: Entry, size: int, sha256: bytes) -> bool:
    return entry.size == size and digest(store, entry.key, [range(size)]).sha256 == sha256
