"""Examples: a wet frame with its neighbours and background, and the dry frame that it should be."""

import functools
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from tqdm import tqdm

from training.lamp import under_lamp
from training.material import Material
from training.rng import Rng
from training.scenes import TICKS, Shot, dry_clip, under_sky
from training.weather import Weather
from vidfix import cores, process
from vidfix.analysis import motion
from vidfix.frame import Array, Frame, frozen, resize
from vidfix.media.recompress import Recompressor
from vidfix.stage import Window
from vidfix.stages.derain.adaptive.background import Background, remembered
from vidfix.stages.derain.adaptive.features import CELL, Scene
from vidfix.stages.derain.adaptive.neighbours import Neighbours

# By the factor that the network's view is reduced by: a clip's side, and the size of things in it
# against those at 360p.
SIDES = {1: 160, 2: 288, 4: 512, 6: 768}
SIZES = {1: (0.6, 1), 2: (0.8, 1.5), 4: (1.6, 3), 6: (2.5, 5)}
MOTION_SCALES = {1: 1, 2: 1, 4: 4, 6: 8}  # at which whole frames of each scale have their blocks
SHARD_SCALES = (2, 4, 2, 1, 2, 2, 6, 2, 6, 2)  # each shard holds one scale
SHARD_CLIPS = 50
PER_CLIP = 4
WEATHER_UNITS = 16  # what it adds to a cell is kept in parts of a level
# The frames behind and ahead: a file, a live source, and the ends of a scene.
WINDOWS = {
    (2, 2): 0.7,
    (3, 1): 0.2,
    (4, 0): 0.04,
    (0, 2): 0.025,
    (2, 1): 0.01,
    (1, 2): 0.015,
    (0, 1): 0.01,
}


class Shard(NamedTuple):
    scale: int
    examples: Array  # in the fields of `layout`


