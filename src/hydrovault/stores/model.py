"""What a store says of its objects and uploads. All of it can be pickled."""

from dataclasses import dataclass, field

Bytes = bytes | bytearray | memoryview

AGE_MAGIC = b"age-encryption.org/v1\n"


@dataclass(frozen=True)
class Entry:
    """An object as it was when it was looked at."""

    key: str
    size: int = 0
    mtime_ns: int | None = None
    etag: str | None = None
    problem: str | None = None
    """Why something that a listing met cannot be read."""
    is_cold: bool = field(default=False, compare=False)
    """Whether it is in a class, such as Glacier, from which it must be restored to be read."""


@dataclass(frozen=True)
class Upload:
    """An object that is being written in parts, by any number of processes."""

    key: str
    id: str


@dataclass(frozen=True)
class Receipt:
    """The proof that one part of an upload has arrived."""

    number: int
    size: int
    token: str
    """The store's name for these very bytes, as a part may be sent more than once."""
