"""Draws the clear scenes that fog and darkness are laid over, each with its inverse depth.

Whatever could pass for fog in clear air is drawn too: overcast skies, snow and bare ground.
Images are BGR, from 0 to 1.
"""

import cv2
import numpy as np

from sample_videos.canvas import clouds
from training.judge.views import LUMA, SKY, guided, heights
from training.rng import Rng
from vidfix.frame import Array, resize
from vidfix.stages.dehaze.grader import SHAPE as DRAWN

HEIGHTS = heights(DRAWN[0])


def cropped(image: Array, nearness: Array, rng: Rng, *, close: bool) -> tuple[Array, Array]:
    """Return a crop of both. A `close` one tends to show only ground, a wall or sky."""
    width = rng.uniform(0.15, 0.5) if close else rng.uniform(0.45, 1)
    height = min(1, width * image.shape[1] / image.shape[0] * rng.uniform(0.5, 0.9))
    left, top = rng.uniform(0, 1 - width), rng.uniform(0, 1 - height)

    def crop(plane: Array) -> Array:
        rows = slice(int(top * len(plane)), int((top + height) * len(plane)))
        columns = slice(int(left * plane.shape[1]), int((left + width) * plane.shape[1]))
        return cv2.resize(plane[rows, columns], DRAWN[::-1])

    return crop(image), crop(nearness)


def cloud(rng: Rng, cells: float) -> Array:
    return clouds(rng, (cells, cells), DRAWN, 3)


