"""A chain of FLAC frames as a payload: its encoder's choices, then its samples in our codec.

A frame's `marks` hold the depth in bits, which the track's sample type rounds up to whole bytes.
"""

from hydrovault.codecs import flac, plain
from hydrovault.codecs.choice import CodecChoice, CodecId
from hydrovault.codecs.samples import decode_frame, encode_frame
from hydrovault.errors import DamagedDataError, UnsuitableCodecError
from hydrovault.formats.base import AudioFormat, Layout, Piece, Samples, Source, Warn, audio_track
from hydrovault.formats.flac import inspection
from hydrovault.formats.flac.sections import sample_type_of
from hydrovault.formats.model import AudioTrack, Extent, FormatId, Track

_LENGTH_BYTES = 4


class Flac(AudioFormat):
    id = FormatId.FLAC

    def inspect(self, source: Source, warn: Warn) -> Layout | None:
        return inspection.inspect(source, warn)

    def pack(self, track: Track, piece: Piece, codec: CodecChoice) -> tuple[CodecId, bytes]:
        if codec.is_lossy:
            raise UnsuitableCodecError("FLAC frames can be rebuilt only from exact samples")
        samples, choices = _split(audio_track(track), piece.extent, piece.data)
        if choices is not None:
            codec_id, coded = encode_frame(samples, codec)
            payload = len(choices).to_bytes(_LENGTH_BYTES, "little") + choices + coded
            if codec_id is not CodecId.ZSTD and len(payload) < len(piece.data):
                return codec_id, payload
        return CodecId.ZSTD, plain.compress(piece.data)

    def unpack(
        self, track: Track, extent: Extent, codec: CodecId, payload: bytes | memoryview
    ) -> bytes:
        audio = audio_track(track)
        choices, _ = _fields(payload)
        samples = self.samples(audio, extent, codec, payload)
        return flac.join(choices, samples, _depth(audio, extent), extent.source_bytes)

    def samples_in(self, track: AudioTrack, extent: Extent, data: bytes | memoryview) -> Samples:
        samples, _ = _split(track, extent, data)
        return samples

    def samples(
        self, track: AudioTrack, extent: Extent, codec: CodecId, payload: bytes | memoryview
    ) -> Samples:
        _, coded = _fields(payload)
        shape = (extent.count, extent.channel_count)
        return decode_frame(codec, coded, track.signal.sample_type.dtype, shape)


def _split(
    track: AudioTrack, extent: Extent, data: bytes | memoryview
) -> tuple[Samples, bytes | None]:
    return flac.split(data, (extent.count, extent.channel_count), _depth(track, extent))


def _depth(track: AudioTrack, extent: Extent) -> int:
    if not 1 <= extent.marks <= 32 or sample_type_of(extent.marks) is not track.signal.sample_type:
        raise DamagedDataError("a frame of FLAC states a depth that is not its track's")
    return extent.marks


def _fields(payload: bytes | memoryview) -> tuple[memoryview, memoryview]:
    """The coded choices and the coded samples."""
    stop = _LENGTH_BYTES + int.from_bytes(payload[:_LENGTH_BYTES], "little")
    if stop > len(payload):
        raise DamagedDataError("a FLAC payload is cut short")
    return memoryview(payload)[_LENGTH_BYTES:stop], memoryview(payload)[stop:]
