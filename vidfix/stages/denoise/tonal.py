"""How noise varies with brightness: it peaks in the mid-tones, the more so after a tone curve."""

import math

import numpy as np

from vidfix.analysis.smoothing import Smoothed
from vidfix.frame import Array, Plane, resize
from vidfix.lazy import cv2
from vidfix.stages.denoise import cells

BANDS = 8
STRIP, STRIPS = 12, 24  # rows in a strip, and how many strips are sampled at most
TILE = 3  # cells each way
MIN_TILES = 12  # in a band
QUIET_SHARE = 0.15  # of a band's tiles, taken to hold noise alone
FLOOR = 2.0  # levels; differences among fainter noise come from rounding and compression
# Measured ratios of deviation, and what is believed of them: texture alone explains small ones.
RATIOS, BELIEVED = (0.5, 0.75, 1.3, 1.6, 3), (0.5, 1, 1, 1.6, 3)
STEADY_FRAMES = 16

_CENTRES = (np.arange(BANDS) + 0.5) * 256 / BANDS


class TonalCurve:
    def __init__(self) -> None:
        self._steady: Smoothed[Array] = Smoothed(STEADY_FRAMES)

    def variances(self, luma: Plane, neighbour: Plane, reference: Array) -> Array:
        """Each cell's noise variance, as a multiple of that at the `reference` brightnesses."""
        curve = _measured(luma, neighbour)
        ratios = self._steady.update(curve / np.median(np.interp(reference, _CENTRES, curve)))
        table = np.interp(np.arange(256), _CENTRES, np.interp(ratios, RATIOS, BELIEVED)) ** 2
        rows, columns = cells.grid(luma)
        brightness = cells.around(cv2.resize(luma, (columns, rows)), TILE)
        return cv2.LUT(brightness, table.astype(np.float32))


def _measured(luma: Plane, neighbour: Plane) -> Array:
    """The noise's deviation in each band of brightness."""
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
    return np.maximum(np.interp(np.arange(BANDS), filled, quiet), FLOOR)


def _strips(plane: Plane) -> Plane:
    rows = np.arange(len(plane))
    return plane[rows // STRIP % math.ceil(len(plane) / (STRIP * STRIPS)) == 0]
