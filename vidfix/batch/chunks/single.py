"""`vidfix run` in chunks. This process plans and joins, so it speaks as an unsplit run does."""

import contextlib
import logging
import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from vidfix.batch import job as jobs
from vidfix.batch import state
from vidfix.batch.chunks import dispatch, joining, planning
from vidfix.batch.chunks.store import INDEX, PLAN, Store
from vidfix.batch.executors import Workers
from vidfix.batch.job import Job, Settings, Splitting
from vidfix.config import Config
from vidfix.engine.outputs import Destination
from vidfix.engine.runner import Progress, Result
from vidfix.errors import Unsplittable, VidfixError
from vidfix.media import names
from vidfix.media.reading import index
from vidfix.media.writing.staging import shortened, writing

log = logging.getLogger(__name__)

ENDING = ".chunks"


def check(name: str, destination: Destination) -> None:
    """Raises `Unsplittable` for what can be known at a glance."""
    path = destination.target.path
    if (
        name == names.PIPE
        or names.is_url(name)
        or names.is_camera(name)
        or not Path(name).is_file()
    ):
        raise Unsplittable("only a file can be split")
    if path is None or (path.exists() and not path.is_file()) or destination.segment:
        raise Unsplittable("chunks can be joined only into one file")
    if destination.report:
        raise Unsplittable("--report needs the frames")
    planning.container_of(path.suffix)
    index.check_format(Path(name))


def run(
    name: str,
    destination: Destination,
    config: Config,
    settings: Settings,
    length: Fraction | None,
    workers: Workers,
    stop: threading.Event,
    progress: Progress,
) -> Result:
    source, output, started = Path(name), Path(destination.target.name), time.perf_counter()
    folder = output.absolute().with_name(shortened(output.name, ENDING) + ENDING)
    fingerprint = settings.fingerprint(source, config)
    splitting = Splitting.of(folder, fingerprint, length, output.suffix)
    with _held(store := Store(folder)), jobs.scratch(folder) as scratch, _said_once(name):
        job = Job(source, output.suffix, settings, scratch / "chunk", workers.threads)
        # The workers are idle, so planning may use every core.
        plan = planning.make(replace(job, threads=None), splitting, config, stop)
        if plan:
            remote = replace(job, source=source.absolute())
            said = dispatch.encode_all(remote, store, plan, workers.executor, stop, progress)
            for level, text in said:
                log.log(level, "%s: %s", name, text)
        if settings.fingerprint(source, config) != fingerprint:
            raise VidfixError(f"{name}: has changed during the run; run this again")
        if plan and not stop.is_set():
            # What a kill leaves of the join then lies among the chunks, and goes with them.
            staged = replace(destination, target=replace(destination.target, scratch=scratch))
            result = joining.join(job, store, plan, config, staged, stop)
        if not plan or stop.is_set():
            log.warning("run the same command again to go on")
            records = filter(None, map(store.record, range(len(plan.chunks) if plan else 0)))
            frames = sum(each.frames for each in records)
            return Result(frames, 0, 0, (folder,) * bool(plan), {}, None, 0, interrupted=True)
    store.remove()
    return replace(result, elapsed=time.perf_counter() - started)


@contextlib.contextmanager
def _held(store: Store) -> Iterator[None]:
    """For one run at a time. It stays after a failure only if there is work in it to go on from."""
    folder = store.folder
    with writing(folder):
        folder.mkdir(exist_ok=True)
        found = {path.name for path in folder.iterdir()}
    if found and not found & {PLAN, INDEX, state.LOCK}:
        raise VidfixError(f"{folder}: is in the way, and vidfix did not write it")
    lock, is_useless = state.locked(folder, folder, "run"), False
    try:
        yield
    except Unsplittable:
        is_useless = True
        raise
    finally:
        lock.release()
        if is_useless or not (folder / PLAN).exists():
            store.remove()


@contextlib.contextmanager
def _said_once(name: str) -> Iterator[None]:
    """Each step opens the source, and would repeat what the others found."""
    said: set[str] = set()

    def is_news(record: logging.LogRecord) -> bool:
        text = record.getMessage().removeprefix(f"{name}: ")
        is_known = text in said
        said.add(text)
        return not is_known

    handlers = list(logging.getLogger("vidfix").handlers)
    for handler in handlers:
        handler.addFilter(is_news)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(is_news)
