"""The outside of GSF's records, and the subrecords that a ping consists of."""

import struct
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Self

import numpy as np

from hydrovault.codecs.sonar.runs import Chain, Ints, Mask, long_byte_sums
from hydrovault.formats.sonar import framing
from hydrovault.formats.sonar.datagrams import Buffer, Datagrams
from hydrovault.formats.sonar.framing import Framing, marks_from, stamps_from
from hydrovault.times import SECOND_NS

# Kinds of record.
HEADER, PING, _PROFILE, _PROCESSING, _SENSOR, _COMMENT, _HISTORY = range(1, 8)
SUMMARY, SINGLE_BEAM_PING, ATTITUDE = 9, 10, 12

# Kinds of subrecord.
LAST_ARRAY, SCALE_FACTORS = 99, 100
SCALE_FACTOR_BYTES = 12

BEAMS = 16  # An offset in a ping's body.
_OLD_HEAD_BYTES, _HEAD_BYTES = 42, 56
_ID, _CHECKSUM = 4, 8
_HAS_CHECKSUM, _RESERVED_BITS, _KIND_BITS = 0x8000_0000, 0x7FC0_0000, 0x003F_FFFF
_MOST_TYPES = 64
_MOST_SUBRECORDS = 64
_SUBRECORD = Chain(head_bytes=4, count_offset=1, count_bytes=3)
_YEAR_1980_S = 315_532_800
_MARKS = {
    HEADER: framing.HEADER_MARK,
    PING: framing.PING_MARK,
    SINGLE_BEAM_PING: framing.PING_MARK,
    _PROCESSING: framing.INSTALLATION_MARK,
    _SENSOR: framing.RUNTIME_MARK,
    _PROFILE: framing.ENVIRONMENT_MARK,
}


def kinds_of(records: Datagrams) -> Ints:
    return np.asarray(records.field(_ID, "u4") & _KIND_BITS)


def bodies(records: Datagrams) -> Ints:
    """Where each record's contents begin."""
    return records.starts + _CHECKSUM + 4 * _has_checksum(records)


@dataclass(frozen=True)
class Subrecords:
    """The subrecords of some pings, in the order of the file."""

    pings: Datagrams
    owners: Ints
    """The number of each one's ping."""
    ids: Ints
    starts: Ints
    """Of their contents."""
    sizes: Ints

    @classmethod
    def of(cls, pings: Datagrams) -> Self:
        most = np.full(len(pings), _MOST_SUBRECORDS)
        walk = pings.walk(_SUBRECORD, bodies(pings) + head_sizes(pings), most)
        # The last one may state more bytes than are left. The library's own snippets do.
        overlong = np.flatnonzero(walk.ends + 4 < pings.stops)
        heads = np.concatenate([walk.items, walk.ends[overlong]])
        owners = np.concatenate([np.repeat(np.arange(len(pings)), walk.counts), overlong])
        heads, owners = heads[order := heads.argsort()], owners[order]
        words, starts = pings.at(heads, "u4"), heads + 4
        sizes = np.minimum(words & 0xFF_FFFF, pings.stops[owners] - starts)
        return cls(pings, owners, words >> 24, starts, sizes)

    @property
    def beams(self) -> Ints:
        """For each, the beams of its ping."""
        return self.pings.at(bodies(self.pings) + BEAMS, "u2")[self.owners]

    @property
    def widths(self) -> Ints:
        """For each, the bytes that it has for a beam: 1, 2 or 4, or else 0."""
        widths, odd_bytes = np.divmod(self.sizes, np.maximum(self.beams, 1))
        return np.asarray(
            widths * ((odd_bytes == 0) & np.isin(widths, (1, 2, 4)) & (self.beams > 0))
        )

    def __getitem__(self, which: Mask | Ints) -> Self:
        columns = self.owners, self.ids, self.starts, self.sizes
        return type(self)(self.pings, *(column[which] for column in columns))

    def with_id(self, wanted: int) -> Self:
        """Those of one kind, at most one for each ping."""
        own = self[self.ids == wanted]
        return own[np.diff(own.owners, append=-1) != 0]


def head_sizes(pings: Datagrams) -> Ints:
    """Before version 3 a subrecord lay where the height is now, which never reads as one."""
    starts = bodies(pings)
    ids, sizes = np.divmod(pings.at(starts + _OLD_HEAD_BYTES, "u4"), 1 << 24)
    factors, beams = pings.at(starts + _OLD_HEAD_BYTES + 4, "u4"), pings.at(starts + BEAMS, "u2")
    is_table = (ids == SCALE_FACTORS) & (sizes == 4 + SCALE_FACTOR_BYTES * factors)
    is_array = (ids > 0) & (ids <= LAST_ARRAY) & np.isin(sizes / np.maximum(beams, 1), (1, 2, 4))
    return np.where(is_table | is_array, _OLD_HEAD_BYTES, _HEAD_BYTES)


