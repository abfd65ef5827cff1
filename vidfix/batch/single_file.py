"""Does `vidfix run` in chunks, which are stored in a folder beside the output."""

import contextlib
import logging
import shutil
import threading
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from vidfix.batch import executors, state
from vidfix.batch.chunks import driver, planning
from vidfix.batch.chunks.store import INDEX, PLAN, Store
from vidfix.batch.job import Job, JobSettings, Splitting, scratch
from vidfix.config import Config
from vidfix.engine.destination import Destination
from vidfix.engine.runner import Progress, Result
from vidfix.errors import Unsplittable, VidfixError
from vidfix.media import names
from vidfix.media.reading import index
from vidfix.media.writing.staging import StagedFile, shortened, writing
from vidfix.options import RunOptions

log = logging.getLogger(__name__)

FOLDER_SUFFIX = ".chunks"


def check(name: str, destination: Destination) -> None:
    """Raise `Unsplittable` for any obstacle that can be found before work starts."""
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
    options: RunOptions,
    stop: threading.Event,
    progress: Progress,
) -> Result:
    destination.check(config, [name])
    check(name, destination)
    source, output = Path(name).absolute(), Path(destination.target.name)
    settings = JobSettings.of(config, options)
    folder = output.absolute().with_name(shortened(output.name, FOLDER_SUFFIX) + FOLDER_SUFFIX)
    store = Store(folder)
    fingerprint = settings.fingerprint(source, config)
    with (
        executors.started(options.scheduler, options.jobs, options.threads) as workers,
        _locked(store),
        scratch(folder) as work,
    ):
        job = Job(source, output.suffix, settings, work / "chunk", workers.threads)
        splitting = Splitting.of(folder, job, fingerprint)
        done = driver.run(job, splitting, workers.executor, stop, progress)
        if done is None:
            log.warning("run the same command again to go on")
            kept = (folder,) if (folder / PLAN).exists() else ()
            return Result(store.finished_frames(), 0, 0, kept, {}, {}, None, 0, interrupted=True)
        if settings.fingerprint(source, config) != fingerprint:
            raise VidfixError(f"{name}: has changed during the run; run this again")
        for level, text in done.notices:
            log.log(level, "%s: %s", name, text)
        finals = (output, *filter(None, [destination.metrics_path()]))
        for staged, final in zip(done.result.files, finals, strict=True):
            with StagedFile(final, overwrite=options.overwrite) as file, writing(final):
                shutil.move(staged, file.path)
    store.remove()
    return replace(done.result, files=finals)


@contextlib.contextmanager
def _locked(store: Store) -> Iterator[None]:
    """Lock the store's folder. After a failure, keep it only if a later run can resume from it."""
    folder = store.folder
    with writing(folder):
        folder.mkdir(exist_ok=True)
        found = {path.name for path in folder.iterdir()}
    if found and not found & {PLAN, INDEX, state.LOCK}:
        raise VidfixError(f"{folder}: is in the way, and vidfix did not write it")
    lock = state.locked(folder, folder, "run")
    is_unsplittable = False
    try:
        yield
    except Unsplittable:
        is_unsplittable = True
        raise
    finally:
        lock.release()
        if is_unsplittable or not (folder / PLAN).exists():
            store.remove()
