"""Times every command at its default options, and the Python API, on small and large inputs."""

import functools
import shutil
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import vidfix
from benchmarks.common import (
    FFMPEG,
    FOLDER,
    LOOP_FRAMES,
    OUTPUT,
    VIDFIX,
    clip,
    cost,
    ratio,
    read,
    table,
    transcode_seconds,
    with_peak_memory,
)

SNOW = "snow=0.4"
LOOPS = {"360p": 10, "720p": 10, "1080p": 4, "4K": 2}  # of the one-second clip, by its size
LONG_LOOPS = 40  # of a clip in which start-up counts for little
BATCH_CLIPS = 40  # of one second each
SLOW_LOOPS = 4  # of the clip, for what takes far longer than a transcode

Row = list[object]


def hdr_clip() -> Path:
    """Return the snowy clip at 1080p, as ten-bit HEVC that is tagged as HLG."""
    path = FOLDER / "hdr.mp4"
    if not path.exists():
        tags = "-colorspace", "bt2020nc", "-color_primaries", "bt2020", "-color_trc", "arib-std-b67"
        encoder = "-c:v", "libx265", "-preset", "ultrafast", "-crf", 20, "-pix_fmt", "yuv420p10le"
        cost(FFMPEG, "-i", clip("1080p", SNOW, loops=LOOPS["1080p"]), *encoder, *tags, path)
    return path


def runs() -> Iterator[Row]:
    """Yield a row for `auto` on snow at each size, set against a plain transcode."""
    lengths = [*LOOPS.items(), ("720p", LONG_LOOPS)]
    cases = [(size, clip(size, SNOW, loops=loops), loops, "libx264") for size, loops in lengths]
    if FFMPEG:
        cases.append(("1080p in ten-bit HDR", hdr_clip(), LOOPS["1080p"], "libx265"))
    for name, source, loops, encoder in cases:
        seconds, memory = with_peak_memory("run", "-qy", source, OUTPUT)
        over = ratio(seconds, transcode_seconds(source, encoder))
        yield [
            f"`run`, {loops} s of snow at {name}",
            per_frame(seconds, loops),
            "a transcode",
            over,
            memory,
        ]


def batches() -> Iterator[Row]:
    for size in "360p", "720p":
        folder, results = FOLDER / f"batch-{size}", FOLDER / "batch-results"
        folder.mkdir(exist_ok=True)
        clips = [shutil.copy(clip(size, SNOW), folder / f"{n}.mp4") for n in range(BATCH_CLIPS)]
        shutil.rmtree(results, ignore_errors=True)
        seconds, started = cost(*VIDFIX, "batch", folder, results).wall, time.perf_counter()
        with ThreadPoolExecutor(2) as pool:
            jobs = [
                pool.submit(transcode_seconds, each, output=results / each.name) for each in clips
            ]
        plain = time.perf_counter() - started if all(job.result() for job in jobs) else None
        name = f"`batch`, forty one-second clips at {size}"
        peer = "two transcodes at a time"
        yield [name, per_frame(seconds, BATCH_CLIPS), peer, ratio(seconds, plain), ""]


def comparisons() -> Iterator[Row]:
    for size in "360p", "720p":
        pair = [clip(size, weather, loops=LOOPS[size]) for weather in (SNOW, "rain=0.5")]
        seconds, memory = with_peak_memory("compare", "--scores", "psnr,ssim", *pair)
        ssim = "-i", pair[0], "-i", pair[1], "-lavfi", "ssim", "-f", "null", "-"
        over = ratio(seconds, cost(FFMPEG, *ssim).wall if FFMPEG else None)
        name = f"`compare --scores psnr,ssim` at {size}"
        yield [name, per_frame(seconds, LOOPS[size]), "ffmpeg's `ssim`", over, memory]
        yield alone("compare", size, *pair)


def other_commands() -> Iterator[Row]:
    for size in "360p", "720p":
        snow, night = (clip(size, weather, loops=LOOPS[size]) for weather in (SNOW, "dark=0.6"))
        yield alone("fuse", size, "-y", night, snow, OUTPUT)
        yield alone("calibrate", size, "-y", snow, FOLDER / "calibrated.yaml")


def alone(command: str, size: str, *arguments: object) -> Row:
    """Return the row of a command that has no peer, on the first frames of its input."""
    seconds, memory = with_peak_memory(command, "--frames", SLOW_LOOPS * LOOP_FRAMES, *arguments)
    return [f"`{command}` at {size}", per_frame(seconds, SLOW_LOOPS), "", "", memory]


def per_frame(seconds: float, loops: int) -> str:
    return f"{1000 * seconds / (loops * LOOP_FRAMES):.1f}"


def pipelines() -> Iterator[Row]:
    """Yield the milliseconds for each BGR array on one thread, and those that its stages took."""
    for size in "360p", "720p", "1080p":
        images = [frame.bgr.copy() for frame in read(clip(size, SNOW))]
        for config in "none", "snow", "auto":
            rounds = map(
                functools.partial(_push_all, vidfix.Pipeline(config, threads=1)), [images] * 4
            )
            yield [f"`{config}` at {size}", *(f"{each:.1f}" for each in min(rounds))]


def _push_all(pipeline: vidfix.Pipeline, images: list) -> tuple[float, float]:
    started, in_stages = time.perf_counter(), 0.0
    for image in images:
        pipeline.push(image)
        in_stages += sum(ms for name, ms in pipeline.measurements.items() if name.endswith("_ms"))
    return 1000 * (time.perf_counter() - started) / len(images), in_stages / len(images)


if __name__ == "__main__":
    rows = (row for part in (runs, batches, comparisons, other_commands) for row in part())
    table(["command", "ms a frame", "peer", "over the peer", "peak MiB"], rows)
    table(["`Pipeline`", "ms an image", "of which in its stages"], pipelines())
