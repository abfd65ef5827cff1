"""Random crops of the examples, seen through the stage's own code."""

import functools
from typing import NamedTuple

import cv2
import numpy as np
import torch
from torch import Tensor

from training.examples import WEATHER_UNITS, Shard, as_seen
from training.rng import Rng
from vidfix.frame import Array, resize
from vidfix.stages.derain.adaptive import features, mix
from vidfix.stages.derain.adaptive.features import CELL, ZERO
from vidfix.stages.derain.adaptive.network import TILE

CELLS = 32  # across a crop
SAMPLED = 2  # reduced pixels between those whose error is taken, so all scales cost the same
PADDED = 0.12  # the share of the crops that end in padding, as a picture may
NEARBY = 5  # tiles across the square whose weather a tile is asked about
CLUTTER = 0.8  # levels of the scene's own flicker, in which weather is half as plain to see
STANDS_OUT, FIGURE = 12, 15  # levels from the background; reduced pixels across a small figure
PLAIN_WEIGHT, SMALL_WEIGHT = 0.15, 3.0


class Batch(NamedTuple):
    cells: Tensor  # the features
    weather: Tensor  # the mean levels that it adds near each tile, less in a restless scene
    # For each reduced pixel:
    mover_pixels: Tensor
    mover_weights: Tensor  # how much it matters whether that is told rightly
    # Matrices that interpolate a map at the samples, down and then across.
    from_cells: Tensor
    from_pixels: Tensor
    # At the samples:
    candidates: Tensor
    given: Tensor
    truth: Tensor
    movers: Tensor
    inside: Tensor  # 0 where a crop stands for the padding beyond a picture


def draw(shards: list[Shard], rng: Rng, size: int) -> Batch:
    crops = []
    for _ in range(size):
        scale, examples = rng.one_of(shards)
        top, left = rng.integers(SAMPLED * scale, size=2)
        rows, columns = (
            CELLS - rng.integers(1, features.MULTIPLE) * rng.happens(PADDED) for _ in range(2)
        )
        crops.append(sampled(cut(rng.one_of(examples), rng), scale, (top, left), (rows, columns)))
    return batch(crops)


def batch(crops: list[tuple[Array, ...]]) -> Batch:
    return Batch(*(torch.from_numpy(np.stack(field)) for field in zip(*crops, strict=True)))


def sampled(
    part: dict[str, Array], scale: int, first: tuple[int, int], shown: tuple[int, int]
) -> tuple[Array, ...]:
    """The fields of a `Batch`, given the `first` sample, and the rows and columns `shown`."""
    scene, background = as_seen(part, scale)
    seen, planes = features.gather(scene, background), (*scene.luma, background.luma)
    cells = seen.cells
    inside = np.ones((CELLS, CELLS), np.uint8)
    for each, padding in (cells, ZERO), (inside, 0):
        each[shown[0] :] = each[:, shown[1] :] = padding

    (top, left), step = first, SAMPLED * scale
    lattice = np.s_[top::step, left::step]
    offered = mix.candidates(planes, scale, np.arange(top, len(planes[2]), step))
    before, after = (planes[index][lattice] for index in (1, 3))
    truth = part["truth"][lattice]
    flicker = cv2.absdiff(truth, truth.clip(np.minimum(before, after), np.maximum(before, after)))
    weather, clutter = (
        cv2.blur(resize(each, (CELLS // TILE,) * 2), (NEARBY, NEARBY))
        for each in (part["weather"] * inside / np.float32(WEATHER_UNITS), np.float32(flicker))
    )
    return (
        cells,
        weather / (1 + clutter / CLUTTER),
        np.float32(part["movers"]),
        _mover_weights(part, seen.reduced) * inside.repeat(CELL, 0).repeat(CELL, 1),
        (
            interpolation(CELLS, CELL).repeat(scale, 0)[top::step],
            doublings(CELLS, CELL * scale)[left::step],
        ),
        (interpolation(CELLS * CELL, scale)[top::step], doublings(CELLS * CELL, scale)[left::step]),
        offered[..., left::step].transpose(1, 0, 2),
        planes[2][lattice],
        truth,
        part["movers"][top // scale :: SAMPLED, left // scale :: SAMPLED],
        inside.repeat(CELL // SAMPLED, 0).repeat(CELL // SAMPLED, 1),
    )


def _mover_weights(part: dict[str, Array], reduced: features.Six) -> Array:
    """Most where cleaning would change a pixel, and on small figures, which have few to lose."""
    movers = np.float32(part["movers"])
    stands_out = np.float32(cv2.absdiff(reduced[2], reduced[5]) > STANDS_OUT)
    smallness = 1 - cv2.blur(movers, (FIGURE, FIGURE))
    weights = (PLAIN_WEIGHT + stands_out) * (1 + SMALL_WEIGHT * smallness * movers)
    return weights * part["is_outlined"]


@functools.cache
def interpolation(count: int, factor: int) -> Array:
    """The matrix by which `mix` enlarges a map downwards."""
    return cv2.resize(np.eye(count, dtype=np.float32), (count, factor * count))


@functools.cache
def doublings(count: int, factor: int) -> Array:
    """The same across."""
    if factor % 2:
        return interpolation(count, factor)
    return interpolation(count * factor // 2, 2) @ doublings(count, factor // 2)


def cut(example: np.void, rng: Rng) -> dict[str, Array]:
    """A square of whole cells, perhaps mirrored."""
    whole = len(example["weather"])
    (top, left), mirrored = rng.integers(whole - CELLS + 1, size=2), rng.happens(0.5)
    part = {name: example[name] for name in example.dtype.names}
    for name, planes in part.items():
        if planes.ndim > 1:
            side = planes.shape[-1] // whole
            rows, columns = (slice(at * side, (at + CELLS) * side) for at in (top, left))
            planes = planes[..., rows, columns]
            flat = planes.reshape(-1, CELLS * side)
            part[name] = (cv2.flip(flat, 1) if mirrored else flat.copy()).reshape(planes.shape)
    return part
