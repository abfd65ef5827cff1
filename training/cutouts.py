"""Animates real people, vehicles and animals that were cut out of photos."""

import math
from pathlib import Path
from typing import NamedTuple, Self

import cv2
import numpy as np

from training.rng import Rng
from vidfix.colour import Colour
from vidfix.frame import Array

HIP = 0.45  # of the height, from the top; the legs swing below it
UPRIGHT = 1.7  # height over width, from which a cut-out is taken for a standing person


class Cutout(NamedTuple):
    pixels: Array  # YUV times alpha, then alpha

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read an image that has an alpha channel."""
        image = np.float32(cv2.imread(str(path), cv2.IMREAD_UNCHANGED))
        alpha = image[..., 3:] / 255
        return cls(np.dstack([cv2.transform(image[..., :3], Colour().bgr_to_yuv) * alpha, alpha]))

    @property
    def is_upright(self) -> bool:
        return self.pixels.shape[0] > UPRIGHT * self.pixels.shape[1]


class Gait:
    """Bends a still cut-out, so that its lower part strides and the whole sways a little."""

    def __init__(self, pixels: Array, rng: Rng) -> None:
        margin = pixels.shape[1] // 4 + 2
        self._pixels = np.pad(pixels, [(2, 2), (margin, margin), (0, 0)])
        height, width = self._pixels.shape[:2]
        self._rows, self._columns = np.indices((height, width), np.float32)
        side = np.tanh((self._columns / width - 0.5) * 12)
        self._stride = rng.uniform(0, 0.3) * width * (self._rows / height - HIP).clip(0) * side
        self._sway = rng.uniform(0, 0.03) * height

    def at(self, phase: float) -> Array:
        """Return the cut-out at this phase of its stride, in radians."""
        bend = self._sway * np.sin(phase + 6 * self._rows / len(self._rows))
        columns = np.float32(self._columns + self._stride * math.sin(phase) + bend)
        return cv2.remap(self._pixels, columns, self._rows, cv2.INTER_LINEAR)
