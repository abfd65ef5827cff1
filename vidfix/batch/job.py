"""One file of a batch, or one chunk of a file, as a worker does it.

Workers and the batch talk through the job's folder, which works across machines too: the worker
leaves its progress and its files there, and gives up when the batch's mark beside it is gone.
"""

import contextlib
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
from vidfix.media.writing.staging import stamp, writing
from vidfix.notices import Notice, listening
from vidfix.options import RunOptions

PROGRESS_SECONDS = 0.5
SAMPLED = 8, 1 << 15  # blocks and their bytes: few, since each batch reads them of every input
_DECISIVE = "fps", "track", "size", "rate", "audio", "side_by_side", "no_metrics"
MARK = "running"  # Windows cannot remove the whole folder while a worker has files open in it


class JobSettings(NamedTuple):
    """What is to be done with each file, as plain values that can be sent to a worker."""

    config: dict[str, Any]  # with the options that change it applied
    options: RunOptions

    @classmethod
    def of(cls, config: Config, options: RunOptions) -> Self:
        return cls(config.as_mapping(), options)

    def fingerprint(self, source: Path, config: Config) -> str:
        """Return a hash of the input and of all that decides what is written for it."""
        chosen = {key: getattr(self.options, key) for key in _DECISIVE}
        files = [[stamp(path), content_digest(path, *SAMPLED)] for path in (source, *config.masks)]
        return digest([files, self.config, asdict(self.options.span), chosen])


class Splitting(NamedTuple):
    """How a file is to be done in chunks, if it can be."""

    folder: Path  # where they are kept
    fingerprint: str  # of all that decides what they hold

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
        """The share done, as far as the worker has said."""
        try:
            return float((self.folder / "progress").read_text())
        except (OSError, ValueError):
            return 0.0


class Done(NamedTuple):
    result: runner.Result
    notices: list[Notice]  # all that `run` would have said, each with its level


class Reporter:
    """Leaves a job's progress in its folder, and sets `stop` when the mark is gone."""

    def __init__(self, job: Job) -> None:
        self.stop, self._job, self._due = threading.Event(), job, 0.0

    def report(self, done: int, expected: int | None) -> None:
        if time.monotonic() < self._due:
            return
        self._due, folder = time.monotonic() + PROGRESS_SECONDS, self._job.folder
        try:
            (folder / "progress").write_text(str(min(1, done / expected) if expected else 0))
            (folder.parent / MARK).stat()
        except FileNotFoundError:
            self.stop.set()
        except OSError as error:  # progress is not worth a file
            logging.getLogger(__name__).debug("%s", error)


class Attempt(Reporter):
    """One try at a job, in a folder of its own: a cluster may try a job twice at once."""

    def __init__(self, job: Job, notices: list[Notice]) -> None:
        super().__init__(job)
        if not (job.folder.parent / MARK).exists():
            place = job.folder.parent
            raise VidfixError(f"the worker cannot see {place}; it must share the folders")
        job.folder.mkdir(exist_ok=True)
        self.folder, self._notices = _new_folder(job.folder, "try-"), notices
        options = job.settings.options
        self.destination = options.destination(str(self.folder / f"result{job.suffix}"))
        if isinstance(options.metrics, Path):  # it is moved there in the end
            self.destination = replace(
                self.destination, metrics=self.folder / f"rows{options.metrics.suffix}"
            )

    @property
    def notices(self) -> list[Notice]:
        return [(level, self.unnamed(text)) for level, text in self._notices]

    def check_stop(self) -> None:
        """Raise an error if the run has been stopped, for a step that has no progress to report."""
        self.report(0, None)
        if self.stop.is_set():
            raise VidfixError("stopped")

    def done(self, result: runner.Result) -> Done:
        return Done(result, self.notices)

    def unnamed(self, text: str) -> str:
        """The batch names the input itself, and the output's name here is only temporary."""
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
        except (Exception, SystemExit) as error:  # a plug-in's own error may not be picklable
            raise VidfixError(task.unnamed(one_line(error))) from error
        finally:
            process.release_memory()  # `av` leaves each file's index in a reference cycle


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
    """A place for jobs' folders, with the mark. Those of a run that was killed go first."""
    clear_scratch(parent)
    with writing(parent):
        folder = _new_folder(parent, "work-")
        (folder / MARK).touch()
    try:
        yield folder
    finally:
        clear_scratch(parent)


def clear_scratch(parent: Path) -> None:
    """This also tells any worker that is still running to give up."""
    for folder in parent.glob("work-*"):
        shutil.rmtree(folder, ignore_errors=True)


def content_digest(path: Path, blocks: int, block_bytes: int) -> str | None:
    """Return a hash of so many blocks from across a file, or of all of it if it is no larger."""
    digest = hashlib.sha256()
    try:
        with path.open("rb") as file:
            spare = max(0, path.stat().st_size - blocks * block_bytes)
            for number in range(blocks):
                file.seek(number * block_bytes + number * spare // (blocks - 1))
                digest.update(file.read(block_bytes))
    except OSError:  # its run says why
        return None
    return digest.hexdigest()


def _new_folder(parent: Path, prefix: str) -> Path:
    """Unlike `mkdtemp`, this leaves it to the umask whether other users' workers may enter."""
    (folder := parent / f"{prefix}{secrets.token_hex(6)}").mkdir()
    return folder


def digest(facts: object) -> str:
    return hashlib.sha256(json.dumps(facts, sort_keys=True, default=str).encode()).hexdigest()
