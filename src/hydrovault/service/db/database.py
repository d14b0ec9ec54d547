"""The connection to SQLite or PostgreSQL, brought up to date when it is opened."""

import fcntl
import logging
import os
import re
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import (
    ColumnElement,
    Connection,
    Engine,
    create_engine,
    event,
    inspect,
    make_url,
    text,
)
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import (
    ArgumentError,
    DBAPIError,
    OperationalError,
    SQLAlchemyError,
)
from sqlalchemy.exc import TimeoutError as PoolTimeoutError
from sqlalchemy.orm import InstrumentedAttribute, Session

from hydrovault.errors import (
    HydrovaultError,
    InvalidRequestError,
    NewerVersionError,
    UnavailableError,
)
from hydrovault.service.db.tables import Table

_log = logging.getLogger(__name__)

_MIGRATIONS = Path(__file__).parents[1] / "migrations"
_MIGRATION_LOCK = 0x48564D47

# A database that has silently gone must give an error, and not hold a thread for ever.
_POSTGRESQL_DEFAULTS = {
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "tcp_user_timeout": "30000",
}


# A lost connection, a lock or a full disk: by the start of its SQLSTATE, and by SQLite's code.
_TRANSIENT_STATES = ("08", "40", "53", "55P03", "57P")
_TRANSIENT_CODES = (
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_LOCKED,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_CANTOPEN,
)
# A prepared statement exists already, or does not. That is no fault of what it was to save.
_POOLER_STATES = ("42P05", "26000")
_CORRECTION_LOCK = 0x48564352

# SQLite takes 32,766 parameters in a statement, and PostgreSQL 65,535.
_IN_VALUES = 5000

_MOUNTS = Path("/proc/self/mounts")
_NETWORK_FILE_SYSTEMS = (
    *("nfs", "cifs", "smb", "9p", "afs", "ceph", "lustre", "gpfs", "beegfs"),
    *("fuse.sshfs", "fuse.glusterfs", "fuse.s3fs", "fuse.gcsfuse", "fuse.rclone"),
)

_T = TypeVar("_T")


class DatabaseError(HydrovaultError):
    """The database refused a statement, and would refuse it again."""


class DatabaseUnavailableError(UnavailableError):
    """The database is out of reach, locked or full. The same call may succeed later."""


class Database:
    """The sessions of one database. Its errors become the two above."""

    def __init__(self, url: str) -> None:
        self._correcting = threading.Lock()
        self._engine = _connect(url)
        self._writer = self._engine.execution_options(writes=True)
        try:
            self._migrate()
        except BaseException:
            self.close()
            raise

    @contextmanager
    def reading(self) -> Iterator[Session]:
        with _translated_errors(), Session(self._engine, expire_on_commit=False) as session:
            yield session

    @contextmanager
    def writing(self) -> Iterator[Session]:
        """One transaction."""
        with (
            _translated_errors(),
            Session(self._writer, expire_on_commit=False) as session,
            session.begin(),
        ):
            yield session

    @contextmanager
    def correction_lock(self) -> Iterator[None]:
        """Held by one thread of one replica at a time. It blocks no other writer of the database.

        The database or the system frees it if its holder dies.
        """
        with self._correcting, ExitStack() as held:
            if self._engine.dialect.name == "postgresql":
                session = held.enter_context(self.reading())
                session.execute(text(f"SELECT pg_advisory_xact_lock({_CORRECTION_LOCK})"))
            else:
                file = held.enter_context(open(f"{self._engine.url.database}.lock", "ab"))
                fcntl.flock(file, fcntl.LOCK_EX)
            yield

    @property
    def place(self) -> str:
        """Where it is, for its operator: a file's path, or a URL without user and options."""
        url = self._engine.url
        if self._engine.dialect.name == "sqlite":
            return str(Path(url.database or "").absolute())
        host = ":".join(map(str, filter(None, (url.host, url.port))))
        return f"postgresql://{host}/{url.database or ''}"

    def check(self) -> None:
        with self.reading() as session:
            session.execute(text("SELECT 1"))

    def close(self) -> None:
        self._engine.dispose()

    def _migrate(self) -> None:
        config = Config()
        config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
        with self.writing() as session:
            if self._engine.dialect.name == "postgresql":  # Replicas may start together.
                session.execute(text(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})"))
            self.is_new = not inspect(session.connection()).has_table("alembic_version")
            config.attributes["connection"] = session.connection()
            try:
                command.upgrade(config, "head")
            except CommandError as error:
                raise NewerVersionError(str(error), "the catalog") from None


def upsert(session: Session, table: type[Table]) -> sqlite.Insert | postgresql.Insert:
    """An insert that can be told what to do on a conflict."""
    is_sqlite = session.get_bind().dialect.name == "sqlite"
    return sqlite.insert(table) if is_sqlite else postgresql.insert(table)


