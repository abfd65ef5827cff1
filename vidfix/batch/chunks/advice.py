"""Suggests `--jobs` during a long run that leaves most of the machine idle."""

import logging
import time

from vidfix import cores
from vidfix.engine.destination import Destination
from vidfix.engine.runner import Progress
from vidfix.errors import Unsplittable

log = logging.getLogger(__name__)

MEASURING_SECONDS = 20  # for which the run's CPU use is measured
MIN_REMAINING_SECONDS = 120  # of the run, for the advice to be worth giving
MIN_IDLE_SHARE = 0.5  # of the cores


def with_jobs_advice(progress: Progress, source: str, destination: Destination) -> Progress:
    """Wrap `progress`, so that it also says once if `--jobs` would clearly help."""
    # This is taken at the first frame, after any compiling.
    baseline: tuple[float, float, int] | None = None
    has_measured = False

    def report(done: int, expected: int | None) -> None:
        nonlocal baseline, has_measured
        progress(done, expected)
        baseline = baseline or (time.monotonic(), time.process_time(), done)
        start_time, start_cpu_time, start_frame = baseline
        if has_measured or (elapsed := time.monotonic() - start_time) < MEASURING_SECONDS:
            return
        has_measured = True
        used = (time.process_time() - start_cpu_time) / elapsed  # cores
        usable = cores.count()
        seconds_left = ((expected or 0) - done) * elapsed / max(1, done - start_frame)
        is_mostly_idle = max(used, 1) < (1 - MIN_IDLE_SHARE) * usable
        is_long = seconds_left > MIN_REMAINING_SECONDS
        if is_long and is_mostly_idle and _can_be_split(source, destination):
            jobs = int(usable / max(used, 1))
            log.info("this uses %.1f of %d cores; --jobs %d would use them all", used, usable, jobs)

    return report


def _can_be_split(source: str, destination: Destination) -> bool:
    from vidfix.batch import single_file  # An ordinary run seldom needs to load this.

    try:
        single_file.check(source, destination)
    except Unsplittable:
        return False
    return True