def contrast(image: Array) -> float:
    """Return the deviation of the outlines in the upper two thirds of an image."""
    grey = image[: len(image) * 2 // 3] @ LUMA
    return float((cv2.GaussianBlur(grey, (0, 0), 1) - cv2.GaussianBlur(grey, (0, 0), 5)).std())


def tiled(rng: Rng) -> Array:
    """Return bricks, roofs or windows: sharp patches that are like nothing in the footage."""
    grid = [round(side / rng.between(3, 16)) for side in DRAWN]
    colours = rng.uniform(0, 1, (*grid, 1)) * rng.uniform(rng.uniform(0.4, 1), 1, (*grid, 3))
    return cv2.resize(colours.astype(np.float32), DRAWN[::-1], interpolation=cv2.INTER_NEAREST)


def landscape(texture: Array, rng: Rng) -> tuple[Array, Array]:
    """Return woods, poles and buildings on a plain, and their inverse depth, which is exact."""
    horizon = rng.uniform(0.3, 0.75) if rng.happens(0.75) else rng.uniform(-0.3, 0.3)
    nearness = np.maximum((HEIGHTS - horizon) / (1 - horizon), SKY) + np.zeros(DRAWN, np.float32)
    relief = (texture / (texture.mean((0, 1)) + 0.02)).clip(0, 2.5) - 1
    relief += 0.3 * clouds(rng, (20, 35), DRAWN, 3)[..., None]

    def surface(level: float) -> Array:
        pattern = np.roll(relief, rng.integers(DRAWN[1]), 1)[:: rng.sign()]
        return np.float32(level * rng.normal(1, 0.12, 3)) * (1 + rng.uniform(0.1, 0.7) * pattern)

    image = np.where((nearness > SKY)[..., None], surface(rng.uniform(0.2, 0.55)), 0.85)
    for near in sorted(rng.between(0.03, 0.8) for _ in range(rng.integers(3, 10))):
        size = near * rng.uniform(1, 5) + 0.05
        height = (horizon + near * (1 - horizon) - HEIGHTS) / size
        mask = rng.one_of([_woods, _woods, _blocks])(height, size, rng) & (height > 0)
        image[mask], nearness[mask] = surface(rng.between(0.08, 0.5))[mask], near
    return cv2.GaussianBlur(image.clip(0, 1), (0, 0), 0.5), nearness


def _woods(height: Array, size: float, rng: Rng) -> Array:
    """Return a mask. `height` is 1 at a usual treetop, and `size` is that over the image's."""
    outline = 0.5 * clouds(rng, (1, rng.uniform(1, 5)), (1, DRAWN[1]), 2) + rng.uniform(-0.4, 0.6)
    leaves = clouds(rng, (2 + 4 // size, 2 + 7 // size), DRAWN, 3)
    return height < outline + rng.uniform(0.03, 0.25) * leaves


def _blocks(height: Array, size: float, rng: Rng) -> Array:
    """Return a mask of poles or of buildings."""
    mask, widths = np.zeros(DRAWN, bool), rng.one_of([(0.005, 0.04), (0.2, 0.7)])
    for left in rng.integers(DRAWN[1], size=rng.integers(1, 6)):
        width = max(1, int(size * DRAWN[0] * rng.uniform(*widths)))
        mask[:, left : left + width] |= height < rng.uniform(0.3, 1)
    return mask


def bare(image: Array, rng: Rng) -> Array:
    return rng.one_of([_bare_ground, _bare_room, _bare_sky])(image, rng)


def _bare_ground(things: Array, rng: Rng) -> Array:
    """Return asphalt, ice or a wall, with markings and a few things on it."""
    shade = 1 + rng.uniform(0, 0.06) * cloud(rng, 3) + rng.uniform(0, 0.04) * cloud(rng, 24)
    colour = rng.uniform(0.3, 0.85) * rng.normal(1, 0.03, 3)
    ground = (shade[..., None] * colour).astype(np.float32)
    for _ in range(rng.integers(9) if rng.happens(0.7) else 0):
        paint = rng.one_of([(0.9, 0.9, 0.9), (0.3, 0.7, 0.8), (rng.uniform(0.1, 0.5),) * 3])
        ends = (rng.uniform(-0.2, 1.2, (2, 2)) * DRAWN[::-1]).astype(int).tolist()
        cv2.line(ground, ends[0], ends[1], paint, int(rng.uniform(1, 3.3)))
    covered = cloud(rng, rng.uniform(2, 9)) > rng.uniform(0.6, 4)
    ground[covered] = things[covered]
    return cv2.GaussianBlur(ground.clip(0, 1), (0, 0), 0.6)


def _bare_room(texture: Array, rng: Rng) -> Array:
    """Return a plain, unevenly lit wall above a floor or a desk."""
    wall, floor = (
        rng.uniform(0.3, 0.85) * rng.normal(1, rng.between(0.01, 0.15), 3) for _ in range(2)
    )
    edge = rng.uniform(0.5, 1.1) + rng.normal(0, 0.05) * np.linspace(-1, 1, DRAWN[1])
    room = np.where((edge > HEIGHTS)[..., None], wall, floor * (0.7 + 0.6 * texture))
    shade = 1 + rng.uniform(0, 0.12) * clouds(rng, (1, 1), DRAWN, 1)
    return cv2.GaussianBlur((room * shade[..., None]).astype(np.float32), (0, 0), 0.7).clip(0, 1)


def _bare_sky(texture: Array, rng: Rng) -> Array:
    """Return clouds, often above the sharp horizon of a sea or a plain."""
    clear = rng.uniform(0.5, 0.95) * (1 - rng.uniform(0, 1) * np.array([0, 0.2, 0.4]))
    cells = rng.uniform(1.5, 4), rng.uniform(2, 9)
    cover = (rng.uniform(0.1, 0.7) * clouds(rng, cells, DRAWN, 6) + rng.uniform(0, 0.8)).clip(0, 1)
    grey = rng.uniform(0.35, 1) * rng.normal(1, 0.03, 3)
    grey = grey * (1 + rng.uniform(0, 0.2) * clouds(rng, cells, DRAWN, 5)[..., None])
    sky = clear + cover[..., None] * (grey - clear)
    if rng.happens(0.4):  # Thin, high cloud leaves the whole sky pale.
        sky += rng.uniform(0.3, 0.8) * (rng.uniform(0.6, 0.9) * np.array([1.1, 1, 0.95]) - sky)
    ripples = 1 + rng.uniform(0.02, 0.3) * clouds(rng, (12, 50), DRAWN, 3)[..., None]
    below = texture if rng.happens(0.4) else ripples * clear * rng.uniform(0.3, 0.8)
    is_sky = (rng.uniform(0.35, 1.4) > HEIGHTS)[..., None]
    return np.where(is_sky, sky, below).astype(np.float32).clip(0, 1)


def with_things(
    image: Array, nearness: Array, things: list[Array], rng: Rng
) -> tuple[Array, Array]:
    """Stand a few cut-outs in the scene, each as far off as the ground at its foot."""
    image, nearness = image.copy(), nearness.copy()
    for _ in range(rng.integers(1, 4)):
        thing = rng.one_of(things)
        scale = rng.between(0.1, 0.75) * DRAWN[0] / max(thing.shape)
        rows, columns = (max(2, round(scale * side)) for side in thing.shape[:2])
        thing = resize(thing, (rows, columns)) / np.float32(255)
        foot = rng.integers(max(rows, DRAWN[0] // 2), DRAWN[0])
        left = rng.integers(DRAWN[1] - columns)
        place = np.s_[foot - rows : foot, left : left + columns]
        image[place] += thing[..., 3:] * (thing[..., :3] - image[place])
        nearness[place][thing[..., 3] > 0.5] = max(nearness[foot, left], 0.1)
    return image, nearness


def in_winter(image: Array, sky: Array, rng: Rng) -> Array:
    """Now and then, make the sky overcast, or cover the ground with snow."""
    grey = image @ LUMA
    if rng.happens(0.5):
        billows = clouds(rng, (rng.uniform(2, 5), rng.uniform(3, 9)), DRAWN, 5)
        overcast = rng.uniform(0.45, 1) * (1 + rng.between(0.01, 0.25) * billows)
        image = image + sky * (overcast[..., None] - image)
    if rng.happens(0.15):
        relief = grey - np.median(grey[-len(grey) // 3 :])
        ground = (rng.uniform(0.2, 0.6) < HEIGHTS) & (np.abs(relief) < 0.14)
        cover = guided(grey, ground.astype(np.float32), 3).clip(0, 1)[..., None]
        snow = rng.uniform(0.5, 0.92) + rng.uniform(0.2, 0.8) * relief
        image = image + cover * (snow[..., None] - image)
    return image
