"""A frame's payload: where its datagrams lie, then its bytes less what follows from that."""

from collections.abc import Iterator

import numpy as np

from hydrovault.codecs.sonar.columns import read_counts, write_counts
from hydrovault.codecs.sonar.payload import Reader, Writer, require
from hydrovault.codecs.sonar.planes import Planes
from hydrovault.codecs.sonar.sections import MAX_UNIT_BYTES, Section, read_sections, write_sections
from hydrovault.formats.model import MAX_FRAME_BYTES
from hydrovault.formats.sonar.datagrams import Datagrams, groups
from hydrovault.formats.sonar.framing import Framing


def pack_frame(framing: Framing, datagrams: Datagrams, sections: list[Section]) -> bytes:
    out = Writer()
    out.number(len(datagrams))
    if len(datagrams):
        write_counts(out, datagrams.sizes)
        write_counts(out, datagrams.starts - np.concatenate([[0], datagrams.stops[:-1]]))
    sections = [*sections, *_uniform_datagrams(framing, datagrams, sections)]
    copy = Datagrams(datagrams.data.copy(), datagrams.big_endian, datagrams.starts, datagrams.stops)
    _toggle_framing(framing, copy)
    write_sections(out, copy.data, sections, copy.big_endian)
    return out.finish()


def unpack_frame(
    framing: Framing, payload: bytes | memoryview, size: int, big_endian: bool
) -> memoryview:
    require(0 <= size <= MAX_FRAME_BYTES, "its frame is too large")
    source = Reader(payload)
    sizes = stops = np.empty(0, np.int64)
    if count := source.number(size // framing.least_bytes):
        sizes = read_counts(source, count, framing.least_bytes, size)
        stops = np.cumsum(sizes + read_counts(source, count, 0, size))
        require(stops[-1] <= size, "its datagrams overflow the frame")
    data = read_sections(source, size, big_endian)
    source.finish()
    _toggle_framing(framing, Datagrams(data, big_endian, stops - sizes, stops))
    return data.data


def _toggle_framing(framing: Framing, datagrams: Datagrams) -> None:
    """Turns lengths and right checksums to zeros, and back when done again."""
    lengths = datagrams.sizes - framing.length_excess
    datagrams.toggle(datagrams.starts + framing.length_offset, 4, lengths)
    framing.toggle_trailers(datagrams)


def _uniform_datagrams(
    framing: Framing, datagrams: Datagrams, sections: list[Section]
) -> Iterator[Section]:
    """Small datagrams of one kind and size are records too, even of a kind that is unknown."""
    small = datagrams[datagrams.sizes <= MAX_UNIT_BYTES]
    if len(small) < Planes.fewest_units:
        return
    for section in sections:
        before = np.searchsorted(section.starts, small.starts)
        small = small[before == np.searchsorted(section.starts, small.stops)]
    for key, alike in groups(framing.kinds(small) << 16 | small.sizes, most=32):
        starts = small.starts[alike]
        yield Section(Planes(key & 0xFFFF), starts, np.ones_like(starts))
