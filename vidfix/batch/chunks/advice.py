"""Notices a long run that leaves most of the machine idle."""

import logging
import time

from vidfix import cores
from vidfix.engine.destination import Destination
from vidfix.engine.runner import Progress
from vidfix.errors import Unsplittable

log = logging.getLogger(__name__)

JUDGING_SECONDS, WORTHWHILE_SECONDS = 20, 120  # of the run so far; of what is left
IDLE_SHARE = 0.5  # of the cores


def advised(progress: Progress, source: str, destination: Destination) -> Progress:
    """`progress`, which also says once if `--jobs` would clearly help."""
    began: tuple[float, float, int] | None = None  # at the first frame, after any compiling
    has_judged = False

    def report(done: int, expected: int | None) -> None:
        nonlocal began, has_judged
        progress(done, expected)
        began = began or (time.monotonic(), time.process_time(), done)
        if has_judged or (elapsed := time.monotonic() - began[0]) < JUDGING_SECONDS:
            return
        has_judged, used = True, (time.process_time() - began[1]) / elapsed
        left = ((expected or 0) - done) * elapsed / max(1, done - began[2])
        usable = cores.count()
        is_wasteful = left > WORTHWHILE_SECONDS and max(used, 1) < (1 - IDLE_SHARE) * usable
        if is_wasteful and _can_be_split(source, destination):
            jobs = int(usable / max(used, 1))
            log.info("this uses %.1f of %d cores; --jobs %d would use them all", used, usable, jobs)

    return report


def _can_be_split(source: str, destination: Destination) -> bool:
    from vidfix.batch import single_file  # an ordinary run seldom needs to load it

    try:
        single_file.check(source, destination)
    except Unsplittable:
        return False
    return True
