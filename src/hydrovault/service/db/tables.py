"""The database's tables. A change here needs a migration."""

import hashlib
from os import fsdecode, fsencode
from typing import Any, ClassVar

from sqlalchemy import (
    JSON,
    BigInteger,
    Dialect,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Text,
    TypeDecorator,
    exists,
    false,
    text,
    true,
)
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

# SQLite numbers rows by itself only for the type INTEGER, which is 64 bits there.
ROW_ID = BigInteger().with_variant(Integer(), "sqlite")


class Key(TypeDecorator[str]):
    """A key or a file's name. Kept as bytes, since old disks hold names that are not UTF-8."""

    impl = LargeBinary
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> bytes | None:
        return None if value is None else fsencode(value)

    def process_result_value(self, value: bytes | None, dialect: Dialect) -> str | None:
        return None if value is None else fsdecode(value)


class Table(DeclarativeBase):
    """The base of the catalog's tables. Constraints have fixed names, for migrations."""

    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_name)s",
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        }
    )
    type_annotation_map: ClassVar = {
        int: BigInteger,
        str: Text,
        dict[str, Any]: JSON,
        list[str]: JSON,
        list[Any]: JSON,
    }


class JobRow(Table):
    """A job: its request, its state, and sums over its items."""

    __tablename__ = "jobs"

    number: Mapped[int] = mapped_column(ROW_ID, primary_key=True)
    id: Mapped[str] = mapped_column(unique=True)
    idempotency_key: Mapped[str | None] = mapped_column(unique=True)
    request: Mapped[dict[str, Any]]
    status: Mapped[str] = mapped_column(index=True)
    error: Mapped[str | None]
    created_ns: Mapped[int]
    started_ns: Mapped[int | None]
    # What was done before the latest start, which must not count towards the rate.
    settled_at_start_bytes: Mapped[int] = mapped_column(default=0)
    finished_ns: Mapped[int | None]
    listed_through: Mapped[str] = mapped_column(Key, default="")
    is_listed: Mapped[bool] = mapped_column(default=False)
    # The part of the workers that it may take, from 0 to 1. Null for no limit.
    worker_share: Mapped[float | None] = mapped_column(Double)
    manifest_key: Mapped[str | None] = mapped_column(Key)
    # The missing archives that it dropped from the catalog.
    dropped: Mapped[int] = mapped_column(server_default="0")
    # The files that its options left out.
    left_out: Mapped[int] = mapped_column(server_default="0")
    # Whether it was cancelled, and the inventory has yet to learn what it had done by then.
    is_unrecorded: Mapped[bool] = mapped_column(server_default=false())
    # Sums over the job's items, changed in the same transaction as they are.
    total: Mapped[int] = mapped_column(default=0)
    successful: Mapped[int] = mapped_column(default=0)
    skipped: Mapped[int] = mapped_column(default=0)
    failed: Mapped[int] = mapped_column(default=0)
    total_bytes: Mapped[int] = mapped_column(default=0)
    settled_bytes: Mapped[int] = mapped_column(default=0)
    bytes_in: Mapped[int] = mapped_column(default=0)
    bytes_out: Mapped[int] = mapped_column(default=0)
    # The items with a warning of each kind.
    warned_items: Mapped[dict[str, Any]] = mapped_column(server_default="{}")
    # Those of no single item, each as its kind and its text.
    warnings: Mapped[list[Any]] = mapped_column(server_default="[]")


class ItemRow(Table):
    """One item of a job, with its result once it has one."""

    __tablename__ = "items"
    __table_args__ = (Index(None, "job", "id"), Index(None, "job", "status", "id"))

    id: Mapped[int] = mapped_column(ROW_ID, primary_key=True)
    job: Mapped[str] = mapped_column(ForeignKey("jobs.id"))
    source_key: Mapped[str] = mapped_column(Key)
    relative_key: Mapped[str] = mapped_column(Key)
    siblings: Mapped[list[str]]
    size: Mapped[int]
    # As the listing had them, which saves a request for each file.
    mtime_ns: Mapped[int | None]
    etag: Mapped[str | None]
    problem: Mapped[str | None]
    status: Mapped[str]
    lease: Mapped[str | None] = mapped_column(index=True)
    # Set when a run ends badly, after which it may have left temporary objects behind.
    sweep_after_ns: Mapped[int | None] = mapped_column(index=True)
    # The runs that were cut short. Until the item has a result, `error` tells of the last.
    lost_attempts: Mapped[int] = mapped_column(server_default="0")
    target_key: Mapped[str | None] = mapped_column(Key)
    bytes_in: Mapped[int] = mapped_column(default=0)
    bytes_out: Mapped[int] = mapped_column(default=0)
    warnings: Mapped[list[str]] = mapped_column(default=list)
    # The kind of each warning, between spaces so that every database can search for one.
    warning_kinds: Mapped[str] = mapped_column(server_default="")
    damage: Mapped[list[str]] = mapped_column(default=list)
    error: Mapped[str | None]
    files: Mapped[list[Any]] = mapped_column(default=list)
    manifest_lines: Mapped[bytes] = mapped_column(default=b"")
    # Packed records that no inventory has yet.
    inventory: Mapped[bytes | None]


