"""Counts each item's attempts, and lets a stream be retimed in steps."""

import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"


def upgrade() -> None:
    op.add_column(
        "items", sa.Column("lost_attempts", sa.BigInteger(), nullable=False, server_default="0")
    )
    op.add_column("streams", sa.Column("retime_from_ns", sa.BigInteger(), nullable=True))
    op.create_index("ix_streams_retime_from_ns", "streams", ["retime_from_ns"])
