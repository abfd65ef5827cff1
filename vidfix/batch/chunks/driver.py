"""Has the workers plan a file, encode its unfinished chunks, and join them."""

import logging
import shutil
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import replace
from typing import TypeVar

from vidfix.batch.chunks import joining, planning
from vidfix.batch.chunks.encoding import encode
from vidfix.batch.chunks.store import Plan, Store
from vidfix.batch.executors import WorkerDied
from vidfix.batch.job import PROGRESS_SECONDS, Done, Job, Splitting
from vidfix.engine.runner import Progress
from vidfix.notices import Notice

log = logging.getLogger(__name__)

Value = TypeVar("Value")

MAX_WORKER_DEATHS = 2  # per chunk; beyond this, the chunk is taken to be the cause


def run(
    job: Job, splitting: Splitting, executor: Executor, stop: threading.Event, progress: Progress
) -> Done | None:
    """Process a file in chunks, into the job's folder. Return None if `stop` is set first."""
    store, started = Store(splitting.folder), time.perf_counter()
    planned = executor.submit(planning.make, job, splitting)
    if (plan := _wait_for(planned, stop, lambda: progress(0, None))) is None:
        return None
    notices = _encode_all(job, store, plan, executor, stop, progress)
    if stop.is_set():
        return None
    joined = executor.submit(joining.join, job, store, plan)
    if (done := _wait_for(joined, stop, lambda: progress(plan.frames, plan.frames))) is None:
        return None
    result = replace(done.result, elapsed=time.perf_counter() - started)
    return Done(result, list(dict.fromkeys([*notices, *done.notices])))


def _wait_for(
    future: Future[Value], stop: threading.Event, report: Callable[[], None]
) -> Value | None:
    """Return a task's result, or None once `stop` is set. Reporting progress may set that."""
    while not (stop.is_set() or wait([future], PROGRESS_SECONDS).done):
        report()
    future.cancel()
    return None if stop.is_set() else future.result()


def _encode_all(
    job: Job,
    store: Store,
    plan: Plan,
    executor: Executor,
    stop: threading.Event,
    progress: Progress,
) -> list[Notice]:
    """Encode the unfinished chunks. Return the distinct notices of the plan and all chunks."""
    chunks = dict(enumerate(plan.chunks))
    deaths = Counter[int]()
    jobs = {n: replace(job, folder=job.folder.with_name(f"{job.folder.name}.{n}")) for n in chunks}
    numbers = {each.folder: number for number, each in jobs.items()}
    running: dict[Future[None], int] = {}

    def submit(number: int) -> None:
        task = jobs[number], store, number, chunks[number], plan.crf
        running[executor.submit(encode, *task)] = number

    unfinished = [number for number in chunks if not store.record(number)]
    if len(unfinished) < len(chunks):
        finished = len(chunks) - len(unfinished)
        log.info("resuming: %d of %d chunks are finished", finished, len(chunks))
    total = plan.frames
    done = total - sum(chunks[number].frames for number in unfinished)
    try:
        for number in unfinished:
            submit(number)
        while running and not stop.is_set():
            begun = (numbers[path] for path in job.folder.parent.glob("*") if path in numbers)
            in_progress = sum(jobs[n].progress() * chunks[n].frames for n in begun)
            progress(done + round(in_progress), total)
            for future in wait(running, PROGRESS_SECONDS, FIRST_COMPLETED).done:
                number = running.pop(future)
                shutil.rmtree(jobs[number].folder, ignore_errors=True)
                has_died = isinstance(future.exception(), WorkerDied)
                if has_died and deaths[number] < MAX_WORKER_DEATHS:
                    deaths[number] += 1
                    log.warning("a worker died; its chunk is done again")
                    submit(number)
                elif not stop.is_set():
                    future.result()
                    done += chunks[number].frames
    finally:
        for future in running:
            future.cancel()
    records = filter(None, map(store.record, chunks))
    chunk_notices = [notice for record in records for notice in record.notices]
    return list(dict.fromkeys([*plan.notices, *chunk_notices]))
