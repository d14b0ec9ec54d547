"""What comes before a FLAC file's frames: ID3 tags, the marker, and the metadata blocks."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from hydrovault.formats.base import Source
from hydrovault.formats.metadata import MAX_CHUNK_BYTES, is_telling
from hydrovault.formats.riff import MAX_CHUNKS

MARKER = b"fLaC"

_STREAM_INFO, _APPLICATION, _COMMENTS = 0, 2, 4
_STREAM_INFO_BYTES = 34
_MAX_TAGS = 8
_MAX_COMMENTS = 1024

# Taggers leave padding that their tag's size does not count.
_MAX_PADDING_BYTES = 16 << 10


@dataclass(frozen=True)
class StreamInfo:
    """A FLAC file's STREAMINFO block. Zero stands for what is not stated."""

    block_size: int = 0
    rate_hz: int = 0
    channels: int = 0
    depth: int = 0
    sample_count: int = 0


@dataclass(frozen=True)
class Header:
    """The metadata blocks at the start of a FLAC file."""

    stop: int
    """Where the first frame should be. A damaged header can be wrong in this as in anything."""
    stream: StreamInfo = field(default_factory=StreamInfo)
    chunks: Mapping[bytes, bytes] = field(default_factory=dict)
    """What `flac --keep-foreign-metadata` kept of a WAV: the bodies of its chunks, by name."""
    comments: tuple[bytes, ...] = ()


def tags_stop(source: Source) -> int:
    """Where any ID3v2 tags at the start of the file end."""
    offset = 0
    for _ in range(_MAX_TAGS):
        tag = source.read(offset, 10)
        if len(tag) < 10 or not tag.startswith(b"ID3"):
            break
        size = sum(
            (byte & 0x7F) << shift for byte, shift in zip(tag[6:], (21, 14, 7, 0), strict=True)
        )
        has_footer = bool(tag[5] & 0x10)
        offset += 10 + size + 10 * has_footer
    return min(offset, source.size)


def read_header(source: Source, start: int) -> Header | None:
    """The header whose marker is at `start`, or after zeros there."""
    head = source.read(start, _MAX_PADDING_BYTES)
    if not head.lstrip(b"\0").startswith(MARKER):
        return None
    stop = start + head.index(MARKER) + len(MARKER)
    bodies: dict[int, bytes] = {}
    chunks: dict[bytes, bytes] = {}
    for kind, block in _blocks(source, stop):
        stop, size = block.stop, min(len(block), MAX_CHUNK_BYTES)
        if kind in (_STREAM_INFO, _COMMENTS) and kind not in bodies:
            bodies[kind] = source.read(block.start, size)
        elif kind == _APPLICATION:
            # The application's id, then a chunk with its name and size.
            head = source.read(block.start, min(size, 16))
            name = head[4:8]
            if head.startswith(b"riff") and name not in chunks and is_telling(name, head[12:]):
                chunks[name] = source.read(block.start, size)[12:]
    stream = _stream_info(bodies.get(_STREAM_INFO, b""))
    return Header(stop, stream, chunks, tuple(_comments(bodies.get(_COMMENTS, b""))))


def _blocks(source: Source, offset: int) -> Iterator[tuple[int, range]]:
    """The type of each metadata block, and where its body lies."""
    for _ in range(MAX_CHUNKS):
        head = source.read(offset, 4)
        if len(head) < 4 or head[0] == 0xFF:  # No block begins as a frame does.
            return
        body = range(offset + 4, offset + 4 + int.from_bytes(head[1:], "big"))
        is_last, kind = divmod(head[0], 0x80)
        yield kind, body
        if is_last:
            return
        offset = body.stop


def _stream_info(body: bytes) -> StreamInfo:
    if len(body) < _STREAM_INFO_BYTES:
        return StreamInfo()
    fields = int.from_bytes(body[10:18], "big")
    return StreamInfo(
        block_size=int.from_bytes(body[2:4], "big"),
        rate_hz=fields >> 44,
        channels=(fields >> 41 & 7) + 1,
        depth=(fields >> 36 & 31) + 1,
        sample_count=fields % 2**36,
    )


def _comments(body: bytes) -> Iterator[bytes]:
    """Texts with their lengths in front, after the encoder's name and a count."""
    offset = 4 + int.from_bytes(body[:4], "little") + 4
    for _ in range(_MAX_COMMENTS):
        start = offset + 4
        offset = start + int.from_bytes(body[offset:start], "little")
        if offset > len(body):
            return
        yield body[start:offset]
