"""Hands a plan's unfinished chunks to the workers, and waits for them."""

import logging
import shutil
import threading
from collections import Counter
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import replace

from vidfix.batch.chunks.encoding import encode
from vidfix.batch.chunks.store import Plan, Store
from vidfix.batch.executors import WorkerDied
from vidfix.batch.job import PROGRESS_SECONDS, Job
from vidfix.engine.runner import Progress
from vidfix.notices import Notice

log = logging.getLogger(__name__)

MOST_DEATHS = 2  # on one chunk; more, and it is the chunk that kills them


def encode_all(
    job: Job,
    store: Store,
    plan: Plan,
    executor: Executor,
    stop: threading.Event,
    progress: Progress,
) -> list[Notice]:
    """Returns what planning and the chunks had to say, each thing once."""
    chunks, deaths = dict(enumerate(plan.chunks)), Counter[int]()
    jobs = {n: replace(job, folder=job.folder.with_name(f"{job.folder.name}.{n}")) for n in chunks}
    numbers = {each.folder: number for number, each in jobs.items()}
    running: dict[Future[None], int] = {}

    def submit(number: int) -> None:
        task = jobs[number], store, number, chunks[number], plan.crf
        running[executor.submit(encode, *task)] = number

    due = [number for number in chunks if not store.record(number)]
    if len(due) < len(chunks):
        log.info("going on: %d of %d chunks are finished", len(chunks) - len(due), len(chunks))
    total = sum(chunk.frames for chunk in plan.chunks)
    done = total - sum(chunks[number].frames for number in due)
    try:
        for number in due:
            submit(number)
        while running and not stop.is_set():
            begun = (numbers[path] for path in job.folder.parent.glob("*") if path in numbers)
            progress(done + round(sum(jobs[n].progress() * chunks[n].frames for n in begun)), total)
            for future in wait(running, PROGRESS_SECONDS, FIRST_COMPLETED).done:
                number = running.pop(future)
                shutil.rmtree(jobs[number].folder, ignore_errors=True)
                if isinstance(future.exception(), WorkerDied) and deaths[number] < MOST_DEATHS:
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
    return list(dict.fromkeys([*plan.notices, *(n for each in records for n in each.notices)]))
