"""Tells whether a file that no format has claimed looks like a recording, or holds some."""

import bz2
import io
import lzma
import re
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import zstandard

from hydrovault.formats.base import Source
from hydrovault.formats.gzip import peek
from hydrovault.formats.naming.suffixes import promised_format, unread_format

_HEAD_BYTES = 64 << 10
_MEMBER_HEAD_BYTES = 512
# A member of a tar file in a bucket can cost a request.
_MOST_TAR_MEMBERS = 200
_MOST_READ_BYTES = 8 << 20
_UNPACKED_BYTES = 1 << 20

_SIGNATURES = {
    "WAV": rb"(?:RIF[FX]|RF64)....WAVE",
    "AIFF": rb"FORM....AIF[FC]",
    "FLAC": rb"fLaC",
    "miniSEED": rb"\d{6}[DRQM][ \0][A-Z0-9 ]{12}(?:[\x07\x08]|.[\x07\x08])|MS\x03",
    "MP3": rb"ID3[\x02-\x04]\0",
    "Ogg": rb"OggS\0",
    "MPEG-4": rb"....ftyp(?:M4A |mp4|isom)",
    "WavPack": rb"wvpk",
    "Monkey's Audio": rb"MAC [\0-\xff][\x0e\x0f]",
    "Core Audio": rb"caff\0\x01",
    "Sun audio": rb"\.snd\0",
    "NIST SPHERE": rb"NIST_1A\n",
    "HDF5 or netCDF": rb"\x89HDF\r\n|CDF[\x01\x02\x05]",
    "TDMS": rb"TDSm",
    "SEG-Y": rb"\xc3[\x40\xf0]\xf1\x40|C[ 0]1 .{76}C[ 0]2 ",
    "EdgeTech JSF": rb"\x01\x16.{8}\0\0",
    "DIDSON or ARIS": rb"DDF[\x03-\x05]",
}
_PACKERS = {"xz": b"\xfd7zXZ\0", "bzip2": b"BZh", "zstd": b"\x28\xb5\x2f\xfd"}
_CLOSED = {"7z": b"7z\xbc\xaf\x27\x1c", "RAR": b"Rar!\x1a\x07"}

_KEPT = "it is stored whole, but cannot be searched by time"
_UNPACK = f"{_KEPT}; unpack it first, and archive what it holds"


