"""Hands out a batch's jobs and moves their results into place. Workers never touch a final name."""

import contextlib
import hashlib
import logging
import os
import shutil
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from vidfix.batch import inputs, migration, plan, summary
from vidfix.batch.chunks import driver
from vidfix.batch.chunks.store import Store
from vidfix.batch.executors import Workers
from vidfix.batch.job import (
    PROGRESS_SECONDS,
    Done,
    Job,
    JobSettings,
    Reporter,
    Splitting,
    clear_scratch,
    scratch,
    work,
)
from vidfix.batch.plan import Item
from vidfix.batch.state import FOLDER, FORMAT_VERSION, Record, State
from vidfix.batch.summary import Outcome
from vidfix.config import load
from vidfix.engine.runner import found_in_words
from vidfix.errors import Unsplittable, UsageError, VidfixError, one_line
from vidfix.media.reading import index
from vidfix.media.writing.staging import identity, stamp, writing

log = logging.getLogger(__name__)

Progress = Callable[[float, float | None], None]  # bytes of input done, and in all

LONG_SECONDS = 240  # shorter files gain less from chunks than their run-ins cost
LONG_FILES_AT_ONCE = 2  # one keeps the workers busy while another is joined


class Task(NamedTuple):
    item: Item
    job: Job
    splitting: Splitting


