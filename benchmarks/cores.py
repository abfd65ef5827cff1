"""Measures a second thread's speed-up at 720p, and extrapolates by Amdahl's law."""

import statistics
import threading
import time
from collections.abc import Iterator
from typing import NamedTuple

import cv2

from benchmarks.common import FFMPEG, FOLDER, clip, cost, read, table
from vidfix import process
from vidfix.config import ConfigSource, load
from vidfix.engine.chain import Chain
from vidfix.frame import Frame

ROUNDS = 5
LOOPS = 2  # of the clip in each round
# Each case gives the row's name, the chain, the weather, and whether the camera pans.
CASES: list[tuple[str, ConfigSource, str, bool]] = [
    ("`rain`", "rain", "rain=0.5", False),
    ("`rain`, moving camera", "rain", "rain=0.5", True),
    ("`fog`", "fog", "fog=0.5", False),
    ("`night`", "night", "dark=0.6", False),
    ("`denoise`", ["denoise"], "noise=10", False),
    ("`auto`, in rain", "auto", "rain=0.5", False),
    ("`edges`", "edges", "noise=1", False),
    ("`full`", "full", "rain=0.5", False),
]


class Speed(NamedTuple):
    fps: float
    ordered_share: float  # This share of the CPU time is spent outside the worker threads.
    # This share is spent in the busiest such thread: the caller, or one stage's lane.
    serial_share: float


def measure_speed(config: ConfigSource, frames: list[Frame], threads: int) -> Speed:
    chain = Chain(load(config).stages, threads=threads)

    def feed(loops: int) -> None:
        for frame in frames * loops:
            chain.push(frame, overlap=True)

    feed(1)  # This lets the stages settle.
    lanes = [each for each in threading.enumerate() if each.name.startswith("vidfix-lane")]
    idents = [each.ident or 0 for each in (threading.current_thread(), *lanes)]
    clocks = [time.CLOCK_MONOTONIC, time.CLOCK_PROCESS_CPUTIME_ID]
    clocks += map(time.pthread_getcpuclockid, idents)
    started = [time.clock_gettime(clock) for clock in clocks]
    feed(LOOPS)
    wall, total_cpu, *ordered = (
        time.clock_gettime(clock) - start for clock, start in zip(clocks, started, strict=True)
    )
    chain.drain()
    chain.pool.close()
    return Speed(len(frames) * LOOPS / wall, sum(ordered) / total_cpu, max(ordered) / total_cpu)


def gains() -> Iterator[list[object]]:
    """Yield a row for each case. One thread and two alternate, since a machine's speed drifts."""
    for name, config, weather, pan in CASES:
        frames = read(clip("720p", weather, pan=pan))
        rounds = [
            (measure_speed(config, frames, 1), measure_speed(config, frames, 2))
            for _ in range(ROUNDS)
        ]
        one = statistics.median(each.fps for each, _ in rounds)
        two = statistics.median(each.fps for _, each in rounds)
        serial = statistics.median(each.serial_share for _, each in rounds)
        ordered = statistics.median(each.ordered_share for _, each in rounds)
        estimates = (f"{1 / (serial + (1 - serial) / cores):.1f}" for cores in (4, 8))
        rates = f"{one:.0f}", f"{two:.0f}", f"{two / one:.2f}"
        yield [name, *rates, f"{ordered:.0%}", f"{serial:.0%}", *estimates]
    if FFMPEG:
        raw = FOLDER / "raw.y4m"  # The input is raw, or the decoder would use the second core.
        cost(FFMPEG, "-y", "-i", clip("720p", loops=8), raw)
        work = "-i", raw, "-vf", "tmedian", "-f", "null", "-"
        one, two = (cost(FFMPEG, "-filter_threads", threads, *work).wall for threads in (1, 2))
        yield ["ffmpeg tmedian", "", "", f"{one / two:.2f}", "", "", "", ""]


if __name__ == "__main__":
    cv2.setNumThreads(1)
    process.configure_process()
    heading = "chain, fps on 1 thread, on 2, gain, ordered, in one thread, estimate for 4, for 8"
    table(heading.split(", "), gains())
