"""Tells whether a source is a gzipped recording, and keeps out those that unpack without end."""

import zlib
from collections.abc import Callable

from hydrovault.formats.base import KeptWholeError, Source, Warn
from hydrovault.formats.gzip.content import Content, SegmentIndex
from hydrovault.formats.gzip.segments import MAX_HEADER_BYTES, SEGMENT_BYTES, header_stop, walk
from hydrovault.formats.model import FormatId
from hydrovault.formats.registry import identify
from hydrovault.text import format_bytes

MAX_CONTENT_BYTES = 64 << 30
MAX_MEMBERS = 1 << 20
MAX_RATIO = 100
FREE_BYTES = 64 << 20
"""So much may unpack at any ratio, as a recording that opens with silence does."""


def peek(head: bytes, most_bytes: int) -> bytes:
    """The first bytes of what a gzip file holds, for a quick guess. Empty for any other file."""
    try:
        return zlib.decompressobj(16 + zlib.MAX_WBITS).decompress(head, most_bytes)
    except zlib.error:
        return b""


def look_inside(
    source: Source, warn: Warn, checkpoint: Callable[[], None] = lambda: None
) -> Content | None:
    """The content of a gzip file that holds one of the formats. None for any other source.

    It reads the file through, calling `checkpoint` as it goes, unless the start holds no format.
    """
    if source.read(0, 2) != b"\x1f\x8b":
        return None
    if (first_block := header_stop(source.read(0, MAX_HEADER_BYTES), 0)) is None:
        return None
    content, is_known, members = Content(source, index := SegmentIndex()), False, 1
    for segment, unpacked in walk(source, first_block, warn):
        checkpoint()
        content.keep(len(index.segments), unpacked)
        index.add(segment, unpacked)
        _check_limits(content.size, segment.stop, members := members + segment.member_count - 1)
        if not is_known and content.size >= SEGMENT_BYTES:
            if not _holds_a_format(content):
                return None
            is_known = True
    return content if is_known or _holds_a_format(content) else None


def _holds_a_format(content: Content) -> bool:
    return identify(content, lambda _: None)[0] is not FormatId.PLAIN


def _check_limits(content_bytes: int, packed_bytes: int, members: int) -> None:
    if content_bytes > MAX_CONTENT_BYTES:
        raise KeptWholeError(f"it unpacks to over {format_bytes(MAX_CONTENT_BYTES)}")
    if content_bytes > FREE_BYTES + MAX_RATIO * packed_bytes:
        raise KeptWholeError(f"it unpacks to over {MAX_RATIO} times its size")
    if members > MAX_MEMBERS:
        raise KeptWholeError(f"it has over {MAX_MEMBERS:,} members")
