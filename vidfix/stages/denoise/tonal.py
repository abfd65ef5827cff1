"""Measures how noise varies with brightness.

It peaks in the mid-tones, more so after a tone curve.
"""

import math

import numpy as np

from vidfix.analysis.smoothing import Smoothed
from vidfix.frame import Array, Plane, resize
from vidfix.lazy import cv2
from vidfix.stages.denoise import cells
from vidfix.stages.denoise.meter import SLOW_LAG

BANDS = 8  # of brightness
STRIP = 12  # rows in a sampled strip
STRIPS = 24  # sampled at most
TILE = 3  # cells each way
MIN_TILES = 12  # in a band
QUIET_SHARE = 0.15  # of a band's tiles, taken to hold noise alone
FLOOR = 2.0  # levels; differences among fainter noise come from rounding and compression
# These map a band's measured noise ratio to the one used. Near 1, texture explains the difference.
RATIOS = (0.5, 0.75, 1.3, 1.6, 3)
USED_RATIOS = (0.5, 1, 1, 1.6, 3)

_CENTRES = (np.arange(BANDS) + 0.5) * 256 / BANDS


class TonalCurve:
    """Tracks the noise's σ at each brightness, relative to that of the measured patches."""

    def __init__(self) -> None:
        self._steady: Smoothed[Array] = Smoothed(SLOW_LAG)
        self._table = np.ones(256, np.float32)

    def update(self, curve: Array, reference: Array, seconds: float) -> None:
        """Take a `measured` curve, relative to the quieter of the `reference` brightnesses."""
        at_reference = np.sort(np.interp(reference, _CENTRES, curve))
        ratios = self._steady.update(curve / at_reference[(len(reference) - 1) // 4], seconds)
        self._table[:] = np.interp(np.arange(256), _CENTRES, np.interp(ratios, RATIOS, USED_RATIOS))

    def variances(self, brightness: Plane) -> Array:
        """Return the factor by which each cell's brightness multiplies the noise's variance."""
        return cv2.LUT(brightness, self._table**2)


def brightness(luma: Plane) -> Plane:
    """Return the mean luma around each cell."""
    rows, columns = cells.grid(luma)
    return cells.around(cv2.resize(luma, (columns, rows)), TILE)


def measured(luma: Plane, neighbour: Plane) -> Array:
    """Return the noise's σ in each band of brightness, in levels."""
    sample = _strips(luma)
    tiles = max(1, len(sample) // STRIP), max(1, sample.shape[1] // STRIP)
    rough = resize(cells.roughness(sample), tiles)
    if neighbour is not luma:
        change = cv2.addWeighted(sample, 1, _strips(neighbour), -1, 128)
        rough = np.minimum(rough, resize(cells.roughness(change), tiles) / math.sqrt(2))
    bands = resize(sample, tiles) // (256 // BANDS)
    filled = np.flatnonzero(np.bincount(bands.ravel()) >= MIN_TILES)
    if len(filled) == 0:
        return np.ones(BANDS)
    ranked = [np.sort(rough[bands == band]) for band in filled]
    quiet = [band[int(QUIET_SHARE * len(band))] for band in ranked]
    curve: Array = np.maximum(np.interp(np.arange(BANDS), filled, quiet), FLOOR)
    return curve


def _strips(plane: Plane) -> Plane:
    rows, step = np.arange(len(plane)), math.ceil(len(plane) / (STRIP * STRIPS))
    strips: Plane = plane[rows // STRIP % step == 0]
    return strips
