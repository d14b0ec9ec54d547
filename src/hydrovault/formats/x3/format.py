"""`.x3a` and `.sud` as formats: the samples go to the user's codec, and the chunks are rebuilt."""

import struct
from typing import ClassVar

import numpy as np

from hydrovault.codecs import plain
from hydrovault.codecs.choice import CodecChoice, CodecId
from hydrovault.codecs.samples import GROUP_CHANNELS, decode_frame, encode_frame
from hydrovault.errors import DamagedDataError, UnsuitableCodecError
from hydrovault.formats.base import AudioFormat, Layout, Piece, Samples, Source, Warn, audio_track
from hydrovault.formats.model import AudioTrack, Extent, FormatId, SampleType, Track
from hydrovault.formats.x3 import side_data
from hydrovault.formats.x3.chunks import SUD, X3A, X3A_MAGIC, Container
from hydrovault.formats.x3.frame import FrameAudio, read_frame, settings_in
from hydrovault.formats.x3.side_data import SideData
from hydrovault.formats.x3.streams import MAX_CHANNELS
from hydrovault.formats.x3.survey import survey

_SECTION_SIZE = struct.Struct("<I")


class _X3Format(AudioFormat):
    """A format of X3 chunks.

    A payload is sections, each after its size: the side data, then each group of channels.
    """

    container: ClassVar[Container]

    def pack(self, track: Track, piece: Piece, codec: CodecChoice) -> tuple[CodecId, bytes]:
        if codec.is_lossy:
            raise UnsuitableCodecError(f"{self.container.name} is rebuilt from its exact samples")
        signal = audio_track(track).signal
        audio = self._decoded(audio_track(track), piece.extent, piece.data)
        settings = settings_in(piece.extent.marks)
        side = side_data.describe(self.container, audio, settings, signal.rate_hz)
        sections = [side.to_bytes()]
        for first in range(0, signal.channels, GROUP_CHANNELS):
            group = audio.decoded.samples[:, first : first + GROUP_CHANNELS]
            codec_id, coded = encode_frame(np.ascontiguousarray(group, np.int16), codec)
            sections.append(coded)
        payload = b"".join(_SECTION_SIZE.pack(len(section)) + section for section in sections)
        # Chunks that do not rebuild are stored twice, which an unknown encoder's all would be.
        if side.keeps_audio and len(payload) > len(piece.data):
            return CodecId.ZSTD, plain.compress(piece.data)
        return codec_id, payload

    def unpack(
        self, track: Track, extent: Extent, codec: CodecId, payload: bytes | memoryview
    ) -> bytes:
        audio = audio_track(track)
        side = SideData.from_bytes(_sections(audio, extent, payload)[0], extent)
        samples = self.samples(audio, extent, codec, payload).astype(np.int32)
        settings = settings_in(extent.marks)
        data = side_data.rebuild(self.container, side, samples, settings, audio.signal.rate_hz)
        if len(data) != extent.source_bytes or (self.container.is_swapped and len(data) % 2):
            raise DamagedDataError("a frame of X3 chunks rebuilds to the wrong size")
        return self.container.swapped(data)

    def samples_in(self, track: AudioTrack, extent: Extent, data: bytes | memoryview) -> Samples:
        return self._decoded(track, extent, data).decoded.samples.astype(np.int16)

    def samples(
        self, track: AudioTrack, extent: Extent, codec: CodecId, payload: bytes | memoryview
    ) -> Samples:
        _, *sections = _sections(track, extent, payload)
        firsts = range(0, extent.channel_count, GROUP_CHANNELS)
        widths = (min(GROUP_CHANNELS, extent.channel_count - first) for first in firsts)
        groups = [
            decode_frame(codec, section, np.int16, (extent.count, width))
            for width, section in zip(widths, sections, strict=True)
        ]
        return groups[0] if len(groups) == 1 else np.hstack(groups)

    def _decoded(self, track: AudioTrack, extent: Extent, data: bytes | memoryview) -> FrameAudio:
        _check_shape(track, extent)
        audio = read_frame(self.container, data, extent.channel_count, settings_in(extent.marks))
        if len(audio.decoded.samples) != extent.count or not audio.decoded.is_decoded.all():
            raise DamagedDataError("a frame of X3 chunks does not hold the samples that it states")
        return audio


class X3a(_X3Format):
    """The format of Johnson's `.x3a` archives."""

    id = FormatId.X3A
    container = X3A

    def inspect(self, source: Source, warn: Warn) -> Layout | None:
        if source.read(0, len(X3A_MAGIC)) != X3A_MAGIC:
            return None
        return survey(source, X3A, warn)


class Sud(_X3Format):
    """The format of SoundTrap's `.sud` recordings."""

    id = FormatId.SUD
    container = SUD

    def inspect(self, source: Source, warn: Warn) -> Layout | None:
        """The file header has no signature, but a chunk of the metadata stream follows it."""
        if source.read(SUD.first_chunk, 4) != SUD.stored_key + bytes(2):
            return None
        return survey(source, SUD, warn)


def _check_shape(track: AudioTrack, extent: Extent) -> None:
    """Every frame holds all the channels, and a sample takes at least a bit of the source."""
    signal = track.signal
    if not (
        signal.sample_type is SampleType.INT16
        and extent.channel_count == signal.channels <= MAX_CHANNELS
        and 0 < extent.count * signal.channels <= 8 * extent.source_bytes
    ):
        raise DamagedDataError("a frame of X3 chunks states an impossible shape")


def _sections(track: AudioTrack, extent: Extent, payload: bytes | memoryview) -> list[memoryview]:
    _check_shape(track, extent)
    sections, position = [], 0
    for _ in range(1 + -(-extent.channel_count // GROUP_CHANNELS)):
        start = position + _SECTION_SIZE.size
        position = start + int.from_bytes(payload[position:start], "little")
        sections.append(memoryview(payload)[start:position])
    if position != len(payload):
        raise DamagedDataError("the sections of a frame of X3 chunks do not fill its payload")
    return sections
