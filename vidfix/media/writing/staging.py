"""Writes files that get their final name only when complete, and never replace an input."""

import contextlib
import errno
import itertools
import os
import time
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Self

from vidfix.errors import UsageError, VidfixError

FileSignature = list[int]  # a file's size in bytes and its modification time in nanoseconds

MAX_NAME_BYTES = 255  # the limit on nearly every file system


class StagedFile:
    """Stages a file at `path`, which is NAME.partial.EXT until `publish` renames it."""

    def __init__(self, final: Path, *, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
        self.final, self._overwrite = final, overwrite
        self.companions: list[Path] = []  # files that are of no use without this one
        with writing(final):
            check_free(final, overwrite=overwrite, inputs=inputs)
            self._direct = final.exists() and not final.is_file()  # a pipe or a device
            self._target = final.resolve() if final.is_symlink() else final
            self.path = final if self._direct else _create_partial(self._target)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if failure:
            self.discard()
        else:
            self.publish()

    def write(self, data: bytes) -> None:
        with writing(self.final):
            self.path.write_bytes(data)

    @property
    def readable_path(self) -> Path | None:
        """Return the path from which to read the file back, or None for a pipe or a device."""
        return None if self._direct else self.path

    @property
    def is_empty(self) -> bool:
        """Return whether nothing was written, as on a disk that was full from the start."""
        signature = None if self._direct or self.companions else file_signature(self.path)
        return signature is not None and signature[0] == 0

    def publish(self, modified: int | None = None) -> None:
        """Give the file its final name and, if given, the time `modified`, in nanoseconds."""
        if self._direct:
            return
        with writing(self.final):
            if modified is not None:
                with contextlib.suppress(OSError):  # some network drives refuse
                    os.utime(self.path, ns=(time.time_ns(), modified))
            flush(self.path)
            if self._target.exists() and not self._overwrite:
                raise VidfixError(
                    f"{self.final}: appeared during the run; the result is {self.path}"
                )
            self.path.replace(self._target)
        self.path, self._direct = self.final, True

    def discard(self) -> None:
        if not self._direct:
            for path in (self.path, *self.companions):
                path.unlink(missing_ok=True)


def check_free(path: Path, *, overwrite: bool, inputs: Iterable[Path]) -> None:
    """Raise an error unless `path` may be written as an output file."""
    with writing(path):
        if path.is_dir():
            raise UsageError(f"{path}: is a folder; name a file")
        if not path.absolute().parent.is_dir():
            raise VidfixError(f"{path}: the folder {path.parent} does not exist")
        if not path.is_file():
            return
        if identity(path) in map(identity, inputs):
            raise UsageError(f"{path}: is an input of this run; choose another name")
        if not overwrite:
            raise UsageError(f"{path}: exists; use -y to replace it")


def identity(path: Path) -> object:
    """Return a value that is equal for all links to a file and all spellings of its name."""
    try:
        status = path.stat()
    except OSError:
        return None
    # Some network drives give every file the inode number 0.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(path.resolve())


def file_signature(path: Path) -> FileSignature | None:
    """Return a signature that changes when the file is edited, or None if there is no access."""
    try:
        status = path.stat()
    except OSError:
        return None
    return [status.st_size, status.st_mtime_ns]


def shortened(stem: str, ending: str) -> str:
    """Shorten a stem so that it makes a legal name with `ending`. Distinct stems stay distinct."""
    room = MAX_NAME_BYTES - len(os.fsencode(ending))
    if len(os.fsencode(stem)) <= room:
        return stem
    checksum = f"-{zlib.crc32(os.fsencode(stem)):08x}"
    while stem and len(os.fsencode(stem + checksum)) > room:
        stem = stem[:-1]
    return stem + checksum


def write_atomically(
    path: Path, data: bytes, *, overwrite: bool, inputs: Iterable[Path] = ()
) -> None:
    file = StagedFile(path, overwrite=overwrite, inputs=inputs)
    try:
        file.write(data)
        file.publish()
    finally:
        file.discard()  # does nothing if the file has been published


@contextlib.contextmanager
def writing(name: object) -> Iterator[None]:
    """Turn a full disk, a closed pipe or a similar error into one line that names the output."""
    try:
        yield
    except BrokenPipeError as error:
        raise VidfixError(f"{name}: the program that was reading it has closed the pipe") from error
    except OSError as error:
        raise VidfixError(f"{name}: cannot be written: {error.strerror or error}") from error


def flush(path: Path) -> None:
    """Sync a file to disk. Otherwise a power cut could leave neither the old file nor the new."""
    with path.open("rb+") as file:
        try:
            os.fsync(file.fileno())
        except OSError as error:
            # Some network shares do not support fsync.
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
                raise


def _create_partial(final: Path) -> Path:
    """Create a new partial file. An earlier one may be the only copy of a recording."""
    stem = final.stem.removesuffix(".metrics")
    ending = final.name[len(stem) :]
    for number in itertools.count(1):
        counter = f"-{number}" if number > 1 else ""
        partial_ending = f".partial{counter}{ending}"
        path = final.with_name(shortened(stem, partial_ending) + partial_ending)
        with contextlib.suppress(FileExistsError):
            path.touch(exist_ok=False)
            break
    return path
