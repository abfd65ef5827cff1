"""Makes sprites, and composites them on a canvas. Points are complex: x + y·i, with y down."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from sample_videos.canvas import clouds
from training.material import Material, spot_cover
from training.rng import Rng
from vidfix.frame import Array


class Sprite(NamedTuple):
    """Holds an image with alpha, whose long axis runs down its rows."""

    pixels: Array  # YUV times alpha, then alpha

    def draw(self, canvas: Array, centre: complex, axis: complex = 1j, smear: complex = 0) -> None:
        rows, columns = self.pixels.shape[:2]
        turn = axis / abs(axis) / 1j
        reach_x = (abs(turn.real) * columns + abs(turn.imag) * rows + abs(smear.real)) / 2 + 1
        reach_y = (abs(turn.imag) * columns + abs(turn.real) * rows + abs(smear.imag)) / 2 + 1
        left, top = max(0, int(centre.real - reach_x)), max(0, int(centre.imag - reach_y))
        right, bottom = (
            max(0, int(centre.real + reach_x) + 1),
            max(0, int(centre.imag + reach_y) + 1),
        )
        behind = canvas[top:bottom, left:right]
        if not behind.size:
            return
        origin = centre - complex(left, top) - turn * complex(columns - 1, rows - 1) / 2
        exposures = min(6, 1 + int(abs(smear) / 1.5))
        layer = np.zeros((*behind.shape[:2], 4), np.float32)
        for moment in range(exposures):
            at = origin + smear * ((moment + 0.5) / exposures - 0.5)
            matrix = np.array([[turn.real, -turn.imag, at.real], [turn.imag, turn.real, at.imag]])
            layer += cv2.warpAffine(self.pixels, matrix, behind.shape[1::-1])
        layer /= exposures
        behind += layer[..., : canvas.shape[2]] - behind * layer[..., 3:]


def covered(image: Array, cover: Array, colour: Array) -> Array:
    """Return the image with one colour composited over it, at the alpha `cover`."""
    return cv2.merge(
        [
            plane + cover * (level - plane)
            for plane, level in zip(cv2.split(image), np.float32(colour), strict=True)
        ]
    )


def patterned(sprite: Sprite, rng: Rng, grain: float, colour: Array) -> Sprite:
    """Return the sprite with spots or stripes of a colour, about `grain` pixels apart."""
    rows, columns = shape = sprite.pixels.shape[:2]
    stretch = rng.between(3, 12) if rng.happens(0.3) else 1
    across, down = grain * np.array([1, stretch])[:: rng.sign()]
    relief = clouds(rng, (1 + columns / across, 1 + rows / down), shape, 1)
    cover = ((relief - rng.uniform(0, 1.1)) * rng.between(1.5, 5)).clip(0, 1)[..., None]
    if rng.happens(0.5):
        cover = spot_cover(rng, shape, max(4, 1.6 * grain))[..., None]
    painted = np.float32([*colour, 1]) * sprite.pixels[..., 3:]
    return Sprite(sprite.pixels + np.float32(cover) * (painted - sprite.pixels))


def shaded(
    material: Material,
    rng: Rng,
    length: float,
    width: float,
    colour: Array,
    texture: float,
    corners: float,
) -> Sprite:
    """Return a rounded, shaded shape. `corners` is 2 for an ellipse, and more for a squarer one."""
    rows, columns = math.ceil(length) + 2, math.ceil(width) + 2
    down = (np.arange(rows) - (rows - 1) / 2)[:, None] / (length / 2)
    across = (np.arange(columns) - (columns - 1) / 2) / (width / 2)
    radius = (np.abs(down) ** corners + np.abs(across) ** corners) ** (1 / corners)
    alpha = (0.5 + (1 - radius) * min(width, length) / 2).clip(0, 1)[..., None]
    detail = material.texture(rng, rows, columns, rng.between(0.3, 1.5))
    pixels = colour + (detail - detail.mean(axis=(0, 1))) * texture
    pixels[..., 0] *= 1 + rng.normal(0, 0.12) * across.clip(-1, 1)
    return Sprite(np.dstack([pixels.clip(16, 240) * alpha, alpha]).astype(np.float32))
