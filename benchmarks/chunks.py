"""What a second job gains on five minutes of video, and by Amdahl's law what more would."""

import os
import subprocess
import time

from benchmarks.common import FOLDER, LOOP, RATE, VIDFIX, clip, table

MINUTES = 5
LIGHT = "--preset", "ultrafast", "--crf", "23"  # so that the chain is what counts
OUTPUT = FOLDER / "chunked.mp4"


def timed(*options: object, cores: int | None = None) -> tuple[float, float]:
    """Seconds in all, and those before the first chunk begins and after the last has ended."""
    source = clip("360p", loops=MINUTES * 60 * RATE // LOOP)
    words = *VIDFIX, "run", "-yq", "-c", "rain", *LIGHT, "--threads", 1, *options, source, OUTPUT
    folder, at_work = OUTPUT.with_name(f"{OUTPUT.name}.chunks"), []
    started = time.perf_counter()
    with subprocess.Popen([*map(str, words)]) as run:
        os.sched_setaffinity(run.pid, sorted(os.sched_getaffinity(0))[:cores])
        while run.poll() is None:
            time.sleep(0.1)
            if any(folder.glob("work-*/chunk.*")):
                at_work.append(time.perf_counter())
    assert run.returncode == 0
    whole = time.perf_counter() - started
    return whole, whole - (at_work[-1] - at_work[0] if at_work else 0)


if __name__ == "__main__":
    # A job's decoder and encoder have threads of their own, which would use a second core.
    (one, serial), (two, _) = timed("--jobs", 1, cores=1), timed("--jobs", 2, cores=2)
    rows = [("1 job on one core", one), ("2 jobs on two cores", two)]
    rows += [("1 job on two cores", timed("--jobs", 1, cores=2)[0])]
    rows += [("unsplit, on two cores", timed(cores=2)[0])]
    rows += [(f"{n} workers, an estimate", serial + (one - serial) / n) for n in (8, 64)]
    rows += [("the serial part", serial)]
    table(
        ("run", "seconds", "times the first"), ((n, f"{s:.1f}", f"{one / s:.2f}") for n, s in rows)
    )