class Batch:
    def __init__(self, folder: Path, out: Path, settings: JobSettings, *, recursive: bool) -> None:
        if not folder.is_dir():
            raise VidfixError(f"{folder}: is not a folder")
        self._folder, self._out = folder.resolve(), out.resolve()
        if identity(self._folder) == identity(self._out):
            raise UsageError(f"{out}: is the input folder; write to another")
        self._settings, self._overwrite = settings, settings.options.overwrite
        self._config = load(settings.config)
        self._outcomes: dict[str, Outcome] = {}
        self._inputs = inputs.find(self._folder, self._out, self._unreadable, recursive=recursive)
        if not self._inputs:
            hint = "" if recursive else "; -r looks in subfolders"
            hint += "".join(f"; {each.input}: {each.note}" for each in self._outcomes.values())
            raise VidfixError(f"{folder}: has no clips or pictures{hint}")
        self._identities = {identity(self._folder / name) for name in self._inputs} - {None}
        # Taken now, so that an input that is still growing is done again next time.
        self._fingerprints = {
            name: settings.fingerprint(self._folder / name, self._config) for name in self._inputs
        }
        with writing(out):
            summary.check_free(self._out, overwrite=self._overwrite)
            (self._out / FOLDER).mkdir(parents=True, exist_ok=True)

    def run(self, workers: Workers, stop: threading.Event, progress: Progress) -> list[Outcome]:
        running: dict[Future[Any], Task] = {}
        with (
            contextlib.closing(State(self._out)) as self._state,
            ThreadPoolExecutor(LONG_FILES_AT_ONCE) as self._long_files,
        ):
            items = plan.name_outputs(self._inputs, self._state.records, self._config.output)
            try:
                with scratch(self._out / FOLDER) as folder:
                    for number, item in enumerate(filter(self._is_due, items)):
                        task = self._task(item, folder / str(number), workers.threads)
                        running[workers.executor.submit(_work_if_short, task.job)] = task
                    self._clear_chunks(but={task.splitting.folder for task in running.values()})
                    self._collect(running, workers.executor, stop, progress)
            finally:
                for future in running:
                    future.cancel()
                wait(running, 10 * PROGRESS_SECONDS)
                clear_scratch(self._out / FOLDER)
            outcomes = [self._outcomes[name] for name in sorted(self._outcomes)]
            summary.write(self._out, outcomes)
        return outcomes

    def _task(self, item: Item, folder: Path, threads: int) -> Task:
        suffix, name = Path(item.output).suffix, hashlib.sha256(os.fsencode(item.input))
        job = Job(self._folder / item.input, suffix, self._settings, folder, threads)
        chunks = self._out / FOLDER / f"chunks-{name.hexdigest()[:16]}"
        return Task(item, job, Splitting.of(chunks, job, self._fingerprints[item.input]))

    def _is_due(self, item: Item) -> bool:
        record, names = self._migrated(item.input), self._files(item)
        if (
            record
            and record.fingerprint == self._fingerprints[item.input]
            and all(record.written.get(name, [])[:1] == [stamp(self._out / name)] for name in names)
        ):
            self._conclude(item, record, "skipped")
        elif obstacle := self._obstacle(item):
            self._outcomes[item.input] = Outcome(item.input, "", "failed", note=obstacle)
        else:
            self._outcomes[item.input] = Outcome(item.input, "", "stopped")
            return True
        return False

    def _migrated(self, name: str) -> Record | None:
        """Return an input's record. One of version 1 that still holds is stored anew."""
        record = self._state.records.get(name)
        if record is None or record.version == FORMAT_VERSION:
            return record
        if record.fingerprint == migration.batch_fingerprint(
            self._folder / name, self._settings, self._config
        ):
            record = replace(record, fingerprint=self._fingerprints[name], version=FORMAT_VERSION)
            self._state.save(name, record, self._state.notes.get(name, []))
        return record

    def _obstacle(self, item: Item) -> str | None:
        record = self._state.records.get(item.input)
        for name in self._files(item):
            path = self._out / name
            if identity(path) in self._identities:
                return f"{path} is an input of this batch"
            ours = record and stamp(path) in record.written.get(name, [])
            if os.path.lexists(path) and not (ours or self._overwrite):
                return f"{path} exists, and this batch did not write it; use -y to replace it"
        return None

    def _collect(
        self,
        running: dict[Future[Any], Task],
        executor: Executor,
        stop: threading.Event,
        progress: Progress,
    ) -> None:
        jobs = {task.job.folder: task.job for task in running.values()}
        sizes = {folder: (stamp(job.source) or [0])[0] for folder, job in jobs.items()}
        total, done = sum(sizes.values()), 0
        while running and not stop.is_set():
            for future in wait(running, PROGRESS_SECONDS, FIRST_COMPLETED).done:
                item, job, splitting = task = running.pop(future)
                try:
                    if (answer := future.result()) is None:
                        running[
                            self._long_files.submit(_work_in_chunks, job, splitting, executor)
                        ] = task
                        continue
                    self._publish(item, answer)
                    Store(splitting.folder).remove()
                except Exception as error:  # whatever happened to one file, the others go on
                    if not stop.is_set():  # or the same signal has ended its worker
                        note = one_line(error)
                        self._outcomes[item.input] = Outcome(item.input, "", "failed", note=note)
                shutil.rmtree(job.folder, ignore_errors=True)
                done += sizes[job.folder]
            begun = (jobs[path] for path in next(iter(jobs)).parent.iterdir() if path in jobs)
            progress(done + sum(job.progress() * sizes[job.folder] for job in begun), total)

    def _publish(self, item: Item, done: Done) -> None:
        result, notices = done
        if found := found_in_words(result.found):
            notices = [*notices, (logging.INFO, found)]
        if obstacle := self._obstacle(item):
            raise VidfixError(obstacle)
        moves = dict(zip(self._files(item), result.files, strict=True))
        # Recorded first, with the old versions: killed at any point, the batch knows its own files.
        versions = {name: (stamp(new), stamp(self._out / name)) for name, new in moves.items()}
        earlier = self._state.records.get(item.input)
        written = (earlier.written if earlier else {}) | {
            n: [*filter(None, v)] for n, v in versions.items()
        }
        record = Record(
            item.output,
            item.metrics,
            self._fingerprints[item.input],
            written,
            result.frames,
            round(result.elapsed, 2),
            result.damage,
            FORMAT_VERSION,
        )
        self._state.save(item.input, record, [text for _, text in notices])
        for name, new in moves.items():
            with writing(self._out / name):
                (self._out / name).parent.mkdir(parents=True, exist_ok=True)
                new.replace(self._out / name)
        for level, text in notices:
            log.log(level, "%s: %s", item.input, text)
        self._conclude(item, record, "done")

    def _conclude(self, item: Item, record: Record, status: summary.Status) -> None:
        note = "; ".join(filter(None, [record.damage, *self._state.notes.get(item.input, ())]))
        self._outcomes[item.input] = Outcome(
            item.input,
            item.output,
            "damaged" if record.damage else status,
            record.frames,
            record.seconds,
            note,
        )

    def _files(self, item: Item) -> list[str]:
        return [item.output] if self._settings.options.no_metrics else [item.output, item.metrics]

    def _unreadable(self, error: OSError) -> None:
        name = Path(error.filename).relative_to(self._folder).as_posix()
        self._outcomes[name] = Outcome(name, "", "failed", note=str(error.strerror))

    def _clear_chunks(self, but: set[Path]) -> None:
        """Those of inputs that are gone, or finished."""
        for folder in set((self._out / FOLDER).glob("chunks-*")) - but:
            Store(folder).remove()


def _work_if_short(job: Job) -> Done | None:
    """Do a file whole, in a worker. Return None instead if it is long enough for chunks."""
    options = job.settings.options
    with contextlib.suppress(VidfixError):  # its run says why it cannot be opened
        seconds, span = index.declared_seconds(job.source), options.span
        if min(seconds, span.end or seconds) - span.start > (options.chunk or LONG_SECONDS):
            return None
    return work(job)


def _work_in_chunks(job: Job, splitting: Splitting, executor: Executor) -> Done:
    """Drive a long file's chunks, from a thread of the batch."""
    reporter = Reporter(job)
    job.folder.mkdir(exist_ok=True)
    try:
        done = driver.run(job, splitting, executor, reporter.stop, reporter.report)
    except Unsplittable as reason:
        Store(splitting.folder).remove()
        result, notices = executor.submit(work, job).result()
        return Done(result, [(logging.INFO, reason.notice), *notices])
    if done is None:
        raise VidfixError("stopped")
    return done
