"""The chunks of RIFF, RIFX, RF64, Wave64 and AIFF files, with the faults that recorders leave."""

import re
from dataclasses import dataclass
from typing import Literal

from hydrovault.formats.base import Source
from hydrovault.formats.model import MAX_CHANNELS
from hydrovault.warning_kinds import WarningKind

# No recorder writes nearly as many, and each can cost a read.
MAX_CHUNKS = 1024

# How far back from a file's end to look for chunks that follow audio of unknown length.
_TAIL_BYTES = 1 << 20

_WAVE64_RIFF = bytes.fromhex("726966662e91cf11a5d628db04c10000")
_NAME = re.compile(rb"[\x20-\x7e]{4}")
_FAMILIAR = re.compile(
    rb"fmt |data|fact|LIST|list|JUNK|junk|PAD |bext|iXML|axml|cue |smpl|inst|PEAK|umid|_PMX"
    rb"|id3 |ID3 |guan|wamd|harp|conf|levl|COMM|SSND|FVER|MARK|INST|COMT|NAME|AUTH|ANNO|APPL"
)


class NoAudioError(Exception):
    """The file is a WAV or an AIFF, but holds no samples that we can code."""

    def warning(self, kind: str) -> str:
        return WarningKind.NO_TIME.of(
            f"this {kind} {self}; it is stored whole, but cannot be searched by time"
        )


def check_channels(channels: int) -> None:
    if not 1 <= channels <= MAX_CHANNELS:
        raise NoAudioError(f"states {channels} channels, outside 1 to {MAX_CHANNELS}")


@dataclass(frozen=True)
class Chunk:
    """One chunk of a file, as its header states it."""

    name: bytes
    start: int
    """Where the body begins."""
    size: int
    """The body's size as stated, which may be wrong."""

    @property
    def stop(self) -> int:
        return self.start + self.size


@dataclass(frozen=True)
class Riff:
    """A way through a file's chunks. The outer size is often wrong, so it is never used."""

    source: Source
    byte_order: Literal["little", "big"]
    is_wave64: bool

    @classmethod
    def detect(cls, source: Source) -> "Riff | None":
        head = source.read(0, 40)
        if head[:16] == _WAVE64_RIFF and head[24:28] == b"wave":
            return cls(source, "little", is_wave64=True)
        if head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE":
            return cls(source, "big" if head[:4] == b"RIFX" else "little", is_wave64=False)
        return None

    @property
    def header_bytes(self) -> int:
        return 24 if self.is_wave64 else 8

    def first(self) -> Chunk | None:
        return self._chunk_at(40 if self.is_wave64 else 12)

    def after(self, stop: int, size: int) -> Chunk | None:
        """The chunk after a body of `size` bytes, whether or not the body was padded."""
        padding = -size % (8 if self.is_wave64 else 2)
        offsets = [stop + padding, stop] if padding else [stop]
        chunks = [chunk for offset in offsets if (chunk := self._chunk_at(offset))]
        return max(chunks, key=self._credibility, default=None)

    def is_all_chunks(self, stop: int, size: int) -> bool:
        """Whether only padding and whole chunks follow a body."""
        for _ in range(MAX_CHUNKS):
            if self.source.size - stop < 8:
                return stop <= self.source.size
            if (chunk := self.after(stop, size)) is None:
                return False
            stop, size = chunk.stop, chunk.size
        return False

    def closing_chunks_start(self, earliest: int) -> int:
        """Where the chunks that end the file begin, or the file's size if there are none."""
        start = max(earliest, self.source.size - _TAIL_BYTES)
        names = _FAMILIAR.finditer(self.source.read(start, _TAIL_BYTES))
        for _, name in zip(range(32), names, strict=False):
            if self.is_all_chunks(start + name.start(), 0):
                return start + name.start()
        return self.source.size

    def _chunk_at(self, offset: int) -> Chunk | None:
        if offset + self.header_bytes > self.source.size:
            return None
        header = self.source.read(offset, self.header_bytes)
        if self.is_wave64:
            # Names are GUIDs, which need not start with letters. The size counts the header.
            size = int.from_bytes(header[16:], "little") - self.header_bytes
            if size < 0 and header[:4] != b"data":
                return None
        elif _NAME.match(header):
            size = int.from_bytes(header[4:], self.byte_order)
        else:
            return None
        return Chunk(header[:4], offset + self.header_bytes, max(size, 0))

    def _credibility(self, chunk: Chunk) -> tuple[bool, bool, bool]:
        fits = chunk.stop <= self.source.size
        ends_well = chunk.stop >= self.source.size - 1 or any(
            self._chunk_at(chunk.stop + padding) for padding in (0, 1)
        )
        return bool(_FAMILIAR.match(chunk.name)), fits, ends_well
