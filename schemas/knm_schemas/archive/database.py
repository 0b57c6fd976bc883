"""Opens an archive on SQLite or PostgreSQL, and brings its tables up to date."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from knm.errors import KnmError, SettingsError

VERSION = "1"  # the newest migration
VERSION_TABLE = "knm_version"
_LOCK_KEY = 0x6B6E6D  # "knm"
_WAIT_S = 30


class ArchiveError(KnmError):
    """The database is out of reach, or refuses."""


class Archive:
    """`place` is a `postgresql://` or `sqlite:///` URL, or a file's path. Threads may share it."""

    def __init__(self, place: str | Path) -> None:
        url = _url_of(str(place))
        self.path = Path(url.database or "") if url.drivername == "sqlite" else None
        shown = url.set(drivername="postgresql", query={})  # a query may hold a password too
        self.name = str(self.path or shown.render_as_string(hide_password=True))
        self._engine = _sqlite_engine(url) if self.path else _postgresql_engine(url)
        self._is_migrated = False

    @classmethod
    @contextlib.contextmanager
    def temporary(cls) -> Iterator[Self]:
        with tempfile.TemporaryDirectory(prefix="knm-archive-") as folder:
            archive = cls(Path(folder, "archive.db"))
            with contextlib.closing(archive):
                yield archive

    @contextlib.contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """A transaction that sees the tables as they were at one moment."""
        self.migrate()
        with self._transaction(writes=False) as connection:
            yield connection

    @contextlib.contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """A transaction. Writers take turns, so two consoles can share an archive."""
        self.migrate()
        with self._transaction(writes=True) as connection:
            yield connection

    def insert(self, table: sa.Table) -> Any:
        """An INSERT that has `on_conflict_do_update`, which both databases spell alike."""
        return sqlite.insert(table) if self.path else postgresql.insert(table)

    def migrate(self) -> None:
        if self._is_migrated:
            return
        with self._transaction(writes=False) as connection:
            is_current = _version(connection) == VERSION
        if not is_current:
            with self._transaction(writes=True) as connection:
                self._upgrade(connection)
        self._is_migrated = True

    def close(self) -> None:
        self._engine.dispose()

    def _upgrade(self, connection: sa.Connection) -> None:
        from alembic import command, config, util

        settings = config.Config(
            attributes={"connection": connection, "version_table": VERSION_TABLE}
        )
        settings.set_main_option("script_location", f"{__package__}:migrations")
        try:
            command.upgrade(settings, "head")
        except util.CommandError:
            raise ArchiveError(
                f"the archive {self.name} has version {_version(connection)}, "
                f"and this knm knows up to {VERSION}: upgrade knm"
            ) from None

    @contextlib.contextmanager
    def _transaction(self, *, writes: bool) -> Iterator[sa.Connection]:
        try:
            if self.path:
                self.path.parent.mkdir(parents=True, exist_ok=True)
            with self._engine.connect() as connection:
                if self.path:
                    connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")
                elif writes:
                    connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_LOCK_KEY)))
                else:
                    connection.execution_options(isolation_level="REPEATABLE READ")
                yield connection
                connection.commit()
        except (sa.exc.DBAPIError, sa.exc.TimeoutError, OSError) as error:
            cause = str(getattr(error, "orig", error)).strip().partition("\n")[0]
            raise ArchiveError(f"cannot use the archive {self.name}: {cause}") from None


def _version(connection: sa.Connection) -> str | None:
    if not sa.inspect(connection).has_table(VERSION_TABLE):
        return None
    return connection.exec_driver_sql(f"SELECT version_num FROM {VERSION_TABLE}").scalar()


def _url_of(place: str) -> sa.URL:
    if "://" not in place:
        return sa.URL.create("sqlite", database=str(Path(place).expanduser()))
    with contextlib.suppress(sa.exc.ArgumentError, ValueError):
        url = sa.make_url(place)
        if url.get_backend_name() in ("postgres", "postgresql"):
            return url.set(drivername="postgresql+psycopg")
        if url.drivername == "sqlite" and url.database not in (None, "", ":memory:"):
            return url
    raise SettingsError("the archive is a file's path, or postgresql://USER@HOST/DATABASE")


def _sqlite_engine(url: sa.URL) -> sa.Engine:
    # Python's driver would begin no transaction for a read or for a migration, so it begins none.
    engine = sa.create_engine(url, connect_args={"timeout": _WAIT_S, "isolation_level": None})

    @sa.event.listens_for(engine, "connect")
    def prepare(connection: Any, _: object) -> None:
        connection.execute("PRAGMA journal_mode = WAL")  # readers do not wait for the writer
        connection.execute("PRAGMA synchronous = NORMAL")  # what a power cut undoes is read again

    return engine


def _postgresql_engine(url: sa.URL) -> sa.Engine:
    try:
        return sa.create_engine(url, pool_pre_ping=True, connect_args={"connect_timeout": 10})
    except ImportError:
        raise SettingsError("PostgreSQL needs a driver: pip install 'knm[postgres]'") from None
