"""Inspects this machine for `vidfix doctor`. Each public function yields (name, finding) rows."""

import platform
import time
from collections.abc import Iterator
from fractions import Fraction
from importlib import metadata

import numpy as np

from vidfix import __version__, cores, devices
from vidfix.config import Config, bundle, load
from vidfix.engine import precompile
from vidfix.engine.chain import Chain
from vidfix.frame import Frame, chroma_shape, resize
from vidfix.media.formats import CODECS, Encoding, ffmpeg_version
from vidfix.media.reading import cameras as local_cameras
from vidfix.media.reading.hardware import working_device
from vidfix.media.writing import hardware
from vidfix.notation import Size
from vidfix.stages.derain.adaptive import placement
from vidfix.stages.derain.adaptive.levels import LEVELS

Findings = Iterator[tuple[str, str]]

LIBRARIES = ("av", "numba", "numpy", "onnxruntime", "opencv-python-headless")
TRIAL = hardware.Trial((360, 640), Fraction(25))
TRIAL_FORMATS = {"mjpeg": "yuvj420p", "prores": "yuv422p10le"}  # The others take yuv420p.
TIMED_FRAMES = 16
# These configs are timed on this simulated weather. The others are timed on rain.
WEATHER = {"snow": {"snow": 0.5}, "fog": {"fog": 0.6}, "night": {"dark": 0.6}}


def versions() -> Findings:
    yield "vidfix", __version__
    yield "python", f"{platform.python_version()} on {platform.system()} {platform.machine()}"
    yield "cores", str(cores.count())
    yield "ffmpeg", ffmpeg_version()
    for name in LIBRARIES:
        try:
            yield name.split("-")[0], metadata.version(name)
        except metadata.PackageNotFoundError:
            yield name.split("-")[0], "installed under another name, or missing"


def gpu(device: str) -> Findings:
    """Yield where rain and snow are removed, and which device decodes with `--hardware auto`."""
    chosen = placement.of(device)
    if found := chosen.gpu_for(LEVELS["balanced"]):
        yield "networks", f"on {found.name}"
    elif device == "cpu":
        yield "networks", "on the CPU"
    else:
        yield "networks", f"on the CPU: {chosen.failure or devices.obstacle(device)}"
    decoder = working_device("auto")
    yield "decoding", f"by {decoder}, with --hardware" if decoder else "in software only"


def cameras() -> Findings:
    found = local_cameras.listed()
    for number, title in found.items():
        yield number, title
        yield from (("", mode) for mode in local_cameras.modes(number))
    if not found:
        yield "none found", ""


def encoders() -> Findings:
    for codec, settings in CODECS.items():
        pixels = TRIAL_FORMATS.get(codec, "yuv420p")
        # The GOP is short because ffv1 accepts no forced keyframe.
        options = Encoding().options(codec, live=False) | {"g": "2"}
        software = hardware.HardwareEncoder(settings.encoder, options, pixels)
        engines = [software if hardware.works(software, TRIAL) else None]
        if settings.default_crf:
            engines += [hardware.opened(each, codec, None, TRIAL) for each in hardware.FAMILIES]
        yield codec, ", ".join(each.encoder for each in engines if each) or "none opens"


def speeds(size: Size, threads: int | None, device: str) -> Findings:
    """Yield each config's frames per second on its weather, from a fixed and a moving camera."""
    shape = size.height, size.width or size.height * 16 // 9 // 2 * 2
    configs = {name: load(name, device=device) for name in bundle.names()}
    stages = [each for config in configs.values() for each in config.stages]
    with precompile.helper(stages, threads):
        precompile.precompile(stages)
    for name, config in configs.items():
        if config.entries:
            weather = WEATHER.get(name, {"rain": 0.6})
            clips = (list(_synthetic_clip(weather, pan, shape)) for pan in (0, 3))
            fixed, moving = (_measure_fps(config, clip, threads) for clip in clips)
            yield name, f"{fixed:4.0f} from a fixed camera, {moving:4.0f} from a moving one"


def _synthetic_clip(weather: dict[str, float], pan: int, shape: tuple[int, int]) -> Iterator[Frame]:
    """Return frames of blobs under `simulate`, panning by `pan` pixels per frame."""
    rows, columns = shape
    blobs = np.random.default_rng(0).integers(30, 180, (rows // 8, columns // 4), np.uint8)
    scene = resize(blobs, (rows, 2 * columns))
    chroma = resize(blobs, chroma_shape(shape, (1, 1)))
    starts = (index * pan % columns for index in range(TIMED_FRAMES))
    dry = (Frame(scene[:, start : start + columns], chroma, chroma) for start in starts)
    return Chain(load([{"simulate": weather}]).stages).stream(dry)


def _measure_fps(config: Config, frames: list[Frame], threads: int | None) -> float:
    """Return the frames per second over the clip's second half, once the stages have settled."""
    chain = Chain(config.stages, live=True, threads=threads)
    times = [time.perf_counter() for _ in chain.stream(frames)]
    half = times[len(times) // 2 :]
    return (len(half) - 1) / (half[-1] - half[0])
