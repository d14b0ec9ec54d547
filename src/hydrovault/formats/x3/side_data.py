"""All that it takes, beside the samples, to rebuild a frame's chunks byte for byte.

X3 leaves its encoder no choice but three thresholds, so little is needed. Each column holds what
is left after the obvious prediction, which in an intact file is nothing or the clock's jitter.
"""

import struct
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs import plain
from hydrovault.codecs.papers import x3
from hydrovault.codecs.papers.settings import X3_PRESETS, Three, X3Settings
from hydrovault.errors import DamagedDataError
from hydrovault.formats.model import Extent
from hydrovault.formats.x3.chunks import HEADER_BYTES, Container
from hydrovault.formats.x3.frame import FrameAudio

Column = NDArray[np.uint32]

# stream, three thresholds, audio chunks, escapes, bytes kept as they are
_HEADER = struct.Struct("<H3HIII")
_CHUNK = np.dtype(
    [
        ("other_bytes", "<u4"),  # of other streams' chunks, just before this one
        ("kept_bytes", "<u2"),  # of its payload, if coding the samples gives another
        ("count", "<u2"),
        ("seconds_step", "<u4"),
        ("micros_error", "<u4"),
        ("crc_error", "<u2"),
        ("header_crc_error", "<u2"),
    ]
)
_ESCAPE = np.dtype([("row_step", "<u4"), ("length", "u1")])
# Chunks are seldom later or earlier than this, so the high bytes of the error stay zero.
_MICROS_BIAS = 0x8080


@dataclass(frozen=True)
class SideData:
    """What rebuilds a frame's chunks from their samples."""

    stream: int
    thresholds: Three
    chunks: NDArray[np.void]
    escapes: NDArray[np.void]
    kept: bytes
    """The other streams' chunks, and the payloads that do not rebuild, in file order."""

    @property
    def keeps_audio(self) -> bool:
        return bool(self.chunks["kept_bytes"].any())

    def to_bytes(self) -> bytes:
        sizes = (len(self.chunks), len(self.escapes), len(self.kept))
        body = _planes(self.chunks) + _planes(self.escapes) + self.kept
        return _HEADER.pack(self.stream, *self.thresholds, *sizes) + plain.compress(body)

    @staticmethod
    def from_bytes(data: memoryview, extent: Extent) -> "SideData":
        if len(data) < _HEADER.size:
            raise _damaged()
        stream, first, second, third, chunks, escapes, kept = _HEADER.unpack_from(data)
        if chunks * HEADER_BYTES + kept > extent.source_bytes or escapes > extent.count:
            raise _damaged()
        chunks_stop = chunks * _CHUNK.itemsize
        escapes_stop = chunks_stop + escapes * _ESCAPE.itemsize
        body = plain.decompress(data[_HEADER.size :], escapes_stop + kept)
        return SideData(
            stream,
            (first, second, third),
            _rows(body[:chunks_stop], _CHUNK),
            _rows(body[chunks_stop:escapes_stop], _ESCAPE),
            body[escapes_stop:],
        )


def describe(
    container: Container, audio: FrameAudio, settings: X3Settings, rate_hz: Fraction
) -> SideData:
    chunks, headers = audio.chunks, audio.chunks.headers
    thresholds, differs = _best_thresholds(audio, settings)
    previous_stops = np.concatenate([[0], chunks.stops[:-1]])
    seconds_steps = _steps(headers["seconds"])
    micros_steps = _expected_micros_steps(chunks.counts, seconds_steps, rate_hz)

    table = np.zeros(len(chunks), _CHUNK)
    table["other_bytes"] = chunks.offsets - previous_stops
    table["kept_bytes"] = chunks.sizes * differs
    table["count"] = chunks.counts
    table["seconds_step"] = seconds_steps
    table["micros_error"] = _steps(headers["micros"]) - micros_steps
    table["crc_error"] = headers["crc"] ^ x3.crc16(audio.data, chunks.payload_starts, chunks.sizes)
    table["header_crc_error"] = headers["header_crc"] ^ container.header_crcs(headers)

    rows = np.flatnonzero(audio.decoded.escapes)
    escapes = np.zeros(len(rows), _ESCAPE)
    escapes["row_step"], escapes["length"] = _steps(rows), audio.decoded.escapes[rows]

    kept = []
    for place in np.flatnonzero(table["other_bytes"] | table["kept_bytes"]):
        kept.append(audio.data[previous_stops[place] : chunks.offsets[place]])
        start = chunks.payload_starts[place]
        kept.append(audio.data[start : start + table["kept_bytes"][place]])
    return SideData(int(headers["stream"][0]), thresholds, table, escapes, b"".join(kept))


