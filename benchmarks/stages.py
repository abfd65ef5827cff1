"""Measures each stage's CPU time per frame against a plain copy and a peer, all in one run.

The ffmpeg peers need an `ffmpeg` on the path; without one their cells stay empty.
"""

import functools
from collections import deque
from collections.abc import Callable, Iterator

import cv2

from benchmarks.common import FFMPEG, LOOP_FRAMES, best_ms, clip, cost, read, table
from vidfix import process, stages
from vidfix.config import load
from vidfix.engine.chain import Chain
from vidfix.frame import Frame

ROUNDS = 4
PEER_LOOPS = 3  # of the clip, for an ffmpeg peer
SIGMA = "denoise:method=sigma,size=5"
RAIN = "rain=0.5"
SNOW = "snow=0.4"
FOG = "fog=0.5"
DARK = "dark=0.6"
NOISE = "noise=10"
# These stages are timed in this weather, and the others in rain.
WEATHER = {"desnow": SNOW, "dehaze": FOG, "contrast": FOG, "tone": DARK, "retinex": DARK}
WEATHER |= {"denoise": NOISE, "destripe": "stripes=20"}
# Each case gives the stage, the weather, whether the camera pans, and the peer.
CASES = [
    ("derain", RAIN, False, "ffmpeg tmedian"),
    ("derain", RAIN, True, "ffmpeg tmedian"),
    ("derain:quality=fast", RAIN, False, "ffmpeg tmedian"),
    ("derain:quality=fast", RAIN, True, "ffmpeg tmedian"),
    ("derain:quality=best", RAIN, False, "ffmpeg tmedian"),
    ("desnow", SNOW, False, "ffmpeg tmedian"),
    ("derain:method=rules", RAIN, False, "ffmpeg tmedian"),
    ("contrast", FOG, False, "OpenCV CLAHE through Lab"),
    ("dehaze", FOG, False, "OpenCV CLAHE through Lab"),
    ("tone", DARK, False, "OpenCV CLAHE through Lab"),
    (SIGMA, NOISE, False, "OpenCV bilateral"),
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
    source = "-stream_loop", PEER_LOOPS - 1, "-i", clip(size)
    command = FFMPEG, *source, "-filter_threads", 1, "-vf"
    filtered, plain = (
        min(cost(*command, graph, "-f", "null", "-").cpu for _ in range(ROUNDS))
        for graph in (peer.removeprefix("ffmpeg "), "null")
    )
    return 1000 * (filtered - plain) / (LOOP_FRAMES * PEER_LOOPS)


def stage_ms(stage: str, frames: list[Frame], rounds: int = ROUNDS) -> float:
    """Return a stage's CPU milliseconds per frame. One extra round allows for compiling."""
    chain = Chain(load([stage]).stages)
    return best_ms(lambda: deque(map(chain.push, frames), 0), rounds + 1) / len(frames)


def label(stage: str, pan: bool) -> str:
    return f"`{stage}`, moving camera" if pan else f"`{stage}`"


def against_peers(size: str) -> Iterator[list[object]]:
    for stage, weather, pan, peer in CASES:
        ours = stage_ms(stage, read(clip(size, weather, pan=pan)))
        theirs = peer_ms(peer, size)
        copies = ours / (peer_ms("copy", size) or 1)
        compared = [f"{theirs:.1f}", f"{ours / theirs:.2f}"] if theirs else ["", ""]
        yield [label(stage, pan), f"{ours:.1f}", f"{copies:.0f}", peer, *compared]


def every_method() -> Iterator[list[object]]:
    """Yield each method's milliseconds on a small and a large frame, in its own weather."""
    for name in stages.names():
        for method in stages.find(name).methods:
            stage = f"{name}:method={method}" if method else name
            clips = (read(clip(size, WEATHER.get(name, RAIN)))[:10] for size in ("360p", "1080p"))
            yield [f"`{stage}`", *(f"{stage_ms(stage, frames, 1):.1f}" for frames in clips)]


def main() -> None:
    cv2.setNumThreads(1)
    process.configure_process()
    for size in ("720p", "1080p"):
        table(
            [f"stage at {size}", "CPU ms", "frame copies", "peer", "CPU ms", "ratio"],
            against_peers(size),
        )
    table(["method", "CPU ms at 360p", "at 1080p"], every_method())


if __name__ == "__main__":
    main()
