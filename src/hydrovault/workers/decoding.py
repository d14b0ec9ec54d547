"""Decoding with every check on: the log of damage, and whole members against their hashes."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import nullcontext
from itertools import groupby

from hydrovault.archive.description import Member
from hydrovault.archive.reader import Archive
from hydrovault.archive.rebuild import Damage, Rebuilder, refuse_loss
from hydrovault.codecs.samples import GROUP_CHANNELS
from hydrovault.stores import Bytes
from hydrovault.text import counted, printable
from hydrovault.workers.engine.base import usable_cores
from hydrovault.workers.engine.tasks import checkpoint, core
from hydrovault.workers.model import Job
from hydrovault.workers.overlap import LAST_BYTES, note_left

# A result must stay small, however bad the archive.
_MAX_DAMAGE_LINES = 1000

# More would only wait for the one that hashes.
_MAX_THREADS = 8

WRONG_HASH = "its SHA-256 is not the one recorded"


class DamageLog:
    """Collects an archive's damage. Unless it is to be salvaged, the first loss is an error."""

    def __init__(self, archive: Archive, *, salvage: bool) -> None:
        self.found = dict.fromkeys([Damage(archive.fault)] if archive.fault else [])
        self.has_loss = False
        self._report = (lambda _: None) if salvage else refuse_loss(archive)

    def __call__(self, damage: Damage) -> None:
        self._report(damage)
        self.found[damage] = None
        self.has_loss |= damage.source_range is not None

    def check_hash(self, member: Member, sha256: bytes) -> None:
        """A lossy member has only its source's hash, and a known loss explains a wrong one."""
        if sha256 != member.sha256 and not (member.lossy or self.has_loss):
            self(Damage(WRONG_HASH, source_range=range(member.size)))

    def lines(self) -> tuple[str, ...]:
        shown = [printable(str(damage)) for damage in list(self.found)[:_MAX_DAMAGE_LINES]]
        rest = len(self.found) - len(shown)
        return (*shown, f"and {counted(rest, 'more place')}") if rest else tuple(shown)


class Decoder:
    """An archive's members for a task, which hears of its progress and of damage."""

    def __init__(
        self,
        archive: Archive,
        *,
        salvage: bool = False,
        fills_holes: bool = True,
        threads: int = 1,
        job: Job | None = None,
    ) -> None:
        """With `job`, the decoding is the last of its task's work."""
        self.log = DamageLog(archive, salvage=salvage)
        threads = min(threads, usable_cores(), _MAX_THREADS)
        # Several threads are for the cores that other workers of this machine leave idle.
        self._rebuilder = Rebuilder(
            archive,
            self.log,
            threads,
            core if threads == 1 else nullcontext,
            fills_holes=fills_holes,
        )
        self._members = archive.description.members
        self._frame_count = len(archive.index)
        self._job, self._unread_bytes = job, archive.ref.size
        # Progress counts the bytes that a job reads, which here are the archive's.
        self._ratio = archive.ref.size / max(1, sum(member.size for member in self._members))

    def whole(self, number: int) -> Iterator[Bytes]:
        """Gives one member, checked against its hash."""
        chunks = self._rebuilder.member(number, range(self._members[number].size))
        return self.checked(number, map(self._noted, chunks))

    def side_by_side(self, numbers: Iterable[int], step_bytes: int) -> Iterator[tuple[int, Bytes]]:
        """Gives members in turns, unchecked, so that frames which they share are decoded once."""
        sizes = {number: self._members[number].size for number in numbers}
        if len(sizes) > 1:
            steps = _lockstep(sizes, step_bytes, max(1, self._frame_count))
            chunks = self._rebuilder.side_by_side(list(steps))
        else:
            chunks = ((n, c) for n in sizes for c in self._rebuilder.member(n, range(sizes[n])))
        return ((number, self._noted(chunk)) for number, chunk in chunks)

    def checked(self, number: int, chunks: Iterable[Bytes]) -> Iterator[Bytes]:
        """Passes on all of a member, and then checks its hash."""
        sha256 = hashlib.sha256()
        for chunk in chunks:
            sha256.update(chunk)
            yield chunk
        self.log.check_hash(self._members[number], sha256.digest())

    def _noted(self, chunk: Bytes) -> Bytes:
        checkpoint(read_bytes := int(len(chunk) * self._ratio))
        self._unread_bytes -= read_bytes
        if self._job and self._unread_bytes <= LAST_BYTES:
            note_left(self._job, self._unread_bytes)
            self._job = None
        return chunk


def groups_of(members: Iterable[int]) -> list[list[int]]:
    """Sorts an array's members into the groups that share frames."""
    return [list(group) for _, group in groupby(members, lambda n: n // GROUP_CHANNELS)]


def _lockstep(
    sizes: Mapping[int, int], step_bytes: int, most_steps: int
) -> Iterator[dict[int, range]]:
    """Cuts each group's members into steps, in which each of them advances by as many bytes."""
    for group in groups_of(sizes):
        longest = max(sizes[member] for member in group)
        stride = max(1, step_bytes // len(group), longest // most_steps)
        for start in range(0, longest, stride):
            yield {
                n: range(start, min(start + stride, sizes[n])) for n in group if start < sizes[n]
            }
