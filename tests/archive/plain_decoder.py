"""A slow decoder of the archive file that follows docs/format.md, and shares no code with ours."""

import bz2
import hashlib
import lzma
import struct
from collections import namedtuple
from fractions import Fraction

import msgpack
import numpy as np
import zstandard
from xxhash import xxh3_64_intdigest as checksum

from tests.codecs import reference_decoder as audio
from tests.codecs.papers import plain_decoder as papers
from tests.formats.flac import reference_decoder as flac
from tests.formats.gzip import plain_decoder as deflate
from tests.formats.miniseed import plain_decoder as miniseed
from tests.formats.sonar import plain_decoder as sonar
from tests.formats.sonar.plain_models import MODELS
from tests.formats.x3 import plain_decoder as chunks

ROW = "BQIHHHHHQIqqBIQ"
Frame = namedtuple(
    "Frame",
    "kind offset size member track marks first_channel channels first_sample count"
    " earliest latest codec payload_bytes checksum",
)
HEADER_BYTES = 72
ZSTD, AUDIO, SONAR, X3 = 0, 1, 2, 3
XZ, BZIP2 = 60, 61
SAMPLES, DATAGRAMS, GZIP = 1, 2, 3
FLAC, X3A, SUD = 7, 8, 9
SONAR_FORMATS = {
    2: "kmall",
    3: "kongsberg-all",
    4: "simrad-raw",
    5: "hac",
    11: "gsf",
    12: "s7k",
    13: "xtf",
}
MINISEED = 14
WIDTHS = {"uint8": 1, "int8": 1, "int16": 2, "int24": 3, "int32": 4, "float32": 4, "float64": 8}


def restore(archive, find_frames):
    """Each member's bytes, by its name."""
    description, frames = find_frames(archive)
    members = description["members"]
    contents = [member.get("content", member) for member in members]
    files = [bytearray(content["size"]) for content in contents]
    for frame, payload in frames:
        assert checksum(payload) == frame.checksum
        if frame.kind != GZIP:
            track = description["tracks"][frame.track] if frame.kind else {}
            data = decode(frame, payload, track, contents[0]["format"])
            if contents[0]["format"] == MINISEED and frame.marks & miniseed.SCATTERED:
                miniseed.scatter(data, frame.offset, files[frame.member])
            else:
                place(frame, data, track, files)
    if "content" in members[0]:
        files = [b"".join(pack_again(*each, files[0]) for each in frames if each[0].kind == GZIP)]
    for member, file in zip(members, files, strict=True):
        assert "lossy" in member or hashlib.sha256(file).digest() == member["sha256"]
    return {member["name"]: bytes(file) for member, file in zip(members, files, strict=True)}


def pack_again(frame, payload, content):
    if frame.codec == ZSTD:
        return zstandard.decompress(payload)
    needed = content[frame.first_sample - frame.marks : frame.first_sample + frame.count]
    return deflate.rebuild(payload, bytes(needed), frame.marks, frame.size)


def read_block(archive, at, key):
    """Its number, its body and where it ends, or None if no sound block is there."""
    found, number, size = struct.unpack("<4sII", archive[at : at + 12].ljust(12))
    end = at + 12 + size
    if found != key or archive[end : end + 8] != struct.pack("<Q", checksum(archive[at:end])):
        return None
    return number, archive[at + 12 : end], end + 8


def read_description(archive, at):
    version, body, end = read_block(archive, at, b"\x89HVA")
    assert version == 1
    return msgpack.unpackb(body), end


def by_index(archive):
    second, size, key = struct.unpack("<QQ4s", archive[-20:])
    assert (size, key) == (len(archive), b"\x89HVT")
    description, end = read_description(archive, second)
    count, body, _ = read_block(archive, end, b"\x89HVI")
    transposed = zstandard.decompress(body) if count else b""
    unsigned = ROW.upper()
    moduli = [256 ** struct.calcsize(f"<{code}") for code in unsigned]
    fields, at, frames = [0] * len(ROW), end - second, []
    for row in range(count):
        steps = struct.unpack(f"<{unsigned}", transposed[row::count])
        fields = [(a + b) % modulus for a, b, modulus in zip(fields, steps, moduli, strict=True)]
        frame = Frame(*struct.unpack(f"<{ROW}", struct.pack(f"<{unsigned}", *fields)))
        at += HEADER_BYTES + frame.payload_bytes
        frames.append((frame, archive[at - frame.payload_bytes : at]))
    assert at == second
    return description, frames


