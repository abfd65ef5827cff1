"""Chooses the pixels for statistics: small copies of a frame, without its borders."""

import functools
import math
from dataclasses import replace

import numpy as np

from vidfix.colour import Colour
from vidfix.frame import Array, Frame, Plane
from vidfix.lazy import cv2

REDUCED = 144, 192  # rows and columns, whatever the frame's shape; grids of 8, 18 or 32 divide it
SPARSE = np.s_[::3, ::3]  # the subset of such an image that is enough for a quantile

BORDER_SHARE = 0.6  # of a line's pixels that must be dark; a dashboard is curved, and has lit dials
BORDER_DARKNESS = 0.4  # of the mean brightness, below which a pixel counts as dark
MIN_ACTIVE_SHARE = 0.25  # of the image; pillarboxed portrait video leaves only a little more


def reduced_luma(frame: Frame) -> Array:
    """Return the luma, point-sampled to the REDUCED size, from 0 at black to 1 at white."""
    return brightness(sample_plane(frame.y, REDUCED), frame.colour)


def brightness(luma: Plane, colour: Colour) -> Array:
    """Return the luma as floats, from 0 at black to 1 at white."""
    return cv2.LUT(luma, _brightness(colour.black, colour.white))


@functools.cache
def _brightness(black: int, white: int) -> Array:
    table: Array = ((np.arange(256, dtype=np.float32) - black) / (white - black)).clip(0, 1)
    return table


def sampled(frame: Frame, pixels: int) -> Frame:
    """Return a 4:4:4 frame of about `pixels` pixels. Point sampling keeps its histogram."""
    shape = sample_shape(frame, pixels)
    y, u, v = (sample_plane(plane, shape) for plane in frame.planes)
    return replace(frame, y=y, u=u, v=v, analysis={}, _origin=())


def sample_shape(frame: Frame, pixels: int) -> tuple[int, int]:
    """Return the rows and columns that hold about `pixels` pixels at the frame's aspect ratio."""
    step = max(1.0, math.sqrt(frame.y.size / pixels))
    return max(1, round(frame.height / step)), max(1, round(frame.width / step))


def sample_plane(plane: Plane, shape: tuple[int, int]) -> Plane:
    """Return the plane point-sampled to `shape`."""
    # Plain nearest-neighbour repeats the first pixels more than the last, which skews a histogram.
    enlarges = shape[0] > plane.shape[0] or shape[1] > plane.shape[1]
    method = cv2.INTER_NEAREST_EXACT if enlarges else cv2.INTER_NEAREST
    return cv2.resize(plane, shape[::-1], interpolation=method)


def halved(plane: Plane) -> Plane:
    """Return the means of 2×2 pixels. An odd side repeats its last pixel."""
    rows, columns = plane.shape
    if rows % 2 or columns % 2:
        plane = cv2.copyMakeBorder(plane, 0, rows % 2, 0, columns % 2, cv2.BORDER_REPLICATE)
    return cv2.resize(plane, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)


def quantile(values: Array, share: float) -> float:
    """Return what `np.quantile` does, several times faster on so few values."""
    ordered = np.sort(values.astype(np.float32), None)
    place = share * (len(ordered) - 1)
    low, high = ordered[math.floor(place)], ordered[math.ceil(place)]
    return float(low + place % 1 * (high - low))


def active_area(brightness: Array, rim: int = 0) -> tuple[slice, slice]:
    """Return the rows and columns of the image that lie inside black bars and above a dashboard."""
    scene = inside_border(brightness < BORDER_DARKNESS * brightness.mean(), rim)
    return scene if brightness[scene].size >= MIN_ACTIVE_SHARE * brightness.size else np.s_[:, :]


def inside_border(dark: Array, rim: int = 0) -> tuple[slice, slice]:
    """Return the rows and columns left once mostly `dark` lines are cropped from each edge.

    Each cropped edge loses `rim` more lines, since the border's own edge may be blurred.
    """
    rows = _inner(dark.mean(1, dtype=np.float32) < BORDER_SHARE, rim)
    return rows, _inner(dark[rows].mean(0, dtype=np.float32) < BORDER_SHARE, rim)


def _inner(lit: Array, rim: int) -> slice:
    found = np.flatnonzero(lit)
    if len(found) <= 2 * rim:
        return slice(0, len(lit))
    first = found[0] if lit[0] else found[0] + rim
    last = found[-1] if lit[-1] else found[-1] - rim
    return slice(first, last + 1)
