"""Computes the transforms of an image that several scores share."""

import numpy as np

from vidfix.frame import Array, BgrImage, Plane, frozen
from vidfix.kernel import GRID, typed_kernel, writes
from vidfix.lazy import cv2


def grey(image: BgrImage) -> Plane:
    return image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)


def haar(values: Array) -> Array:
    """Return an orthonormal Haar level: approximation; diagonal, horizontal, vertical detail.

    `values` is a plane of float32. An odd side repeats its last line.
    """
    if any(side % 2 for side in values.shape):
        values = np.pad(values, [(0, side % 2) for side in values.shape], "edge")
    bands = np.empty((4, values.shape[0] // 2, values.shape[1] // 2), np.float32)
    _fill_bands(frozen(values), bands)
    return bands


@typed_kernel(GRID, writes(np.float32, 3))
def _fill_bands(values: Array, bands: Array) -> None:
    half = np.float32(0.5)
    for y in range(bands.shape[1]):
        upper, lower = values[2 * y], values[2 * y + 1]
        for x in range(bands.shape[2]):
            left, right = upper[2 * x] + lower[2 * x], upper[2 * x + 1] + lower[2 * x + 1]
            bands[0, y, x], bands[3, y, x] = half * (left + right), half * (left - right)
        for x in range(bands.shape[2]):
            left, right = upper[2 * x] - lower[2 * x], upper[2 * x + 1] - lower[2 * x + 1]
            bands[2, y, x], bands[1, y, x] = half * (left + right), half * (left - right)
