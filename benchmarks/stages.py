"""CPU time a frame of each stage, beside a plain copy and its peer, all in one run.

The ffmpeg peers need an `ffmpeg` on the path; without one their cells stay empty.
"""

import functools
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence

import cv2
import numpy as np

from benchmarks.common import FFMPEG, LOOP, best_ms, clip, cost, read, table
from vidfix import process, workers
from vidfix.config import load
from vidfix.engine.chain import Chain
from vidfix.frame import Frame

ROUNDS, PEER_LOOPS = 2, 3
SOME = slice(10, 20)  # around the turn of a clip, so that these too loop without a cut
SIGMA = "denoise:method=sigma,size=5"
RAIN, SNOW, FOG, DARK, NOISE = "rain=0.5", "snow=0.4", "fog=0.5", "dark=0.6", "noise=10"
# Stage, weather, whether the camera pans, and the peer.
CASES = [
    ("derain", RAIN, False, "ffmpeg tmedian"),
    ("derain", RAIN, True, "ffmpeg tmedian"),
    ("desnow", SNOW, False, "ffmpeg tmedian"),
    ("derain:method=rules", RAIN, False, "ffmpeg tmedian"),
    ("contrast", FOG, False, "OpenCV CLAHE through Lab"),
    ("dehaze", FOG, False, "OpenCV CLAHE through Lab"),
    ("tone", DARK, False, "OpenCV CLAHE through Lab"),
    (SIGMA, RAIN, False, "OpenCV bilateral"),
    ("denoise", RAIN, False, "ffmpeg hqdn3d"),
    ("denoise", NOISE, False, "ffmpeg hqdn3d"),
    ("denoise", NOISE, True, "ffmpeg hqdn3d"),
    ("edges", RAIN, False, "OpenCV blur and Canny"),
]


def clahe(frame: Frame) -> None:
    lab = cv2.cvtColor(frame.bgr, cv2.COLOR_BGR2Lab)
    lab[..., 0] = cv2.createCLAHE(2, (8, 8)).apply(lab[..., 0])
    cv2.cvtColor(lab, cv2.COLOR_Lab2BGR)


IN_PROCESS: dict[str, Callable[[Frame], object]] = {
    "copy": lambda frame: [plane.copy() for plane in frame.planes],
    "OpenCV CLAHE through Lab": clahe,
    "OpenCV bilateral": lambda frame: cv2.bilateralFilter(frame.bgr, 5, 20, 3),
    "OpenCV blur and Canny": lambda frame: cv2.Canny(
        cv2.GaussianBlur(frame.y, (5, 5), 1.4), 50, 120, L2gradient=True
    ),
}


@functools.cache
def peer_ms(peer: str, size: str) -> float | None:
    if peer in IN_PROCESS:
        frames = read(clip(size))[:10]
        return best_ms(lambda: deque(map(IN_PROCESS[peer], frames), 0), ROUNDS) / len(frames)
    if not FFMPEG:
        return None
    command = (FFMPEG, "-stream_loop", PEER_LOOPS - 1, "-i", clip(size), "-vf")
    filtered, plain = (
        min(cost(*command, graph, "-f", "null", "-").cpu for _ in range(ROUNDS))
        for graph in (peer.removeprefix("ffmpeg "), "null")
    )
    return 1000 * (filtered - plain) / (LOOP * PEER_LOOPS)


def chain_ms(
    stages: Sequence[str], frames: list[Frame], clock: Callable[[], float] = time.process_time
) -> float:
    """The best round leaves out the first, which compiles."""
    chain = Chain(load(stages).stages)
    chain.overlapping = True
    return best_ms(lambda: deque(map(chain.push, frames), 0), ROUNDS + 1, clock) / len(frames)


def label(stage: str, weather: str, pan: bool) -> str:
    return f"`{stage}`" + ", noisy footage" * (weather == NOISE) + ", moving camera" * pan


def against_peers(size: str) -> Iterator[list[object]]:
    for stage, weather, pan, peer in CASES:
        ours, theirs = chain_ms([stage], read(clip(size, weather, pan=pan))), peer_ms(peer, size)
        copies = ours / (peer_ms("copy", size) or 1)
        compared = [f"{theirs:.1f}", f"{ours / theirs:.2f}"] if theirs else ["", ""]
        yield [label(stage, weather, pan), f"{ours:.1f}", f"{copies:.0f}", peer, *compared]


def scaling() -> Iterator[list[object]]:
    for stage, weather, pan, _ in CASES:
        frames = read(clip("1080p", weather, pan=pan))[SOME]
        # Tiled, since enlarging would smooth away the noise and the weather.
        large = [f.with_planes(*(np.tile(plane, (2, 2)) for plane in f.planes)) for f in frames]
        per_pixel = chain_ms([stage], large) / 4 / chain_ms([stage], frames)
        walls = []
        for threads in (1, 2):
            workers.set_threads(threads)
            walls.append(chain_ms([stage], frames, time.perf_counter))
        yield [label(stage, weather, pan), f"{per_pixel:.2f}", f"{walls[0] / walls[1]:.2f}"]


def main() -> None:
    cv2.setNumThreads(1)
    process.take_over(2)
    for size in ("720p", "1080p"):
        table(
            [f"stage at {size}", "CPU ms", "frame copies", "peer", "CPU ms", "ratio"],
            against_peers(size),
        )
    table(["stage", "cost a pixel, 4K over 1080p", "speed-up on two threads"], scaling())
    four = [[first, "contrast", SIGMA, "edges"] for first in ("derain", "derain:method=rules")]
    table(
        ["chain at 720p, two threads", "ms a frame"],
        (
            [
                ", ".join(f"`{s}`" for s in stages),
                f"{chain_ms(stages, read(clip('720p')), time.perf_counter):.1f}",
            ]
            for stages in four
        ),
    )


if __name__ == "__main__":
    main()
