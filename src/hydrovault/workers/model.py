"""What a job asks for: its operation, its options and its items."""

import math
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from hydrovault.archive import container
from hydrovault.archive.description import MAX_METADATA_BYTES
from hydrovault.archive.timeline import Span
from hydrovault.codecs.choice import CodecChoice
from hydrovault.errors import (
    InvalidRequestError,
)
from hydrovault.formats.naming.pattern import Pattern
from hydrovault.formats.naming.streams import check_stream_id
from hydrovault.formats.naming.zones import user_zone
from hydrovault.globs import Globs
from hydrovault.query.file_filter import FileFilter
from hydrovault.query.request import OpenRange
from hydrovault.query.timelines import StreamInfo
from hydrovault.stores import Entry, Location, open_store
from hydrovault.stores.keys import as_folder, folder_of, name_of
from hydrovault.times import parse_duration

# What a task holds of its sources at once. It bounds a worker's memory.
PART_BYTES = 16 << 20

# An item may be this much more than a worker's share before it is worth sharing out.
_UNEVENNESS = 1.25

MISSING = "it is missing"
"""How the problem starts of an item that ought to be in a listing, and is not."""

MAX_COPIES = 16

BAG_PAYLOAD = "data/"
"""The folder of a bag that holds the restored files."""


class Operation(StrEnum):
    """What a job does with each of its items."""

    COMPRESS = "compress"
    DECOMPRESS = "decompress"
    VERIFY = "verify"
    INDEX = "index"
    CHECK = "check"
    REPAIR = "repair"
    RM = "rm"
    RETIME = "retime"
    LINK = "link"
    LEVELS = "levels"

    @property
    def has_target(self) -> bool:
        return self.reads_sources or self is Operation.DECOMPRESS

    @property
    def reads_sources(self) -> bool:
        """Whether its items are users' files. Those of the others are archives."""
        return self.makes_archives or self is Operation.CHECK

    @property
    def makes_archives(self) -> bool:
        """Whether it makes `.hva` objects from users' files. A link is one too."""
        return self in (Operation.COMPRESS, Operation.LINK)

    @property
    def seeks_losses(self) -> bool:
        """Whether its items include the archives that ought to be there, and are not."""
        return self in (Operation.VERIFY, Operation.INDEX, Operation.REPAIR, Operation.RM)

    @property
    def skip_basis(self) -> str | None:
        """What was and was not compared for a skipped item, which must not pass for a proof."""
        return _SKIP_BASES.get(self)


# Release 1.0 let `verify` and `index` be given a stream, which they ignore.
_FOR_ALL_STREAMS = (Operation.CHECK, Operation.REPAIR, Operation.RM)

_SKIP_BASES = {
    Operation.COMPRESS: (
        "A skipped file was matched to its archive by size and by time or ETag, and hashed only if "
        "those differed. Its archive was not decoded. Run check before deleting a source."
    ),
    Operation.LINK: (
        "A skipped file was matched to its link or archive by size and by time or ETag, and hashed "
        "only if those differed. Run verify to prove that it is unchanged."
    ),
    Operation.DECOMPRESS: (
        "A skipped file has the SHA-256 that its archive records. That archive was not decoded. "
        "Run verify or check to prove it."
    ),
}


@dataclass(frozen=True)
class Options:
    """What a user may choose for a job."""

    codec: CodecChoice = field(default_factory=CodecChoice)
    stream: str | None = None
    timezone: str | None = None
    pattern: str | None = None
    metadata: Mapping[str, str] = field(default_factory=dict)
    overwrite: bool = False
    salvage: bool = False
    dry_run: bool = False
    missing_only: bool = False
    include: Sequence[str] = ()
    exclude: Sequence[str] = ()
    min_age: str | float | None = None
    start: str | None = None
    end: str | None = None
    channels: Sequence[int] = ()
    bag: bool = False

    @property
    def min_age_ns(self) -> int:
        age = self.min_age or 0
        return parse_duration(age if isinstance(age, str) else f"{age:f}", "the minimum age")

    def file_filter(self) -> FileFilter:
        """Makes a new filter, whose patterns have matched nothing yet."""
        globs = Globs(self.include, self.exclude)
        return FileFilter(globs, self.stream, OpenRange.parse(self.start, self.end))

    def __post_init__(self) -> None:
        self.file_filter()
        if self.min_age is not None:
            _ = self.min_age_ns
        if self.stream is not None:
            check_stream_id(self.stream)
        if self.timezone is not None:
            user_zone(self.timezone)
        if self.pattern is not None:
            Pattern.compile(self.pattern)
        text = "".join([*self.metadata, *self.metadata.values(), self.pattern or ""])
        try:
            too_long = len(text.encode()) + 8 * len(self.metadata) > MAX_METADATA_BYTES
        except UnicodeEncodeError:
            raise InvalidRequestError(
                "the metadata or pattern is not text; give it as UTF-8"
            ) from None
        if too_long:
            raise InvalidRequestError(
                f"the metadata is over {MAX_METADATA_BYTES} bytes; archive long text as a file"
            )