class LeaseRow(Table):
    """A batch in a dispatcher's hand. It counts only while some item has its token."""

    __tablename__ = "leases"

    token: Mapped[str] = mapped_column(primary_key=True)
    job: Mapped[str] = mapped_column(ForeignKey("jobs.id"))
    # These change every second. Without an index on them, PostgreSQL updates a row in place.
    ends_ns: Mapped[int]
    progress_bytes: Mapped[int] = mapped_column(default=0)


HOLDS_ITEMS = exists().where(ItemRow.lease == LeaseRow.token)


class ArchiveRow(Table):
    """An archive in a store."""

    __tablename__ = "archives"
    __table_args__ = (
        Index("ix_archives_totals", "store", "is_link", "file_count", "source_bytes", "size"),
        # With the nulls in it, SQLite would start from it to find those that are no copies.
        Index(None, "copy_of", sqlite_where=text("copy_of IS NOT NULL")),
    )

    id: Mapped[str] = mapped_column(primary_key=True)
    store: Mapped[str]
    key: Mapped[str] = mapped_column(Key)
    size: Mapped[int]
    archive_id: Mapped[str]
    tail_offset: Mapped[int | None]
    # The number and the size of its members.
    file_count: Mapped[int] = mapped_column(server_default="0")
    source_bytes: Mapped[int] = mapped_column(server_default="0")
    is_link: Mapped[bool] = mapped_column(server_default=false())
    # When the stream's settings that lie beside this archive were made.
    settings_ns: Mapped[int]
    # Tells them from another stream's. It stays when their file is lost, which is written again.
    settings_created_ns: Mapped[int] = mapped_column(server_default="0", index=True)
    settings_standing: Mapped[str] = mapped_column(server_default="none")
    filed_ns: Mapped[int]
    # The true start of its first span and end of its last. Null if it has no time.
    start_ns: Mapped[int | None]
    end_ns: Mapped[int | None]
    # The index job that brought it into the catalog, if one did. The public waits for its end.
    found_by: Mapped[str | None]

    # Its content with its key, and with its stream and start. A copy has either of them too.
    place_hash: Mapped[str | None] = mapped_column(index=True)
    time_hash: Mapped[str | None] = mapped_column(index=True)
    # Whether its time or stream was set by hand.
    is_moved: Mapped[bool] = mapped_column(server_default=false())
    # The archive in another store that is listed and served in its place.
    copy_of: Mapped[str | None]
    has_copies: Mapped[bool] = mapped_column(server_default=false())

    # When `verify` last passed it, and last either passed it or found it damaged or gone.
    verified_ns: Mapped[int | None]
    checked_ns: Mapped[int] = mapped_column(server_default="0", index=True)
    is_damaged: Mapped[bool] = mapped_column(server_default=false(), index=True)
    scheduled_ns: Mapped[int] = mapped_column(server_default="0")
    # Those of the job that wrote it. Null if there were none.
    warnings: Mapped[list[str] | None] = mapped_column(JSON(none_as_null=True))


def row_id(store: str | None, key: str, member: int | None = None) -> str:
    """An archive's id, or a file's. It is the same in a rebuilt catalog, so links keep working."""
    suffix = "" if member is None else f"\0{member}"
    return hashlib.sha256(fsencode(f"{store}\0{key}{suffix}")).hexdigest()[:32]


class ShareRow(Table):
    """One stream of an archive that has several, with the columns of `ArchiveRow` that differ."""

    __tablename__ = "shares"

    archive: Mapped[str] = mapped_column(ForeignKey("archives.id"), primary_key=True)
    stream: Mapped[str] = mapped_column(primary_key=True, index=True)
    settings_ns: Mapped[int]
    settings_created_ns: Mapped[int] = mapped_column(index=True)
    settings_standing: Mapped[str]


