"""One pass over an archive's sources: read ahead, hashed if wanted, and coded into frames."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import groupby, islice
from threading import Thread

import xxhash

from hydrovault.formats.base import ParserError
from hydrovault.formats.cutting import Work
from hydrovault.stores.source import StoredSource, read_ranges
from hydrovault.workers.compress.archive_plan import ArchivePlan
from hydrovault.workers.compress.encoding import FrameLog, Original
from hydrovault.workers.engine.tasks import checkpoint, core
from hydrovault.workers.overlap import LAST_BYTES, note_left

_Ranges = list[tuple[int, range]]


class Hashes:
    """The SHA-256 of each source, from its ranges as they pass in order."""

    def __init__(self, plan: ArchivePlan) -> None:
        self._sizes = [entry.size for entry in plan.entries]
        self._hashes = [hashlib.sha256() for _ in plan.entries]
        self._positions = [0] * len(plan.entries)

    def add(self, member: int, original: Original) -> None:
        if original.start != self._positions[member]:
            raise ParserError(f"no part starts at byte {self._positions[member]}")
        self._update(member, original.data)
        self._positions[member] += len(original.data)

    def _update(self, member: int, data: bytes) -> None:
        self._hashes[member].update(data)

    def digests(self) -> list[bytes]:
        if self._positions != self._sizes:
            raise ParserError("its parts leave out its end")
        return [each.digest() for each in self._hashes]


class HashesBehind(Hashes):
    """Hashes on another core while the next range is read. That is most of a link's work."""

    def __init__(self, plan: ArchivePlan) -> None:
        super().__init__(plan)
        self._thread: Thread | None = None

    def _update(self, member: int, data: bytes) -> None:
        self._wait()
        self._thread = Thread(target=super()._update, args=(member, data), name="hydrovault-hash")
        self._thread.start()

    def digests(self) -> list[bytes]:
        self._wait()
        return super().digests()

    def _wait(self) -> None:
        if self._thread:
            self._thread.join()


def ranges_of(work: Work) -> _Ranges:
    return [(part.member, range(part.start, part.stop)) for part in work]


def source_bytes(work: Sequence[Work]) -> int:
    """What must be read for `work`. The channel groups of a wide file share their ranges."""
    return sum(len(wanted) for ranges, _ in groupby(work, ranges_of) for _, wanted in ranges)


def loaded(
    sources: Sequence[StoredSource], work: Sequence[Work]
) -> Iterator[tuple[dict[int, Original], list[Work]]]:
    """Gives each step's bytes, which the sources hold meanwhile, and the work that needs them."""
    steps = [(ranges, list(same)) for ranges, same in groupby(work, ranges_of)]
    wanted = ((sources[member], each) for ranges, _ in steps for member, each in ranges)
    with closing(read_ranges(wanted)) as arriving:
        for ranges, same in steps:
            originals = {member: Original(each.start, next(arriving)) for member, each in ranges}
            for member, original in originals.items():
                sources[member].hold(original.start, original.data)
            yield originals, same
            for member in originals:
                sources[member].hold(0, b"")
            originals.clear()


def coded_frames(
    plan: ArchivePlan,
    sources: Sequence[StoredSource],
    work: Sequence[Work],
    log: FrameLog,
    hashes: Hashes | None = None,
) -> Iterator[bytes]:
    """Gives the proven frames of `work`, and notes each in `log` as it is given.

    Without `hashes`, another task makes the SHA-256, and the log gets checksums to compare with it.
    """
    left_bytes = source_bytes(work)
    for originals, same in loaded(sources, work):
        note_left(plan.job, left_bytes)
        with core():
            for member, original in originals.items():
                left_bytes -= len(original.data)
                if hashes:
                    hashes.add(member, original)
                else:
                    checksum = xxhash.xxh3_64_intdigest(original.data)
                    log.checksums[member, original.source_range] = checksum
        for parts in same:
            sealed = plan.encoder.frames(sources, parts, originals, log.warn)
            # Near its end a task takes longer turns, so as to make room for the next but one.
            is_ending = left_bytes <= LAST_BYTES and plan.job.is_remote
            yield from log.noting(_in_turns(sealed, None if is_ending else 1))
        checkpoint()


def _in_turns(sealed: Iterator[bytes], frames_in_a_turn: int | None) -> Iterator[bytes]:
    while True:
        with core():
            some = list(islice(sealed, frames_in_a_turn))
        yield from some
        if len(some) != frames_in_a_turn:
            return