class GsfFraming(Framing):
    """The framing of GSF's records.

    A record is its size, its id, perhaps a checksum, and its body. Nothing marks its end.
    """

    length_excess = 8
    least_bytes = 20
    byte_orders = (True,)
    has_trailer = False

    def may_open(self, head: bytes) -> bool:
        return b"GSF-v" in head

    def stated_sizes(self, heads: Datagrams) -> Ints:
        return super().stated_sizes(heads) + 4 * _has_checksum(heads)

    def plausible(self, heads: Datagrams) -> Mask:
        ids = heads.field(_ID, "u4")
        types = ids & 0xFFF
        return np.asarray((ids & _RESERVED_BITS == 0) & (types > 0) & (types < _MOST_TYPES))

    def recognised(self, heads: Datagrams) -> Mask:
        kinds, starts = kinds_of(heads), bodies(heads)
        seconds, nanoseconds = heads.at(starts, "u4"), heads.at(starts + 4, "u4")
        # Processing parameters may be undated.
        is_undated = (kinds == _PROCESSING) & (seconds == 0) & (heads.at(starts + 8, "u2") > 0)
        is_timed = (
            (is_undated | (seconds > _YEAR_1980_S))
            & (nanoseconds < SECOND_NS)
            & (heads.sizes % 4 == 0)
        )
        is_header = (kinds == HEADER) & (seconds == int.from_bytes(b"GSF-"))
        return np.asarray(is_header | (is_timed & (kinds > HEADER) & (kinds <= ATTITUDE)))

    def toggle_trailers(self, datagrams: Datagrams) -> None:
        summed = datagrams[_has_checksum(datagrams)]
        summed.toggle(summed.starts + _CHECKSUM, 4, _checksums(summed))

    def kinds(self, datagrams: Datagrams) -> Ints:
        return kinds_of(datagrams)

    def marks(self, datagrams: Datagrams) -> Ints:
        return marks_from(kinds_of(datagrams), _MARKS)

    def stamps_ns(self, datagrams: Datagrams) -> Ints:
        kinds, starts = kinds_of(datagrams), bodies(datagrams)
        # Comments, history and the summary tell of the whole file, and often from years later.
        timed = (kinds <= ATTITUDE) & ~np.isin(kinds, (HEADER, _COMMENT, _HISTORY, SUMMARY))
        return stamps_from(datagrams.at(starts, "u4"), datagrams.at(starts + 4, "i4"), timed)

    def sets(self, configuration: Buffer) -> set[Hashable]:
        return {kind_of(configuration)}

    def content(self, configuration: Buffer) -> bytes:
        time_bytes = 0 if kind_of(configuration) == HEADER else 8
        return bytes(configuration[_CHECKSUM + 4 * (configuration[_ID] >> 7) + time_bytes :])

    def carrying(self, datagrams: Datagrams) -> tuple[Mask, Mask]:
        is_ping, stating = kinds_of(datagrams) == PING, np.zeros(len(datagrams), np.bool_)
        owners = Subrecords.of(datagrams[is_ping]).with_id(SCALE_FACTORS).owners
        stating[np.flatnonzero(is_ping)[owners]] = True
        return is_ping & ~stating, stating

    def completed(self, ping: Buffer, earlier: Buffer) -> bytes:
        table = Subrecords.of(_alone(earlier)).with_id(SCALE_FACTORS)
        factors = bytes(earlier[table.starts[0] :][: table.sizes[0]])
        start = int(bodies(record := _alone(ping))[0])
        place = start + int(head_sizes(record)[0])
        word = struct.pack(">I", SCALE_FACTORS << 24 | len(factors))
        body = b"".join([ping[start:place], word, factors, ping[place:]])
        checksum = struct.pack(">I", sum(body) % 2**32) if start > _CHECKSUM else b""
        return b"".join([struct.pack(">I", len(body)), ping[_ID:_CHECKSUM], checksum, body])


def kind_of(record: Buffer) -> int:
    return int.from_bytes(record[_ID:_CHECKSUM]) & _KIND_BITS


def _alone(record: Buffer) -> Datagrams:
    return Datagrams(np.frombuffer(record, np.uint8), True, np.array([0]), np.array([len(record)]))


def _has_checksum(records: Datagrams) -> Mask:
    return np.asarray(records.field(_ID, "u4") & _HAS_CHECKSUM != 0)


def _checksums(records: Datagrams) -> Ints:
    starts = bodies(records)
    return long_byte_sums(records.data, starts, records.stops - starts)
