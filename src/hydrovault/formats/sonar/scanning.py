"""Finding datagrams among bytes that may hold anything, in linear time."""

from dataclasses import dataclass

import numpy as np

from hydrovault.codecs.sonar.runs import Bytes, Ints, Mask
from hydrovault.formats.base import Source
from hydrovault.formats.model import MAX_FRAME_BYTES
from hydrovault.formats.sonar.datagrams import Datagrams
from hydrovault.formats.sonar.framing import Framing

SEARCH_BYTES = 256 << 10
_MOST_FOLLOWED = 16384
# Checking a datagram that ends past the bytes at hand costs a read.
_MOST_PROBES = 4


@dataclass(frozen=True)
class Scan:
    """The datagrams that were found in a buffer, and how far it is settled."""

    datagrams: Datagrams
    settled_bytes: int
    """What lies after these cannot be judged until more bytes are read."""
    pending_bytes: int = 0
    """The size of the datagram that seems to begin there."""


@dataclass(frozen=True)
class Scanner:
    """Finds the datagrams of one format and byte order."""

    framing: Framing
    big_endian: bool

    def split(self, data: bytes | memoryview) -> Datagrams:
        """The datagrams of a frame."""
        return self.scan(np.frombuffer(data, np.uint8)).datagrams

    def scan(self, data: Bytes, bytes_to_come: int = 0, in_step: bool = True) -> Scan:
        """Goes from each datagram to the next, and searches where that fails.

        `in_step` says that `data` follows a datagram directly.
        """
        found = [np.empty((2, 0), np.int64)]
        last = len(data) - self.framing.least_bytes
        position, reach, pending_bytes = 0, 1, 0
        # A datagram whose end nothing confirms may be cut short, so the search goes on inside it.
        doubtful: list[tuple[int, int]] = []
        while position <= last and not pending_bytes:
            if in_step and len(followed := self._follow(data, position)):
                found.append(np.stack([followed.starts, followed.stops]))
                position = int(followed.stops[-1])
                if len(followed) == _MOST_FOLLOWED:
                    continue
            # The reach grows, so that one fault is cheap and a million take few rounds.
            end, reach = min(position + reach, last + 1), min(16 * reach, SEARCH_BYTES)
            picked = []
            for start, stop, sure, confirmed in self._candidates(
                data, position, end, bytes_to_come
            ):
                if start < position or not (sure or (in_step and start == position)):
                    continue
                if doubtful and start >= doubtful[0][1]:
                    picked.append(doubtful[0])
                elif doubtful and not confirmed:
                    continue
                doubtful.clear()
                if stop > len(data):
                    position, pending_bytes = start, stop - start
                    break
                (picked if confirmed else doubtful).append((start, stop))
                position, in_step = stop if confirmed else start + 1, confirmed
            found.append(np.array(picked, np.int64).reshape(-1, 2).T)
            if position < end and not pending_bytes:
                position, in_step = end, False
        found.append(np.array(doubtful, np.int64).reshape(-1, 2).T)
        starts, stops = np.concatenate(found, axis=1).copy(order="C")
        datagrams = Datagrams(data, self.big_endian, starts, stops)
        return Scan(datagrams, position if bytes_to_come else len(data), pending_bytes)

    def find(self, source: Source, offset: int, window: bytes) -> int | None:
        """Where the first sure datagram begins in `window`, the source's bytes at `offset`."""
        data = np.frombuffer(window, np.uint8)
        end = len(data) - self.framing.least_bytes + 1
        probes = 0
        # The first bytes come alone, since nearly every file opens with a datagram.
        for first, stop_at in (0, min(8, end)), (8, end):
            to_come = source.size - offset - len(data)
            for start, stop, sure, confirmed in self._candidates(data, first, stop_at, to_come):
                # Nothing comes before a file's first datagram that it could be part of.
                if not sure or (stop <= len(data) and not confirmed and offset + start):
                    continue
                if stop <= len(data) or self._closes(source, offset + start, offset + stop):
                    return offset + start
                if (probes := probes + 1) == _MOST_PROBES:
                    return None
        return None

    def stated_bytes(self, data: Bytes) -> int:
        """The size of the datagram that `data` surely begins with, or else 0."""
        if len(data) < self.framing.least_bytes:
            return 0
        head = self._heads(data, np.zeros(1, np.int64))
        sure = self.framing.plausible(head) & self.framing.recognised(head)
        return int(head.sizes[0]) if sure[0] else 0

    def _heads(self, data: Bytes, starts: Ints) -> Datagrams:
        sizes = self.framing.stated_sizes(Datagrams(data, self.big_endian, starts, starts))
        return Datagrams(data, self.big_endian, starts, starts + sizes)

    def _follow(self, data: Bytes, position: int) -> Datagrams:
        """The good datagrams that lie end to end from `position`."""
        start, stop, most = (np.array([value]) for value in (position, len(data), _MOST_FOLLOWED))
        walk = self.framing.chain.walk(data, self.big_endian, start, stop, most)
        chain = self._heads(data, walk.items)
        # The walk knows only the length field, which is not all that a format may go by.
        as_walked = chain.stops == np.append(walk.items, walk.ends)[1:]
        chain = chain[: _leading(as_walked & self._sized(chain))]
        return chain[: _leading(self.framing.plausible(chain) & self._confirmed(chain))]

    def _sized(self, heads: Datagrams) -> Mask:
        return (heads.sizes >= self.framing.least_bytes) & (heads.sizes <= MAX_FRAME_BYTES)

    def _confirmed(self, heads: Datagrams) -> Mask:
        """Which end as their lengths say: in a trailer, or else where another may begin."""
        if self.framing.has_trailer:
            return self.framing.closed(heads, heads.sizes)
        following = self._heads(heads.data, heads.stops)
        is_last = heads.stops + self.framing.least_bytes > len(heads.data)
        return is_last | (self.framing.plausible(following) & self._sized(following))

    def _candidates(
        self, data: Bytes, first: int, end: int, bytes_to_come: int
    ) -> list[tuple[int, int, bool, bool]]:
        """All that may be datagrams beginning in a range.

        Each is its start and stop, whether its beginning is sure, and whether its end is confirmed.
        """
        if end <= first:
            return []
        framing, limit = self.framing, len(data) + bytes_to_come
        most_bytes = min(MAX_FRAME_BYTES, limit - first)
        begins = framing.beginnings(data, self.big_endian, slice(first, end), most_bytes)
        heads = self._heads(data, first + np.flatnonzero(begins))
        heads = heads[framing.plausible(heads) & self._sized(heads) & (heads.stops <= limit)]
        is_whole = heads.stops <= len(data)
        confirmed = is_whole & self._confirmed(heads)
        if framing.has_trailer:
            heads, confirmed = heads[kept := confirmed | ~is_whole], confirmed[kept]
        columns = heads.starts, heads.stops, framing.recognised(heads), confirmed
        return list(zip(*(column.tolist() for column in columns), strict=True))

    def _closes(self, source: Source, start: int, stop: int) -> bool:
        after = 0 if self.framing.has_trailer else self.framing.least_bytes
        data = np.frombuffer(source.read(stop - 4, 4 + after).ljust(4, b"\xff"), np.uint8)
        end = Datagrams(data, self.big_endian, np.array([4 + start - stop]), np.array([4]))
        return bool(self._confirmed(end)[0])


def _leading(good: Mask) -> int:
    """How many come before the first bad one."""
    return len(good) if good.all() else int(good.argmin())
