"""The SQLite file of a workspace: its connections and transactions."""

import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path, PurePath
from urllib.parse import quote

from caliop.errors import CaliopError, cause_of
from caliop.workspace.store import CATALOG
from caliop.workspace.store.locks import require_locks
from caliop.workspace.store.migrations import FORMAT, left_by_format_5, migrate
from caliop.workspace.store.results import discard

FILE_NAME = CATALOG

_APPLICATION_ID = int.from_bytes(b"CALI")
_PATIENCE = 60  # seconds to wait for another's transaction


def sqlite_uri(path: PurePath) -> str:
    """SQLite refuses the host in `Path.as_uri` of a network path, but takes it within the path."""
    text = quote(os.fsencode(path.as_posix()), safe="/:")
    return f"file://{text}" if text.startswith("/") else f"file:///{text}"


class Database:
    """Threads share no connection, so any thread or process may call at any time."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE_NAME
        self._readers: dict[int, sqlite3.Connection] = {}
        # A new catalog would give the ids in the old results to other granules.
        has_results = any(folder.glob("summaries/V*")) or any(folder.glob("studies/*/*.nc"))
        if has_results and not any(folder.glob(FILE_NAME)):
            raise CaliopError(f"{self._path}: is missing; restore it, or ingest into a new folder")
        require_locks(folder)
        with suppress(OSError):  # SQLite would give it mode 644, whatever the umask.
            self._path.touch(exist_ok=False)
        with self._connection() as connection:
            if (found := self._format(connection)) == FORMAT:
                return
            try:
                connection.execute("BEGIN IMMEDIATE")
                migrate(connection, folder, self._format(connection))
                connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
                connection.commit()
            except (OSError, sqlite3.OperationalError) as error:
                change = f"upgraded from workspace format {found}" if found else "made a workspace"
                raise CaliopError(f"{folder}: cannot be {change}: {cause_of(error)}") from error
        for path in left_by_format_5(folder) if found else ():
            discard(path)

    def rows(self, query: str, *values: object) -> list[sqlite3.Row]:
        with self._connection(self._readers.get(threading.get_ident())) as connection:
            return connection.execute(query, values).fetchall()

    @contextmanager
    def kept_open(self) -> Iterator[None]:
        """Let this thread's `rows` share a connection: opening one takes longer than most queries.

        It holds no lock between queries, and transactions still have their own.
        """
        with self._connection() as self._readers[threading.get_ident()]:
            try:
                yield
            finally:
                del self._readers[threading.get_ident()]

    @property
    def revision(self) -> int:
        """The number of changes, not counting people's notes, on which no result depends."""
        return int(self.rows("SELECT revision FROM state")[0][0])

    @property
    def notes(self) -> int:
        """The number of changes to people's notes."""
        return int(self.rows("SELECT notes FROM state")[0][0])

    @property
    def changes(self) -> int:
        return int(self.rows("SELECT revision + notes FROM state")[0][0])

    @contextmanager
    def transaction(self, of_notes: bool = False) -> Iterator[sqlite3.Connection]:
        """All of the block's writes or none, as one new revision."""
        with self._connection() as connection:
            connection.execute("PRAGMA foreign_keys = ON")
            connection.execute("BEGIN IMMEDIATE")
            yield connection
            counter = "notes" if of_notes else "revision"
            connection.execute(f"UPDATE state SET {counter} = {counter} + 1")
            connection.commit()

    @contextmanager
    def _connection(self, kept: sqlite3.Connection | None = None) -> Iterator[sqlite3.Connection]:
        uri = f"{sqlite_uri(self._path)}?mode=rw"
        try:
            if kept:
                yield kept
                return
            with closing(sqlite3.connect(uri, _PATIENCE, isolation_level=None, uri=True)) as opened:
                opened.row_factory = sqlite3.Row
                yield opened
        except sqlite3.DatabaseError as error:
            raise CaliopError(f"{self._path}: cannot be used: {error}") from error

    def _format(self, connection: sqlite3.Connection) -> int:
        application, found, tables = connection.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master)"
            " FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if tables and application != _APPLICATION_ID:
            raise CaliopError(f"{self._path}: belongs to another program")
        if found > FORMAT:
            raise CaliopError(
                f"{self._path.parent}: has workspace format {found}, newer than this program's"
                f" {FORMAT}; upgrade caliop"
            )
        return int(found)
