"""Measures the local mean and roughness around each pixel, on a fine grid.

A gain makes an encoder's blocking and banding visible. Both are steps of a level or two in
otherwise flat areas, so these statistics let a stage smooth them first.
"""

from typing import NamedTuple

import numpy as np

from vidfix.colour import NEUTRAL
from vidfix.frame import Array, Frame, Plane
from vidfix.kernel import PLANE, typed_kernel
from vidfix.lazy import cv2

BLOCKS_DOWN = 72  # along the shorter side
MIN_BLOCK = 4  # pixels along a block's side
ROWS_READ = 4  # of each block, at least
STEP = 1.5  # levels by which blocking or banding may shift a pixel
FLAT = (-0.8, 0.7)  # roughness of coding steps alone, and of real detail


class LocalStats(NamedTuple):
    """Holds grids in which each value is a mean over 3×3 blocks."""

    luma: Array  # levels above black
    u: Array  # levels from neutral
    v: Array
    roughness: Array  # log₂ of the levels by which pixels differ from `luma`


def of(frame: Frame) -> LocalStats:
    luma, roughness = of_plane(frame.y)
    u, v = (_around(_moments(plane, *luma.shape)[0]) - NEUTRAL for plane in frame.planes[1:])
    return LocalStats(luma - frame.colour.black, u, v, roughness)


def of_plane(plane: Plane) -> tuple[Array, Array]:
    """Return the grids of the plane's mean level and of its roughness."""
    side = max(MIN_BLOCK, min(plane.shape) / BLOCKS_DOWN)
    means, variances = _moments(plane, *(max(1, int(length / side)) for length in plane.shape))
    smooth = _around(means)
    return smooth, np.log2(_around(variances + np.square(means - smooth)).clip(0) + 2**-10) / 2


def _around(blocks: Array) -> Array:
    return cv2.blur(blocks, (3, 3), borderType=cv2.BORDER_REPLICATE)


@typed_kernel(PLANE, int, int)
def _moments(plane: Plane, rows: int, columns: int) -> Array:
    """Return the mean and the variance of each block."""
    height, width = plane.shape
    result = np.empty((2, rows, columns), np.float32)
    sums, squares = np.empty(width, np.uint32), np.empty(width, np.uint32)
    edges = (np.arange(columns + 1) * width // columns).astype(np.uint32)
    step = max(1, height // rows // ROWS_READ)
    for row in range(rows):
        lines = range(row * height // rows + step // 2, (row + 1) * height // rows, step)
        sums[:], squares[:] = 0, 0
        for y in lines:
            for x in range(width):
                level = np.uint16(plane[y, x])
                sums[x] += level
                squares[x] += np.multiply(level, level)
        for column in range(columns):
            total = square = 0
            for x in range(edges[column], edges[column + 1]):
                total, square = total + sums[x], square + squares[x]
            share = 1 / (len(lines) * (edges[column + 1] - edges[column]))
            result[0, row, column] = total * share
            result[1, row, column] = square * share - (total * share) ** 2
    return result