def layout(scale: int) -> np.dtype[np.void]:
    side, cells = SIDES[scale], SIDES[scale] // (CELL * scale)
    return np.dtype(
        [
            ("luma", np.uint8, (6, side, side)),  # the five frames, then the background
            ("truth", np.uint8, (side, side)),
            ("movers", np.uint8, (side // scale,) * 2),
            ("chroma", np.uint8, (2, 3, cells, cells)),
            ("votes", np.uint8, (cells, cells)),
            ("weather", np.uint8, (cells, cells)),
            ("sides", np.uint8, 2),  # the neighbours on the longer and on the shorter side
            ("widest", np.float32),
            ("is_outlined", np.bool_),  # in real footage, `movers` is only what has changed
        ]
    )


def as_seen(example: np.void | dict[str, Array], scale: int) -> tuple[Scene, Background]:
    """What the stage would have before it."""
    a, b, c, d, e, behind = map(frozen, example["luma"])
    longer, shorter = map(int, example["sides"])
    scene = Scene(
        (a, b, c, d, e), example["chroma"], (longer, shorter), float(example["widest"]), scale
    )
    return scene, Background(behind, example["votes"], 0)


def prepare(
    work: Path, footage: Path | None, count: int, seed: int, *, held_out: bool = False
) -> list[Shard]:
    """Those shards that `work` lacks are drawn first, on every core."""
    work.mkdir(parents=True, exist_ok=True)
    name = "validation" if held_out else "training"
    paths = [work / f"{name}-{seed}-{number:04}.npy" for number in range(count)]
    missing = [(number, path) for number, path in enumerate(paths) if not path.exists()]
    with ProcessPoolExecutor(cores.count(), initializer=_use_one_core) as pool:
        done = pool.map(functools.partial(_write_shard, footage, held_out, seed), missing)
        list(tqdm(done, f"drawing for {name}", len(missing), unit="shard", disable=None))
    return [
        Shard(_scale(number), np.load(path, mmap_mode="r")) for number, path in enumerate(paths)
    ]


def draw_shard(material: Material, scale: int, clips: int, *seed: int) -> Shard:
    rows = [row for clip in range(clips) for row in _examples(material, Rng(*seed, clip), scale)]
    return Shard(scale, np.array(rows, layout(scale)))


def _examples(material: Material, rng: Rng, scale: int) -> Iterator[tuple[object, ...]]:
    """A few from one new clip, in the fields of `layout`."""
    size = rng.between(*SIZES[scale])
    weather, shot = Weather.draw(rng, size), Shot.draw(material, rng, SIDES[scale], size)
    dry, movers = dry_clip(material, rng, shot, weather)
    if weather.kind == "sky" or rng.happens(0.05):
        dry = under_sky(dry, rng)
    beam = None
    if rng.happens(0.6 if weather.kind == "curtain" else 0.1):
        dry, beam = under_lamp(dry, rng)
    wet = weather.over(dry, shot.ticks, rng, size, beam)
    dry_frames, frames = _filmed(dry, wet, rng)
    if rng.happens(0.55):
        frames = _compressed(frames, rng)
    if weather.kind == "dry":  # whatever the encoder did to it stays
        dry_frames = frames
    for frame in frames:
        motion.estimate_at(frame, frame.y.size // MOTION_SCALES[scale] ** 2)

    last, memory = len(frames) - 3, None
    chosen = set(last - rng.choice(4 if shot.camera == "moving" else 5, PER_CLIP, replace=False))
    for index, seconds in enumerate(np.diff(shot.ticks[: last + 1], prepend=0) / TICKS):
        behind, ahead = 2, 2
        if index in chosen:
            behind, ahead = list(WINDOWS)[rng.choice(len(WINDOWS), p=list(WINDOWS.values()))]
        past, future = frames[:index][::-1][:behind], frames[index + 1 :][:ahead]
        window = Window(frames[index], tuple(past), tuple(future))
        if (neighbours := Neighbours.nearest(window)) is None:
            memory = None
            continue
        five = neighbours.five(0)
        memory = remembered(memory, five, window, scale, seconds)
        if index not in chosen:
            continue
        scene = Scene.of(
            neighbours, (neighbours.five(1), neighbours.five(2)), weather.widest, scale
        )
        # The detector always looks without a memory.
        background = Background.of(five) if behind < 2 or rng.happens(0.15) else memory
        grid, added = scene.chroma.shape[2:], cv2.absdiff(wet[index], dry[index])[..., 0]
        yield (
            (*five, background.luma),
            dry_frames[index].y,
            movers[index][scale // 2 :: scale, scale // 2 :: scale],
            scene.chroma,
            cv2.resize(background.votes, grid),
            cv2.convertScaleAbs(resize(added, grid), alpha=WEATHER_UNITS),
            scene.sides,
            weather.widest,
            shot.camera != "filmed",
        )


def _filmed(dry: list[Array], wet: list[Array], rng: Rng) -> tuple[list[Frame], list[Frame]]:
    """Both as frames, with the same noise: it is not this stage's to remove."""
    sigma = rng.between(0.3, 3) if rng.happens(0.86) else rng.between(3, 14)
    side = len(dry[0])
    # Each frame takes another part of one field, which is far cheaper than new noise.
    field = cv2.GaussianBlur(
        rng.standard_normal((2 * side,) * 2, np.float32), (0, 0), rng.between(0.25, 1)
    )
    field *= sigma / field.std()

    def noise(length: int) -> Array:
        top, left = rng.integers(side, size=2)
        return field[top : top + length, left : left + length]

    clips: tuple[list[Frame], list[Frame]] = [], []
    for index, pictures in enumerate(zip(dry, wet, strict=True)):
        noises = noise(side), noise(side // 2) / 2, noise(side // 2) / 2
        for clip, picture in zip(clips, pictures, strict=True):
            planes = (
                cv2.add(resize(plane, each.shape), each, dtype=cv2.CV_8U)
                for plane, each in zip(cv2.split(picture), noises, strict=True)
            )
            clip.append(Frame(*planes, index=index))
    return clips


def _compressed(frames: list[Frame], rng: Rng) -> list[Frame]:
    encoder = Recompressor(frames[0].y.shape, rng.uniform(14, 29), reorder=rng.happens(0.6))
    return [done for frame in frames for done in encoder.push(frame)] + encoder.drain()


def _scale(number: int) -> int:
    return SHARD_SCALES[number % len(SHARD_SCALES)]


def _write_shard(footage: Path | None, held_out: bool, seed: int, shard: tuple[int, Path]) -> None:
    number, path = shard
    drawn = draw_shard(
        _material(footage, held_out), _scale(number), SHARD_CLIPS, seed, held_out, number
    )
    partial = path.with_suffix(".partial.npy")
    np.save(partial, drawn.examples)
    partial.replace(path)


_material = functools.cache(Material)


def _use_one_core() -> None:
    process.take_over()
    cv2.setNumThreads(1)
