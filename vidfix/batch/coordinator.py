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
from vidfix.engine.runner import describe_conditions
from vidfix.errors import Unsplittable, UsageError, VidfixError, one_line
from vidfix.media.reading import index
from vidfix.media.writing.staging import file_signature, identity, writing

log = logging.getLogger(__name__)

Progress = Callable[[float, float | None], None]  # bytes of input done, and in all

MIN_SPLIT_SECONDS = 240  # Shorter files gain less from chunks than their run-ins cost.
LONG_FILES_AT_ONCE = 2  # One keeps the workers busy while another is joined.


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
        self._inputs = inputs.find(
            self._folder, self._out, self._note_unreadable, recursive=recursive
        )
        if not self._inputs:
            hint = "" if recursive else "; -r looks in subfolders"
            hint += "".join(f"; {each.input}: {each.note}" for each in self._outcomes.values())
            raise VidfixError(f"{folder}: has no clips or images{hint}")
        self._identities = {identity(self._folder / name) for name in self._inputs} - {None}
        # These are taken now, so that an input that is still growing is processed again next time.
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
                    for number, item in enumerate(filter(self._needs_work, items)):
                        task = self._task(item, folder / str(number), workers.threads)
                        running[workers.executor.submit(_work_if_short, task.job)] = task
                    self._clear_chunks(keep={task.splitting.folder for task in running.values()})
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
        suffix = Path(item.output).suffix
        name_hash = hashlib.sha256(os.fsencode(item.input))
        job = Job(self._folder / item.input, suffix, self._settings, folder, threads)
        chunks = self._out / FOLDER / f"chunks-{name_hash.hexdigest()[:16]}"
        return Task(item, job, Splitting.of(chunks, job, self._fingerprints[item.input]))

    def _needs_work(self, item: Item) -> bool:
        """Return whether an input must be processed, and note its outcome so far."""
        record = self._migrated_record(item.input)
        if record and self._is_up_to_date(item, record):
            self._note_outcome(item, record, "skipped")
        elif obstacle := self._obstacle(item):
            self._outcomes[item.input] = Outcome(item.input, "", "failed", note=obstacle)
        else:
            self._outcomes[item.input] = Outcome(item.input, "", "stopped")
            return True
        return False

    def _is_up_to_date(self, item: Item, record: Record) -> bool:
        """Return whether the input, the settings and the output files are all unchanged."""
        return record.fingerprint == self._fingerprints[item.input] and all(
            record.written.get(name, [])[:1] == [file_signature(self._out / name)]
            for name in self._files(item)
        )

    def _migrated_record(self, name: str) -> Record | None:
        """Return an input's record. A version 1 record that is still valid is upgraded."""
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
        """Return why an item's outputs may not be written, or None if they may."""
        record = self._state.records.get(item.input)
        for name in self._files(item):
            path = self._out / name
            if identity(path) in self._identities:
                return f"{path} is an input of this batch"
            ours = record and file_signature(path) in record.written.get(name, [])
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
        sizes = {folder: (file_signature(job.source) or [0])[0] for folder, job in jobs.items()}
        total, done = sum(sizes.values()), 0
        while running and not stop.is_set():
            for future in wait(running, PROGRESS_SECONDS, FIRST_COMPLETED).done:
                item, job, splitting = task = running.pop(future)
                try:
                    if (answer := future.result()) is None:
                        chunked = self._long_files.submit(_work_in_chunks, job, splitting, executor)
                        running[chunked] = task
                        continue
                    self._publish(item, answer)
                    Store(splitting.folder).remove()
                except Exception as error:  # Whatever happens to one file, the others go on.
                    if not stop.is_set():  # Otherwise the stop signal has ended its worker too.
                        note = one_line(error)
                        self._outcomes[item.input] = Outcome(item.input, "", "failed", note=note)
                shutil.rmtree(job.folder, ignore_errors=True)
                done += sizes[job.folder]
            scratch_folder = next(iter(jobs)).parent
            begun = (jobs[path] for path in scratch_folder.iterdir() if path in jobs)
            progress(done + sum(job.progress() * sizes[job.folder] for job in begun), total)

    def _publish(self, item: Item, done: Done) -> None:
        result, notices = done
        if found := describe_conditions(result):
            notices = [*notices, (logging.INFO, found)]
        if obstacle := self._obstacle(item):
            raise VidfixError(obstacle)
        moves = dict(zip(self._files(item), result.files, strict=True))
        # The record is saved before the move, and lists the old versions too, so that a batch that
        # is killed at any point still recognises its own files.
        earlier = self._state.records.get(item.input)
        written = dict(earlier.written) if earlier else {}
        for name, new in moves.items():
            versions = file_signature(new), file_signature(self._out / name)
            written[name] = [each for each in versions if each]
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
        self._note_outcome(item, record, "done")

    def _note_outcome(self, item: Item, record: Record, status: summary.Status) -> None:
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

    def _note_unreadable(self, error: OSError) -> None:
        name = Path(error.filename).relative_to(self._folder).as_posix()
        self._outcomes[name] = Outcome(name, "", "failed", note=str(error.strerror))

    def _clear_chunks(self, keep: set[Path]) -> None:
        """Remove the chunk folders of inputs that are gone or finished."""
        for folder in set((self._out / FOLDER).glob("chunks-*")) - keep:
            Store(folder).remove()


def _work_if_short(job: Job) -> Done | None:
    """Process a file in one piece, in a worker. Return None if it is long enough to split."""
    options = job.settings.options
    with contextlib.suppress(VidfixError):  # The run itself reports why the file does not open.
        seconds, span = index.declared_seconds(job.source), options.span
        if min(seconds, span.end or seconds) - span.start > (options.chunk or MIN_SPLIT_SECONDS):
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
