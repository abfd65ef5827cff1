"""Records a batch's finished inputs in its output folder, so that the next batch skips them."""

import json
import logging
import os
import sqlite3
from dataclasses import asdict, dataclass
from pathlib import Path
from urllib.parse import quote

import filelock

from vidfix.errors import VidfixError
from vidfix.media.writing.staging import FileSignature

log = logging.getLogger(__name__)

FOLDER = ".vidfix"
LOCK = "lock"
FORMAT_VERSION = 2


@dataclass(frozen=True)
class Record:
    """Describes one finished input. Paths are relative, with forward slashes."""

    output: str
    metrics: str
    fingerprint: str  # of the input and the settings
    written: dict[str, list[FileSignature]]  # for each file, the versions of it that a batch wrote
    frames: int
    seconds: float
    damage: str | None
    version: int = 1  # of its fingerprint


class State:
    """Saves each record atomically in SQLite.

    SQLite's own locks fail on many network shares, so a lock file is used instead.
    """

    def __init__(self, out: Path) -> None:
        self._path = out / FOLDER / "batch.sqlite"
        self._lock = locked(out / FOLDER, out, "batch")
        try:
            # With every special character escaped, any path is a URI, even a Windows share's.
            location = f"file:{quote(os.fsencode(self._path), safe='')}?nolock=1"
            self._db = sqlite3.connect(location, isolation_level=None, uri=True)
            if self._db.execute("PRAGMA user_version").fetchone()[0] > FORMAT_VERSION:
                raise VidfixError(f"{self._path}: was written by a newer vidfix; upgrade this one")
            self._db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            self._db.execute(
                "CREATE TABLE IF NOT EXISTS done (input TEXT PRIMARY KEY, record TEXT)"
            )
            self._db.execute(
                "CREATE TABLE IF NOT EXISTS notes (input TEXT PRIMARY KEY, notes TEXT)"
            )
            rows = self._db.execute("SELECT input, record FROM done").fetchall()
            notes = self._db.execute("SELECT input, notes FROM notes").fetchall()
        except sqlite3.Error as error:
            raise VidfixError(
                f"{self._path}: {error}; remove it and use -y to start over"
            ) from error
        self.notes: dict[str, list[str]] = {json.loads(n): json.loads(text) for n, text in notes}
        self.records = {json.loads(name): Record(**json.loads(text)) for name, text in rows}

    def save(self, name: str, record: Record, notes: list[str]) -> None:
        try:
            # As JSON, a name that is not UTF-8 can be stored too.
            row = json.dumps(name), json.dumps(asdict(record))
            self._db.execute("INSERT OR REPLACE INTO done VALUES (?, ?)", row)
            self._db.execute(
                "INSERT OR REPLACE INTO notes VALUES (?, ?)", (row[0], json.dumps(notes))
            )
        except sqlite3.Error as error:
            raise VidfixError(f"{self._path}: cannot be written: {error}") from error
        self.records[name], self.notes[name] = record, notes

    def close(self) -> None:
        self._db.close()
        self._lock.release()


def locked(folder: Path, out: Path, holder: str) -> filelock.BaseFileLock:
    """Take the folder's lock. Messages say that `out` is locked by a `holder`."""
    # A soft lock is ruled out, since it would outlast a batch that is killed.
    lock = filelock.FileLock(folder / LOCK, timeout=0, fallback_to_soft=False)
    try:
        lock.acquire()
    except filelock.Timeout as error:
        raise VidfixError(f"{out}: another {holder} is writing here") from error
    except OSError as error:
        log.warning("%s: cannot be locked (%s); run only one %s there", out, error.strerror, holder)
    return lock
