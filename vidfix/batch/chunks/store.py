"""Stores a run's plan and its finished chunks in a folder, so that a killed run can resume.

A chunk is one ZIP file, which gets its final name only when it is complete.
"""

import contextlib
import io
import json
import logging
import shutil
import zipfile
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from vidfix.batch import migration
from vidfix.batch.chunks.grid import Chunk
from vidfix.errors import VidfixError
from vidfix.frame import Array
from vidfix.media.reading.index import Mark
from vidfix.media.reading.losses import Findings
from vidfix.media.writing import stored
from vidfix.media.writing.encoder import StoredPacket
from vidfix.media.writing.staging import flush, write_atomically, writing
from vidfix.notices import Notice

log = logging.getLogger(__name__)

FORMAT_VERSION = 2
CHANGED_MESSAGE = "the input or the settings have changed, so earlier chunks are not used"
PLAN = "plan.json"
INDEX = "index.npy"
# These are the members of a chunk's ZIP file.
_PACKETS = "packets"
_ROWS = "metrics.json"
_RECORD = "record.json"

Row = dict[str, float]


class Plan(NamedTuple):
    fingerprint: str  # of the input and the settings
    crf: int | None  # the same for all chunks
    chunks: list[Chunk]
    damage: Findings
    notices: list[Notice]

    @property
    def frames(self) -> int:
        return sum(chunk.frames for chunk in self.chunks)


class Record(NamedTuple):
    """Describes a finished chunk."""

    frames: int
    end: Fraction  # of its last frame, in seconds
    header: str  # the encoder's header, in hexadecimal
    opening: Mark
    closing: Mark
    found: dict[str, float]
    strength: dict[str, float]
    no_effect: list[str]
    notices: list[Notice]
    damage: Findings  # what the decoder found


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def plan(self, fingerprint: str, earlier_fingerprint: str | None = None) -> Plan | None:
        """Return an earlier run's plan if its fingerprint matches. Otherwise delete its chunks.

        `earlier_fingerprint` is the one that version 1 would have given this run.
        """
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            saved = json.loads((self.folder / PLAN).read_text())
            if (version := saved.pop("version")) > FORMAT_VERSION:
                raise VidfixError(f"{self.folder}: was written by a newer vidfix; upgrade this one")
            plan = Plan(**saved)
            wanted = fingerprint if version == FORMAT_VERSION else earlier_fingerprint
            if plan.fingerprint == wanted and (self.folder / INDEX).exists():
                chunks = [Chunk._make(each) for each in plan.chunks]
                damage = Findings.from_json(plan.damage)
                return Plan(fingerprint, plan.crf, chunks, damage, _notices(plan.notices))
            log.info(CHANGED_MESSAGE)
        for path in (self.folder / PLAN, *self.folder.glob("*.chunk")):
            path.unlink(missing_ok=True)
        return None

    def finished_frames(self) -> int:
        records = (self.record(int(path.stem)) for path in self.folder.glob("[0-9]*.chunk"))
        return sum(record.frames for record in records if record)

    def save_plan(self, plan: Plan, packets: Array) -> None:
        index = io.BytesIO()
        np.save(index, packets)
        text = json.dumps({"version": FORMAT_VERSION, **plan._asdict()})
        with writing(self.folder):
            self.folder.mkdir(exist_ok=True)
        for name, data in (INDEX, index.getvalue()), (PLAN, text.encode()):
            write_atomically(self.folder / name, data, overwrite=True)

    def packets_of(self, chunk: Chunk) -> Array:
        return np.array(np.load(self.folder / INDEX, "r")[chunk.first_row : chunk.end_row])

    def record(self, number: int) -> Record | None:
        """Return a chunk's record, or None if the chunk is not finished."""
        try:
            with zipfile.ZipFile(self._path(number)) as archive:
                saved = migration.chunk_record(json.loads(archive.read(_RECORD)))
        except (OSError, KeyError, zipfile.BadZipFile):
            return None
        saved["damage"] = Findings.from_json(saved["damage"])
        marks = {name: Mark(saved[name][0]) for name in ("opening", "closing")}
        notices = _notices(saved["notices"])
        saved |= marks | {"end": Fraction(saved["end"]), "notices": notices}
        return Record(**saved)

    def rows(self, number: int) -> list[Row]:
        with self._opened(number, _ROWS) as file:
            rows: list[Row] = json.load(file)
        return rows

    def video(self, number: int) -> Iterator[StoredPacket]:
        with self._opened(number, _PACKETS) as file:
            yield from stored.read(file)

    def commit(self, number: int, draft: "Draft") -> None:
        with writing(self.folder):
            flush(draft.path)
            draft.path.replace(self._path(number))

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    @contextlib.contextmanager
    def _opened(self, number: int, member: str) -> Iterator[IO[bytes]]:
        path = self._path(number)
        try:
            with zipfile.ZipFile(path) as archive, archive.open(member) as file:
                yield file
        except (OSError, EOFError, zipfile.BadZipFile) as error:
            path.unlink(missing_ok=True)
            raise VidfixError(f"{path}: is damaged; run this again to make it anew") from error

    def _path(self, number: int) -> Path:
        return self.folder / f"{number:05}.chunk"


class Draft:
    """Holds a chunk while it is being written."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "draft"

    @contextlib.contextmanager
    def video(self) -> Iterator[IO[bytes]]:
        with (
            zipfile.ZipFile(self.path, "w") as archive,
            archive.open(_PACKETS, "w", force_zip64=True) as file,
        ):
            yield file

    def complete(self, rows: list[Row], record: Record) -> None:
        with zipfile.ZipFile(self.path, "a", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(_ROWS, json.dumps(rows))
            archive.writestr(_RECORD, json.dumps(record._asdict(), default=str))


def _notices(saved: list[Notice]) -> list[Notice]:
    """Turn the notices back into tuples, which JSON stores as lists."""
    return [(level, text) for level, text in saved]
