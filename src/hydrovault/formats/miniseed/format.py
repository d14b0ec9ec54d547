"""miniSEED as a format: the samples go to the user's codec, and the records are rebuilt."""

import re
import struct

from hydrovault.codecs import miniseed, plain
from hydrovault.codecs.choice import CodecChoice, CodecId
from hydrovault.codecs.samples import decode_frame, encode_frame
from hydrovault.errors import DamagedDataError, UnsuitableCodecError
from hydrovault.formats.base import AudioFormat, Layout, Piece, Samples, Source, Warn, audio_track
from hydrovault.formats.miniseed.channels import SAMPLE_TYPES
from hydrovault.formats.miniseed.survey import survey
from hydrovault.formats.model import MAX_FRAME_BYTES, AudioTrack, Extent, FormatId, Track
from hydrovault.formats.scattered import SCATTERED, Stretches

_HEAD_BYTES = 64 << 10
_VOLUME_HEADER = re.compile(rb"[0-9]{6}V 0[01][0-9]")
_SIZES = struct.Struct("<II")  # of the table of stretches, and of the side data


class MiniSeed(AudioFormat):
    """The format of miniSEED 2 and 3 files, and of SEED volumes."""

    id = FormatId.MINISEED
    may_scatter = True

    def inspect(self, source: Source, warn: Warn) -> Layout | None:
        head = source.read(0, _HEAD_BYTES)
        is_volume = bool(_VOLUME_HEADER.match(head))
        if is_volume or miniseed.is_header(head) or _starts_late(head):
            return survey(source, is_volume, warn)
        return None

    def pack(self, track: Track, piece: Piece, codec: CodecChoice) -> tuple[CodecId, bytes]:
        if codec.is_lossy:
            raise UnsuitableCodecError("miniSEED records are rebuilt from their exact samples")
        extent, dtype = piece.extent, _checked(track, piece.extent).signal.sample_type.dtype
        table, records = _table_and_records(extent, piece.data)
        samples, side = miniseed.split(records, dtype, extent.count)
        codec_id, coded = encode_frame(samples, codec)
        table = table and plain.compress(table)
        return codec_id, b"".join([_SIZES.pack(len(table), len(side)), table, side, coded])

    def unpack(
        self, track: Track, extent: Extent, codec: CodecId, payload: bytes | memoryview
    ) -> bytes | memoryview:
        packed_table, side, _ = _sections(payload)
        samples = self.samples(audio_track(track), extent, codec, payload)
        if not extent.marks & SCATTERED:
            return miniseed.join(side, samples, extent.source_bytes)
        table = plain.decompress_up_to(packed_table, MAX_FRAME_BYTES)
        return table + miniseed.join(side, samples, Stretches.of(table, extent.source_bytes).size)

    def samples_in(self, track: AudioTrack, extent: Extent, data: bytes | memoryview) -> Samples:
        dtype = _checked(track, extent).signal.sample_type.dtype
        return miniseed.samples_of(_table_and_records(extent, data)[1], dtype, extent.count)

    def samples(
        self, track: AudioTrack, extent: Extent, codec: CodecId, payload: bytes | memoryview
    ) -> Samples:
        dtype = _checked(track, extent).signal.sample_type.dtype
        return decode_frame(codec, _sections(payload)[2], dtype, (extent.count, 1))


def _starts_late(head: bytes) -> bool:
    """Whether records follow some other bytes, which are no bundle's header."""
    if len(miniseed.find_records(head, len(head))[0]) < 2:
        return False
    from hydrovault.formats.unread import is_bundle  # It loads the readers of tar and zip.

    return not is_bundle(head)


def _checked(track: Track, extent: Extent) -> AudioTrack:
    audio = audio_track(track)
    fits = extent.channel_count == audio.signal.channels == 1
    fits &= 0 < extent.count <= miniseed.MAX_RECORD_SAMPLES
    if not fits or audio.signal.sample_type not in SAMPLE_TYPES.values():
        raise DamagedDataError("a frame of miniSEED records states an impossible shape")
    return audio


def _table_and_records(
    extent: Extent, data: bytes | memoryview
) -> tuple[bytes | memoryview, bytes | memoryview]:
    if not extent.marks & SCATTERED:
        return b"", data
    stretches = Stretches.of(data, extent.source_bytes)
    return stretches.table, stretches.content


def _sections(payload: bytes | memoryview) -> tuple[memoryview, memoryview, memoryview]:
    """The table of stretches, the side data and the coded samples."""
    rest = memoryview(payload)[_SIZES.size :]
    table_bytes, side_bytes = _SIZES.unpack_from(payload) if rest else (1, 0)
    if (end := table_bytes + side_bytes) > len(rest):
        raise DamagedDataError("a miniSEED payload is cut short")
    return rest[:table_bytes], rest[table_bytes:end], rest[end:]