def unread_warning(name: str, source: Source) -> str | None:
    """What to tell the owner of a file that is kept as plain bytes. It reads a few MiB at most."""
    head = source.read(0, _HEAD_BYTES)
    if name.startswith("._"):  # macOS keeps a file's attributes under its name.
        return None
    if bundle := _bundle_kind(head):
        return _bundle_warning(bundle, source)
    if is_bundle(content := peek(head, _HEAD_BYTES)):
        return f"this gzip file holds other files, which may be recordings; {_UNPACK}"
    head = content or head
    for packer, signature in _PACKERS.items():
        if head.startswith(signature):
            return _packed_warning(packer, name, source)
    if promise := promised_format(name):
        return (
            f"this file is {'not ' + promise if head else 'empty'}, whatever its name says; {_KEPT}"
        )
    if kind := head and _kind(name, head):
        return f"this looks like {kind}, which Hydrovault does not read; {_KEPT}"
    if _looks_like_samples(content or source.read(source.size // 2, _HEAD_BYTES)):
        return f"this looks like samples in a format that Hydrovault does not read; {_KEPT}"
    return None


def is_bundle(head: bytes) -> bool:
    """Whether a file that starts so holds other files."""
    return _bundle_kind(head) is not None


def _bundle_kind(head: bytes) -> str | None:
    if head[257:262] == b"ustar":
        return "tar"
    kinds = {"zip": b"PK\x03\x04", **_CLOSED}
    return next((kind for kind, signature in kinds.items() if head.startswith(signature)), None)


def _kind(name: str, head: bytes) -> str | None:
    signed = (kind for kind, start in _SIGNATURES.items() if re.match(start, head, re.DOTALL))
    name = re.sub(r"\.(?:gz|xz|bz2|zst)$", "", name.rpartition("/")[2], flags=re.IGNORECASE)
    return next(signed, None) or promised_format(name) or unread_format(name)


def _bundle_warning(kind: str, source: Source) -> str | None:
    """None only if every member was seen, and none is a recording or a bundle itself."""
    with suppress(_TooMuchError, tarfile.TarError, zipfile.BadZipFile, *_FAULTS_OF_HEADERS):
        if kind not in _CLOSED:
            for name, head in (_tar_members if kind == "tar" else _zip_members)(_File(source)):
                if _kind(name, head):
                    return f"this {kind} file holds recordings, such as {name[-80:]!r}; {_UNPACK}"
                if re.search(r"\.(?:tar(?:\.\w+)?|tgz|zip|7z|rar)$", name, re.IGNORECASE):
                    break
            else:
                return None
    return f"this {kind} file may hold recordings; {_UNPACK}"


def _tar_members(file: "_File") -> Iterator[tuple[str, bytes]]:
    with tarfile.open(fileobj=file, mode="r:") as tar:
        for number, member in enumerate(tar):
            if number >= _MOST_TAR_MEMBERS:
                raise _TooMuchError
            if member.isfile():
                size = min(member.size, _MEMBER_HEAD_BYTES)
                yield member.name, file.source.read(member.offset_data, size)


def _zip_members(file: "_File") -> Iterator[tuple[str, bytes]]:
    with zipfile.ZipFile(file) as bundle:
        return ((name, b"") for name in bundle.namelist())


def _packed_warning(packer: str, name: str, source: Source) -> str | None:
    packed, content = source.read(0, _UNPACKED_BYTES), b""
    with suppress(lzma.LZMAError, OSError, zstandard.ZstdError):
        if packer == "xz":
            content = lzma.LZMADecompressor(memlimit=80 << 20).decompress(packed, _HEAD_BYTES)
        elif packer == "bzip2":
            content = bz2.BZ2Decompressor().decompress(packed, _HEAD_BYTES)
        else:
            content = zstandard.ZstdDecompressor().stream_reader(packed).read(_HEAD_BYTES)
    if is_bundle(content):
        return f"this {packer} file holds other files, which may be recordings; {_UNPACK}"
    if _kind(name, content) or _looks_like_samples(content):
        return f"this {packer} file seems to hold a recording; {_UNPACK}"
    return None


def _looks_like_samples(data: bytes) -> bool:
    """In a row of measured numbers, one byte of each is noise and another hardly varies."""
    if len(data) < _HEAD_BYTES // 4:
        return False
    values = np.frombuffer(data, np.uint8)
    for width in 2, 3, 4, 8:
        bits = [_entropy_bits(values[place::width]) for place in range(width)]
        if max(bits) > 6.5 and max(bits) - min(bits) > 1.5:
            return True
    return False


def _entropy_bits(values: "np.ndarray[Any, Any]") -> float:
    shares = np.unique(values, return_counts=True)[1] / len(values)
    return float(-(shares * np.log2(shares)).sum())


class _TooMuchError(Exception):
    """A bundle's list of members is longer than a first look may read."""


# What tarfile and zipfile let through from malformed headers.
_FAULTS_OF_HEADERS = (ValueError, OverflowError, NotImplementedError, RecursionError)


class _File(io.RawIOBase):
    """A source as a file, of which only so much can be read."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self._position, self._left_bytes = 0, _MOST_READ_BYTES

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(0, offset + (0, self._position, self.source.size)[whence])
        return self._position

    def read(self, size: int = -1) -> bytes:
        rest = max(0, self.source.size - self._position)
        size = rest if size < 0 else min(size, rest)
        self._left_bytes -= size
        if self._left_bytes < 0:
            raise _TooMuchError
        self._position += size
        return self.source.read(self._position - size, size)
