"""Tells whether anything is falling, from a reduced picture and its two nearest neighbours.

Noise and misalignment darken a pixel as often as they brighten it, and objects keep to a few
places. Weather is one-sided, and all over the picture.
"""

from dataclasses import dataclass

import numpy as np

from vidfix.frame import Array, Plane
from vidfix.kernel import kernel
from vidfix.lazy import cv2

TILES = 12  # across the shorter side
FAINTEST = 3  # levels by which a speck stands out of all that is near it, in space and time
SKY = 170  # levels above which flakes may be darker than what is behind them
ONE_SIDED = 2.0  # how many times one sign must outweigh the other in a tile
LEAST = 0.01  # levels a pixel that specks must add to a tile


@dataclass(frozen=True)
class Survey:
    coverage: float  # the share of tiles with weather, less what chance would give
    dark: Array  # for each tile, whether its particles are dark
    opacity: float  # of the typical particle, from 0 to 1


def survey(picture: Plane, before: Plane, after: Plane) -> Survey:
    square = np.ones((3, 3), np.uint8)
    ceiling = cv2.dilate(cv2.max(before, after), square)
    floor = cv2.erode(cv2.min(before, after), square)
    tile = max(4, min(picture.shape) // TILES)
    bright, dark, level, power, room = _tile_means(picture, before, after, ceiling, floor, tile)
    brighter = bright > ONE_SIDED * dark + LEAST
    darker = dark > ONE_SIDED * bright + LEAST
    sky = level > SKY
    coverage = brighter.mean() + (darker & sky).mean() - (darker & ~sky).mean()
    opacity = float(power[brighter].sum() / max(room[brighter].sum(), 1e-6))
    return Survey(float(coverage), darker & sky, opacity)


@kernel
def _tile_means(
    picture: Plane, before: Plane, after: Plane, ceiling: Plane, floor: Plane, tile: int
) -> Array:
    height, width = picture.shape
    rows, columns = max(1, height // tile), max(1, width // tile)
    means = np.zeros((5, rows, columns), np.float32)
    sums = np.zeros((5, width), np.int32)
    for row in range(rows):
        top, bottom = row * height // rows, (row + 1) * height // rows
        for y in range(top, bottom):
            for x in range(width):
                level = np.int32(picture[y, x])
                high, low = (
                    np.int32(max(before[y, x], after[y, x])),
                    np.int32(min(before[y, x], after[y, x])),
                )
                margin = np.int32(FAINTEST + high - low)
                bright = max(np.int32(level - ceiling[y, x] - margin), np.int32(0))
                sums[0, x] += bright
                sums[1, x] += max(np.int32(floor[y, x] - level - margin), np.int32(0))
                sums[2, x] += level
                sums[3, x] += bright * (level - high)
                sums[4, x] += bright * (256 - high)
        for term in range(5):
            for column in range(columns):
                left, right = column * width // columns, (column + 1) * width // columns
                total = 0
                for x in range(left, right):
                    total += sums[term, np.uint32(x)]
                    sums[term, np.uint32(x)] = 0
                means[term, row, column] = total / ((right - left) * (bottom - top))
    return means