@dataclass(frozen=True)
class Job:
    """An operation with its places and options: all that a worker needs besides an item."""

    operation: Operation
    source: Location
    target: Location | None = None
    options: Options = field(default_factory=Options)
    part_bytes: int = PART_BYTES
    share_bytes: int = 0
    """One worker's share of what is left of the job."""
    id: str = field(default_factory=secrets.token_hex, compare=False, repr=False)
    """The same in all of a job's tasks, so that a worker can keep what it learns for the next."""
    copies: tuple[Location, ...] = ()
    """For a repair: other places that hold the source's archives."""

    def __post_init__(self) -> None:
        if self.operation.has_target != (self.target is not None):
            remedy = "give one" if self.operation.has_target else "leave it out"
            verb = "needs a" if self.operation.has_target else "takes no"
            raise InvalidRequestError(f"a {self.operation} job {verb} target; {remedy}")
        if self.writes and self.destination.store.read_only:
            raise InvalidRequestError(
                f"the store of {self.destination} is read-only; choose another"
            )
        if self.copies and self.operation is not Operation.REPAIR:
            raise InvalidRequestError("only a repair job takes copies; leave them out")
        if len(self.copies) > MAX_COPIES:
            raise InvalidRequestError(f"a repair takes at most {MAX_COPIES} copies; name fewer")
        if self.options.missing_only and self.operation not in (Operation.RM, Operation.LEVELS):
            raise InvalidRequestError("only rm and levels have missing_only; leave that option out")
        if self.options.missing_only and self.options.overwrite:
            raise InvalidRequestError(
                "a job cannot both take only what is missing and overwrite; leave one of them out"
            )
        self._check_options()

    def _check_options(self) -> None:
        """Refuses an option that would be ignored, where the job would then do more than asked."""
        options, operation = self.options, self.operation
        restores = operation is Operation.DECOMPRESS
        takes_in = operation.reads_sources and operation is not Operation.CHECK
        has_times = options.start is not None or options.end is not None
        rules = {
            "dry run": (options.dry_run, takes_in or restores or operation is Operation.RETIME),
            "include or exclude": (options.include or options.exclude, operation.has_target),
            "minimum age": (options.min_age is not None, takes_in),
            "codec": (options.codec != CodecChoice(), operation is not Operation.LINK),
            "start or end": (has_times, restores or operation is Operation.LEVELS),
            "choice of channels": (options.channels, operation is Operation.LEVELS),
            "choice of stream": (options.stream is not None, operation not in _FOR_ALL_STREAMS),
            "bag": (options.bag, restores),
        }
        for name, (is_given, applies) in rules.items():
            if is_given and not applies:
                raise InvalidRequestError(f"{operation} has no {name}; leave that out")

    @property
    def chooses_by_time(self) -> bool:
        return self.operation is Operation.DECOMPRESS and self.options.file_filter().needs_times

    @property
    def chooses(self) -> bool:
        """Whether it may leave out some of the files at its source."""
        options = self.options
        return bool(options.include or options.exclude or options.min_age) or self.chooses_by_time

    @property
    def writes(self) -> bool:
        only_reads = self.operation in (Operation.VERIFY, Operation.INDEX, Operation.CHECK)
        return not (only_reads or self.options.dry_run)

    @property
    def writes_archives(self) -> bool:
        return self.operation.makes_archives and not self.options.dry_run

    @property
    def writes_manifest(self) -> bool:
        return self.writes_archives and self.operation is not Operation.LINK

    @property
    def writes_bag(self) -> bool:
        return self.options.bag and self.writes

    @property
    def destination(self) -> Location:
        """Where the job writes, or else where it reads."""
        return self.target or self.source

    @property
    def is_remote(self) -> bool:
        """Whether it waits for a store, so that it should have much under way at once."""
        places = (self.source, self.destination, *self.copies)
        return any(open_store(each.store).is_remote for each in places)

    def is_large(self, size: int) -> bool:
        return size > 2 * self.part_bytes

    def workers_for(self, item: "Item") -> int:
        """How many must work on an item, if the others are not to wait for it at the end."""
        return max(1, math.ceil(item.size / (_UNEVENNESS * max(1, self.share_bytes))))

    def describe(self, key: str) -> str:
        """Names an item in a message. A stream's day is no object of the store."""
        return key if self.operation is Operation.LEVELS else self.source.store.describe(key)

    def target_key(self, relative_key: str) -> str:
        inner = BAG_PAYLOAD if self.options.bag else ""
        return as_folder(self.destination.prefix) + inner + relative_key

    def key_in(self, copy: Location, key: str) -> str:
        """Gives the key that one of the source's has in a copy: a folder, or one archive."""
        if key.startswith(folder := as_folder(self.source.prefix)):
            return as_folder(copy.prefix) + key.removeprefix(folder)
        if not copy.prefix.endswith(container.SUFFIX):
            return as_folder(copy.prefix) + name_of(key)
        _, suffix, rest = name_of(key).rpartition(container.SUFFIX)
        return copy.prefix + rest if suffix else folder_of(copy.prefix) + rest


@dataclass(frozen=True)
class StreamDay:
    """A UTC day of a stream, with its audio in the order of precedence."""

    number: int
    info: StreamInfo
    spans: tuple[Span, ...]


@dataclass(frozen=True)
class Item:
    """The work on one archive or, for sound levels, on one day of a stream."""

    source: Entry
    relative_key: str
    """The source's key below the job's folder, which it keeps in the target."""
    siblings: tuple[str, ...] = ()
    """For an array of mono files: all their names, in the order of their channels."""
    sibling_bytes: int = 0
    day: StreamDay | None = field(default=None, compare=False, repr=False)

    @property
    def is_missing(self) -> bool:
        return (self.source.problem or "").startswith(MISSING)

    @property
    def keys(self) -> list[str]:
        return [folder_of(self.source.key) + name for name in self.siblings] or [self.source.key]

    @property
    def size(self) -> int:
        return self.sibling_bytes or self.source.size
