"""The audio in one frame's chunks."""

from dataclasses import dataclass

from hydrovault.codecs.papers import x3
from hydrovault.codecs.papers.settings import X3Settings
from hydrovault.formats.x3.chunks import Chunks, Container, adjoining_chunks

_BLOCK_BITS = 10


def marks_of(settings: X3Settings) -> int:
    """What a decoder needs goes in the frame's header, so that a frame under zstd has it too."""
    first, second, third = settings.orders
    return settings.block | (first | second << 2 | third << 4) << _BLOCK_BITS


def settings_in(marks: int) -> X3Settings:
    orders, block = divmod(marks, 1 << _BLOCK_BITS)
    return X3Settings(block, (orders & 3, orders >> 2 & 3, orders >> 4 & 3))


@dataclass(frozen=True)
class FrameAudio:
    """One frame's audio chunks, and what they decode to."""

    data: bytes
    """All of the frame, in the order in which it is read."""
    chunks: Chunks
    """The audio chunks. Those of other streams lie between them."""
    decoded: x3.Decoded


def read_frame(
    container: Container, stored: bytes | memoryview, channels: int, settings: X3Settings
) -> FrameAudio:
    """A frame starts with an audio chunk, which tells the stream."""
    every = adjoining_chunks(container, stored)
    chunks = every[every.is_audio(int(every.headers["stream"][0]), channels)]
    data = container.swapped(stored)
    decoded = x3.decode_frames(
        data, chunks.payload_starts, chunks.sizes, chunks.counts, channels, settings
    )
    return FrameAudio(data, chunks, decoded)
