"""Decoding with every check on: the log of damage, and whole members against their hashes."""

import hashlib
from collections.abc import Iterator, Mapping
from itertools import groupby

from hydrovault.archive.description import Member
from hydrovault.archive.reader import Archive
from hydrovault.archive.rebuild import Damage, Rebuilder, refuse_loss
from hydrovault.codecs.samples import GROUP_CHANNELS
from hydrovault.stores import Bytes
from hydrovault.text import counted, printable
from hydrovault.workers.engine.base import usable_cores
from hydrovault.workers.engine.tasks import checkpoint

# A result must stay small, however bad the archive.
_MAX_DAMAGE_LINES = 1000

# More would only wait for the one that hashes.
_MAX_THREADS = 8

WRONG_HASH = "its SHA-256 is not the one recorded"


class DamageLog:
    """Collects an archive's damage. Unless it is to be salvaged, the first loss is an error."""

    def __init__(self, archive: Archive, *, salvage: bool) -> None:
        self.found = dict.fromkeys([Damage(archive.fault)] if archive.fault else [])
        self._report = (lambda _: None) if salvage else refuse_loss(archive)

    def __call__(self, damage: Damage) -> None:
        self._report(damage)
        self.found[damage] = None

    @property
    def has_loss(self) -> bool:
        return any(damage.source_range is not None for damage in self.found)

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

    def __init__(self, archive: Archive, *, salvage: bool, threads: int = 1) -> None:
        self.log = DamageLog(archive, salvage=salvage)
        self._rebuilder = Rebuilder(archive, self.log, min(threads, usable_cores(), _MAX_THREADS))
        self._members = archive.description.members
        # Progress counts the bytes that a job reads, which here are the archive's.
        self._ratio = archive.ref.size / max(1, sum(member.size for member in self._members))

    def part(self, number: int, wanted: range) -> Iterator[Bytes]:
        for chunk in self._rebuilder.member(number, wanted):
            checkpoint(int(len(chunk) * self._ratio))
            yield chunk

    def whole(self, number: int) -> Iterator[Bytes]:
        """Checked against its hash."""
        member, sha256 = self._members[number], hashlib.sha256()
        for chunk in self.part(number, range(member.size)):
            sha256.update(chunk)
            yield chunk
        self.log.check_hash(member, sha256.digest())


def lockstep(sizes: Mapping[int, int], step_bytes: int) -> Iterator[dict[int, range]]:
    """Walks the members that share frames side by side, so that each frame is decoded once."""
    for _, together in groupby(sizes, lambda member: member // GROUP_CHANNELS):
        group = list(together)
        stride = max(1, step_bytes // len(group))
        for start in range(0, max(sizes[member] for member in group), stride):
            yield {
                n: range(start, min(start + stride, sizes[n])) for n in group if start < sizes[n]
            }