class FileRow(Table):
    """A source, as one member of an archive."""

    __tablename__ = "files"
    __table_args__ = (Index(None, "stream", "position"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    # Sorts files by their archives' keys, and then by member.
    position: Mapped[bytes] = mapped_column(index=True)
    archive: Mapped[str] = mapped_column(ForeignKey("archives.id"), index=True)
    member: Mapped[int]
    stream: Mapped[str | None]
    facts: Mapped[dict[str, Any]]
    # As `search.file_text` gives it.
    search_text: Mapped[str] = mapped_column(server_default="")


class StreamRow(Table):
    """A stream: its settings, and what follows from all of its archives."""

    __tablename__ = "streams"

    id: Mapped[str] = mapped_column(primary_key=True)
    # Bounds how early a span can start and still reach into a range.
    longest_span_ns: Mapped[int] = mapped_column(default=0)
    # Each lane of its coverage, with its first and last time. Null while it has no data.
    lanes: Mapped[list[Any] | None] = mapped_column(JSON(none_as_null=True))
    # For how long any lane has data.
    data_ns: Mapped[int] = mapped_column(server_default="0")
    settings: Mapped[dict[str, Any] | None]
    # While a change of its clock is applied: the recorded time from which spans are yet to move.
    retime_from_ns: Mapped[int | None] = mapped_column(index=True)
    # Whether every archive has the settings beside it.
    is_replicated: Mapped[bool] = mapped_column("is_spread", default=True, index=True)
    # Who may see it: by its settings, and by the claims of archives that were moved into it.
    is_private: Mapped[bool | None]
    embargo_days: Mapped[float | None]
    claims: Mapped[dict[str, Any] | None] = mapped_column(JSON(none_as_null=True))
    # As for an archive.
    found_by: Mapped[str | None]
    # Whether the settings are surely its own. Others are used, but copied to no archive.
    owns_settings: Mapped[bool] = mapped_column(server_default=true())
    # False from a change of its archives until its settings are decided from all of them.
    is_settled: Mapped[bool] = mapped_column(server_default=true(), index=True)
    # What all of its files state alike. After it has lost files they may agree on more.
    file_metadata: Mapped[dict[str, Any] | None] = mapped_column(JSON(none_as_null=True))
    has_lost_files: Mapped[bool] = mapped_column(server_default=false(), index=True)


class SettingsRow(Table):
    """A version of some stream's settings that was found beside an archive."""

    __tablename__ = "settings_versions"

    created_ns: Mapped[int] = mapped_column(primary_key=True)
    updated_ns: Mapped[int] = mapped_column(primary_key=True)
    fields: Mapped[dict[str, Any]]


class SpanRow(Table):
    """A run of a track without a gap, at its recorded and its true times."""

    __tablename__ = "spans"
    __table_args__ = (
        Index(None, "stream", "start_ns"),
        Index(None, "stream", "recorded_start_ns", "id"),
    )

    id: Mapped[int] = mapped_column(ROW_ID, primary_key=True)
    stream: Mapped[str] = mapped_column(ForeignKey("streams.id"))
    archive: Mapped[str] = mapped_column(ForeignKey("archives.id"), index=True)
    track: Mapped[int]
    recorded_start_ns: Mapped[int]
    recorded_end_ns: Mapped[int]
    # The same under the stream's settings. Queries go by these.
    start_ns: Mapped[int]
    end_ns: Mapped[int]
    first_sample: Mapped[int]
    sample_count: Mapped[int]
    lossy: Mapped[str | None]
    tags: Mapped[dict[str, Any]]
    # An exact fraction, such as 15625/2. These three are null for sonar.
    rate_hz: Mapped[str | None]
    channels: Mapped[int | None]
    sample_type: Mapped[str | None]


class CoverageRow(Table):
    """An interval in which one lane of a stream has data. Those of a lane never overlap."""

    __tablename__ = "coverage"

    stream: Mapped[str] = mapped_column(ForeignKey("streams.id"), primary_key=True)
    lane: Mapped[str] = mapped_column(primary_key=True)
    end_ns: Mapped[int] = mapped_column(primary_key=True)
    start_ns: Mapped[int]


class DayRow(Table):
    """A UTC day of a stream, with the fields of `query.days.Day` if it is not marked."""

    __tablename__ = "days"

    stream: Mapped[str] = mapped_column(ForeignKey("streams.id"), primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True)
    # Each change of the day's spans sets a new one. Null once the columns below are current.
    mark: Mapped[int | None]
    version: Mapped[int | None]
    sample_bytes: Mapped[int | None]
    store: Mapped[str | None]
    key: Mapped[str | None] = mapped_column(Key)
    track: Mapped[int | None]


class TokenRow(Table):
    """A token, by the hash of its secret."""

    __tablename__ = "tokens"

    id: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str]
    scope: Mapped[str]
    sha256: Mapped[str] = mapped_column(unique=True)
    created_ns: Mapped[int]
    revoked_ns: Mapped[int | None]
    # The streams that it is limited to. Null if it is not limited.
    streams: Mapped[list[str] | None] = mapped_column(JSON(none_as_null=True))
