"""The connection to SQLite or PostgreSQL, brought up to date when it is opened."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import Connection, Engine, create_engine, event, make_url, text
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError, DataError, DBAPIError, IntegrityError, SQLAlchemyError
from sqlalchemy.orm import Session

from hydrovault.errors import HydrovaultError, InvalidRequestError, NewerVersionError
from hydrovault.service.tables import Table

_MIGRATIONS = Path(__file__).parent / "migrations"
_MIGRATION_LOCK = 0x48564D47

# A database that has silently gone must give an error, and not hold a thread for ever.
_POSTGRESQL_DEFAULTS = {
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "tcp_user_timeout": "30000",
}


class DatabaseUnavailableError(HydrovaultError):
    """The database did not answer. The same call may succeed later."""


class Database:
    def __init__(self, url: str) -> None:
        self._engine = _connect(url)
        self._writer = self._engine.execution_options(writes=True)
        try:
            self._migrate()
        except BaseException:
            self.close()
            raise

    @contextmanager
    def reading(self) -> Iterator[Session]:
        with _unavailability(), Session(self._engine, expire_on_commit=False) as session:
            yield session

    @contextmanager
    def writing(self) -> Iterator[Session]:
        """One transaction."""
        with (
            _unavailability(),
            Session(self._writer, expire_on_commit=False) as session,
            session.begin(),
        ):
            yield session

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
            config.attributes["connection"] = session.connection()
            try:
                command.upgrade(config, "head")
            except CommandError as error:
                raise NewerVersionError(str(error), "the catalog") from None


def upsert(session: Session, table: type[Table]) -> sqlite.Insert | postgresql.Insert:
    """An insert that can be told what to do on a conflict."""
    is_sqlite = session.get_bind().dialect.name == "sqlite"
    return sqlite.insert(table) if is_sqlite else postgresql.insert(table)


@contextmanager
def _unavailability() -> Iterator[None]:
    try:
        yield
    except (DataError, IntegrityError):
        raise  # These would fail again.
    except SQLAlchemyError as error:
        cause = str(error.orig if isinstance(error, DBAPIError) else error).partition("\n")[0]
        raise DatabaseUnavailableError(
            f"the database failed ({cause}); check it and try again"
        ) from error


def _connect(url_text: str) -> Engine:
    try:
        url = make_url(url_text)
    except (ArgumentError, ValueError):
        url = None
    if url is not None and url.get_backend_name() in ("postgres", "postgresql"):
        try:
            return create_engine(
                url.set(
                    drivername="postgresql+psycopg", query=_POSTGRESQL_DEFAULTS | dict(url.query)
                ),
                pool_pre_ping=True,
                hide_parameters=True,
            )
        except ImportError:
            raise InvalidRequestError(
                "PostgreSQL needs its driver; pip install 'hydrovault[postgres]'"
            ) from None
    if url is None or url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        raise InvalidRequestError(
            "the database URL is not understood; give sqlite:///FILE or postgresql://HOST/NAME"
        )
    with suppress(OSError):  # Connecting says what is wrong.
        Path(url.database or "").parent.mkdir(parents=True, exist_ok=True)
    engine = create_engine(url, connect_args={"timeout": 30}, hide_parameters=True)
    event.listen(engine, "connect", _prepare_sqlite)
    event.listen(engine, "begin", _begin_sqlite)
    return engine


def _prepare_sqlite(connection: Any, _: object) -> None:
    connection.isolation_level = None  # `_begin_sqlite` starts transactions, not the driver.
    for pragma in ("journal_mode = WAL", "synchronous = NORMAL", "foreign_keys = ON"):
        connection.execute(f"PRAGMA {pragma}")


def _begin_sqlite(connection: Connection) -> None:
    # A writer that began as a reader would fail at once on meeting another, instead of waiting.
    writes = connection.get_execution_options().get("writes")
    connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")
