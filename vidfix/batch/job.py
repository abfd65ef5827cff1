"""Runs one file of a batch, or one chunk of a file, in a worker.

Workers and the batch communicate through the job's folder, which works across machines too. The
worker leaves its progress and its files there, and gives up when the batch's marker file beside
that folder is gone.
"""

import contextlib
import gc
import hashlib
import json
import logging
import secrets
import shutil
import threading
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

from vidfix import process
from vidfix.config import Config, load
from vidfix.engine import runner
from vidfix.errors import Unsplittable, VidfixError, one_line
from vidfix.media.formats import ffmpeg_version
from vidfix.media.writing.staging import file_signature, writing
from vidfix.notices import Notice, listening
from vidfix.options import RunOptions

PROGRESS_SECONDS = 0.5
HASH_BLOCKS = 8  # These are few, since every batch reads them from every input.
HASH_BLOCK_BYTES = 1 << 15
_FINGERPRINTED_OPTIONS = "fps", "track", "size", "rate", "audio", "side_by_side", "no_metrics"
# Removing this file stops the workers. Windows cannot remove a folder that has open files in it.
MARKER_FILE = "running"


class JobSettings(NamedTuple):
    """Says what to do with each file, in plain values that can be sent to a worker."""

    config: dict[str, Any]  # with the options that change it applied
    options: RunOptions

    @classmethod
    def of(cls, config: Config, options: RunOptions) -> Self:
        return cls(config.as_mapping(), options)

    def fingerprint(self, source: Path, config: Config) -> str:
        """Return a hash of the input and of all that decides what is written for it."""
        chosen = {key: getattr(self.options, key) for key in _FINGERPRINTED_OPTIONS}
        files = [
            [file_signature(path), content_digest(path, HASH_BLOCKS, HASH_BLOCK_BYTES)]
            for path in (source, *config.masks)
        ]
        return digest([files, self.config, asdict(self.options.span), chosen])


class Splitting(NamedTuple):
    """Says where a file's chunks are stored, and which settings they belong to."""

    folder: Path
    fingerprint: str  # of everything that affects the chunks' content

    @classmethod
    def of(cls, folder: Path, job: "Job", fingerprint: str) -> Self:
        return cls(
            folder, digest([fingerprint, job.settings.options.chunk, job.suffix, ffmpeg_version()])
        )


@dataclass(frozen=True)
class Job:
    source: Path
    suffix: str
    settings: JobSettings
    folder: Path
    threads: int | None

    def progress(self) -> float:
        """Return the share that is done, from 0 to 1, as the worker last reported it."""
        try:
            return float((self.folder / "progress").read_text())
        except (OSError, ValueError):
            return 0.0


class Done(NamedTuple):
    result: runner.Result
    notices: list[Notice]  # everything that `vidfix run` would have logged


class Reporter:
    """Writes a job's progress to its folder, and sets `stop` when the marker file is gone."""

    def __init__(self, job: Job) -> None:
        self.stop = threading.Event()
        self._job = job
        self._due = 0.0

    def report(self, done: int, expected: int | None) -> None:
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + PROGRESS_SECONDS
        folder = self._job.folder
        try:
            (folder / "progress").write_text(str(min(1, done / expected) if expected else 0))
            (folder.parent / MARKER_FILE).stat()
        except FileNotFoundError:
            self.stop.set()
        except OSError as error:  # A failed progress report must not fail the job.
            logging.getLogger(__name__).debug("%s", error)


class Attempt(Reporter):
    """Gives one try at a job a folder of its own, since a cluster may run a job twice at once."""

    def __init__(self, job: Job, notices: list[Notice]) -> None:
        super().__init__(job)
        if not (job.folder.parent / MARKER_FILE).exists():
            place = job.folder.parent
            raise VidfixError(f"the worker cannot see {place}; it must share the folders")
        job.folder.mkdir(exist_ok=True)
        self.folder = _new_folder(job.folder, "try-")
        self._notices = notices
        options = job.settings.options
        self.destination = options.destination(str(self.folder / f"result{job.suffix}"))
        if isinstance(options.metrics, Path):  # The file is moved to that path at the end.
            self.destination = replace(
                self.destination, metrics=self.folder / f"rows{options.metrics.suffix}"
            )

    @property
    def notices(self) -> list[Notice]:
        return [(level, self.without_paths(text)) for level, text in self._notices]

    def check_stop(self) -> None:
        """Raise an error if the run has been stopped, for a step that has no progress to report."""
        self.report(0, None)
        if self.stop.is_set():
            raise VidfixError("stopped")

    def done(self, result: runner.Result) -> Done:
        return Done(result, self.notices)

    def without_paths(self, text: str) -> str:
        """Remove the input's path, which the batch adds itself, and the temporary output's."""
        text = text.removeprefix(f"{self._job.source}: ")
        return text.replace(f"{self.destination.target.name}:", self._job.suffix)


@contextlib.contextmanager
def attempt(job: Job) -> Iterator[Attempt]:
    logging.getLogger("vidfix").setLevel(logging.INFO)
    with listening() as notices:
        task = Attempt(job, notices)
        try:
            yield task
        except Unsplittable:
            raise
        except (Exception, SystemExit) as error:  # A plug-in's own error may not be picklable.
            raise VidfixError(task.without_paths(one_line(error))) from error
        finally:
            process.release_memory()  # `av` leaves each file's index in a reference cycle.
            if not gc.get_freeze_count():  # Searching the libraries takes 60 ms for each file.
                gc.freeze()


def work(job: Job) -> Done:
    """Write the result and its metrics into the job's folder."""
    with attempt(job) as task:
        result = runner.run(
            str(job.source),
            task.destination,
            load(job.settings.config),
            job.settings.options.span,
            job.settings.options.input_options,
            task.stop,
            task.report,
            job.threads,
        )
    return task.done(result)


@contextlib.contextmanager
def scratch(parent: Path) -> Iterator[Path]:
    """Yield a folder for jobs, with the marker file in it. First remove any that a kill left."""
    clear_scratch(parent)
    with writing(parent):
        folder = _new_folder(parent, "work-")
        (folder / MARKER_FILE).touch()
    try:
        yield folder
    finally:
        clear_scratch(parent)


def clear_scratch(parent: Path) -> None:
    """Remove all scratch folders, which also tells any running worker to give up."""
    for folder in parent.glob("work-*"):
        shutil.rmtree(folder, ignore_errors=True)


def content_digest(path: Path, blocks: int, block_bytes: int) -> str | None:
    """Return a hash of evenly spaced blocks of a file, or of all of it if it is no larger."""
    digest = hashlib.sha256()
    try:
        with path.open("rb") as file:
            spare = max(0, path.stat().st_size - blocks * block_bytes)
            for number in range(blocks):
                file.seek(number * block_bytes + number * spare // (blocks - 1))
                digest.update(file.read(block_bytes))
    except OSError:  # The run itself reports the error.
        return None
    return digest.hexdigest()


def _new_folder(parent: Path, prefix: str) -> Path:
    """Make a uniquely named folder.

    Unlike `mkdtemp`, this leaves it to the umask whether other users' workers may enter.
    """
    folder = parent / f"{prefix}{secrets.token_hex(6)}"
    folder.mkdir()
    return folder


def digest(facts: object) -> str:
    return hashlib.sha256(json.dumps(facts, sort_keys=True, default=str).encode()).hexdigest()
