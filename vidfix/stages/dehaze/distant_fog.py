"""Maps fog that thickens with distance, which may leave everything near the camera clear."""

import math
from typing import NamedTuple

import numpy as np

from vidfix.analysis.grid import blurred
from vidfix.analysis.sampling import active_area, brightness, quantile
from vidfix.analysis.smoothing import soft_step
from vidfix.colour import NEUTRAL
from vidfix.frame import Array, Frame, resize, scaled
from vidfix.lazy import cv2

PIXELS = 110_000  # in the reduced image
CELL = 16  # pixels along a cell's side
MAX_CELLS = 40  # along a side
# This separable filter, horizontal and then vertical, responds to vertical lines.
VERTICAL_LINES = np.array([0.5, 0, -1, 0, 0.5], np.float32), np.full(5, 0.2, np.float32)
AROUND = np.ones((3, 3), np.uint8)
LEVEL = 1 / 255  # one 8-bit level, as a share of white
SHADOWS = 0.2  # quantile of the cells' brightness
NOISE_SHARE = 0.1  # quantile of the cells' energy that is taken for noise
MAX_NOISE = 2 * LEVEL  # limits that estimate where every cell is textured

MAX_GAIN = 3.6  # of contrast
# A cell's share of that gain rises from 0 to 1 over each of these ranges.
SEEN = 0.2 * LEVEL, 0.5 * LEVEL  # its vertical detail, which must exceed an encoder's blocking
HAZY = 0.2, 0.45  # its darkest point over the airlight
FOREGROUND = 0.05, 0.35  # its height above the bottom of the image


class DistantFog(NamedTuple):
    """Describes the distant fog. Brightness runs from 0 to 1, and maps have one value per cell."""

    foreground: float  # the brightness of the image's lowest third
    shadows: float  # the brightness of its darker parts
    background: Array  # the local background: the airlight, as it is in each cell
    gain: Array  # the contrast gain that the fog calls for: 1 over the transmission
    outdoors: Array  # 0 within a dashboard or a bar, else 1
    tint: Array  # the airlight's U and V, in levels from neutral


class Cells(NamedTuple):
    darkest: Array
    mean: Array
    brightest: Array
    energy: Array  # of vertical detail and noise
    chroma: Array  # rows × columns × U and V


def sample(frame: Frame) -> Cells:
    """Return the statistics of each cell of a reduced copy of the frame."""
    shrink = math.sqrt(PIXELS / frame.y.size)
    rows, columns = (min(max(1, round(n * shrink / CELL)), MAX_CELLS) for n in frame.y.shape)
    small = scaled(frame.y, (rows * CELL, columns * CELL))
    smooth = cv2.GaussianBlur(brightness(small, frame.colour), (3, 3), 0)
    mean = resize(smooth, (rows, columns))
    energy = resize(np.square(cv2.sepFilter2D(smooth, -1, *VERTICAL_LINES)), (rows, columns))
    chroma = [
        resize(scaled(plane, (4 * rows, 4 * columns)), mean.shape) for plane in (frame.u, frame.v)
    ]
    tint = np.dstack(chroma) - np.float32(NEUTRAL)
    return Cells(-_peaks(-smooth), mean, _peaks(smooth), energy, tint)


def estimate(sampled: Cells, exposure: float) -> DistantFog:
    """Estimate the fog from a frame's cells. `exposure` is the gain that removes flicker."""
    whole = _exposed(sampled, exposure)
    scene = active_area(whole.mean, rim=1)
    cells = Cells._make(each[scene] for each in whole)
    upper = cells.darkest[: (len(cells.darkest) + 1) // 2]
    palest = quantile(upper, 0.95)
    tint = cells.chroma[: len(upper)][upper >= palest - LEVEL / 100].mean(0)

    foreground = quantile(cells.mean[len(cells.mean) * 2 // 3 :], 0.5)
    outdoors = np.zeros_like(whole.mean)
    outdoors[scene] = 1
    outdoors = cv2.dilate(np.maximum(outdoors, whole.brightest > foreground), AROUND, iterations=2)
    maps = _maps(whole, airlight=palest + 4 * LEVEL)
    return DistantFog(foreground, quantile(cells.mean, SHADOWS), *maps, outdoors, tint)


def _peaks(plane: Array) -> Array:
    """Return the greatest value in each cell."""
    strips = plane.reshape(-1, CELL, plane.shape[1]).max(1)
    return cv2.dilate(strips, np.ones((1, CELL), np.uint8))[:, CELL // 2 :: CELL]


def _exposed(cells: Cells, exposure: float) -> Cells:
    """Return the cells at a steady exposure, and without the energy of their noise."""
    energy = cells.energy * exposure**2
    energy = np.maximum(energy - min(2 * quantile(energy, NOISE_SHARE), MAX_NOISE**2), 0)
    darkest, mean, brightest = (each * exposure for each in cells[:3])
    return Cells(darkest, mean, brightest, energy, cells.chroma)


def _maps(cells: Cells, airlight: float) -> tuple[Array, Array]:
    """Return the local background and the contrast gain. Bare sky and the foreground get none."""
    background = cv2.dilate(np.minimum(cells.mean, airlight), AROUND)
    haze = cv2.morphologyEx(cells.darkest, cv2.MORPH_CLOSE, AROUND)
    has_detail = cv2.dilate(soft_step(np.sqrt(cells.energy), SEEN), AROUND)
    height = np.linspace(1, 0, len(haze), dtype=np.float32)[:, None]
    share = soft_step(haze / airlight, HAZY) * has_detail * soft_step(height, FOREGROUND)
    return blurred(background), 1 + (MAX_GAIN - 1) * blurred(share)
