"""Times whole runs against a plain ffmpeg transcode, and measures their memory and start-up."""

import tempfile
from collections.abc import Iterator

from benchmarks.common import (
    FOLDER,
    LOOP_FRAMES,
    OUTPUT,
    SIZES,
    VIDFIX,
    clip,
    cost,
    ratio,
    table,
    transcode_seconds,
    with_peak_memory,
)

LOOPS = 10  # of the clip in each run
ROUNDS = 2
ENCODER = "--preset", "veryfast", "--crf", 20


def wall(*command: object) -> float:
    return min(cost(*command).wall for _ in range(ROUNDS))


def whole_runs(size: str) -> Iterator[list[object]]:
    source = clip(size, loops=LOOPS)
    for config in ("none", "rain", "auto", "full"):
        arguments = "run", "-qy", "-c", config, *ENCODER, source, OUTPUT
        ours, memory = with_peak_memory(*arguments)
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
