"""The outside of XTF's packets. The file header counts as one, though it has no length field."""

from collections.abc import Hashable

import numpy as np

from hydrovault.codecs.sonar.runs import Bytes, Ints, Mask
from hydrovault.formats.sonar.datagrams import Buffer, Datagrams
from hydrovault.formats.sonar.framing import (
    HEADER_MARK,
    PING_MARK,
    Framing,
    days_from,
    stamps_from,
)

# Kinds of packet. That of the file header is ours, and fits no byte.
SIDESCAN, ATTITUDE, NAVIGATION, POSITION, HEADER = 0, 3, 42, 107, 256
GYROS, R2SONIC = (23, 84), (65, 68)
PINGS = (
    SIDESCAN, *R2SONIC,
    2, 4, 5, 8, 9, 10, 12, 14, 16, 17, 18, 19, 28, 60, 61, 62, 66, 67, 69, 73, 74, 78,
)  # fmt: skip
"""Those that begin with a ping header."""
_SERIAL_TEXT = 6

PING_HEAD_BYTES = 256
# Offsets in the file header.
NAVIGATION_UNITS, CHANNELS, CHANNEL_BYTES = 164, 256, 128
_CHANNEL_COUNTS = (166, "u2"), (168, "u2"), (170, "u1"), (171, "u1"), (172, "u2"), (174, "u1")
DEGREES = 3

_FILE_FORMAT, _MAGIC = 123, 0xFACE
_BLOCK_BYTES = 1024
_MOST_CHANNELS = 256
# Where each kind has its date, the type of the fraction after its seconds, and that one's unit.
_CLOCKS = (
    ((*PINGS, _SERIAL_TEXT), 14, "u1", 10_000_000),
    ((ATTITUDE,), 54, "u2", 1_000_000),
    ((POSITION,), 14, "u2", 100_000),
    ((NAVIGATION, *GYROS), 14, "u4", 1000),
)


def kinds_of(packets: Datagrams) -> Ints:
    return np.where(packets.field(0, "u1") == _FILE_FORMAT, HEADER, packets.field(2, "u1"))


def channel_counts(headers: Datagrams) -> Ints:
    return np.asarray(sum(headers.field(*each) for each in _CHANNEL_COUNTS))


class XtfFraming(Framing):
    """The framing of XTF's packets.

    A packet has a signature, a kind and a size. Nothing marks its end.
    """

    length_offset = 10
    length_excess = 0
    least_bytes = 14
    has_trailer = False

    def may_open(self, head: bytes) -> bool:
        return head.startswith(bytes([_FILE_FORMAT]))

    def stated_sizes(self, heads: Datagrams) -> Ints:
        sizes, is_header = super().stated_sizes(heads), kinds_of(heads) == HEADER
        described_bytes = CHANNELS + CHANNEL_BYTES * channel_counts(heads[is_header])
        sizes[is_header] = described_bytes + -described_bytes % _BLOCK_BYTES
        return sizes

    def beginnings(self, data: Bytes, big_endian: bool, places: slice, most_bytes: int) -> Mask:
        begins: Mask = data[places] == _MAGIC & 0xFF
        begins[0] |= places.start == 0
        return begins

    def plausible(self, heads: Datagrams) -> Mask:
        is_header = (heads.starts == 0) & (kinds_of(heads) == HEADER)
        first = heads[is_header]
        is_header[is_header] = (first.field(NAVIGATION_UNITS, "u2") <= DEGREES) & (
            channel_counts(first) <= _MOST_CHANNELS
        )
        return np.asarray(is_header | (heads.field(0, "u2") == _MAGIC))

    def recognised(self, heads: Datagrams) -> Mask:
        # Two bytes of signature are common among samples.
        is_usual = (heads.field(4, "u2") <= _MOST_CHANNELS) & (heads.field(8, "u2") == 0)
        return np.asarray(is_usual | (kinds_of(heads) == HEADER))

    def toggle_trailers(self, datagrams: Datagrams) -> None:
        """There are none."""

    def kinds(self, datagrams: Datagrams) -> Ints:
        return kinds_of(datagrams)

    def marks(self, datagrams: Datagrams) -> Ints:
        kinds = kinds_of(datagrams)
        return np.select([kinds == HEADER, np.isin(kinds, PINGS)], [HEADER_MARK, PING_MARK])

    def stamps_ns(self, datagrams: Datagrams) -> Ints:
        kinds = kinds_of(datagrams)
        stamps = stamps_from(np.zeros_like(kinds), np.zeros_like(kinds))
        for timed, at, code, unit_ns in _CLOCKS:
            own = np.isin(kinds, timed) & (datagrams.sizes >= at + 7 + int(code[1]))
            stamps[own] = _stamps_ns(datagrams[own], at, code, unit_ns)
        return stamps

    def sets(self, configuration: Buffer) -> set[Hashable]:
        return {HEADER}

    def content(self, configuration: Buffer) -> bytes:
        return bytes(configuration)


def _stamps_ns(packets: Datagrams, at: int, code: str, unit_ns: int) -> Ints:
    year, fraction_ns = packets.field(at, "u2"), packets.field(at + 7, code) * unit_ns
    month, day, hour, minute, second = (packets.field(at + n, "u1") for n in range(2, 7))
    is_date = (
        (year > 1970) & (year < 2200) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    )
    is_time = (hour < 24) & (minute < 60) & (second <= 60) & (fraction_ns <= 10**9)
    seconds = ((days_from(year, month, day) * 24 + hour) * 60 + minute) * 60 + second
    return stamps_from(seconds, fraction_ns, is_date & is_time)
