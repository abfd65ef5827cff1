"""Small copies of a frame, for statistics that do not need every pixel."""

import functools
import math
from dataclasses import replace

import numpy as np

from vidfix.analysis.shared import once_for_each_plane
from vidfix.colour import Colour
from vidfix.frame import Array, Frame, Plane
from vidfix.lazy import cv2

REDUCED = 144, 192  # rows and columns, whatever the frame's shape; grids of 8, 18 or 32 divide it
SPARSE = np.s_[::3, ::3]  # enough of such a picture for a quantile


def reduced_luma(frame: Frame) -> Array:
    """The one small picture for statistics of brightness: evenly spread pixels, from 0 to 1."""
    return brightness(sample_plane(frame.y, REDUCED), frame.colour)


def brightness(luma: Plane, colour: Colour) -> Array:
    """From 0 at black to 1 at white."""
    return cv2.LUT(luma, _brightness(colour.black, colour.white))


@functools.cache
def _brightness(black: int, white: int) -> Array:
    table: Array = ((np.arange(256, dtype=np.float32) - black) / (white - black)).clip(0, 1)
    return table


def sampled(frame: Frame, pixels: int) -> Frame:
    """A 4:4:4 frame of about `pixels` evenly spread pixels. Not averaged, so histograms hold."""
    shape = sample_shape(frame, pixels)
    y, u, v = (sample_plane(plane, shape) for plane in frame.planes)
    return replace(frame, y=y, u=u, v=v, analysis={}, _origin=())


def sample_shape(frame: Frame, pixels: int) -> tuple[int, int]:
    step = max(1.0, math.sqrt(frame.y.size / pixels))
    return max(1, round(frame.height / step)), max(1, round(frame.width / step))


def sample_plane(plane: Plane, shape: tuple[int, int]) -> Plane:
    # Plain nearest-neighbour repeats the first pixels more than the last, which skews a histogram.
    enlarges = shape[0] > plane.shape[0] or shape[1] > plane.shape[1]
    method = cv2.INTER_NEAREST_EXACT if enlarges else cv2.INTER_NEAREST
    return cv2.resize(plane, shape[::-1], interpolation=method)


def halved(plane: Plane) -> Plane:
    """Means of 2×2 pixels. An odd side repeats its last pixel."""
    rows, columns = plane.shape
    if rows % 2 or columns % 2:
        plane = cv2.copyMakeBorder(plane, 0, rows % 2, 0, columns % 2, cv2.BORDER_REPLICATE)
    return cv2.resize(plane, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)


shared_half = once_for_each_plane(halved)  # for a plane that several frames or stages reduce


def quantile(values: Array, share: float) -> float:
    """As numpy's, which takes several times as long on so few values."""
    ordered = np.sort(values.astype(np.float32), None)
    place = share * (len(ordered) - 1)
    low, high = ordered[math.floor(place)], ordered[math.ceil(place)]
    return float(low + place % 1 * (high - low))
