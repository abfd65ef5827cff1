"""Makes training examples, and writes and loads the shards that hold them.

The loss needs only one real pixel for each pixel of the view, so an example keeps no more. At 1080p
that is up to 36 times less to store and to blend.
"""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import cv2
import numpy as np
import torch
from tqdm import tqdm

from training import clips
from training.clips import FORMATS, Format, Sample
from training.material import Material
from training.rng import Rng
from training.weather import CLIMATES, Climate
from vidfix import cores, process
from vidfix.frame import Array, resize
from vidfix.stages.derain.adaptive import layout, model
from vidfix.stages.derain.adaptive.levels import DETECTOR, LEVELS, Level

# Shards take these heights in turn. Small frames are the hardest; large ones are the commonest.
HEIGHTS = (360, 720, 1080, 360, 1080, 720, 540, 360, 720, 360, 1080, 240, 360, 1080, 360, 2160)
SHARD_PIXELS = 60 * 256**2  # a shard has as many clips as make up so many pixels in one frame
MAX_SIDE = 192  # of an example, in pixels of its view
MAX_MISMATCH = 1.5  # between the reduction of an example and that of a level which learns from it

_material: Material  # loaded once, and inherited by the processes that draw


def fields(side: int) -> np.dtype[np.void]:
    """Return the layout of an example whose view is `side` pixels across."""
    return np.dtype(
        [
            ("features", np.uint8, (layout.PIXEL_FEATURES, side, side)),  # as the network's bytes
            ("chroma", np.uint8, (6, side // 2, side // 2)),
            ("pixels", np.uint8, (layout.CANDIDATES + 2, side, side)),  # as in `model.Pixels`
            ("labels", np.uint8, (3, side, side)),  # a sample's truth, moving and added
            ("offset", np.float32, 2),  # of the real pixels from the view's: down and right
            ("reduction", np.uint8),
            ("zoom", np.float32),  # pixels of the view across one of a 360p frame
            ("sides", np.uint8, 2),
            ("widest", np.float32),
            ("is_outlined", np.bool_),
        ]
    )


def example(sample: Sample, video: Format, reduction: int, rng: Rng) -> Array:
    """Return a square part of the sample as one record of `fields`."""
    side = min(MAX_SIDE, video.side // reduction // 2 * 2)
    top, left = 2 * rng.integers((video.side - side * reduction) // 2 + 1, size=2)
    part = np.s_[..., top : top + side * reduction, left : left + side * reduction]
    down, across = rng.integers(reduction, size=2)
    real = np.s_[..., down::reduction, across::reduction]

    stack = torch.from_numpy(np.array(sample.stack.planes)[part])[None].float()
    features = layout.ZERO + layout.INPUT_STEPS * model.pixel_features(stack, reduction)
    pixels = model.real_pixels(stack, layout.reach(video.pixels))
    pixels = torch.cat([each[real] for each in pixels], 1)
    half = np.s_[top // 2 :, left // 2 :], np.s_[: side * reduction // 2, : side * reduction // 2]
    record = (
        features[0].round().clamp(0, 255).numpy(),
        [
            resize(plane[half[0]][half[1]], (side // 2,) * 2)
            for plane in sample.stack.adjacent_chroma
        ],
        pixels[0].round().numpy(),
        [plane[part][real] for plane in (sample.truth, sample.moving, sample.added)],
        (np.array([down, across]) + 0.5) / reduction - 0.5,
        reduction,
        video.height / 360 / reduction,
        sample.stack.sides,
        sample.widest,
        sample.is_outlined,
    )
    return np.array(record, fields(side))


def draw_shard(
    material: Material, video: Format, count: int, climate: Climate, *seed: int
) -> dict[int, Array]:
    """Return the examples from `count` new clips, once for each reduction that a level uses."""
    drawn: dict[int, list[Array]] = {reduction: [] for reduction in _reductions(video)}
    for rng in (Rng(*seed, clip) for clip in range(count)):
        for sample in clips.samples(material, rng, video, climate):
            for reduction, examples in drawn.items():
                examples.append(example(sample, video, reduction, rng))
    return {reduction: np.array(examples) for reduction, examples in drawn.items()}


def draw(folder: Path, footage: Path | None, counts: dict[str, int], seed: int) -> None:
    """Draw so many shards of each of the `CLIMATES`, on every core, unless the folder has them."""
    global _material
    folder.mkdir(parents=True, exist_ok=True)
    wanted = ((folder, name, seed, n) for name, count in counts.items() for n in range(count))
    missing = [
        each for each in wanted if not _path(*each, max(_reductions(_format(each[-1])))).exists()
    ]
    if not missing:
        return
    process.configure_process()
    cv2.setNumThreads(0)  # a pool of threads would not survive the fork
    torch.set_num_threads(1)
    _material = Material(footage)
    with ProcessPoolExecutor(cores.count(), get_context("fork")) as pool:
        jobs = [pool.submit(_write_shard, *each) for each in missing]
        for job in tqdm(jobs, "drawing", disable=None):
            job.result()
    del _material  # it takes gigabytes


def load(folder: Path, level: Level) -> list[Array]:
    """Map the shards in the folder whose view is near to the level's."""

    def suits(shard: Array) -> bool:
        given = int(shard["reduction"][0])
        wanted = level.reduction(FORMATS[round(360 * shard["zoom"][0] * given)].pixels)
        return max(given / wanted, wanted / given) <= MAX_MISMATCH

    names = ("wet", "dry") if level.name == DETECTOR.name else CLIMATES.keys() - {"dry"}
    paths = (path for name in names for path in folder.glob(f"{name}-*.npy"))
    return list(filter(suits, (np.load(path, mmap_mode="r") for path in sorted(paths))))


def _format(number: int) -> Format:
    return FORMATS[HEIGHTS[number % len(HEIGHTS)]]


def _reductions(video: Format) -> list[int]:
    return sorted({level.reduction(video.pixels) for level in LEVELS.values()})


def _path(folder: Path, climate: str, seed: int, number: int, reduction: int) -> Path:
    return folder / f"{climate}-{seed}-{number:04}-by-{reduction}.npy"


def _write_shard(folder: Path, climate: str, seed: int, number: int) -> None:
    """Write the coarsest view last, since its file marks the shard as done."""
    video = _format(number)
    count, seeds = SHARD_PIXELS // video.side**2, (seed, list(CLIMATES).index(climate), number)
    shard = draw_shard(_material, video, count, CLIMATES[climate], *seeds)
    for reduction, examples in shard.items():
        if climate != "dry" or reduction == max(shard):  # only the detector learns from dry ones
            path = _path(folder, climate, seed, number, reduction)
            with (partial := path.with_suffix(".partial")).open("wb") as file:
                np.save(file, examples)
            partial.replace(path)
