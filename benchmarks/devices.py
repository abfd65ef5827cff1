"""Times `rain` at 1080p on the CPU and on any GPU, beside ffmpeg's tmedian, with raw frames."""

import subprocess
import time
from collections.abc import Iterator
from typing import get_args

from benchmarks.common import FFMPEG, FOLDER, SIZES, VIDFIX, clip, cost, table
from vidfix import devices
from vidfix.stage import Quality

LOOPS = 20  # of the clip
SETTLING_FRAMES = 20
MAX_SECONDS = 5.0  # of each measurement
FRAME_BYTES = len(b"FRAME\n") + SIZES["1080p"][0] * SIZES["1080p"][1] * 3 // 2


def steady_fps(*command: object) -> str:
    """Return the frame rate of a command that writes Y4M to its output, without its start-up."""
    quiet = {"stdin": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*map(str, command)], stdout=subprocess.PIPE, **quiet) as process:
        process.stdout.readline()
        process.stdout.read(SETTLING_FRAMES * FRAME_BYTES)
        started, frames, frame = time.perf_counter(), 0, bytearray(FRAME_BYTES)
        while time.perf_counter() - started < MAX_SECONDS and process.stdout.readinto(frame):
            frames += 1
        fps = frames / (time.perf_counter() - started)
        process.kill()
    return f"{fps:.0f}"


def rows() -> Iterator[list[str]]:
    raw = [FOLDER / f"{name}.y4m" for name in ("fixed", "moving")]
    for path, pan in zip(raw, (False, True), strict=True):
        cost(*VIDFIX, "run", "-y", "-c", "none", clip("1080p", pan=pan, loops=LOOPS), path)
    for device in filter(None, ("cpu", devices.possible_gpu("auto"))):
        for quality in get_args(Quality):
            run = *VIDFIX, "run", "-c", "rain", "--quality", quality, "--device", device
            yield [f"`{quality}` on {device}", *(steady_fps(*run, path, "-") for path in raw)]
    if FFMPEG:
        median = "-vf", "tmedian", "-f", "yuv4mpegpipe", "-"
        yield ["ffmpeg tmedian", *(steady_fps(FFMPEG, "-i", path, *median) for path in raw)]
    for path in raw:
        path.unlink()


if __name__ == "__main__":
    table(["`rain` at 1080p", "fps, a fixed camera", "a moving camera"], rows())