def in_byte_order(session: Session, column: InstrumentedAttribute[str]) -> ColumnElement[str]:
    """Text that sorts as in SQLite and Python. PostgreSQL would go by the database's language."""
    return column.collate("BINARY" if session.get_bind().dialect.name == "sqlite" else "C")


def chunks(values: Sequence[_T]) -> Iterator[Sequence[_T]]:
    """Cuts values into as many as one `IN` may have."""
    return (values[first : first + _IN_VALUES] for first in range(0, len(values), _IN_VALUES))


@contextmanager
def _translated_errors() -> Iterator[None]:
    try:
        yield
    except SQLAlchemyError as error:
        cause = str(error.orig if isinstance(error, DBAPIError) else error).partition("\n")[0]
        if _is_transient(error):
            raise DatabaseUnavailableError(
                f"the database is unavailable ({cause}); check it and try again"
            ) from error
        if getattr(getattr(error, "orig", None), "sqlstate", None) in _POOLER_STATES:
            raise DatabaseUnavailableError(
                f"the database is behind a pooler that loses prepared statements ({cause}); "
                "add ?prepare_threshold=none to its URL"
            ) from error
        raise DatabaseError(f"the database refused a statement ({cause}); check it") from error


def _is_transient(error: SQLAlchemyError) -> bool:
    if not isinstance(error, DBAPIError):
        return isinstance(error, PoolTimeoutError)
    if code := getattr(error.orig, "sqlite_errorcode", None):
        return code & 0xFF in _TRANSIENT_CODES  # The low byte is the code's family.
    if state := getattr(error.orig, "sqlstate", None):
        return str(state).startswith(_TRANSIENT_STATES)
    return error.connection_invalidated or isinstance(error, OperationalError)


def _connect(url_text: str) -> Engine:
    try:
        url = make_url(url_text)
    except (ArgumentError, ValueError):
        url = None
    if url is not None and url.get_backend_name() in ("postgres", "postgresql"):
        query = _POSTGRESQL_DEFAULTS | dict(url.query)
        driver_arguments = _prepare_threshold(query.pop("prepare_threshold", None))
        try:
            return create_engine(
                url.set(drivername="postgresql+psycopg", query=query),
                connect_args=driver_arguments,
                pool_pre_ping=True,
                hide_parameters=True,
            )
        except ImportError:
            raise InvalidRequestError(
                "PostgreSQL needs its driver; install Hydrovault's extra `postgres`"
            ) from None
    if url is None or url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        raise InvalidRequestError(
            "the database URL is not understood; give sqlite:///FILE or postgresql://HOST/NAME"
        )
    with suppress(OSError):  # Connecting says what is wrong.
        Path(url.database or "").parent.mkdir(parents=True, exist_ok=True)
    _warn_if_on_network(Path(url.database or ""))
    engine = create_engine(url, connect_args={"timeout": 30}, hide_parameters=True)
    event.listen(engine, "connect", _prepare_sqlite)
    event.listen(engine, "begin", _begin_sqlite)
    return engine


def _prepare_threshold(given: object) -> dict[str, int | None]:
    """A URL's word on when psycopg prepares a statement, as the driver takes it."""
    if given is None:
        return {}
    if (word := str(given).lower()) != "none" and not re.fullmatch("[0-9]{1,9}", word):
        raise InvalidRequestError(
            "prepare_threshold in the database URL is not understood; give a number, or none"
        )
    return {"prepare_threshold": None if word == "none" else int(word)}


def _warn_if_on_network(file: Path) -> None:
    """SQLite's write-ahead log needs shared memory, which two machines do not have."""
    try:
        mounts = [line.split() for line in os.fsdecode(_MOUNTS.read_bytes()).splitlines()]
        folder = file.resolve().parent
    except OSError:  # Only Linux has that list.
        return
    kinds = {Path(point.replace("\\040", " ")): kind for _, point, kind, *_ in mounts}
    kind = next((kinds[each] for each in (folder, *folder.parents) if each in kinds), "")
    if kind.startswith(_NETWORK_FILE_SYSTEMS):
        _log.warning(
            "the catalog %s is on a network file system (%s), where SQLite is damaged if a second "
            "machine opens it; put it on a local disk, or use PostgreSQL",
            file,
            kind,
        )


def _prepare_sqlite(connection: Any, _: object) -> None:
    connection.isolation_level = None  # `_begin_sqlite` starts transactions, not the driver.
    for pragma in ("journal_mode = WAL", "synchronous = NORMAL", "foreign_keys = ON"):
        connection.execute(f"PRAGMA {pragma}")


def _begin_sqlite(connection: Connection) -> None:
    # A writer that began as a reader would fail at once on meeting another, instead of waiting.
    writes = connection.get_execution_options().get("writes")
    connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")
