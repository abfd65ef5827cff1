"""Footage, clocks and tables for the benchmarks."""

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
RATE, LOOP = 30, 30


def through(stages: Sequence[str], frames: Iterable[Frame]) -> list[Frame]:
    return list(Chain(load(stages).stages).stream(frames))


def read(path: Path) -> list[Frame]:
    with open_source(str(path)) as source:
        return list(source)


def clip(size: str, weather: str = "rain=0.5", *, pan: bool = False, loops: int = 1) -> Path:
    """The sample scene as a camera would store it. It runs forth and back, so loops make no cut."""
    path = FOLDER / f"{size}-{weather}-{'pan' if pan else 'fixed'}-{loops}.mp4"
    if not path.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        dry = _dry(size, pan)
        encode(
            path,
            through([f"simulate:{weather}", "simulate:noise=2,seed=1"], dry + dry[::-1]) * loops,
        )
    return path


@functools.cache
def _dry(size: str, pan: bool) -> list[Frame]:
    return list(scene.frames(*(SIZES | SUBSTREAM)[size], LOOP // 2, pan=pan))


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
    """CPU time."""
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
    """Seconds that one process takes."""
    before = os.times()
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    subprocess.run([*map(str, command)], check=True, env=os.environ | environment, **quiet)
    after = os.times()
    cpu = sum(after[2:4]) - sum(before[2:4])
    return Cost(after.elapsed - before.elapsed, cpu)


def table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, as it stands in docs/figures.md."""
    print(f"\n| {' | '.join(heading)} |\n|{'---|' * len(heading)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
