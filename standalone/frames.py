"""Decodes one frame, and says where its data belongs, by format.md."""

import bz2
import lzma
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial

import numpy as np
import zstandard

from standalone import audio, deflate, flac, miniseed, papers, sonar, x3
from standalone.common import NewerError, Order, SampleType, Table, expect, stored
from standalone.container import Frame, Map

PLAIN, SAMPLES, DATAGRAMS, GZIP = KINDS = range(4)
ZSTD, AUDIO, SONAR, X3, DEFLATE, XZ, BZIP2 = 0, 1, 2, 3, 40, 60, 61

BYTE_CODECS: dict[int, Callable[[bytes], bytes]] = {
    ZSTD: zstandard.decompress,
    XZ: lzma.decompress,
    BZIP2: bz2.decompress,
}
SAMPLE_CODECS: dict[int, Callable[[bytes, SampleType, int, int], Table]] = {
    AUDIO: audio.decode_payload,
    X3: partial(papers.decode_payload, is_x3=True),
    **dict.fromkeys((4, 5, 6, 7), papers.decode_payload),
}
SONAR_CODECS = {SONAR, 16, 17, 18, 19, 20, 21}
CODECS = {*BYTE_CODECS, *SAMPLE_CODECS, *SONAR_CODECS, DEFLATE}

OTHER, WAV, AIFF, FLAC, X3A, SUD, GZIPPED, MINISEED = 0, 1, 6, 7, 8, 9, 10, 14
SONAR_FORMATS = {
    2: "kmall",
    3: "kongsberg-all",
    4: "simrad-raw",
    5: "hac",
    11: "gsf",
    12: "s7k",
    13: "xtf",
}
FORMATS = {OTHER, WAV, AIFF, FLAC, X3A, SUD, GZIPPED, MINISEED, *SONAR_FORMATS}
WIDTHS = {"uint8": 1, "int8": 1, "int16": 2, "int24": 3, "int32": 4, "float32": 4, "float64": 8}


def refuse_if_newer(frame: Frame, track: Map, format_id: int) -> None:
    for what, value, known in (
        ("file format", format_id, FORMATS),
        ("kind of frame", frame.kind, KINDS),
        ("codec", frame.codec, CODECS),
        ("type of track", track.get("type", "sonar"), {*WIDTHS, "sonar"}),
    ):
        if value not in known:
            raise NewerError(f"the {what} {value}")


def decode(frame: Frame, payload: bytes, track: Map, format_id: int) -> bytes:
    """Gives the frame's data."""
    order: Order = "big" if track.get("big_endian") else "little"
    if frame.codec in BYTE_CODECS:
        return BYTE_CODECS[frame.codec](payload)
    if frame.kind == DATAGRAMS:
        return sonar.decode(payload, SONAR_FORMATS[format_id], order)
    if format_id == FLAC:
        return decode_flac(frame, payload, track)
    if format_id == MINISEED:
        table, side, coded = miniseed.sections(payload)
        return table + miniseed.rebuild(side, decode_samples(frame, coded, track))
    if format_id in (X3A, SUD):
        return decode_chunks(frame, payload, track, format_id == SUD)
    samples = decode_samples(frame, payload, track)
    patterns = samples.view(f"<u{samples.itemsize}").ravel().tolist()
    return stored(patterns, WIDTHS[track["type"]], order)


def decode_samples(frame: Frame, payload: bytes, track: Map) -> Table:
    dtype = np.dtype(track["type"].replace("24", "32")).newbyteorder("<")
    return SAMPLE_CODECS[frame.codec](payload, dtype, frame.length, frame.channels)


def decode_chunks(frame: Frame, payload: bytes, track: Map, is_sud: bool) -> bytes:
    side, *sections = x3.sections(payload)
    groups = [
        decode_samples(frame._replace(channels=min(16, frame.channels - 16 * n)), section, track)
        for n, section in enumerate(sections)
    ]
    rate = round(Fraction(track["rate"], track.get("per", 1)))
    return x3.rebuild(side, np.hstack(groups), frame.marks, rate, is_sud)


def decode_flac(frame: Frame, payload: bytes, track: Map) -> bytes:
    end = 4 + int.from_bytes(payload[:4], "little")
    coded = decode_samples(frame, payload[end:], track).astype(np.int64)
    centred = coded - (128 if track["type"] == "uint8" else 0)
    samples = centred >> 8 * WIDTHS[track["type"]] - frame.marks
    return flac.rebuild(payload[4:end], samples, frame.marks)


def pack_again(frame: Frame, payload: bytes, content: bytes) -> bytes:
    """Gives a frame's bytes of a gzip file. `content` is what they unpack to, after its history."""
    if frame.codec == DEFLATE:
        return deflate.rebuild(payload, content, frame.marks, frame.size)
    return BYTE_CODECS[frame.codec](payload)


def places(
    frame: Frame, data: bytes, track: Map, format_id: int, before: Callable[[], bytes]
) -> Iterator[tuple[int, int, bytes]]:
    """Gives the frame's data in pieces, each with its member and its offset there.

    `before` reads what other frames have put into the frame's range so far.
    """
    if format_id == MINISEED and frame.marks & miniseed.SCATTERED:
        for offset, stretch in miniseed.scatter(data, frame.offset):
            yield frame.member, offset, stretch
    elif frame.kind == SAMPLES and track.get("columns"):
        table = np.frombuffer(data, f"V{WIDTHS[track['type']]}").reshape(
            frame.length, frame.channels
        )
        for member, column in enumerate(table.T, frame.first_channel):
            offset, count = track["columns"][member]
            expect(frame.first_sample + frame.length <= count, "a frame outlasts its channel")
            yield member, offset + frame.first_sample * table.itemsize, column.tobytes()
    elif frame.kind == SAMPLES and frame.channels < track["channels"]:
        sample, first = f"V{WIDTHS[track['type']]}", frame.first_channel
        table = np.frombuffer(before(), sample).reshape(frame.length, track["channels"]).copy()
        table[:, first : first + frame.channels] = np.frombuffer(data, sample).reshape(
            frame.length, -1
        )
        yield frame.member, frame.offset, table.tobytes()
    else:
        expect(len(data) == frame.size, "a frame decodes to the wrong length")
        yield frame.member, frame.offset, data
