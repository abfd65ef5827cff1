"""Times whole runs against a plain ffmpeg transcode, and measures their memory and start-up."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import FFMPEG, FOLDER, LOOP_FRAMES, SIZES, VIDFIX, clip, cost, table

LOOPS = 10  # of the clip in each run
ROUNDS = 2
ENCODER = "--preset", "veryfast", "--crf", 20
OUTPUT = FOLDER / "out.mp4"
# The child reports its own peak memory, since getrusage's figure starts from this process's size.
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


def transcode_seconds(source: Path) -> float | None:
    """Return the seconds that a plain ffmpeg transcode takes, or None if there is no ffmpeg.

    It is timed again next to each run, because a shared machine's speed drifts.
    """
    encoder = "-c:v", "libx264", "-preset", "veryfast", "-crf", 20
    return cost(FFMPEG, "-y", "-i", source, *encoder, OUTPUT).wall if FFMPEG else None


def ratio(ours: float, plain: float | None) -> str:
    return f"{ours / plain:.2f}" if plain else ""


def whole_runs(size: str) -> Iterator[list[object]]:
    source = clip(size, loops=LOOPS)
    for config in ("none", "rain", "auto", "full"):
        arguments = "run", "-qy", "-c", config, *ENCODER, source, OUTPUT
        memory = peak_mib(*arguments)
        ours = cost(*VIDFIX, *arguments).wall
        yield [
            f"`{config}`",
            f"{LOOP_FRAMES * LOOPS / ours:.0f}",
            ratio(ours, transcode_seconds(source)),
            memory,
        ]


def start_up() -> Iterator[list[object]]:
    image = FOLDER / "image.png"
    cost(*VIDFIX, "run", "-y", "-c", "none", "--frames", 1, clip("720p"), image)
    yield ["`vidfix --help`", f"{wall(*VIDFIX, '--help'):.2f}", ""]
    one_image = wall(*VIDFIX, "run", "-c", "full", image, "-")
    yield ["one 720p image through `full`", f"{one_image:.2f}", ""]
    with tempfile.TemporaryDirectory() as empty:
        video = *VIDFIX, "run", "-c", "rain", "--frames", 8, clip("720p"), "-"
        cold, warm = (cost(*video, NUMBA_CACHE_DIR=empty).wall for _ in range(2))
    plain = transcode_seconds(clip("720p", loops=LOOPS))
    yield ["compiling, on the first `rain` run", f"{cold - warm:.2f}", ratio(cold - warm, plain)]


if __name__ == "__main__":
    for size in SIZES:
        table([f"config at {size}", "fps", "over a plain transcode", "peak MiB"], whole_runs(size))
    table(["start-up", "seconds", "over a plain 720p transcode"], start_up())
