"""Brings the tables of release 1.0 up to date. Each function is one change."""

from os import fsdecode
from typing import Any

import sqlalchemy as sa
from alembic import op

from hydrovault.query.search import file_text
from hydrovault.times import parse_time

revision = "2"
down_revision = "1"


def upgrade() -> None:
    _keep_listed_versions()
    _count_attempts()
    _keep_leases()
    _count_warnings()
    _count_left_out()
    _keep_coverage()
    _count_data()
    _keep_days()
    _keep_archive_warnings()
    _restrict_access()
    _know_copies()
    _keep_checks()
    _know_links()
    _keep_archive_times()
    _account_for_archives()
    _tell_whose_settings()
    _share_archives()
    _search_and_sum_files()


def _count_attempts() -> None:
    op.add_column(
        "items", sa.Column("lost_attempts", sa.BigInteger(), nullable=False, server_default="0")
    )


def _count_warnings() -> None:
    op.add_column("items", sa.Column("warning_kinds", sa.Text(), nullable=False, server_default=""))
    op.add_column("jobs", sa.Column("warned_items", sa.JSON(), nullable=False, server_default="{}"))
    op.add_column("jobs", sa.Column("warnings", sa.JSON(), nullable=False, server_default="[]"))
    op.execute("UPDATE items SET warning_kinds = ' other ' WHERE CAST(warnings AS TEXT) <> '[]'")
    jobs = sa.table("jobs", sa.column("id"), sa.column("warned_items", sa.JSON()))
    warned = sa.text("SELECT job, count(*) FROM items WHERE warning_kinds <> '' GROUP BY job")
    for job, count in op.get_bind().execute(warned).all():
        op.execute(jobs.update().where(jobs.c.id == job).values(warned_items={"other": count}))


def _count_left_out() -> None:
    op.add_column(
        "jobs", sa.Column("left_out", sa.BigInteger(), nullable=False, server_default="0")
    )


