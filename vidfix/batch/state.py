"""What a batch has finished, kept in its output folder so that the next one can skip it."""

import json
import sqlite3
from dataclasses import asdict, dataclass
from pathlib import Path

from vidfix.errors import VidfixError
from vidfix.media.writing.staging import Stamp

FOLDER = ".vidfix"
FORMAT_VERSION = 1


@dataclass(frozen=True)
class Record:
    """One finished input. Paths are relative, with forward slashes."""

    output: str
    metrics: str
    fingerprint: str  # of the input and the settings
    written: dict[str, list[Stamp]]  # for each file, the versions of it that a batch wrote
    frames: int
    seconds: float
    damage: str | None


class State:
    """SQLite makes each record atomic, and its lock keeps a second batch out."""

    def __init__(self, out: Path) -> None:
        self._path = out / FOLDER / "batch.sqlite"
        try:
            self._db = sqlite3.connect(self._path, timeout=0, isolation_level=None)
            self._db.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
            if self._db.execute("PRAGMA user_version").fetchone()[0] > FORMAT_VERSION:
                raise VidfixError(f"{self._path}: was written by a newer vidfix; upgrade this one")
            self._db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            self._db.execute(
                "CREATE TABLE IF NOT EXISTS done (input TEXT PRIMARY KEY, record TEXT)"
            )
            rows = self._db.execute("SELECT input, record FROM done").fetchall()
        except sqlite3.Error as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise VidfixError(f"{out}: another batch is writing here") from error
            raise VidfixError(
                f"{self._path}: {error}; remove it and use -y to start over"
            ) from error
        self.records = {json.loads(name): Record(**json.loads(text)) for name, text in rows}

    def save(self, name: str, record: Record) -> None:
        try:
            # As JSON, a name that is not UTF-8 can be stored too.
            row = json.dumps(name), json.dumps(asdict(record))
            self._db.execute("INSERT OR REPLACE INTO done VALUES (?, ?)", row)
        except sqlite3.Error as error:
            raise VidfixError(f"{self._path}: cannot be written: {error}") from error
        self.records[name] = record

    def close(self) -> None:
        self._db.close()