def rebuild(
    container: Container, side: SideData, samples: x3.Ints, settings: X3Settings, rate_hz: Fraction
) -> bytes:
    """The frame's bytes, in the order in which they are read."""
    table = side.chunks
    counts, escape_rows = table["count"], np.cumsum(side.escapes["row_step"], dtype=np.int64)
    kept_bytes = table["other_bytes"].sum(dtype=np.int64) + table["kept_bytes"].sum(dtype=np.int64)
    if (
        not counts.all()
        or counts.sum() != len(samples)
        or kept_bytes != len(side.kept)
        or (escape_rows >= len(samples)).any()
        or np.greater(side.thresholds, settings.highest_thresholds).any()
        or side.stream > np.iinfo(container.header["stream"]).max
    ):
        raise _damaged()
    escapes = np.zeros(len(samples), np.uint8)
    escapes[escape_rows] = side.escapes["length"]
    others, payloads = _parts(side, _coded(samples, counts, escapes, settings, side.thresholds))

    sizes = np.array([len(payload) for payload in payloads])
    micros_steps = _expected_micros_steps(counts.astype(np.int64), table["seconds_step"], rate_hz)
    headers = container.new_headers(len(table), side.stream, samples.shape[1])
    headers["count"], headers["size"] = counts, sizes
    headers["seconds"] = np.cumsum(table["seconds_step"], dtype=np.uint32)
    headers["micros"] = np.cumsum(table["micros_error"] + micros_steps, dtype=np.uint32)
    crcs = x3.crc16(b"".join(payloads), np.cumsum(sizes) - sizes, sizes)
    headers["crc"] = crcs ^ table["crc_error"]
    headers["header_crc"] = container.header_crcs(headers) ^ table["header_crc_error"]
    each_header = headers.view(f"V{HEADER_BYTES}").tolist()
    return b"".join(map(b"".join, zip(others, each_header, payloads, strict=True)))


def _best_thresholds(audio: FrameAudio, settings: X3Settings) -> tuple[Three, NDArray[np.bool_]]:
    """The thresholds under which most chunks come out as they are, and the chunks that do not.

    The largest difference under each code gives them away, whatever the XML says, unless a
    damaged chunk has strayed. Then the known writers' are tried too.
    """
    chunks, decoded = audio.chunks, audio.decoded
    spans = zip(chunks.payload_starts.tolist(), chunks.stops.tolist(), strict=True)
    originals = [audio.data[start:stop] for start, stop in spans]
    seen = np.maximum.accumulate(decoded.peaks.max(axis=0)).tolist()
    trials = []
    for candidate in dict.fromkeys([tuple(seen), *(x.thresholds for x in X3_PRESETS.values())]):
        first, second, third = map(min, candidate, settings.highest_thresholds)
        thresholds = (first, second, third)
        coded = _coded(decoded.samples, chunks.counts, decoded.escapes, settings, thresholds)
        differs = np.array([a != b for a, b in zip(coded, originals, strict=True)])
        trials.append((thresholds, differs))
        if not differs.any():
            break
    return min(trials, key=lambda trial: trial[1].sum())


def _coded(
    samples: x3.Ints,
    counts: NDArray[np.integer],
    escapes: NDArray[np.uint8],
    settings: X3Settings,
    thresholds: Three,
) -> list[bytes]:
    settings = replace(settings, thresholds=thresholds)
    data, sizes = x3.encode_frames(samples, counts, settings, escapes=escapes)
    stops = np.cumsum(sizes).tolist()
    return [data[start:stop] for start, stop in zip([0, *stops], stops, strict=False)]


def _parts(side: SideData, payloads: list[bytes]) -> tuple[list[bytes], list[bytes]]:
    """What comes before each audio chunk, and each one's payload."""
    others, position = [b""] * len(payloads), 0
    for place in np.flatnonzero(side.chunks["other_bytes"] | side.chunks["kept_bytes"]):
        middle = position + int(side.chunks["other_bytes"][place])
        others[place] = side.kept[position:middle]
        position = middle + int(side.chunks["kept_bytes"][place])
        payloads[place] = side.kept[middle:position] or payloads[place]
    return others, payloads


def _steps(values: NDArray[np.integer]) -> Column:
    """Differences that wrap, so that any values at all come back."""
    return np.diff(values.astype(np.int64), prepend=0).astype(np.uint32)


def _expected_micros_steps(
    counts: NDArray[np.int64], seconds_steps: Column, rate_hz: Fraction
) -> Column:
    whole_hz = max(1, min(round(rate_hz), 2**32))
    durations_us = np.concatenate([[0], counts[:-1]]) * 1_000_000 // whole_hz
    steps = durations_us - 1_000_000 * seconds_steps.astype(np.int64) - _MICROS_BIAS
    return np.asarray(steps.astype(np.uint32))


def _planes(table: NDArray[np.void]) -> bytes:
    """The first byte of every row, then the second, and so on: like bytes compress together."""
    return table.view(np.uint8).reshape(-1, table.itemsize).T.tobytes()


def _rows(planes: bytes, dtype: np.dtype[np.void]) -> NDArray[np.void]:
    return np.frombuffer(
        np.frombuffer(planes, np.uint8).reshape(dtype.itemsize, -1).T.tobytes(), dtype
    )


def _damaged() -> DamagedDataError:
    return DamagedDataError("the side data of a frame of X3 chunks does not fit it")
