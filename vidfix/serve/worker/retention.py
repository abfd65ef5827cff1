"""Deletes a camera's oldest segments beyond its `keep`, and never a file that it did not write.

A hidden ledger beside the recordings has a line of JSON for each file that the camera has written.
"""

import contextlib
import json
import logging
import threading
import time
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from vidfix.errors import VidfixError
from vidfix.media.writing.staging import FileSignature, file_signature, write_atomically
from vidfix.notation import Keep

log = logging.getLogger(__name__)

MAX_STALE_LINES = 200  # The ledger is rewritten when it has more stale lines than this.


class _Entry(NamedTuple):
    name: str  # The path is relative to the ledger's folder.
    time: float  # This is when the file was last written, in seconds since the epoch.
    signature: FileSignature | None  # This is None for a partial file, which a crash may have left.


class Ledger:
    """Lists a camera's files. The writer's thread adds them, and any other thread may prune."""

    def __init__(self, folder: Path, camera: str, keep: Keep | None) -> None:
        self._folder, self._keep = folder, keep
        self._path = folder / f".vidfix-{zlib.crc32(camera.encode()):08x}.jsonl"
        # The entries are ordered oldest first. This is None until the ledger has been read.
        self._entries: dict[str, _Entry] | None = None
        self._unfinished: set[str] = set()
        self._stale_lines = 0
        self._lock = threading.Lock()

    def note(self, paths: Iterable[Path], *, is_finished: bool) -> None:
        """Record a segment's files, when it begins and again when they have their final names."""
        entries = [
            _Entry(
                str(path.relative_to(self._folder)),
                time.time(),
                file_signature(path) if is_finished else None,
            )
            for path in paths
        ]
        with self._lock:
            if is_finished and self._entries:
                for name in self._unfinished:
                    if self._entries.pop(name, None):
                        self._stale_lines += 1
            self._unfinished = set() if is_finished else {each.name for each in entries}
            if self._entries is not None:
                _add(self._entries, entries)
            with contextlib.suppress(OSError), self._path.open("a", encoding="utf-8") as file:
                file.write(_lines(entries))

    def prune(self) -> None:
        """Delete the files beyond the limit. The current segment counts, but is never deleted."""
        with self._lock:
            if not self._keep or not self._folder.is_dir():  # Its disk may be mounted later.
                return
            if self._entries is None:
                self._entries = self._read()
            entries = self._entries
            total = sum(map(self._size, entries.values())) if self._keep.size else 0
            oldest = time.time() - self._keep.seconds if self._keep.seconds else 0
            for entry in list(entries.values()):
                is_within_limit = entry.time >= oldest and total <= (self._keep.size or 0)
                if is_within_limit or entry.name in self._unfinished:
                    break
                total -= self._size(entries.pop(entry.name))
                self._delete(entry)
                self._stale_lines += 1
            if self._stale_lines > MAX_STALE_LINES:
                # If the disk is full, the next call tries again.
                with contextlib.suppress(VidfixError):
                    write_atomically(self._path, _lines(entries.values()).encode(), overwrite=True)
                    self._stale_lines = 0

    def _read(self) -> dict[str, _Entry]:
        entries: dict[str, _Entry] = {}
        with contextlib.suppress(OSError), self._path.open("rb") as file:
            for line in file:
                self._stale_lines += 1
                # A crash may have cut a line short.
                with contextlib.suppress(ValueError, TypeError):
                    _add(entries, [_Entry(*json.loads(line))])
        entries = {name: entry for name, entry in entries.items() if self._is_own(entry)}
        self._stale_lines -= len(entries)
        return entries

    def _is_own(self, entry: _Entry) -> bool:
        """Return whether the file is there, and is still the one that was written."""
        found = file_signature(self._folder / entry.name)
        is_inside = not (Path(entry.name).is_absolute() or ".." in Path(entry.name).parts)
        return is_inside and found is not None and entry.signature in (None, found)

    def _size(self, entry: _Entry) -> int:
        """Return the file's size in bytes, or 0 if it is missing."""
        signature = entry.signature or file_signature(self._folder / entry.name)
        return signature[0] if signature else 0

    def _delete(self, entry: _Entry) -> None:
        if not self._is_own(entry):
            return
        try:
            (self._folder / entry.name).unlink()
        except OSError as error:
            log.warning("an old segment cannot be deleted: %s", error.strerror)
        with contextlib.suppress(OSError):  # A day's folder is removed with its last file.
            for folder in Path(entry.name).parents[:-1]:
                (self._folder / folder).rmdir()


def _add(entries: dict[str, _Entry], new: list[_Entry]) -> None:
    for entry in new:
        entries.pop(entry.name, None)  # A name that is used again moves to the end.
        entries[entry.name] = entry


def _lines(entries: Iterable[_Entry]) -> str:
    return "".join(f"{json.dumps(entry)}\n" for entry in entries)
