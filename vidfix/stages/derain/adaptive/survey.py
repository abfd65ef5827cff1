"""Tells whether anything is falling, from a reduced picture and its two nearest neighbours.

Noise and misalignment darken a pixel as often as they brighten it, and objects keep to a few
places. Weather is one-sided, and all over the picture.
"""

from typing import NamedTuple

import numpy as np

from vidfix.analysis import motion
from vidfix.analysis.smoothing import Smoothed
from vidfix.frame import Array, Plane
from vidfix.kernel import kernel
from vidfix.lazy import cv2
from vidfix.stage import Window
from vidfix.stages.derain.adaptive.neighbours import Neighbours

TILES = 12  # across the shorter side
SMALLEST_TILE = 4  # pixels
FAINTEST = 2  # levels by which a speck outdoes all that is near it, in space and in time
# Eighths of the contrast around it that are added to that. Aligning softens a neighbour's glints.
CONTRAST_FIXED, CONTRAST_MOVING = 1, 3
ONE_SIDED = 2.0  # times that specks of one sign must outweigh the other in a tile
LEAST = 0.01  # levels a pixel that they must add to it
SKY = 150  # levels above which flakes may be darker than what is behind them
RAIN_OPACITY, SNOW_OPACITY = 0.15, 0.35  # as the survey typically measures them

MEMORY = 10  # surveys
INTERVAL = 3  # frames between surveys, once the memory is full


class Weather(NamedTuple):
    coverage: float = 0.0  # the share of tiles that have particles, less what chance would give
    opacity: float = SNOW_OPACITY  # how far a particle takes its background towards white
    level: float = 128.0  # the picture's mean
    dark: Array = np.zeros((1, 1), np.float32)  # for each tile, how often they are dark on sky


class Watch:
    """The weather of the last second or so."""

    def __init__(self) -> None:
        self._weather = Weather()
        self._coverage: Smoothed[float] = Smoothed(MEMORY)
        self._opacity: Smoothed[float] = Smoothed(MEMORY)
        self._dark: Smoothed[Array] = Smoothed(MEMORY)
        self._surveys = 0
        self._due = 0  # the index of the next frame to survey

    def observe(self, window: Window) -> Weather:
        frame = window.current
        if frame.index >= self._due and (neighbours := Neighbours.nearest(window, 2)):
            found = survey(neighbours)
            self._weather = Weather(
                self._coverage.update(found.coverage),
                self._opacity.update(found.opacity),
                found.level,
                self._dark.update(found.dark),
            )
            self._surveys += 1
            self._due = frame.index + (1 if self._surveys < MEMORY else INTERVAL)
        return self._weather


def survey(neighbours: Neighbours) -> Weather:
    """The weather in one frame, given two neighbours."""
    picture, (one, other) = motion.reduced(neighbours.current), neighbours.reduced()
    high, low = cv2.max(one, other), cv2.min(one, other)
    square = np.ones((3, 3), np.uint8)  # forgives a pixel of misalignment
    ceiling, floor = cv2.dilate(high, square), cv2.erode(low, square)
    eighths = CONTRAST_MOVING if neighbours.moving else CONTRAST_FIXED
    means = _tile_means(picture, high, low, ceiling, floor, eighths)
    bright, dark, level, lift, headroom = means
    brighter, darker = bright > ONE_SIDED * dark + LEAST, dark > ONE_SIDED * bright + LEAST
    on_sky = darker & (level > SKY)
    # Elsewhere nothing but chance makes a tile darker, and chance makes as many brighter.
    coverage = (brighter | on_sky).mean() - (darker & ~on_sky).mean()
    opacity = np.median(lift[brighter] / headroom[brighter]) if brighter.any() else SNOW_OPACITY
    return Weather(float(coverage), float(opacity), float(level.mean()), on_sky.astype(np.float32))


@kernel
def _tile_means(
    picture: Plane, high: Plane, low: Plane, ceiling: Plane, floor: Plane, eighths: int
) -> Array:
    """Bright specks, dark specks, the level; and at bright specks, their lift and its limit."""
    height, width = picture.shape
    tile = max(SMALLEST_TILE, min(height, width) // TILES)
    rows, columns = max(1, height // tile), max(1, width // tile)
    means = np.zeros((5, rows, columns), np.float32)
    sums = np.zeros((5, width), np.int32)
    for row in range(rows):
        top, bottom = row * height // rows, (row + 1) * height // rows
        for y in range(top, bottom):
            for x in range(width):
                level, behind = np.int32(picture[y, x]), np.int32(high[y, x])
                contrast = np.int32(ceiling[y, x]) - np.int32(floor[y, x])
                margin = FAINTEST + behind - np.int32(low[y, x]) + (contrast * eighths >> 3)
                bright = max(np.int32(level - np.int32(ceiling[y, x]) - margin), np.int32(0))
                dark = max(np.int32(np.int32(floor[y, x]) - level - margin), np.int32(0))
                sums[0, x] += bright
                sums[1, x] += dark
                sums[2, x] += level
                sums[3, x] += bright * (level - behind)
                sums[4, x] += bright * (256 - behind)
        for term in range(5):
            for column in range(columns):
                left, right = column * width // columns, (column + 1) * width // columns
                total = 0
                for x in range(left, right):
                    total += sums[term, np.uint32(x)]
                    sums[term, np.uint32(x)] = 0
                means[term, row, column] = total / ((right - left) * (bottom - top))
    return means
