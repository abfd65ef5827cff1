"""Provides test clips, timers and tables for the benchmarks."""

import functools
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

from sample_videos import scene
from vidfix.config import load
from vidfix.engine.chain import Chain
from vidfix.frame import Frame
from vidfix.media.reading import open_source

FOLDER = Path(__file__).parents[1] / "build" / "bench"
FFMPEG = shutil.which("ffmpeg")
VIDFIX = (sys.executable, "-m", "vidfix")
SIZES = {"720p": (1280, 720), "1080p": (1920, 1080)}
SUBSTREAM = {"360p": (640, 360)}
OTHER_SIZES = SUBSTREAM | {"4K": (3840, 2160)}
OUTPUT = FOLDER / "out.mp4"
RATE = 30  # fps
LOOP_FRAMES = 30  # frames in one loop of a clip
# The child reports its own peak memory, since getrusage's figure starts from this process's size.
REPORT_PEAK = (
    "import atexit, runpy; atexit.register(lambda: print(open('/proc/self/status').read())); "
    "runpy.run_module('vidfix', run_name='__main__')"
)


def through(stages: Sequence[str], frames: Iterable[Frame]) -> list[Frame]:
    return list(Chain(load(stages).stages).stream(frames))


def read(path: Path) -> list[Frame]:
    with open_source(str(path)) as source:
        return list(source)


def clip(size: str, weather: str = "rain=0.5", *, pan: bool = False, loops: int = 1) -> Path:
    """Return the path of the sample scene, encoded as a camera would store it.

    The scene plays forwards and then backwards, so that looping it makes no cut.
    """
    path = FOLDER / f"{size}-{weather}-{'pan' if pan else 'fixed'}-{loops}.mp4"
    if not path.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        clean = _clean_scene(size, pan)
        stages = [f"simulate:{weather}", "simulate:noise=2,seed=1"]
        encode(path, through(stages, clean + clean[::-1]) * loops)
    return path


@functools.cache
def _clean_scene(size: str, pan: bool) -> list[Frame]:
    return list(scene.frames(*(SIZES | OTHER_SIZES)[size], LOOP_FRAMES // 2, pan=pan))


def encode(path: Path, frames: list[Frame], rate: int = RATE, **x264: str) -> None:
    width, height = frames[0].width, frames[0].height
    with av.open(path, "w") as file:
        options = {"crf": "23", "preset": "veryfast", **x264}
        stream = file.add_stream("libx264", Fraction(rate), options, width=width, height=height)
        for frame in frames:
            planes = np.concatenate([plane.ravel() for plane in frame.planes]).reshape(-1, width)
            file.mux(stream.encode(av.VideoFrame.from_ndarray(planes, "yuv420p")))
        file.mux(stream.encode())


def best_ms(work: Callable[[], object], rounds: int) -> float:
    """Return the least CPU time that `work` takes in any round, in milliseconds."""
    times = []
    for _ in range(rounds):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return 1000 * min(times)


@dataclass(frozen=True)
class Cost:
    wall: float
    cpu: float


def cost(*command: object, **environment: str) -> Cost:
    """Run a command, and return its wall-clock and CPU time in seconds."""
    before = os.times()
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    subprocess.run([*map(str, command)], check=True, env=os.environ | environment, **quiet)
    after = os.times()
    cpu = after.children_user + after.children_system
    cpu -= before.children_user + before.children_system
    return Cost(after.elapsed - before.elapsed, cpu)


def with_peak_memory(*arguments: object) -> tuple[float, str]:
    """Run vidfix, and return its wall-clock seconds and its peak MiB, which only Linux tells.

    A few frames are run first, so that the kernels are compiled.
    """
    cost(*VIDFIX, *arguments, "--frames", LOOP_FRAMES // 3)
    if sys.platform != "linux":
        return cost(*VIDFIX, *arguments).wall, ""
    started, command = time.perf_counter(), [sys.executable, "-c", REPORT_PEAK]
    status = subprocess.run(
        [*command, *map(str, arguments)], check=True, capture_output=True
    ).stdout
    return time.perf_counter() - started, str(int(status.split(b"VmHWM:")[1].split()[0]) // 1024)


def transcode_seconds(
    source: Path, encoder: str = "libx264", output: Path = OUTPUT
) -> float | None:
    """Return the seconds that a plain ffmpeg transcode takes, or None if there is no ffmpeg.

    It is timed again next to each run, because a shared machine's speed drifts.
    """
    options = "-c:v", encoder, "-preset", "veryfast", "-crf", 20
    return cost(FFMPEG, "-y", "-i", source, *options, output).wall if FFMPEG else None


def ratio(ours: float, plain: float | None) -> str:
    return f"{ours / plain:.2f}" if plain else ""


def table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, in the form that docs/figures.md uses."""
    print(f"\n| {' | '.join(heading)} |\n|{'---|' * len(heading)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