def by_scanning(archive):
    description, at = read_description(archive, 0)
    frames = []
    while (at := archive.find(b"\x89HVF", at)) >= 0:
        header = archive[at : at + HEADER_BYTES]
        if header[68:] != struct.pack("<Q", checksum(header[:68], description["id"]))[:4]:
            at += 1
            continue
        frame = Frame(*struct.unpack(f"<{ROW}", header[4:68]))
        at += HEADER_BYTES + frame.payload_bytes
        frames.append((frame, archive[at - frame.payload_bytes : at]))
    return description, frames


def decode(frame, payload, track, format_id):
    """The frame's data."""
    order = "big" if track.get("big_endian") else "little"
    if frame.codec == ZSTD:
        return zstandard.decompress(payload)
    if frame.codec in (XZ, BZIP2):
        return (lzma if frame.codec == XZ else bz2).decompress(payload)
    if frame.kind == DATAGRAMS:
        return sonar.decode(payload, SONAR_FORMATS[format_id], order, MODELS)
    if format_id == FLAC:
        return decode_flac(frame, payload, track)
    if format_id == MINISEED:
        table, side, coded = miniseed.sections(payload)
        return table + miniseed.rebuild(side, decode_samples(frame, coded, track))
    if format_id in (X3A, SUD):
        return decode_chunks(frame, payload, track, format_id == SUD)
    samples = decode_samples(frame, payload, track)
    patterns = samples.view(f"<u{samples.itemsize}").ravel().tolist()
    width = WIDTHS[track["type"]]
    return b"".join((pattern % 256**width).to_bytes(width, order) for pattern in patterns)


def decode_samples(frame, payload, track):
    dtype = np.dtype(track["type"].replace("24", "32")).newbyteorder("<")
    arguments = payload, dtype, frame.count, frame.channels
    if frame.codec == AUDIO:
        return audio.decode_payload(*arguments)
    return papers.decode_payload(*arguments, is_x3=frame.codec == X3)


def decode_chunks(frame, payload, track, is_sud):
    side, *sections = chunks.sections(payload)
    groups = [
        decode_samples(frame._replace(channels=min(16, frame.channels - 16 * n)), section, track)
        for n, section in enumerate(sections)
    ]
    rate = round(Fraction(track["rate"], track.get("per", 1)))
    return chunks.rebuild(side, np.hstack(groups), frame.marks, rate, is_sud)


def decode_flac(frame, payload, track):
    end = 4 + int.from_bytes(payload[:4], "little")
    stored = decode_samples(frame, payload[end:], track).astype(np.int64)
    centred = stored - (128 if track["type"] == "uint8" else 0)
    samples = centred >> 8 * WIDTHS[track["type"]] - frame.marks
    return flac.rebuild(payload[4:end], samples, frame.marks)


def place(frame, data, track, files):
    if frame.kind == SAMPLES and "columns" in track:
        width = WIDTHS[track["type"]]
        for column in range(frame.channels):
            member = frame.first_channel + column
            offset, count = track["columns"][member]
            assert frame.first_sample + frame.count <= count
            for row in range(frame.count):
                at = offset + (frame.first_sample + row) * width
                start = (row * frame.channels + column) * width
                files[member][at : at + width] = data[start : start + width]
    elif frame.kind == SAMPLES and frame.channels < track["channels"]:
        width = WIDTHS[track["type"]]
        size = frame.channels * width
        for row in range(frame.count):
            at = frame.offset + (row * track["channels"] + frame.first_channel) * width
            files[frame.member][at : at + size] = data[row * size : (row + 1) * size]
    else:
        assert len(data) == frame.size
        files[frame.member][frame.offset : frame.offset + frame.size] = data
