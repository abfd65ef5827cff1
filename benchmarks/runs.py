"""Whole runs at 1080p beside a plain ffmpeg transcode, their memory, and the time to start."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import FFMPEG, FOLDER, LOOP, VIDFIX, clip, cost, table

LOOPS, ROUNDS = 8, 2
# The child reports its own peak: the one in getrusage starts from this process's size.
REPORT_PEAK = (
    "import atexit, runpy; atexit.register(lambda: print(open('/proc/self/status').read())); "
    "runpy.run_module('vidfix', run_name='__main__')"
)


def wall(*command: object) -> float:
    return min(cost(*command).wall for _ in range(ROUNDS))


def peak_mib(*arguments: object) -> str:
    if not Path("/proc/self/status").exists():
        return ""
    status = subprocess.check_output(
        [sys.executable, "-c", REPORT_PEAK, *map(str, arguments)], text=True
    )
    return str(int(status.split("VmHWM:")[1].split()[0]) // 1024)


def whole_runs() -> Iterator[list[object]]:
    source, output = clip("1080p", loops=LOOPS), FOLDER / "out.mp4"
    encoder = ("-c:v", "libx264", "-preset", "veryfast", "-crf", 20)
    for config in ("none", "rain", "auto", "full"):
        arguments = (
            "run",
            "-qy",
            "-c",
            config,
            "--preset",
            "veryfast",
            "--crf",
            20,
            source,
            output,
        )
        memory, ours = peak_mib(*arguments), cost(*VIDFIX, *arguments).wall
        # Timed anew each time, because a shared machine's speed drifts.
        plain = FFMPEG and cost(FFMPEG, "-y", "-i", source, *encoder, output).wall
        yield [
            f"`{config}`",
            f"{LOOP * LOOPS / ours:.0f}",
            f"{ours / plain:.2f}" if plain else "",
            memory,
        ]


def start_up() -> Iterator[list[object]]:
    picture = FOLDER / "picture.png"
    cost(*VIDFIX, "run", "-y", "-c", "none", "--frames", 1, clip("720p"), picture)
    one_picture = (*VIDFIX, "run", "-c", "full", picture, "-")
    yield ["`vidfix --help`", f"{wall(*VIDFIX, '--help'):.2f}"]
    yield ["one 720p picture through `full`", f"{wall(*one_picture):.2f}"]
    with tempfile.TemporaryDirectory() as empty:
        yield [
            "the same on the first run, which compiles",
            f"{cost(*one_picture, NUMBA_CACHE_DIR=empty).wall:.2f}",
        ]
        video = (*VIDFIX, "run", "-c", "full", "--frames", 8, clip("720p"), "-")
        yield [
            "then the first video, which compiles `derain`",
            f"{cost(*video, NUMBA_CACHE_DIR=empty).wall:.2f}",
        ]


if __name__ == "__main__":
    table(["config at 1080p", "fps", "time over a plain transcode", "peak MiB"], whole_runs())
    table(["start-up", "seconds"], start_up())
