"""Measures a second job's speed-up on five minutes of video, and extrapolates by Amdahl's law."""

import os
import subprocess
import time

from benchmarks.common import FOLDER, LOOP_FRAMES, RATE, VIDFIX, clip, table

MINUTES = 5
# A fast encoder leaves the chain as the main cost.
FAST_ENCODER = "--preset", "ultrafast", "--crf", "23"
OUTPUT = FOLDER / "chunked.mp4"


def timed(*options: object, cores: int | None = None) -> tuple[float, float]:
    """Return a run's total seconds, and its seconds before the first chunk and after the last."""
    source = clip("360p", loops=MINUTES * 60 * RATE // LOOP_FRAMES)
    flags = "-yq", "-c", "rain", *FAST_ENCODER, "--threads", 1, *options
    command = *VIDFIX, "run", *flags, source, OUTPUT
    folder = OUTPUT.with_name(f"{OUTPUT.name}.chunks")
    busy_times = []
    started = time.perf_counter()
    with subprocess.Popen([*map(str, command)]) as run:
        os.sched_setaffinity(run.pid, sorted(os.sched_getaffinity(0))[:cores])
        while run.poll() is None:
            time.sleep(0.1)
            if any(folder.glob("work-*/chunk.*")):
                busy_times.append(time.perf_counter())
    assert run.returncode == 0
    total = time.perf_counter() - started
    return total, total - (busy_times[-1] - busy_times[0] if busy_times else 0)


if __name__ == "__main__":
    # A job's decoder and encoder have threads of their own, which would use a second core.
    one, serial = timed("--jobs", 1, cores=1)
    seconds = {
        "1 job on one core": one,
        "2 jobs on two cores": timed("--jobs", 2, cores=2)[0],
        "1 job on two cores": timed("--jobs", 1, cores=2)[0],
        "unsplit, on two cores": timed(cores=2)[0],
    }
    for workers in 8, 64:
        seconds[f"{workers} workers, an estimate"] = serial + (one - serial) / workers
    seconds["the serial part"] = serial
    rows = ((name, f"{each:.1f}", f"{one / each:.2f}") for name, each in seconds.items())
    table(("run", "seconds", "times the first"), rows)
