"""One inventory: a file of records of archives and side files. format.md has the layout."""

import hashlib
import re
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from os import fsdecode, fsencode

import msgpack

from hydrovault.archive import container
from hydrovault.archive.description import Description
from hydrovault.archive.frames import checksum
from hydrovault.archive.reader import ArchiveRef
from hydrovault.archive.records import Record, pack_description, unpack_description, without_blanks
from hydrovault.codecs import plain
from hydrovault.errors import DamagedDataError, InvalidRequestError, NewerVersionError
from hydrovault.stores import Entry
from hydrovault.stores.keys import check_key, name_of
from hydrovault.times import SECOND_NS

PREFIX = "inventory-"
MAX_BYTES = 64 << 20
"""Of an inventory's records, before they are compressed."""

_NAME = re.compile(r"inventory-\d{8}T\d{9}Z-([0-9a-f]{16})\.hvi")
_MAGIC = b"\x89HVN"
_VERSION = 1
_NATURAL = range(2**63)
_CHECKSUMS = range(2**64)


@dataclass(frozen=True, slots=True)
class ObjectRecord:
    """What an archive or a side file was at one moment, or that it was removed on purpose."""

    key: str
    content: bytes = b""
    """An archive's packed description, without any correction, or all of a side file."""
    size: int = 0
    version: str | None = None
    """As `version_of` gave it. While a listing shows the same, the object need not be read."""
    tail_offset: int | None = None
    is_removed: bool = False
    recorded_ns: int = field(default_factory=time.time_ns)

    @classmethod
    def of_archive(cls, ref: ArchiveRef, description: Description, entry: Entry) -> "ObjectRecord":
        version = version_of(entry) if entry.size == ref.size else None
        return cls(ref.key, pack_description(description), ref.size, version, ref.tail_offset)

    @classmethod
    def of_side_file(cls, entry: Entry, content: bytes) -> "ObjectRecord":
        return cls(entry.key, content, len(content), version_of(entry))

    @property
    def is_archive(self) -> bool:
        return self.key.endswith(container.SUFFIX)

    @property
    def description(self) -> Description:
        return unpack_description(self.content)

    def shows(self, entry: Entry) -> bool:
        """Says whether a listed object is, by its size and version, the one that was recorded."""
        is_known = self.version is not None and not (self.is_removed or entry.problem)
        return is_known and (self.size, self.version) == (entry.size, version_of(entry))


@dataclass(frozen=True)
class Head:
    """The front of an inventory, which tells a reader whether it needs the rest."""

    first: str
    last: str
    count: int
    replaces: tuple[str, ...]
    """The names of inventories in the same folder that add nothing to this one."""
    unpacked_bytes: int
    checksum: int
    stored_bytes: int


def version_of(entry: Entry) -> str | None:
    """Gives an object's ETag or, where it has none, its modification time."""
    return entry.etag or (None if entry.mtime_ns is None else str(entry.mtime_ns))


def is_inventory(key: str) -> bool:
    return bool(_NAME.fullmatch(name_of(key)))


def pack_records(records: Iterable[ObjectRecord]) -> bytes:
    return b"".join(msgpack.packb(_fields(record)) for record in records)


def unpack_records(packed: bytes, folder: str = "") -> Iterator[ObjectRecord]:
    """Reads records, and puts `folder` before their keys."""
    unpacker = msgpack.Unpacker(max_buffer_size=max(1, len(packed)))
    unpacker.feed(packed)
    try:
        for fields in map(Record, unpacker):
            check_key(key := fsdecode(fields.required("key", bytes)))
            yield ObjectRecord(
                folder + key,
                fields.optional("content", bytes) or b"",
                fields.optional("size", int, _NATURAL) or 0,
                fields.optional("version", str),
                fields.optional("tail", int, _NATURAL),
                fields.optional("removed", bool) or False,
                fields.required("time", int, _NATURAL),
            )
    except (ValueError, TypeError, InvalidRequestError, msgpack.UnpackException) as error:
        raise DamagedDataError(f"a record is not valid: {error}") from None


def pack_inventory(
    records: Iterable[ObjectRecord], folder: str, replaces: Sequence[str] = ()
) -> tuple[str, bytes]:
    """Gives the key and the bytes of an inventory in `folder`. No two records may share a key."""
    own = sorted(
        (replace(record, key=record.key.removeprefix(folder)) for record in records),
        key=lambda record: fsencode(record.key),
    )
    packed = pack_records(replace(each, content=b"") if each.is_removed else each for each in own)
    body = plain.compress(packed)
    fields = {
        "first": fsencode(own[0].key),
        "last": fsencode(own[-1].key),
        "count": len(own),
        "replaces": sorted(replaces),
        "size": len(packed),
        "checksum": checksum(body),
    }
    head = container.block(_MAGIC, _VERSION, msgpack.packb(without_blanks(fields)))
    seconds, rest_ns = divmod(max(each.recorded_ns for each in own), SECOND_NS)
    latest = f"{datetime.fromtimestamp(seconds, UTC):%Y%m%dT%H%M%S}{rest_ns // 10**6:03}Z"
    return f"{folder}{PREFIX}{latest}-{_hash(head)}.hvi", head + body


def head_bytes(start: bytes) -> int:
    return container.block_bytes(start, _MAGIC, "head")


def parse_head(key: str, data: bytes) -> Head:
    """Reads the head with which `data` starts, and checks it against the inventory's name."""
    block = data[: head_bytes(data)]
    version, body = container.open_block(block, _MAGIC, "head")
    if version != _VERSION:
        raise NewerVersionError(f"inventory version {version}")
    if not key.endswith(f"-{_hash(block)}.hvi"):
        raise DamagedDataError("it is not the inventory of that name")
    try:
        fields = Record(msgpack.unpackb(body))
    except (ValueError, TypeError, msgpack.UnpackException):
        raise DamagedDataError("the head is not MessagePack") from None
    return Head(
        fsdecode(fields.required("first", bytes)),
        fsdecode(fields.required("last", bytes)),
        fields.required("count", int, _NATURAL),
        fields.words("replaces"),
        fields.required("size", int, range(MAX_BYTES + 1)),
        fields.required("checksum", int, _CHECKSUMS),
        len(block),
    )


def parse_body(head: Head, body: bytes, folder: str) -> list[ObjectRecord]:
    if checksum(body) != head.checksum:
        raise DamagedDataError("its checksum fails")
    return list(unpack_records(plain.decompress(body, head.unpacked_bytes), folder))


def _fields(record: ObjectRecord) -> dict[str, object]:
    return without_blanks(
        {
            "key": fsencode(record.key),
            "time": record.recorded_ns,
            "removed": record.is_removed or None,
            "size": record.size or None,
            "version": record.version,
            "tail": record.tail_offset,
            "content": record.content or None,
        }
    )


def _hash(head: bytes) -> str:
    return hashlib.sha256(head).hexdigest()[:16]