def _keep_leases() -> None:
    op.create_table(
        "leases",
        sa.Column("token", sa.Text(), nullable=False),
        sa.Column("job", sa.Text(), nullable=False),
        sa.Column("ends_ns", sa.BigInteger(), nullable=False),
        sa.Column("progress_bytes", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(["job"], ["jobs.id"], name="fk_leases_job"),
        sa.PrimaryKeyConstraint("token", name="pk_leases"),
    )
    op.execute(
        "INSERT INTO leases SELECT lease, job, max(lease_ends_ns), 0 FROM items"
        " WHERE lease IS NOT NULL GROUP BY lease, job"
    )
    op.drop_index("ix_items_lease_ends_ns", "items")
    op.drop_column("items", "lease_ends_ns")
    op.drop_column("items", "progress_bytes")
    op.add_column("jobs", sa.Column("worker_share", sa.Double(), nullable=True))


def _keep_coverage() -> None:
    op.create_table(
        "coverage",
        sa.Column("stream", sa.Text(), nullable=False),
        sa.Column("lane", sa.Text(), nullable=False),
        sa.Column("end_ns", sa.BigInteger(), nullable=False),
        sa.Column("start_ns", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(["stream"], ["streams.id"], name="fk_coverage_stream"),
        sa.PrimaryKeyConstraint("stream", "lane", "end_ns", name="pk_coverage"),
    )
    op.drop_index("ix_spans_stream_end_ns", "spans")
    op.drop_column("streams", "tags")
    op.add_column("streams", sa.Column("lanes", sa.JSON(), nullable=True))
    op.add_column("streams", sa.Column("retime_from_ns", sa.BigInteger(), nullable=True))
    op.create_index("ix_streams_retime_from_ns", "streams", ["retime_from_ns"])
    # The service then goes through every span before it serves, which fills in the coverage.
    op.execute(f"UPDATE streams SET retime_from_ns = {1 - 2**63}")
    op.execute("UPDATE streams SET settings = NULL WHERE id NOT IN (SELECT stream FROM spans)")


def _count_data() -> None:
    # It grows as the coverage is filled in.
    op.add_column(
        "streams", sa.Column("data_ns", sa.BigInteger(), nullable=False, server_default="0")
    )


def _keep_days() -> None:
    # They are marked as the coverage is filled in.
    op.create_table(
        "days",
        sa.Column("stream", sa.Text(), nullable=False),
        sa.Column("number", sa.BigInteger(), nullable=False),
        sa.Column("mark", sa.BigInteger(), nullable=True),
        sa.Column("version", sa.BigInteger(), nullable=True),
        sa.Column("sample_bytes", sa.BigInteger(), nullable=True),
        sa.Column("store", sa.Text(), nullable=True),
        sa.Column("key", sa.LargeBinary(), nullable=True),
        sa.Column("track", sa.BigInteger(), nullable=True),
        sa.ForeignKeyConstraint(["stream"], ["streams.id"], name="fk_days_stream"),
        sa.PrimaryKeyConstraint("stream", "number", name="pk_days"),
    )


def _keep_archive_warnings() -> None:
    op.add_column("archives", sa.Column("warnings", sa.JSON(), nullable=True))


def _restrict_access() -> None:
    op.add_column("tokens", sa.Column("streams", sa.JSON(), nullable=True))
    op.add_column("streams", sa.Column("is_private", sa.Boolean(), nullable=True))
    op.add_column("streams", sa.Column("embargo_days", sa.Double(), nullable=True))
    op.add_column("streams", sa.Column("claims", sa.JSON(), nullable=True))
    op.add_column("streams", sa.Column("found_by", sa.Text(), nullable=True))
    op.add_column("archives", sa.Column("found_by", sa.Text(), nullable=True))


def _know_copies() -> None:
    # The service fills in the hashes before it serves.
    for name in ("place_hash", "time_hash", "copy_of"):
        op.add_column("archives", sa.Column(name, sa.Text(), nullable=True))
        rows = sa.text("copy_of IS NOT NULL") if name == "copy_of" else None
        op.create_index(f"ix_archives_{name}", "archives", [name], sqlite_where=rows)
    for name in ("is_moved", "has_copies"):
        op.add_column(
            "archives", sa.Column(name, sa.Boolean(), nullable=False, server_default=sa.false())
        )


def _know_links() -> None:
    op.add_column(
        "archives", sa.Column("is_link", sa.Boolean(), nullable=False, server_default=sa.false())
    )


def _keep_checks() -> None:
    for column in (
        sa.Column("verified_ns", sa.BigInteger(), nullable=True),
        sa.Column("checked_ns", sa.BigInteger(), nullable=False, server_default="0"),
        sa.Column("is_damaged", sa.Boolean(), nullable=False, server_default=sa.false()),
        sa.Column("scheduled_ns", sa.BigInteger(), nullable=False, server_default="0"),
    ):
        op.add_column("archives", column)
    for name in ("checked_ns", "is_damaged"):
        op.create_index(f"ix_archives_{name}", "archives", [name])


def _tell_whose_settings() -> None:
    op.create_table(
        "settings_versions",
        sa.Column("created_ns", sa.BigInteger(), nullable=False),
        sa.Column("updated_ns", sa.BigInteger(), nullable=False),
        sa.Column("fields", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("created_ns", "updated_ns", name="pk_settings_versions"),
    )
    columns: list[tuple[str, str, Any, Any]] = [
        ("archives", "settings_created_ns", sa.BigInteger(), "0"),
        ("archives", "settings_standing", sa.Text(), "none"),
        ("streams", "owns_settings", sa.Boolean(), sa.true()),
        ("streams", "is_settled", sa.Boolean(), sa.true()),
        ("streams", "has_lost_files", sa.Boolean(), sa.false()),
    ]
    for table, name, kind, default in columns:
        op.add_column(table, sa.Column(name, kind, nullable=False, server_default=default))
    op.add_column("streams", sa.Column("file_metadata", sa.JSON(), nullable=True))
    op.create_index("ix_archives_settings_created_ns", "archives", ["settings_created_ns"])
    op.create_index("ix_streams_is_settled", "streams", ["is_settled"])
    op.create_index("ix_streams_has_lost_files", "streams", ["has_lost_files"])
    # The service then reads what each stream's files agree on, before it serves.
    op.execute("UPDATE streams SET has_lost_files = TRUE")
    marking = sa.text(
        "UPDATE archives SET settings_created_ns = :created, settings_standing = 'unknown'"
        " WHERE settings_ns <> 0 AND id IN (SELECT archive FROM spans WHERE stream = :stream)"
    )
    streams = sa.select(sa.table("streams", sa.column("id"), sa.column("settings", sa.JSON())))
    for stream, settings in op.get_bind().execute(streams).all():
        if settings:
            given = {"stream": stream, "created": parse_time(settings["created"])}
            op.get_bind().execute(marking, given)


def _keep_archive_times() -> None:
    op.add_column("archives", sa.Column("start_ns", sa.BigInteger(), nullable=True))
    op.add_column("archives", sa.Column("end_ns", sa.BigInteger(), nullable=True))
    op.execute(
        "UPDATE archives SET"
        " start_ns = (SELECT min(start_ns) FROM spans WHERE archive = archives.id),"
        " end_ns = (SELECT max(end_ns) FROM spans WHERE archive = archives.id)"
    )


def _keep_listed_versions() -> None:
    op.add_column("items", sa.Column("mtime_ns", sa.BigInteger(), nullable=True))
    op.add_column("items", sa.Column("etag", sa.Text(), nullable=True))


def _account_for_archives() -> None:
    op.add_column("items", sa.Column("inventory", sa.LargeBinary(), nullable=True))
    op.add_column("jobs", sa.Column("dropped", sa.BigInteger(), nullable=False, server_default="0"))
    op.add_column(
        "jobs", sa.Column("is_unrecorded", sa.Boolean(), nullable=False, server_default=sa.false())
    )


def _search_and_sum_files() -> None:
    op.add_column("files", sa.Column("search_text", sa.Text(), nullable=False, server_default=""))
    for name in ("file_count", "source_bytes"):
        op.add_column(
            "archives", sa.Column(name, sa.BigInteger(), nullable=False, server_default="0")
        )
    page = sa.text(
        "SELECT files.id, archive, key, facts FROM files JOIN archives ON archives.id = archive"
        " WHERE files.id > :after ORDER BY files.id LIMIT 1000"
    ).columns(key=sa.LargeBinary(), facts=sa.JSON())
    describing = sa.text("UPDATE files SET search_text = :text WHERE id = :id")
    adding = sa.text(
        "UPDATE archives SET file_count = file_count + 1, source_bytes = source_bytes + :size"
        " WHERE id = :id"
    )
    connection, after = op.get_bind(), ""
    while rows := connection.execute(page, {"after": after}).all():
        texts = [{"id": row.id, "text": file_text(fsdecode(row.key), row.facts)} for row in rows]
        connection.execute(describing, texts)
        connection.execute(adding, [{"id": r.archive, "size": r.facts["size"]} for r in rows])
        after = rows[-1].id
    op.create_index(
        "ix_archives_totals", "archives", ["store", "is_link", "file_count", "source_bytes", "size"]
    )


def _share_archives() -> None:
    op.create_table(
        "shares",
        sa.Column("archive", sa.Text(), nullable=False),
        sa.Column("stream", sa.Text(), nullable=False),
        sa.Column("settings_ns", sa.BigInteger(), nullable=False),
        sa.Column("settings_created_ns", sa.BigInteger(), nullable=False),
        sa.Column("settings_standing", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["archive"], ["archives.id"], name="fk_shares_archive"),
        sa.PrimaryKeyConstraint("archive", "stream", name="pk_shares"),
    )
    op.create_index("ix_shares_stream", "shares", ["stream"])
    op.create_index("ix_shares_settings_created_ns", "shares", ["settings_created_ns"])
